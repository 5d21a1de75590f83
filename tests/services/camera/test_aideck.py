"""The AI-deck's stream, written here byte by byte and not by the code under test."""

import io
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from feo_services.camera.aideck import EncodedFrame, StreamParser, decoded, packed

PICTURE = np.random.default_rng(0).integers(0, 256, (40, 51), np.uint8)


def packet(data):
    return struct.pack("<HBB", len(data) + 2, 0x23, 5) + data


def frame(data=None, width=51, height=40, kind=0, size=None, more=b""):
    data = PICTURE.tobytes() if data is None else data
    header = struct.pack("<BHHBBI", 0xBC, width, height, 1, kind, size or len(data)) + more
    return packet(header) + b"".join(packet(data[at : at + 510]) for at in range(0, len(data), 510))


def jpeg(picture):
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=98)
    return file.getvalue()


def read(stream, piece=10**6):
    parser = StreamParser()
    results = [
        each for at in range(0, len(stream), piece) for each in parser.feed(stream[at : at + piece], 1.0)
    ]
    return results + list(parser.end())


def names(results):
    return [each if isinstance(each, str) else np.array_equal(decoded(each), PICTURE) for each in results]


@pytest.mark.parametrize("piece", [1, 7, 515, 10**6])
def test_frames_come_out_whole_however_the_stream_is_split(piece):
    stream = frame() + packet(b"") + frame(more=bytes(14)) + packed(51, 40, 0, PICTURE.tobytes())
    assert names(read(stream, piece)) == [True] * 3


@pytest.mark.parametrize(
    ("damaged", "reason"),
    [
        (frame()[: 15 + 514], "cut"),
        (frame()[:700], "garbled"),
        (frame(size=77), "garbled"),
        (b"\xbc\xff" * 300, "garbled"),
        (frame(width=60000, height=60000), "oversize"),
        (frame(kind=1, size=2**32 - 1), "oversize"),
    ],
    ids=["between packets", "within a packet", "wrong size", "noise", "too wide", "too long"],
)
@pytest.mark.parametrize("piece", [3, 10**6])
def test_a_damaged_frame_is_counted_once_and_costs_no_other(damaged, reason, piece):
    assert names(read(frame() + damaged + frame() + frame(), piece)) == [True, reason, True, True]


def test_a_frame_that_stalls_or_loses_its_connection_is_cut():
    parser, whole = StreamParser(), frame()
    assert list(parser.feed(whole[:600], 1.0)) == []
    assert names(parser.feed(whole[600:] + whole, 3.0)) == ["cut", True]
    assert read(whole[:600]) == ["cut"]


@given(st.binary(max_size=60), st.integers(0, 2100), st.integers(0, 2100))
def test_no_damage_stops_the_stream_for_good(noise, start, end):
    results = read(frame()[:start] + noise + frame()[end:] + frame() * 40)
    assert names(results[-5:]) == [True] * 5


def test_a_jpeg_is_decoded_only_if_it_is_whole_and_of_the_stated_size():
    (whole,) = read(frame(jpeg(PICTURE), kind=1))
    assert np.abs(decoded(whole) - PICTURE.astype(int)).mean() < 2
    for spoilt in (
        whole._replace(data=whole.data[:900]),
        whole._replace(data=b"text"),
        whole._replace(width=50),
    ):
        assert decoded(spoilt) is None


def test_the_colour_sensors_mosaic_becomes_red_green_and_blue():
    mosaic = np.tile(np.array([[200, 100], [100, 10]], np.uint8), (8, 8))
    assert decoded(EncodedFrame(0.0, 16, 16, 1, 0, mosaic.tobytes()), True)[8, 8].tolist() == [200, 100, 10]
