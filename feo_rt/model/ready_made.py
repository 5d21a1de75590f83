"""The scenarios that need no scenario file."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from feo_rt.files.settings import Table

_FOLDER = Path(__file__).with_name("builtin")
_ARENA_M = 4.0


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def builtin_path(name: str) -> Path:
    return _FOLDER / f"{name}.toml"


def sample_relief() -> bytes:
    """A smoothed 64 x 64 crop of matplotlib's Jacksboro Fault sample, scaled to 2 m of relief, as NPY."""
    from matplotlib.cbook import get_sample_data
    from scipy.ndimage import gaussian_filter

    with np.load(str(get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))) as sample:
        crop = gaussian_filter(sample["elevation"].astype(float), 3.0)[150:278:2, 120:248:2]
    stream = io.BytesIO()
    np.save(stream, np.round(2.0 * (crop - crop.min()) / np.ptp(crop), 4))
    return stream.getvalue()


def _sample_site_file(name: str) -> bytes:
    from feo_rt.model.sample_site import FILES  # It needs the optional packages.

    return FILES[name]()


# Data files that the built-ins name, and that are made when they are asked for.
MADE_FILES: dict[str, Callable[[], bytes]] = {"builtin:jacksboro": sample_relief} | {
    f"builtin:{name}": partial(_sample_site_file, name) for name in ("area", "no-fly", "map", "elevation")
}


def arena_for_map(file: str, rows: int, columns: int) -> Table:
    """A bare map file fills a room of its own shape, which a Crazyflie can search."""
    width_m, depth_m = (_ARENA_M * cells / max(rows, columns) for cells in (columns, rows))
    return {
        "workspace": {
            "lower": [0.0, 0.0],
            "upper": [width_m, depth_m],
            "modes": "auto",
            "stretch_grids": True,
        },
        "map": {"file": file},
        "sensor": {"footprint": "disk", "radius_per_height": 0.5 * min(width_m, depth_m) / _ARENA_M},
        "vehicle": {"start": [width_m / 2, depth_m / 2, 0.5]},
        "limits": {
            "lower": [0.0, 0.0, 0.25],
            "upper": [width_m, depth_m, 1.5],
            "acceleration": [1.5, 1.5, 1.5],
            "speed": 1.2,
        },
        "planner": {"steps": 200, "dt": 0.1},
    }
