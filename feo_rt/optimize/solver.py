"""What the solvers have in common: a problem, a merit to lower, and progress that can be put aside."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.optimize.problem import Problem


@dataclass(frozen=True, eq=False)
class Snapshot:
    controls: FloatArray
    shifts: list[FloatArray]
    penalty: float
    effort: float
    iterations: int
    damping: float
    violation: float


class Solver(ABC):
    """`restart`, then `iterate` for as long as there is time. The caller owns the loop and the deadline."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.merit, self.iterations, self.damping = np.inf, 0, 0.0
        self.violation = np.inf  # at the last update of the multipliers
        self._direction, self._trial = np.zeros_like(problem.controls), np.zeros_like(problem.controls)

    @abstractmethod
    def restart(self, controls: FloatArray) -> None:
        """Begin from a new guess, forgetting the multipliers."""

    @abstractmethod
    def iterate(self) -> bool:
        """One step. Returns whether it lowered the merit."""

    def resume(self) -> None:
        """Carry on after the problem's controls, starts or cost have changed a little."""
        self.merit = self.problem.evaluate(self.problem.controls)

    def save(self) -> Snapshot:
        problem, adapted = self.problem, (self.iterations, self.damping, self.violation)
        shifts = [constraint.shift.copy() for constraint in problem.constraints]
        return Snapshot(problem.controls.copy(), shifts, problem.penalty, problem.effort, *adapted)

    def restore(self, snapshot: Snapshot) -> None:
        """A snapshot of a shorter problem fills the first rows, and leaves the rest as they are."""
        problem = self.problem
        problem.controls[: len(snapshot.controls)] = snapshot.controls
        for constraint, shift in zip(problem.constraints, snapshot.shifts, strict=True):
            constraint.shift[: len(shift)] = shift
        problem.penalty, problem.effort = snapshot.penalty, snapshot.effort
        self.iterations, self.damping, self.violation = (
            snapshot.iterations,
            snapshot.damping,
            snapshot.violation,
        )
        self.resume()
