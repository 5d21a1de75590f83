"""What the planners need of a goal: its cost, its first guesses, and its memory of what was flown."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.ergodic.memory import CoverageMemory
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.models.base import Budget, Model
from feo_rt.optimize.cost import Cost
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.state_space import StateSpace
from feo_rt.planning.formulate import footprint_of
from feo_rt.planning.multistart import Guess
from feo_rt.sensing.footprint import Footprint
from feo_rt.sensing.tally import SearchFigures

if TYPE_CHECKING:
    from feo_rt.costs.unfound import UnfoundMemory

_LARGEST_SURPLUS = 3.0  # in horizons of the scenario
_COMMITTED_S = 1.0


class Span(NamedTuple):
    """Where a receding problem lies on the search clock, in planner steps."""

    step: int  # of its start
    end_step: float  # of the mission; infinite if it is open-ended
    knots_to_end: float  # with some to spare


class Preparation(NamedTuple):
    """The multistart before a search."""

    guesses: Iterator[Guess]
    budget: Budget
    iterations_per_pause: int  # the ticks before a search are counted in pauses


class Goal(ABC):
    """A goal for a model in a scenario. The solver's knots are `stride` planner steps apart.

    Every goal keeps the `memory` of coverage, which tells the ergodicity as flown.
    """

    lap_knots: float  # of one first guess in a receding plan
    most_knots: int  # of a receding plan, once the search has begun
    prepared_knots: float  # and before it
    new_map_iterations: int
    image_shape = (64, 64)  # of the picture that comes with a new map
    cost_error = 0.0  # plans whose costs are this close are told apart by their `score`
    unfound: "UnfoundMemory | None" = None

    def __init__(self, scenario: Scenario, model: Model, stride: int) -> None:
        planner = scenario.spec.planner
        self.scenario, self.model, self.stride, self.dt_s = scenario, model, stride, stride * planner.dt
        self.committed_knots = max(model.least_committed_knots, math.ceil(_COMMITTED_S / self.dt_s))
        largest_surplus = _LARGEST_SURPLUS * planner.steps * scenario.vehicle_count
        self.memory = CoverageMemory(scenario.basis.weights, scenario.map.coefficients(), largest_surplus)
        self._rng = np.random.default_rng(0)

    # An open-loop plan.

    @abstractmethod
    def whole_cost(self, space: StateSpace, knots: int) -> Cost:
        """Each has scratch arrays of its own, so that threads can use one each."""

    @abstractmethod
    def first_guesses(self, problem: Problem, seed: int) -> Iterator[Guess]: ...

    @abstractmethod
    def budget(self, problem: Problem, is_first_order: bool) -> Budget: ...

    @abstractmethod
    def most_threads(self, problem: Problem) -> int: ...

    def score(self, trajectories: list[Trajectory], cost: float) -> tuple[float, SearchFigures | None]:
        """Of a finished plan, with any figures that this measured. `cost` is the solver's ranking of it."""
        return cost, None

    # A receding plan.

    @abstractmethod
    def running_cost(self, space: StateSpace, knots: int, vehicles: int, span: Span) -> Cost:
        """From what is remembered."""

    @abstractmethod
    def weigh(self, problem: Problem, span: Span) -> None:
        """The problem has moved on, or the mission's end has."""

    @abstractmethod
    def aim(self, problem: Problem, span: Span, unmeasured_poses: FloatArray) -> None:
        """Bring its cost up to date with the memory, and with the poses flown or committed since."""

    @abstractmethod
    def guess(self, problem: Problem) -> FloatArray:
        """For the whole problem."""

    @abstractmethod
    def preparation(self, problem: Problem) -> Preparation: ...

    @abstractmethod
    def lap_length(self, knots: int, missing: float) -> int:
        """How many to add to a plan of so many knots, of those `missing` up to the end. It may be none."""

    @abstractmethod
    def next_lap(self, problem: Problem, knots: int) -> FloatArray:
        """A guess that carries on from the problem's last evaluation."""

    @abstractmethod
    def retarget(self, target: FloatArray, keep_coverage: float, image: FloatArray) -> bool:
        """To a new map, as coefficients and as a density. Returns whether it needs a new first guess."""

    def remember(self, poses: FloatArray) -> None:
        """Measured poses of the search, one for each planner step and vehicle."""
        self.memory.add(self._coefficients(poses))

    def planned_ergodicity(self, problem: Problem) -> float | None:
        """What the search will have reached at the problem's end."""
        return None

    @cached_property
    def _footprint(self) -> Footprint:
        return footprint_of(self.scenario)

    def _coefficients(self, poses: FloatArray) -> FloatArray:
        coefficients = np.empty((len(poses), len(self.memory.target)))
        self._footprint.evaluate(np.ascontiguousarray(poses), coefficients, np.empty((len(poses), 4)))
        return coefficients


def goal_of(scenario: Scenario, model: Model, is_receding: bool, most_stride: float = math.inf) -> Goal:
    """The scenario's. Each is loaded only when it is asked for."""
    stride = int(min(model.most_stride, most_stride))
    if scenario.spec.planner.goal == "find":
        from feo_rt.planning.find_goal import FindGoal

        return FindGoal(scenario, model, stride, is_receding)
    from feo_rt.planning.ergodic_goal import ErgodicGoal

    return ErgodicGoal(scenario, model, stride if is_receding else 1)
