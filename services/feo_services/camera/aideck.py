"""The wire format of the AI-deck's Wi-Fi stream, without sockets.

A packet is a length, which counts the next two bytes, a routing byte, a function byte and its data.
A frame is one packet that describes it, then packets with its bytes. Nothing carries a time or a checksum.
"""

import io
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, JpegImagePlugin

from feo_rt.config.camera import MAX_SIDE_PX
from feo_rt.errors import import_extra

Picture = NDArray[np.uint8]  # (rows, columns), or with red, green and blue along a third axis

CUT, GARBLED, OVERSIZE = "cut", "garbled", "oversize"
RAW, JPEG = 0, 1
LONGEST_TRANSFER_S = 1.0  # a frame that takes longer has been held up, so its age is unknown

_PACKET, _HEADER = struct.Struct("<HBB"), struct.Struct("<BHHBBI")
_MAGIC = 0xBC
_LONGEST_HEADER = 64  # some builds of the streamer append fields
_LARGEST_FRAME_BYTES = 4_000_000
_PACKET_BYTES = 1020
_GAP8_TO_HOST, _APPLICATION = 0x63, 5
_ADDRESS_BITS = 0x3F  # of routing and of function; the others are flags and a version


class EncodedFrame(NamedTuple):
    arrival_s: float  # of its first packet, which depends least on the link's speed
    width: int
    height: int
    depth: int
    kind: int
    data: bytes


def packed(width: int, height: int, kind: int, data: bytes) -> bytes:
    """One frame, as the deck sends it."""
    parts = [_HEADER.pack(_MAGIC, width, height, 1, kind, len(data))]
    parts += [data[first : first + _PACKET_BYTES] for first in range(0, len(data), _PACKET_BYTES)]
    return b"".join(_PACKET.pack(len(part) + 2, _GAP8_TO_HOST, _APPLICATION) + part for part in parts)


def decoded(frame: EncodedFrame, is_bayer: bool = False) -> Picture | None:
    """None if its bytes are no picture of the size that it states."""
    if frame.kind == RAW:
        raw = np.frombuffer(frame.data, np.uint8).reshape(frame.height, frame.width, frame.depth)
        if frame.depth == 1 and is_bayer:
            cv2 = import_extra("cv2", "camera")
            return cv2.cvtColor(raw, cv2.COLOR_BayerBG2RGB)
        return raw[..., 0].copy() if frame.depth == 1 else raw.copy()
    try:
        with JpegImagePlugin.JpegImageFile(io.BytesIO(frame.data)) as image:
            if image.size != (frame.width, frame.height):
                return None
            return np.array(image if image.mode == "L" else image.convert("RGB"))
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError):
        return None


class StreamParser:
    """Takes the stream in pieces of any size. After damage it looks for the next frame's first packet."""

    def __init__(self) -> None:
        self._buffer = bytearray()  # while a frame is read, from that frame's first packet
        self._frame: EncodedFrame | None = None
        self._size = self._read_to = 0
        self._data = bytearray()
        self._address: tuple[int, int] | None = None
        self._is_lost = False  # the damage that is being passed over has been reported

    def feed(self, data: bytes, now_s: float) -> Iterator[EncodedFrame | str]:
        """Whole frames, and for each that is skipped, why."""
        if self._frame is not None and now_s - self._frame.arrival_s > LONGEST_TRANSFER_S:
            yield self._give_up(CUT)
        self._buffer += data
        while result := (self._read_body() if self._frame else self._read_header(now_s)):
            if result is not True:
                yield result

    def end(self) -> Iterator[str]:
        """The connection is gone."""
        if self._frame is not None:
            yield self._give_up(CUT)
        self._buffer.clear()
        self._is_lost = False

    def _read_header(self, now_s: float) -> str | bool:
        """False if it needs more bytes."""
        buffer = self._buffer
        while (
            buffer[:2] == b"\2\0" and len(buffer) >= _PACKET.size
        ):  # the deck may end a frame with an empty one
            del buffer[: _PACKET.size]
        if len(buffer) < _PACKET.size + _HEADER.size:
            return False
        if not self._is_header(0):
            magic = buffer.find(_MAGIC, _PACKET.size + 1)
            del buffer[: (len(buffer) if magic < 0 else magic) - _PACKET.size]
            was_lost, self._is_lost = self._is_lost, True
            return was_lost or GARBLED
        _, width, height, depth, kind, size = _HEADER.unpack_from(buffer, _PACKET.size)
        if max(width, height) > MAX_SIDE_PX or size > _LARGEST_FRAME_BYTES:
            return self._give_up(OVERSIZE)
        if kind == RAW and size != width * height * depth:
            return self._give_up(GARBLED)
        self._frame, self._size = EncodedFrame(now_s, width, height, depth, kind, b""), size
        self._read_to, self._address, self._is_lost = 2 + _PACKET.unpack_from(buffer)[0], None, False
        return True

    def _read_body(self) -> EncodedFrame | str | bool:
        assert self._frame is not None
        buffer = self._buffer
        while len(self._data) < self._size:
            if len(buffer) < self._read_to + _PACKET.size:
                return False
            length, routing, function = _PACKET.unpack_from(buffer, self._read_to)
            address = routing & _ADDRESS_BITS, function & _ADDRESS_BITS
            self._address = self._address or address
            if length < 2 or address != self._address or self._read_to > 8 * self._size + _PACKET_BYTES:
                return self._give_up(GARBLED)
            end, left = self._read_to + 2 + length, self._size - len(self._data)
            if len(buffer) < end and length - 2 <= left:
                return False
            if length - 2 > left or (length - 2 < left and self._is_header(self._read_to)):
                return self._give_up(CUT)
            self._data += buffer[self._read_to + _PACKET.size : end]
            self._read_to = end
        frame, self._frame = self._frame._replace(data=bytes(self._data)), None
        del buffer[: self._read_to], self._data[:]
        return frame

    def _is_header(self, at: int) -> bool:
        if not _HEADER.size <= _PACKET.unpack_from(self._buffer, at)[0] - 2 <= _LONGEST_HEADER:
            return False
        magic, width, height, depth, _, size = _HEADER.unpack_from(self._buffer, at + _PACKET.size)
        return magic == _MAGIC and depth in (1, 3) and min(width, height, size) > 0

    def _give_up(self, reason: str) -> str:
        """The next frame may begin within what was taken for this one, so only a byte is dropped."""
        del self._buffer[:1], self._data[:]
        self._frame, self._is_lost = None, True
        return reason
