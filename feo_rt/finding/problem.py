"""The cost of the `find` goal, within the dynamics and constraints of an ergodic problem."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel, inlined
from feo_rt.finding.grid import SearchGrid
from feo_rt.lanes import clear
from feo_rt.optimize.objective import Objective
from feo_rt.optimize.problem import Problem
from feo_rt.routines import Routine, run
from feo_rt.sensing.tally import LOOK_S

END_WEIGHT = 1.0  # of the chance that nothing is found, beside the mean time as a share of the search


def search_cost(found: float, mean_time_s: float, duration_s: float) -> float:
    return mean_time_s / duration_s + END_WEIGHT * (1.0 - found)


def no_objective(rows: int) -> Objective:
    """For the problem that a `FindProblem` is made from."""
    return Objective(np.ones(1), np.zeros(1), rows)


class FindProblem(Problem):
    """`ergodic_cost` holds `search_cost`, by the grid's smooth model. A footprint may overhang the edge.

    Fill `unfound`, which sums to 1, and call `weigh` before the first evaluation.
    """

    def __init__(self, plain: Problem, grid: SearchGrid, unfound: FloatArray) -> None:
        limits = [constraint for constraint in plain.constraints if constraint is not plain.overhang]
        parts = plain.dynamics, plain.envelope, plain.footprint, plain.objective, plain.starts, plain.steps
        super().__init__(*parts, limits)
        self.overhang.values[:] = -1.0  # well inside, for good
        self.grid, self.unfound, self.reward = grid, unfound, 0.0
        self.left, self._later = np.zeros((2, *unfound.shape))  # `left` is still unfound at the path's end
        self._stakes, self._tape = np.zeros(len(self.controls)), np.zeros(0)
        self._per_step = grid.looks_per_step(self.dynamics.dt_s)
        looks = self._per_step * len(self.controls)  # in time order, then by vehicle
        self._look_poses, self._looks = np.zeros((looks, self.poses.shape[1])), np.zeros((looks, 5))
        self._counts, self._rewards, self._gains = np.zeros((3, looks))
        self._windows, self._by_look = np.zeros((looks, 4), np.intp), np.zeros((looks, 6))
        self._swept = self._taped = 0  # by the last evaluation that got so far: looks, and tape
        self.weigh(self.steps * self.dynamics.dt_s)

    @property
    def stakes(self) -> FloatArray:
        """What each row's looks take off the cost, as of the last `linearize`."""
        return self._stakes[: len(self.controls)]

    def weigh(self, left_s: float, duration_s: float | None = None) -> None:
        """The search ends `left_s` after the start, and lasts `duration_s` in all."""
        left_s, duration_s = float(left_s), float(duration_s or left_s)
        dwell_s, looks = self.dynamics.dt_s / self._per_step, self._per_step * len(self.controls)
        _weigh_looks(left_s, duration_s, dwell_s, len(self.starts), self._counts[:looks], self._rewards)
        self._blind_cost = left_s / duration_s + END_WEIGHT

    def evaluate(self, controls: FloatArray, ceiling: float = np.inf) -> float:
        """No `ceiling` can cut it short, since the reward comes last."""
        return super().evaluate(controls)

    def merit(self) -> float:
        """It leaves out the cost of finding nothing, which would drown the last chances in rounding."""
        return run(self.routines.penalize) - self.reward

    def _bind_objective(self) -> tuple[Routine, Routine, Routine]:
        count, columns = self._per_step * len(self.controls), self.dynamics.pose_columns
        poses, looks, by_look = self._look_poses[:count], self._looks[:count], self._by_look[:count]
        look = [
            partial(_place_looks, self.starts, columns, self.poses, poses),
            *self.grid.looking(poses, looks),
            partial(self._sweep_forward),
        ]
        differentiate = [
            partial(self._sweep_back),
            *self.grid.chaining(poses, by_look),
            partial(_gather_looks, by_look, len(self.starts), columns, self.gradient, self.stakes),
        ]
        return look, differentiate, differentiate

    def _sweep_forward(self) -> float:
        """In Python, because the tape may have to grow."""
        count = self._swept = self._per_step * len(self.controls)
        self._taped = self.grid.frame(self._looks[:count], self._counts, self._windows)
        if self._taped > len(self._tape):
            self._tape = np.empty(self._taped + self._taped // 4)
        self.left[:] = self.unfound
        self.grid.kernels.forward(*self._sweep(), self.left, self._tape, self._gains)
        self.reward = float(self._gains[:count].dot(self._rewards[:count]))
        self.ergodic_cost = self._blind_cost - self.reward
        return -self.reward

    def _sweep_back(self) -> None:
        tape = self._tape[: self._taped]
        self.grid.kernels.backward(*self._sweep(), self._rewards, tape, self._later, self._by_look)

    def _sweep(self) -> tuple[Any, ...]:
        grid = self.grid
        return grid.optics, self._looks[: self._swept], self._counts, self._windows, grid.ground, grid.sight


@bare_kernel
def _weigh_looks(
    left_s: float, duration_s: float, dwell_s: float, vehicles: int, counts: FloatArray, rewards: FloatArray
) -> None:
    for look in range(len(counts)):
        ahead_s = left_s - dwell_s * (look // vehicles)
        counts[look] = min(max(ahead_s, 0.0), dwell_s) / LOOK_S
        rewards[look] = max(ahead_s - dwell_s / 2, 0.0) / duration_s + END_WEIGHT


@inlined
def _row_and_share(look: int, per_step: int, vehicles: int) -> tuple[int, float]:
    """The row whose step a look is taken in, and how far into that step."""
    turn = look // vehicles
    return turn // per_step * vehicles + look % vehicles, (turn % per_step + 0.5) / per_step


@bare_kernel
def _place_looks(starts: FloatArray, columns: NDArray[np.intp], poses: FloatArray, out: FloatArray) -> None:
    vehicles = len(starts)
    for look in range(len(out)):
        row, share = _row_and_share(look, len(out) // len(poses), vehicles)
        for j in range(len(columns)):
            before = starts[row, columns[j]] if row < vehicles else poses[row - vehicles, j]
            out[look, j] = before + share * (poses[row, j] - before)


@bare_kernel
def _gather_looks(
    by_look: FloatArray, vehicles: int, columns: NDArray[np.intp], gradient: FloatArray, stakes: FloatArray
) -> None:
    """The reverse of `_place_looks`, for the reward's derivatives by each look's pose, and its worth."""
    clear(stakes)
    for look in range(len(by_look)):
        row, share = _row_and_share(look, len(by_look) // len(stakes), vehicles)
        stakes[row] += by_look[look, 5]
        for j in range(len(columns)):
            gradient[row, columns[j]] -= share * by_look[look, j]
            if row >= vehicles:
                gradient[row - vehicles, columns[j]] -= (1.0 - share) * by_look[look, j]
