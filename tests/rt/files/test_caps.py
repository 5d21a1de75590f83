"""Each cap is passed by the least amount, and must be refused without allocating for the input."""

import io
import math
import struct
import time
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
from numpy.lib import format as npy

from feo_rt.config import caps
from feo_rt.config.scenario import ScenarioFiles
from feo_rt.errors import InputError
from feo_rt.files.grids.read import read_raster
from feo_rt.files.recordings import load_recording, parse_recording
from feo_rt.files.rig import parse_rig
from feo_rt.model.load import load_scenario, scenario_from_files, with_overrides
from saved_files import as_geotiff, as_picture, lab_with_file

LAB = load_scenario("lab")
SIDE = math.isqrt(caps.MAX_GRID_CELLS)


def assert_refused(load, cap):
    tracemalloc.start()
    began_s = time.process_time()
    try:
        with pytest.raises(InputError, match=f"limit of ({cap:,}|{cap})"):
            load()
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
    assert time.process_time() - began_s < 20


def npy_header(shape):
    stream = io.BytesIO()
    npy.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("grid.npy", content)
    return stream.getvalue()


def png_header(width, height):
    small = as_picture(np.zeros((1, 1), np.uint8))
    header = b"IHDR" + struct.pack(">II", width, height) + small[24:29]
    return small[:12] + header + struct.pack(">I", zlib.crc32(header)) + small[33:]


def tiff_header(width, height):
    small = as_geotiff(np.zeros((3, 2), np.uint8))
    for tag, old, new in ((256, 2, width), (257, 3, height)):
        small = small.replace(struct.pack("<HHII", tag, 4, 1, old), struct.pack("<HHII", tag, 4, 1, new))
    return small


@pytest.mark.parametrize(
    "make",
    [
        lambda: npy_header((SIDE, SIDE + 1)),
        lambda: zipped(npy_header((SIDE, SIDE + 1))),
        lambda: png_header(SIDE, SIDE + 1),
        lambda: png_header(100_000, 100_000),
        lambda: f"P5 {SIDE} {SIDE + 1} 255\n".encode(),
        lambda: tiff_header(SIDE, SIDE + 1),
        lambda: f"ncols {SIDE}\nnrows {SIDE + 1}\ncellsize 1\n0\n".encode(),
        lambda: (b"0.5" + b",1" * (SIDE - 1) + b"\n") * (SIDE + 1),
    ],
    ids=["npy", "npz", "png", "huge png", "pgm", "tiff", "esri", "csv"],
)
def test_grid_cells(make):
    content = make()
    assert_refused(lambda: read_raster(content, "grid"), caps.MAX_GRID_CELLS)


@pytest.mark.parametrize(
    ("name", "load", "cap"),
    [
        ("big.toml", load_scenario, caps.MAX_SETTINGS_BYTES),
        ("big.png", load_scenario, caps.MAX_FILE_BYTES),
        ("big.csv", load_recording, caps.MAX_FILE_BYTES),
    ],
)
def test_file_size(name, load, cap, tmp_path):
    with (tmp_path / name).open("wb") as file:
        file.truncate(cap + 1)
    assert_refused(lambda: load(tmp_path / name), cap)


def test_lines_and_their_length():
    many, long = b"\n" * (caps.MAX_LINES + 1), b"1" * (caps.MAX_LINE_BYTES + 1)
    assert_refused(lambda: read_raster(many, "grid"), caps.MAX_LINES)
    assert_refused(lambda: read_raster(long, "grid"), caps.MAX_LINE_BYTES)


def test_rows_of_a_recording_or_a_point_list(tmp_path):
    content = b"t,x,y,z\n" + b"0,0,0,0\n" * (caps.MAX_TABLE_ROWS + 1)
    assert_refused(lambda: parse_recording(content, "take"), caps.MAX_TABLE_ROWS)
    content = b"x,y\n" + b"0,0\n" * (caps.MAX_TABLE_ROWS + 1)
    assert_refused(lambda: lab_with_file(tmp_path, "map.points", "points", content), caps.MAX_TABLE_ROWS)
    content = npy_header((caps.MAX_TABLE_ROWS + 1, 4))
    assert_refused(lambda: lab_with_file(tmp_path, "map.points", "points", content), caps.MAX_TABLE_ROWS)


@pytest.mark.parametrize(
    ("overrides", "cap"),
    [
        ({"workspace.modes": caps.MAX_MODES + 1}, caps.MAX_MODES),
        ({"planner.steps": caps.MAX_STEPS + 1}, caps.MAX_STEPS),
        ({"belief.cells": caps.MAX_BELIEF_CELLS + 1}, caps.MAX_BELIEF_CELLS),
        (
            {"sensor": {"footprint": "cone", "rings": 100, "spokes": caps.MAX_SAMPLES // 100}},
            caps.MAX_SAMPLES,
        ),
        ({"sensor": {"sampling": "grid", "step": math.sqrt(3.1 / caps.MAX_SAMPLES)}}, caps.MAX_SAMPLES),
        ({"team.other_starts": [[1, 1, 1]] * caps.MAX_VEHICLES}, caps.MAX_VEHICLES),
        (
            {"workspace.modes": 50, "planner.steps": caps.MAX_JACOBIAN_ENTRIES // 2500 + 1},
            caps.MAX_JACOBIAN_ENTRIES,
        ),
    ],
)
def test_problem_size(overrides, cap):
    assert_refused(lambda: with_overrides(LAB, overrides), cap)


@pytest.mark.parametrize(
    ("head", "entry", "cap"),
    [
        ("[surface]\nhills", "{height=0,mean=[0,0],sigma=1}", caps.MAX_BUMPS),
        ("[keep_out]\ncylinders", "{centre=[9,9],radius=1}", caps.MAX_ZONES),
    ],
)
def test_long_lists(head, entry, cap):
    files = ScenarioFiles("long", f"{LAB.files.toml}{head} = [{(entry + ',') * (cap + 1)}]")
    assert_refused(lambda: scenario_from_files(files), cap)


def test_gaussians():
    entries = "{weight=1,mean=[0,0],sigma=1}," * (caps.MAX_BUMPS - 2)
    files = ScenarioFiles("long", LAB.files.toml.replace("gaussians = [", f"gaussians = [{entries}"))
    assert_refused(lambda: scenario_from_files(files), caps.MAX_BUMPS)


def test_vehicles_in_a_rig():
    text = 'mocap = {system="vicon",hostname="a"}\n' + '[[vehicles]]\nuri="a"\nbody="b"\nmass_kg=1\n' * (
        caps.MAX_VEHICLES + 1
    )
    assert_refused(lambda: parse_rig(text), caps.MAX_VEHICLES)


def test_empty_lines_do_not_count_as_cells(monkeypatch):
    monkeypatch.setattr("feo_rt.files.grids.raster.MAX_GRID_CELLS", 4)
    assert read_raster(b"1,5\r\r\n3,4\r\r\n", "grid").values.shape == (2, 2)


def test_boxes_of_a_speckled_occupancy_map(tmp_path):
    pixels, side = np.full((400, 400), 254, np.uint8), math.isqrt(caps.MAX_ZONES) + 1
    pixels[: 5 * side : 5, : 5 * side : 5] = 0
    (tmp_path / "map.png").write_bytes(as_picture(pixels))
    yaml = b"image: map.png\nresolution: 0.1\norigin: [-20, -20, 0]\nfree_thresh: 0.2\n"
    wide = {"limits__lower": [-20, -20, 0.25], "limits__upper": [20, 20, 1]}
    with pytest.raises(InputError, match=f"limit of {caps.MAX_ZONES:,}"):
        lab_with_file(tmp_path, "keep_out.occupancy_map", "map.yaml", yaml, **wide)
