"""What the planner sends and is told. Arrays travel as little-endian bytes in row-major order."""

from typing import Literal

import numpy as np

from feo_rt.config.scenario import Gaussian
from feo_rt.geometry.trajectory import Trajectory
from feo_services.messages.base import Finite, Message, MessageKey, Request


class Plan(Message, kw_only=True):
    """The certified part of a plan: a stretch of search, then braking to rest. Receivers check it again."""

    plan_id: int
    epoch: int
    start_time_s: float  # when it takes over from the plan before
    dt_s: float
    state: list[float]  # at `start_time_s`
    controls: bytes  # float64 (steps, len(state) - 3)
    search_steps: int  # the controls after these only brake
    state_time_s: float  # arrival of the newest pose that went into it
    certificate_excess: float  # the worst excess over any limit that the planner found
    preview: bytes = b""  # float32 (n, 3): positions over the whole horizon, for display only
    preview_dt_s: float = 0.0  # between them; the first is up to two such steps after `start_time_s`

    def trajectory(self) -> Trajectory:
        """Raises ValueError if the arrays do not fit together."""
        if len(self.state) not in (6, 8):
            raise ValueError(f"a state has 6 or 8 entries, not {len(self.state)}")
        controls = np.frombuffer(self.controls, "<f8").reshape(-1, len(self.state) - 3)
        return Trajectory.integrate(np.array(self.state), controls, self.dt_s, self.start_time_s)


class Replan(Message, kw_only=True):
    """One planner tick, with all that replay needs to repeat it. `time_s` is the tick's `now`."""

    consumed: list[MessageKey]  # every message taken in since the tick before, in order
    iterations: int  # what the deadline allowed
    status: str  # planned, uncertified, or idle: no vehicle wanted a plan, though it may have prepared one
    solve_ms: float
    budget_ms: float
    flown_ergodicity: float | None  # None before the first sample of the search
    planned_ergodicity: float | None = None  # what the search should reach by the end of what is planned


class Memory(Message, kw_only=True):
    """What a restarted planner needs to carry on."""

    coverage_sum: bytes  # float64 (modes, modes)
    coverage_count: Finite
    surplus: bytes = b""  # float64 (modes, modes): coverage beyond the target, bounded
    target: bytes  # float64 (modes, modes): the map's coefficients
    map_version: int
    # With the goal `find`, on the planner's own grid, indexed [x, y]:
    exposure: bytes = b""  # float16: minus the log of the chance that all looks missed a target in each cell
    density: bytes = b""  # float32: the map in force, unless it is the scenario's own


class MapUpdate(Request, kw_only=True):
    """A new map, or a region of interest to add: `gaussians`, or a grid that tiles the workspace."""

    action: Literal["replace", "add"]
    gaussians: tuple[Gaussian, ...] = ()
    grid: bytes = b""  # float32 (rows, columns), laid out like a picture: first row = largest y
    columns: int = 0
    share: Finite = 0.3  # add: the part of all search time that the new region gets
    keep_coverage: Finite = 1.0  # the weight that coverage flown so far keeps, from 0 to 1


class MapState(Message, kw_only=True):
    """The map in force. Sent when it changes, and now and then for late joiners."""

    map_version: int  # 0 is the scenario's own
    target: bytes  # float64 (modes, modes): its coefficients
    image: bytes  # float32 (n, n) indexed [x, y]: its density, for display
    keep_coverage: Finite = 1.0  # as in the update that made this version
