"""The cost of the goal `find`: the expected time to a detection, and the chance of none by the end."""

import math

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.costs.search_grid import SearchGrid
from feo_rt.jit import inlined, short_kernel
from feo_rt.jit.lanes import clear
from feo_rt.optimize.cost import Cost, Tuning
from feo_rt.sensing.detection import LOOK_S

END_WEIGHT = 1.0  # of the chance that nothing is found, beside the mean time as a share of the search


def search_cost(found: float, mean_time_s: float, duration_s: float) -> float:
    return mean_time_s / duration_s + END_WEIGHT * (1.0 - found)


class TimeToFindCost(Cost):
    """`search_cost`, by the grid's smooth model. A footprint may overhang the edge.

    It has no cheap curvature. Each pose is held by a spring as stiff as its looks are worth, so late ones
    move as freely as early ones, and steps carry momentum.
    """

    least = -math.inf
    tuning = Tuning(
        step_sizes=(1.0, 0.3, 0.09),
        first_damping=2.7,
        damping_range=(0.05, 1e4),
        damping_change=(0.92, 1.4),
        penalty=40.0,  # a row's reward is what a little more speed would add to
        effort=0.012,
        pose_damping=0.09,
        control_damping=0.65,
        pose_momentum=0.95,
        control_momentum=0.7,
        most_caution=0.055,
    )

    def __init__(
        self,
        grid: SearchGrid,
        unfound: FloatArray,
        steps: int,
        vehicles: int,
        pose_columns: NDArray[np.intp],
        dt_s: float,
    ) -> None:
        """`unfound` sums to 1. Until `weigh` says otherwise, the search ends with the last step."""
        per_radius = [1.0 / grid.radius_m] * 3 + [1.0 / grid.optics.radius] * 2
        super().__init__(steps * vehicles, np.square(per_radius[: len(pose_columns)]))
        self.grid, self.unfound, self._columns, self._vehicles = grid, unfound, pose_columns, vehicles
        self.left, self._later = np.zeros((2, *unfound.shape))  # `left` is still unfound at the path's end
        self.by_start = np.zeros((vehicles, len(pose_columns)))  # the gradient by each start's pose
        self._per_step = grid.looks_per_step(dt_s)
        self._dwell_s, self._reward, self._tape, self._taped = dt_s / self._per_step, 0.0, np.zeros(0), 0
        looks = self._per_step * steps * vehicles  # in time order, then by vehicle
        self._look_poses, self._looks = np.zeros((looks, len(pose_columns))), np.zeros((looks, 5))
        self._counts, self._rewards, self._gains = np.zeros((3, looks))
        self._windows, self._by_look = np.zeros((looks, 4), np.intp), np.zeros((looks, 6))
        self.weigh(steps * dt_s, steps * dt_s)

    def weigh(self, left_s: float, duration_s: float, end_weight: float = END_WEIGHT) -> None:
        """The search ends `left_s` after the start, and lasts `duration_s` in all."""
        times_s = float(left_s), float(duration_s), float(self._dwell_s)
        _weigh_looks(*times_s, end_weight, self._vehicles, self._counts, self._rewards)
        self._blind_cost = left_s / duration_s + end_weight

    def evaluate(self, starts: FloatArray, poses: FloatArray) -> float:
        grid, looks = self.grid, self._looks
        _place_looks(starts, self._columns, poses, self._look_poses)
        grid.fill_looks(self._look_poses, looks)
        self._taped = grid.frame(looks, self._counts, self._windows)
        if self._taped > len(self._tape):
            self._tape = np.empty(self._taped + self._taped // 4)
        self.left[:] = self.unfound
        grid.forward(looks, self._counts, self._windows, self.left, self._tape, self._gains)
        self._reward = float(self._gains.dot(self._rewards))
        self.value = self._blind_cost - self._reward
        return -self._reward

    def linearize(self, poses: FloatArray, gradient: FloatArray, with_curvature: bool) -> None:
        """A row's weight is what its looks take off the cost."""
        grid, tape, by_look = self.grid, self._tape[: self._taped], self._by_look
        grid.backward(self._looks, self._counts, self._windows, self._rewards, tape, self._later, by_look)
        grid.chain(self._look_poses, by_look)
        _gather_looks(by_look, self._columns, self.by_start, gradient, self.row_weights)

    def scales(self, penalized: float, penalty: float) -> tuple[float, float]:
        # A path that finds nothing, as after the search's end, must still keep its limits.
        rows = len(self.row_weights)
        penalty = max(self.tuning.penalty * self._reward / rows, 0.5 * penalty, 1e-12)
        return penalty, max(float(self.row_weights.sum()) / rows, 0.05 * penalty / self.tuning.penalty)

    def calibrate(self, poses: FloatArray) -> None:
        self.linearize(poses, np.zeros((len(poses), self._columns.max() + 1)), True)

    def drop(self, rows: int) -> None:
        super().drop(rows)
        gone = rows * self._per_step
        self._look_poses, self._looks, self._by_look = (
            self._look_poses[gone:],
            self._looks[gone:],
            self._by_look[gone:],
        )
        self._counts, self._rewards, self._gains = (
            self._counts[gone:],
            self._rewards[gone:],
            self._gains[gone:],
        )
        self._windows = self._windows[gone:]


@short_kernel
def _weigh_looks(
    left_s: float,
    duration_s: float,
    dwell_s: float,
    end_weight: float,
    vehicles: int,
    counts: FloatArray,
    rewards: FloatArray,
) -> None:
    for look in range(len(counts)):
        ahead_s = left_s - dwell_s * (look // vehicles)
        counts[look] = min(max(ahead_s, 0.0), dwell_s) / LOOK_S
        rewards[look] = max(ahead_s - dwell_s / 2, 0.0) / duration_s + end_weight


@inlined
def _row_and_share(look: int, per_step: int, vehicles: int) -> tuple[int, float]:
    """The row whose step a look is taken in, and how far into that step."""
    turn = look // vehicles
    return turn // per_step * vehicles + look % vehicles, (turn % per_step + 0.5) / per_step


@short_kernel
def _place_looks(starts: FloatArray, columns: NDArray[np.intp], poses: FloatArray, out: FloatArray) -> None:
    vehicles = len(starts)
    for look in range(len(out)):
        row, share = _row_and_share(look, len(out) // len(poses), vehicles)
        for j in range(len(columns)):
            before = starts[row, columns[j]] if row < vehicles else poses[row - vehicles, j]
            out[look, j] = before + share * (poses[row, j] - before)


@short_kernel
def _gather_looks(
    by_look: FloatArray,
    columns: NDArray[np.intp],
    by_start: FloatArray,
    gradient: FloatArray,
    worth: FloatArray,
) -> None:
    """The reverse of `_place_looks`, for the reward's derivatives by each look's pose, and its worth."""
    vehicles = len(by_start)
    clear(worth)
    clear(by_start)
    for look in range(len(by_look)):
        row, share = _row_and_share(look, len(by_look) // len(worth), vehicles)
        worth[row] += by_look[look, 5]
        for j in range(len(columns)):
            gradient[row, columns[j]] -= share * by_look[look, j]
            if row >= vehicles:
                gradient[row - vehicles, columns[j]] -= (1.0 - share) * by_look[look, j]
            else:
                by_start[row, j] -= (1.0 - share) * by_look[look, j]
