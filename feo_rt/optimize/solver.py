"""What the solvers have in common: a problem, a merit to lower, and progress that can be put aside."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.optimize.problem import Problem


@dataclass
class Pace:
    """The scalars that a solver adapts as it goes."""

    iterations: int = 0
    damping: float = 0.0
    violation: float = np.inf


@dataclass(frozen=True, eq=False)
class Snapshot:
    controls: FloatArray
    shifts: list[FloatArray]
    penalty: float
    effort: float
    pace: Pace


class Solver:
    """`restart`, then `iterate` for as long as there is time. The caller owns the loop and the deadline."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.pace = Pace()
        self.merit = np.inf
        self.gain = np.inf  # the share of the merit that the last step took off, if the solver tells
        self._direction, self._trial = np.zeros((2, *problem.controls.shape))

    def learn_to_slide(self, drop_one: Callable[[], None]) -> None:
        """For a problem whose length will often change: see `Binding`."""
        raise NotImplementedError

    def restart(self, controls: FloatArray) -> None:
        """Begin from a new guess, forgetting the multipliers."""
        raise NotImplementedError

    def iterate(self) -> bool:
        """One step. Returns whether it lowered the merit."""
        raise NotImplementedError

    def advance(self, iterations: int) -> None:
        """Several steps, which the Newton solver takes without Python's lock."""
        for _ in range(iterations):
            self.iterate()

    def resume(self) -> None:
        """Carry on after the problem's controls, starts or objective have changed a little."""
        self.merit = self.problem.evaluate(self.problem.controls)

    def save(self) -> Snapshot:
        problem = self.problem
        shifts = [constraint.shift.copy() for constraint in problem.constraints]
        return Snapshot(
            problem.controls.copy(), shifts, problem.penalty, problem.effort, Pace(**vars(self.pace))
        )

    def restore(self, snapshot: Snapshot) -> None:
        """A snapshot of a shorter problem fills the first rows, and leaves the rest as they are."""
        problem = self.problem
        problem.controls[: len(snapshot.controls)] = snapshot.controls
        for constraint, shift in zip(problem.constraints, snapshot.shifts, strict=True):
            constraint.shift[: len(shift)] = shift
        problem.penalty, problem.effort, self.pace = (
            snapshot.penalty,
            snapshot.effort,
            Pace(**vars(snapshot.pace)),
        )
        self.resume()
