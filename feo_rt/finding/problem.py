"""The cost of the `find` goal, within the dynamics and constraints of an ergodic problem."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.finding.grid import SearchGrid
from feo_rt.optimize.objective import Objective
from feo_rt.optimize.problem import Problem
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
        self.constraints, self.grid, self.unfound = list(limits), grid, unfound
        self.left, self._later = np.zeros((2, *unfound.shape))  # `left` is still unfound at the path's end
        self.stakes = np.zeros(len(self.controls))  # what each row's looks take off the cost
        looks = grid.looks_per_step(self.dynamics.dt_s)
        self._shares = (np.arange(looks) + 0.5) / looks  # of a step, at which its looks are taken
        self._roll_out, self._tape = self.dynamics.roller(), np.zeros(0)
        self.weigh(self.steps * self.dynamics.dt_s)

    def weigh(self, left_s: float, duration_s: float | None = None) -> None:
        """The search ends `left_s` after the start, and lasts `duration_s` in all."""
        dt_s, vehicles = self.dynamics.dt_s, len(self.starts)
        duration_s, dwell_s = duration_s or left_s, dt_s / len(self._shares)
        ahead_s = left_s - dwell_s * np.arange(self.steps * len(self._shares))
        self._counts = np.repeat(np.minimum(np.maximum(ahead_s, 0.0), dwell_s) / LOOK_S, vehicles)
        self._rewards = np.repeat(np.maximum(ahead_s - dwell_s / 2, 0.0) / duration_s + END_WEIGHT, vehicles)
        self._blind_cost = left_s / duration_s + END_WEIGHT

    def drop(self, steps: int) -> None:
        super().drop(steps)
        self.stakes = self.stakes[steps * len(self.starts) :]

    def evaluate(self, controls: FloatArray, ceiling: float = np.inf) -> float:
        grid, size = self.grid, self.poses.shape[1]
        self._roll_out(self.starts, controls, self.stages, self.poses)
        for constraint in self.constraints:
            constraint.evaluate(self.stages)
        after = self.poses.reshape(self.steps, 1, -1)
        before = np.concatenate([self.starts[:, self.dynamics.pose_columns].reshape(1, 1, -1), after[:-1]])
        self._look_poses = (before + self._shares[:, None] * (after - before)).reshape(-1, size)
        looks = grid.looks(self._look_poses)
        windows, self._taped = grid.windows(looks, self._counts)
        if self._taped > len(self._tape):
            self._tape = np.empty(self._taped + self._taped // 4)
        self._sweep = grid.optics, looks, self._counts, windows, grid.ground, grid.sight
        self.left[:], gains = self.unfound, np.empty(len(looks))
        grid.kernels.forward(*self._sweep, self.left, self._tape, gains)
        self.reward = float(gains @ self._rewards)
        self.ergodic_cost = self._blind_cost - self.reward
        return self.merit()

    def merit(self) -> float:
        """It leaves out the cost of finding nothing, which would drown the last chances in rounding."""
        pushes = self.stages[:, self.dynamics.state_size :] / self.envelope.control
        limits = sum(constraint.cost() for constraint in self.constraints)
        return 0.5 * self.effort * float(np.vdot(pushes, pushes)) + self.penalty * limits - self.reward

    def linearize(self, caution: float = 0.0) -> None:
        """Fill `stakes`, the merit's `gradient` by stage, and the `hessian` of the constraints."""
        dynamics, vehicles, shares = self.dynamics, len(self.starts), self._shares
        dynamics.linearize(self.starts, self.stages)
        by_look = np.empty((len(self._counts), 6))
        self.grid.kernels.backward(
            *self._sweep, self._rewards, self._tape[: self._taped], self._later, by_look
        )
        by_pose = self.grid.by_pose(self._look_poses, by_look[:, :5]).reshape(self.steps, len(shares), -1)
        by_knot = shares @ by_pose
        by_knot[:-1] += (1.0 - shares) @ by_pose[1:]
        self.stakes[:] = by_look[:, 5].reshape(self.steps, -1, vehicles).sum(axis=1).ravel()
        self.hessian.fill(0.0)
        self.gradient.fill(0.0)
        self.gradient[:, dynamics.pose_columns] = -by_knot.reshape(self.poses.shape)
        pushes = self.stages[:, dynamics.state_size :]
        self.gradient[:, dynamics.state_size :] = self.effort / self.envelope.control**2 * pushes
        for constraint in self.constraints:
            constraint.expand(self.penalty, caution, self.gradient, self.hessian)
