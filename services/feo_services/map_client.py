"""Changes the map of a running flight."""

from collections.abc import Sequence
from os import PathLike
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.config.scenario import Gaussian
from feo_rt.errors import InputError
from feo_services.bus.connection import connect
from feo_services.bus.requests import new_request_id
from feo_services.messages.planner import MapUpdate

_MAX_CELLS = 1024  # along each axis: far finer than any basis sees, and it fits in one message

Bump = tuple[float, float, float] | tuple[float, float, float, float]


class MapClient:
    """Connects to the flight on this machine (by its id, `flight`, if several run), or to a `rig` file's.

    A map is a `grid` that tiles the workspace, laid out like a picture (first row = largest y), or
    `gaussians`, each (x, y, sigma) or (x, y, sigma, weight) in metres. A call returns once the planner has
    taken the map. A refused map raises InputError with the reason, and no answer raises FeoError.
    """

    def __init__(self, rig: str | PathLike[str] | None = None, flight: int | None = None) -> None:
        self._connection = connect(rig, flight)

    def replace(
        self, grid: ArrayLike | None = None, *, gaussians: Sequence[Bump] = (), keep_coverage: float = 1.0
    ) -> None:
        """Search this map from now on. Coverage flown so far keeps the weight `keep_coverage`, 0 to 1."""
        self._send(map_update("replace", grid, gaussians, keep_coverage=keep_coverage))

    def add(
        self,
        grid: ArrayLike | None = None,
        *,
        gaussians: Sequence[Bump] = (),
        share: float = 0.3,
        keep_coverage: float = 1.0,
    ) -> None:
        """Add a region of interest that gets `share` of all search time."""
        self._send(map_update("add", grid, gaussians, share, keep_coverage))

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, update: MapUpdate) -> None:
        ack = self._connection.ask(update)
        if not ack.accepted:
            raise InputError(f"the planner refused the map: {ack.reason}", "The flight goes on as before.")


def map_update(
    action: Literal["replace", "add"],
    grid: ArrayLike | None,
    gaussians: Sequence[Bump],
    share: float = 0.3,
    keep_coverage: float = 1.0,
) -> MapUpdate:
    """Checks only what the wire cannot carry. The planner judges the map."""
    if (grid is None) == (len(gaussians) == 0):
        raise InputError("a map is either a grid or Gaussians", "Give exactly one of the two.")
    for name, value in (("share", share), ("keep_coverage", keep_coverage)):
        if not 0 <= value <= 1:
            raise InputError(f"{value} is not between 0 and 1", place=name)
    cells = np.empty((0, 0), "<f4") if grid is None else _wire_grid(grid)
    return MapUpdate(
        request_id=new_request_id(),
        action=action,
        gaussians=tuple(map(_gaussian, gaussians)),
        grid=cells.tobytes(),
        columns=cells.shape[1],
        share=float(share),
        keep_coverage=float(keep_coverage),
    )


def _gaussian(bump: Bump) -> Gaussian:
    numbers = _numbers(bump, "gaussians")
    if numbers.shape not in ((3,), (4,)):
        raise InputError(f"{bump!r} is not a Gaussian", "Give x, y, sigma, and a weight if you like.")
    x, y, sigma, weight = [*numbers.tolist(), 1.0][:4]
    return Gaussian(weight, (x, y), sigma)


def _wire_grid(grid: ArrayLike) -> np.ndarray:
    cells = _numbers(grid, "grid")
    if cells.ndim != 2 or cells.size == 0:
        raise InputError(f"its shape is {cells.shape}", "Give rows and columns.", place="grid")
    if cells.min() < 0:  # averaging would hide it from the planner
        raise InputError("it has a negative cell", "Information is zero or more.", place="grid")
    cells = cells / (cells.max() or 1.0)  # only ratios matter, and float32 has a narrow range
    return _shrink_rows(_shrink_rows(cells).T).T.astype("<f4")


def _shrink_rows(cells: np.ndarray) -> np.ndarray:
    """Share each row's mass out among fewer rows that tile the same span."""
    if len(cells) <= _MAX_CELLS:
        return cells
    edges = np.linspace(0, len(cells), _MAX_CELLS + 1)
    rows = np.minimum(edges.astype(int), len(cells) - 1)
    mass_before = np.cumsum(cells, axis=0)[rows] - (rows + 1 - edges)[:, None] * cells[rows]
    return np.maximum(np.diff(mass_before, axis=0), 0.0)


def _numbers(values: ArrayLike, place: str) -> np.ndarray:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("it is not an array of numbers", place=place) from None
    if not np.isfinite(numbers).all():
        raise InputError("it holds NaN or infinity", "Give finite numbers.", place=place)
    return numbers
