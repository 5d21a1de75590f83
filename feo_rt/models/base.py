"""What the planner needs of a vehicle's model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.polyline import GeometricPath
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.optimize.constraint import Constraint
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.state_space import StateSpace


class Budget(NamedTuple):
    """The work of a multistart."""

    starts: int
    rounds: Sequence[tuple[int, int]]  # the iterations of each start, and one in how many goes on


class SampledPath(NamedTuple):
    """A trajectory's positions, several to a step."""

    points_m: FloatArray
    bows_m: (
        FloatArray  # how far the path may stray from the chord after each point; empty if that is negligible
    )


class Model(ABC):
    """A model within a scenario's limits.

    States are the model's own, with a row for each vehicle. Controls are in the solver's units. Those of a
    whole team have one row per step and vehicle, and a list has one array for each vehicle.
    """

    envelope: Envelope  # of a double integrator about as quick, which first guesses and berths are made for
    starts: FloatArray
    most_stride = 1  # planner steps that one knot of the solver may span
    least_committed_knots = 2  # of search, in a receding plan
    most_knots = math.inf  # that a receding planner can afford
    is_compiled = True  # or else the caller's own code runs, which threads must not share

    @abstractmethod
    def state_space(self, dt_s: float, rows: int) -> StateSpace: ...

    @abstractmethod
    def constraints(self, space: StateSpace, rows: int) -> list[Constraint]:
        """On its own motion, the fence included."""

    @abstractmethod
    def poses(self, states: FloatArray) -> FloatArray: ...

    @abstractmethod
    def kinematics(self, states: FloatArray) -> FloatArray:
        """The states of double integrators that are placed and headed alike."""

    @abstractmethod
    def trajectory(
        self, state: FloatArray, controls: FloatArray, dt_s: float, time_s: float = 0.0
    ) -> Trajectory: ...

    @abstractmethod
    def excesses(self, trajectory: Trajectory) -> dict[str, float]:
        """Over each limit of its own motion, in that limit's unit. NaN unless all is finite."""

    @abstractmethod
    def sampled(self, trajectory: Trajectory) -> SampledPath: ...

    @abstractmethod
    def follow(self, state: FloatArray, path: GeometricPath, steps: int, dt_s: float) -> FloatArray:
        """Controls that track a path as well as the limits allow."""

    @abstractmethod
    def imitate(self, state: FloatArray, given: object, poses: FloatArray, dt_s: float) -> FloatArray:
        """Controls for a caller's guess, whose `poses` run one step past the last. A fitting plan is kept."""

    @abstractmethod
    def govern(self, problem: Problem) -> FloatArray:
        """The team's controls within the limits, that follow the problem's nearly feasible iterate."""

    @abstractmethod
    def rejoin(self, problem: Problem, states: FloatArray) -> bool:
        """Start the problem from these states, and steer back onto its plan. False if that is too far."""

    @abstractmethod
    def commit(self, problem: Problem, knots: int) -> list[FloatArray] | None:
        """At least so many knots of the problem's plan, then a continuation that is safe for ever.

        That is rest, or a circle that fits; the last control may be held. None if there is none.
        """

    @abstractmethod
    def carry_on(self, state: FloatArray, plan: Trajectory | None, time_s: float, steps: int) -> FloatArray:
        """Controls that follow an earlier plan from its knot at `time_s`, and need not end safely."""

    @abstractmethod
    def stop(
        self, state: FloatArray, plan: Trajectory | None, time_s: float, steps: int
    ) -> FloatArray | None:
        """As `carry_on` for up to so many steps, then as `commit`."""

    @abstractmethod
    def admit(self, states: FloatArray) -> FloatArray | None:
        """The nearest states within the limits, or None if those are further off than noise explains."""

    @abstractmethod
    def leads(
        self, state: FloatArray, plan: Trajectory | None, time_s: float, late_s: float
    ) -> list[tuple[Trajectory, Trajectory]]:
        """Ways from a state, `late_s` after a knot, to the next: that part, and the whole step."""

    @abstractmethod
    def recover(self, states: FloatArray, time_s: float) -> list[Trajectory]:
        """Back inside the limits, from states that cannot keep them."""

    @abstractmethod
    def check_starts(self) -> None:
        """Raises InputError unless each start has a safe continuation."""

    def budget(self, usual: Budget, rows: int) -> Budget:
        """From what the goal would spend on a double integrator."""
        return usual

    def shared(self) -> list[object]:
        """The parts of it that plans and problems refer to, and that a copy of them must not copy."""
        return []

    def follow_all(
        self, states: FloatArray, paths: Sequence[GeometricPath], steps: int, dt_s: float
    ) -> FloatArray:
        return interleaved([self.follow(*pair, steps, dt_s) for pair in zip(states, paths, strict=True)])

    def trajectories(self, states: FloatArray, controls: FloatArray, dt_s: float) -> list[Trajectory]:
        return [self.trajectory(state, controls[i :: len(states)], dt_s) for i, state in enumerate(states)]

    def padded(self, parts: Sequence[FloatArray]) -> Sequence[FloatArray]:
        """Safe continuations, held until they are equally long, since a team's plans share their times."""
        steps = max(map(len, parts))
        return [
            part if len(part) == steps else np.pad(part, ((0, steps - len(part)), (0, 0)), "edge")
            for part in parts
        ]


def interleaved(parts: Sequence[FloatArray]) -> FloatArray:
    """A team's rows, from each vehicle's."""
    return parts[0] if len(parts) == 1 else np.stack(parts, axis=1).reshape(-1, parts[0].shape[1])
