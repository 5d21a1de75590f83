"""The things that a simulated flight searches for. They lie still, or wander and drift."""

import math
import threading

import numpy as np

from feo_rt.arrays import FloatArray, Vec2
from feo_rt.model.scenario import Scenario
from feo_services.sim.setup import Setup

_TARGET_CELLS = 256
_STEP_S = 0.05
_TURNING_S = 5.0  # a wandering target has forgotten its heading after about this long
_SKIM_M = 1e-3


def hide_target(scenario: Scenario, random: np.random.Generator) -> Vec2:
    """A place drawn from the map. It may be out of sight, but it is not inside a wall."""
    ground, workspace = scenario.ground, scenario.spec.workspace
    image = ground.prior if ground.sight and ground.prior.any() else ground.written.image(_TARGET_CELLS)
    cell = np.unravel_index(random.choice(image.size, p=image.ravel() / image.sum()), image.shape)
    share = (np.array(cell) + random.random(2)) / image.shape
    x, y = (workspace.lower + share * np.subtract(workspace.upper, workspace.lower)).tolist()
    return x, y


class Targets:
    """They set off when they are released. At a wall, a table's edge or the workspace's, they turn away."""

    def __init__(self, scenario: Scenario, setup: Setup, random: np.random.Generator) -> None:
        self._places_m = np.array(setup.targets_m or [hide_target(scenario, random)], dtype=float)
        self.tag_turns = random.uniform(0, math.tau, len(self._places_m))  # of the printed tags, on the floor
        self.find_errors_m: list[float] = []  # from each reported find to the nearest target
        self._scenario, self._random = scenario, random
        self._speed_mps, self._drift_mps = setup.target_speed_mps, np.array(setup.target_drift_mps)
        self._headings = random.uniform(0, math.tau, len(self._places_m))
        self._time_s = math.inf
        self._lock = threading.Lock()  # in real time, the camera and the payload have threads of their own

    def release(self, time_s: float) -> None:
        self._time_s = min(self._time_s, time_s)

    def at(self, time_s: float) -> FloatArray:
        """(n, 2). Time only moves on."""
        with self._lock:
            while self._time_s + _STEP_S <= time_s:
                self._time_s += _STEP_S
                self._step()
            return self._places_m

    def judge(self, place_m: Vec2, time_s: float) -> None:
        self.find_errors_m.append(float(np.hypot(*(self.at(time_s) - place_m).T).min()))

    def _step(self) -> None:
        count, workspace, sight = len(self._places_m), self._scenario.spec.workspace, self._scenario.sight
        self._headings += self._random.normal(0, math.sqrt(2 * _STEP_S / _TURNING_S), count)
        ways = np.column_stack([np.cos(self._headings), np.sin(self._headings)])
        ends_m = np.array(
            [self._places_m, self._places_m + _STEP_S * (self._speed_mps * ways + self._drift_mps)]
        )
        is_free = ((workspace.lower <= ends_m[1]) & (ends_m[1] <= workspace.upper)).all(axis=1)
        if sight:
            tops_m = np.minimum(sight.top_m(ends_m[..., 0], ends_m[..., 1]), 1e9)
            raised_m = tops_m - sight.surface.height(ends_m[..., 0], ends_m[..., 1])
            is_free &= np.abs(raised_m[1] - raised_m[0]) < _SKIM_M
            is_free &= ~sight.hides(*np.dstack([ends_m, tops_m + _SKIM_M]))
        self._headings = np.where(is_free, self._headings, self._random.uniform(0, math.tau, count))
        self._places_m = np.where(is_free[:, None], ends_m[1], ends_m[0])
