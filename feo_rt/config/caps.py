"""The largest input that is accepted. Each cap is far above real use, and is checked before allocating."""

from os import PathLike

from feo_rt.errors import InputError

MAX_SETTINGS_BYTES = 1_000_000  # a scenario, a rig or a ROS map's YAML
MAX_FILE_BYTES = 400_000_000  # a grid, a point list, a recording or a mesh
MAX_DOCUMENT_BYTES = 100_000_000  # GeoJSON, KML, GPX or a mission
MAX_POLYGON_POINTS = 200_000  # in one file
MAX_SITE_RADIUS_M = 50_000
MAX_GRID_CELLS = 25_000_000  # pixels, for a picture
MAX_TABLE_ROWS = 2_000_000  # of a point list or a recording
MAX_LINES = 5_000_000  # of any text file
MAX_LINE_BYTES = 2_000_000
MAX_FACES = 2_000_000
MAX_MODES = 64  # along each axis
MAX_STEPS = 20_000
MAX_SAMPLES = 10_000  # in one footprint
MAX_VEHICLES = 32
MAX_BUMPS = 1_000  # Gaussians in a map, or hills in a surface
MAX_ZONES = 5_000  # keep-out boxes and cylinders, an occupancy map's included
MAX_BELIEF_CELLS = 512  # along each axis
MAX_JACOBIAN_ENTRIES = 20_000_000  # vehicles x steps x modes²: what the solver's memory grows with
MAX_MESSAGE_BYTES = 8_000_000
MAX_MAGNITUDE = 1e8  # of any number in a scenario or a rig


def check_cap(count: float, cap: int, what: str, fix: str, file: str | PathLike[str] = "") -> None:
    if count > cap:
        raise InputError(f"{round(min(count, 1e30)):,} {what} is over the limit of {cap:,}", fix, file)
