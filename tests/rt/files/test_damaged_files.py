"""Whatever is done to a file, reading it gives usable values or an InputError."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt.config.scenario import ScenarioFiles, SurfaceSource
from feo_rt.errors import InputError
from feo_rt.files.grids.read import read_elevation, read_map
from feo_rt.files.recordings import parse_recording
from feo_rt.files.text import decode_text
from feo_rt.model.load import load_scenario, scenario_from_files
from saved_files import as_csv, as_geotiff, as_npy, as_picture

GRID = np.array([[5, 1, 3, 0], [2, 40, 0, 7], [1, 0, 9, 2]], dtype=np.uint8)
GRIDS = {
    "csv": as_csv(GRID / 4).encode(),
    "esri": b"ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\nnodata_value -1\n1 2\n-1 4\n",
    "npy": as_npy(GRID),
    "png": as_picture(GRID),
    "tiff": as_geotiff(GRID, no_data="0"),
}
PIECES = [b"", b"\n", b",", b";", b'"', b" ", b"-", b"nan", b"1e999", b"9" * 30, b"\xff", b"\0", b"[", b"="]
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(PIECES)), max_size=4)


def damaged(content, edits):
    for where, length, piece in edits:
        at = int(where * len(content))
        content = content[:at] + piece + content[at + length :]
    return content


@pytest.mark.parametrize("kind", GRIDS)
@given(edits=EDITS)
def test_grids(kind, edits):
    content = damaged(GRIDS[kind], edits)
    with suppress(InputError):
        assert 0 < read_map(content, "map", False).values.sum() < np.inf
    with suppress(InputError):
        assert np.isfinite(read_elevation(content, "dem", SurfaceSource()).values).all()


@given(EDITS)
def test_recordings(edits):
    content = b"t,x,y,z\n" + as_csv(np.c_[np.arange(6) / 100, np.ones((6, 3))]).encode()
    with suppress(InputError):
        recording = parse_recording(damaged(content, edits), "take")
        assert (np.diff(recording.times_s) >= 0).all() and not np.isinf(recording.positions_m).any()
        assert 0 < recording.rate_hz < np.inf


@given(EDITS)
def test_scenarios(edits):
    content = damaged(load_scenario("terrain-ridge").files.toml.encode(), edits)
    with suppress(InputError):
        scenario = scenario_from_files(ScenarioFiles("damaged", decode_text(content, "damaged")))
        assert (scenario.spec.limits.lower <= scenario.starts_m).all()
