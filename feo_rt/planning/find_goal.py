"""The goal `find`: the least expected time to a detection, and the greatest chance of one by the end."""

import math
from collections.abc import Iterator

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.costs.search_grid import SearchGrid
from feo_rt.costs.sweep_kernels import DISK
from feo_rt.costs.time_to_find import TimeToFindCost, search_cost
from feo_rt.costs.unfound import UnfoundMemory
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.initial_guess.search_paths import SearchPaths
from feo_rt.model.scenario import Scenario
from feo_rt.models.base import Budget, Model
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.state_space import StateSpace
from feo_rt.planning.goal import Goal, Preparation, Span
from feo_rt.planning.multistart import Guess
from feo_rt.sensing.tally import SearchFigures, measure_search

_SMALL = Budget(12, ((18, 3), (36, 2), (45, 2), (75, 1)))
_WIDE = Budget(8, ((0, 2), (21, 2), (30, 2), (69, 1)))  # there, the guess says most of where it ends
_WIDE_WALLS = Budget(12, ((0, 3), (30, 2), (60, 2), (80, 1)))
_WIDE_TEAM = Budget(15, ((0, 2), (25, 2), (50, 2), (90, 2), (120, 1)))
_GIMBAL = Budget(20, ((7, 4), (15, 2), (21, 2), (45, 1)))  # tilt and yaw add local minima
_WALLS = Budget(24, ((12, 4), (30, 2), (39, 2), (60, 1)))  # and so do the orders in which rooms are searched
_SMALL_PREPARATION = Budget(24, ((30, 3), (60, 3), (120, 3), (100, 1)))  # a take-off leaves time for more
_MOST_THREADS = 4
_COST_ERROR = 0.02
_KNOT_SPACING = 0.8  # in radii at full speed
_LAP_RADII, _WIDE_AREA_RADII = 20.0, 50.0
_PREPARED_SWEEPS, _MOST_PREPARED_KNOTS = 2.8, 3000  # before a search, it plans to sweep the area so often
_SMALL_ITERATIONS_PER_PAUSE = 4
_NEW_MAP_SHARE = 0.25  # when this much of the chance has moved, the target is looked for on another way


class FindGoal(Goal):
    """A multistart lays out the whole mission. Without one, rollouts keep a plan one to two laps ahead."""

    new_map_iterations = 0
    unfound: UnfoundMemory

    def __init__(
        self, scenario: Scenario, model: Model, most_stride: int = 1, is_receding: bool = False
    ) -> None:
        self._grid = grid = SearchGrid(scenario, 1.0 if is_receding else _fineness(scenario))
        super().__init__(scenario, model, min(_stride(grid, model), most_stride))
        self.unfound, self.image_shape = UnfoundMemory(grid, scenario.vehicle_count), grid.shape
        self._paths, knot_m = (
            SearchPaths(grid, model, self.dt_s, scenario.ground_time_s if scenario.site else None),
            model.envelope.speed_mps * self.dt_s,
        )
        lap_knots = min(_LAP_RADII * grid.radius_m / knot_m, model.most_knots / 2.5)
        self.lap_knots = self.most_knots = max(math.ceil(lap_knots), 4 * self.committed_knots)
        sweep_m = grid.seeable.sum() * grid.cell_m**2 / (2 * grid.radius_m * scenario.vehicle_count)
        self._usual_knots = min(
            max(_PREPARED_SWEEPS * sweep_m / knot_m, 3 * self.lap_knots), _MOST_PREPARED_KNOTS
        )
        self.prepared_knots = min(self._usual_knots, model.most_knots)
        # The cost errs where long lanes touch, over terrain or furniture, and for other shapes than a disk.
        is_plain = grid.kind == DISK and scenario.spec.sensor.footprint == "disk"
        is_small = self._paths.is_small(scenario.spec.planner.steps // self.stride)
        self.cost_error = 0.0 if is_plain and is_small else _COST_ERROR

    def whole_cost(self, space: StateSpace, knots: int) -> TimeToFindCost:
        cost, planner = self._new_cost(space, knots, self.scenario.vehicle_count), self.scenario.spec.planner
        cost.weigh(planner.steps * planner.dt, planner.steps * planner.dt)
        return cost

    def first_guesses(self, problem: Problem, seed: int) -> Iterator[Guess]:
        rng = np.random.default_rng(seed)
        return self._paths.every_kind(_cost(problem).unfound, self.model.starts, problem.steps, rng)

    def budget(self, problem: Problem, is_first_order: bool) -> Budget:
        if self._paths.is_wide_team(problem.start_states, problem.steps):
            return _WIDE_TEAM
        if not self._paths.is_small(problem.steps):
            return _WIDE_WALLS if self._paths.has_walls else _WIDE
        return _WALLS if self.scenario.zones else _GIMBAL if self.model.envelope.gimbal else _SMALL

    def most_threads(self, problem: Problem) -> int:
        """But for a cone's, a small search's kernels are so short that threads mostly wait for the GIL."""
        return 1 if self._paths.is_small(problem.steps) and not self.model.envelope.gimbal else _MOST_THREADS

    def score(self, trajectories: list[Trajectory], cost: float) -> tuple[float, SearchFigures]:
        """By the exact measure, since the solver's soft edge can spoil lanes that touch."""
        planner = self.scenario.spec.planner
        figures = measure_search(self.scenario, [plan.poses for plan in trajectories], planner.dt)
        return search_cost(figures.found, figures.mean_time_s, planner.steps * planner.dt), figures

    def running_cost(self, space: StateSpace, knots: int, vehicles: int, span: Span) -> TimeToFindCost:
        return self._new_cost(space, knots, vehicles)

    def weigh(self, problem: Problem, span: Span) -> None:
        """A search whose end is far off, or unknown, is planned as one that ends a lap after the plan."""
        step_s = self.scenario.spec.planner.dt
        left_s = min((span.end_step - span.step) * step_s, (problem.steps + self.lap_knots) * self.dt_s)
        duration_s = min(span.end_step * step_s, self._usual_knots * self.dt_s)
        _cost(problem).weigh(max(left_s, self.dt_s), max(duration_s, left_s, self.dt_s))

    def aim(self, problem: Problem, span: Span, unmeasured_poses: FloatArray) -> None:
        _cost(problem).unfound = unfound = self.unfound.unfound()
        if len(unmeasured_poses):
            self.unfound.take_looks(unfound, unmeasured_poses)

    def guess(self, problem: Problem) -> FloatArray:
        return self._paths.rollout(_cost(problem).unfound, problem.start_states, problem.steps, self._rng)

    def preparation(self, problem: Problem) -> Preparation:
        guesses = self._paths.every_kind(
            _cost(problem).unfound, problem.start_states, problem.steps, self._rng
        )
        if self._paths.is_small(problem.steps):
            return Preparation(guesses, _SMALL_PREPARATION, _SMALL_ITERATIONS_PER_PAUSE)
        return Preparation(guesses, self.budget(problem, False), 1)

    def lap_length(self, knots: int, missing: float) -> int:
        return int(min(missing, self.lap_knots)) if knots <= 1.5 * self.lap_knots else 0

    def next_lap(self, problem: Problem, knots: int) -> FloatArray:
        return self._paths.rollout(_cost(problem).left, problem.end_states, knots, self._rng)

    def retarget(self, target: FloatArray, keep_coverage: float, image: FloatArray) -> bool:
        before = self.unfound.unfound()
        self.memory.retarget(target, keep_coverage)
        self.unfound.retarget(image, keep_coverage)
        return bool(np.abs(self.unfound.unfound() - before).sum() / 2 > _NEW_MAP_SHARE)

    def remember(self, poses: FloatArray) -> None:
        super().remember(poses)
        self.unfound.add(poses)

    def _new_cost(self, space: StateSpace, knots: int, vehicles: int) -> TimeToFindCost:
        return TimeToFindCost(
            self._grid, self.unfound.unfound(), knots, vehicles, space.pose_columns, self.dt_s
        )


def _cost(problem: Problem) -> TimeToFindCost:
    assert isinstance(problem.cost, TimeToFindCost)
    return problem.cost


def _fineness(scenario: Scenario) -> float:
    """A team's lanes meet at many seams, which only a sharp edge closes. Straight legs reopen them."""
    spec = scenario.spec
    radius_m = scenario.camera.radius_per_height * spec.limits.greatest_height_m(scenario.mean_ground_m)
    is_wide = scenario.basis.size_m.min() > _WIDE_AREA_RADII * radius_m
    is_open = scenario.surface.is_flat and not scenario.zones and not scenario.site
    return 2.0 if scenario.vehicle_count > 1 and is_wide and is_open else 1.0


def _stride(grid: SearchGrid, model: Model) -> int:
    envelope, obstacles, spacing_m = model.envelope, grid.scene.obstacles, _KNOT_SPACING * grid.radius_m
    if obstacles.zones:  # a way between walls needs turns as tight as the vehicle can fly
        spacing_m = min(spacing_m, 0.51 * envelope.speed_mps**2 / envelope.control[:2].max())
    return int(max(spacing_m / (envelope.speed_mps * obstacles.step_s), 1))
