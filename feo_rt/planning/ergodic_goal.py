"""The goal `ergodic`: time spent looking at each region matches the map.

In a receding plan, a short sliding horizon would put the far peak off for ever. So the horizon's end stands
still, several laps ahead, and the cost counts the surplus of coverage at every knot on the way there. To
afford that, a knot spans as many planner steps as the basis cannot tell apart.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.costs.ergodic import CONE_TUNING, TUNING, ErgodicCost
from feo_rt.initial_guess.map_tours import MapTours
from feo_rt.jit import short_kernel
from feo_rt.model.scenario import Scenario
from feo_rt.models.base import Budget, Model
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.state_space import StateSpace
from feo_rt.planning.formulate import footprint_of
from feo_rt.planning.goal import Goal, Preparation, Span
from feo_rt.planning.multistart import Guess
from feo_rt.sensing.disk import wavenumbers
from feo_rt.sensing.footprint import Footprint

# An open-loop plan. The most starts, and the number that is scaled down by the root of the size.
_DISK_STARTS, _CONE_STARTS = (16, 24), (40, 40)  # tilt and yaw add local minima
_ROUNDS = ((9, 4), (14, 3), (26, 2), (20, 1), (20, 1))
_CONE_ROUNDS = ((7, 4), (12, 3), (21, 4), (60, 1))
_ONE_SHORTEST_IN = 5  # the other first guesses are roundabout
_FIRST_ORDER_PATIENCE, _ROUGH_PATIENCE = 8, 2  # times as many iterations
_USUAL_SIZE = 100 * 100  # rows x modes² of the built-in scenarios
_CONE_CURVED_MODES = 8  # along each axis: a cone's plans end no better with more
_THREADED_SIZE = 2 * _USUAL_SIZE  # under this, threads over a disk's short kernels mostly wait for the GIL
_THREADS_BYTES = 300e6  # for the arrays of all threads, unless one alone needs more

# A receding plan.
_CHECKPOINTS = 3
_CURVED_MODES = 6  # along each axis. With all of them a step takes twice as long, and coverage is no better.
_LAP = 1.3  # one tour of the map, in horizons of the scenario
_MOST_KNOTS = 2.1  # for each step of that horizon
_EFFORT = 0.05  # far above an open-loop plan's: smoother flight, at no measurable cost in coverage
_ON_THE_WAY_WEIGHT = 0.16  # of the mean ergodicity, beside the final one; more buys an extra lap's transits
_OPEN_ENDED_WEIGHT = 3.0
_GUESSES_PER_LAP = 7
_PREPARING_ROUNDS = ((16, 4), (24, 3), (30, 1))
_OVERHANG, _MOST_OVERHANG = 0.2, 0.04  # among walls: of the widest footprint's radius; of the workspace
_BELIEF_HORIZON = 0.15  # a belief changes all the time; planning as far ahead found targets a quarter later
_NEW_MAP_DISTANCE = 0.05  # a map this far from the one that the guess was made for needs other laps


class ErgodicGoal(Goal):
    new_map_iterations = 4

    def __init__(
        self,
        scenario: Scenario,
        model: Model,
        most_stride: int = 1,
        make_footprint: Callable[[Scenario], Footprint] = footprint_of,
    ) -> None:
        """`make_footprint` is for an open-loop plan."""
        super().__init__(scenario, model, min(_stride(scenario, model), most_stride))
        self._make_footprint, self._tours = make_footprint, MapTours(scenario, model.envelope)
        self._is_cone = scenario.spec.sensor.footprint == "cone"
        self._is_map_settled = not scenario.spec.belief.enabled
        horizon = scenario.spec.planner.steps * (1.0 if self._is_map_settled else _BELIEF_HORIZON)
        self.lap_knots = max(
            min(_LAP * horizon / self.stride, model.most_knots / 2), 2.0 * self.committed_knots
        )
        self.prepared_knots = self.most_knots = round(
            max(min(_MOST_KNOTS * horizon, model.most_knots), 2 * self.lap_knots)
        )
        # The share of one planner step in a running cost, which keeps that near an ergodicity.
        self._unit = 1.0 / (self.most_knots * self.stride * scenario.vehicle_count)
        self._guessed_for, self._weights_on_the_way = self.memory.target, np.zeros(0)
        # As of the last aim: the surplus that the memory's bound cut off, and the looks before the solver's.
        self._cut_off, self._looks_before = np.zeros_like(self.memory.target), 0.0

    def whole_cost(self, space: StateSpace, knots: int) -> ErgodicCost:
        scenario = self.scenario
        kept = _CONE_CURVED_MODES if self._is_cone else None
        return ErgodicCost(
            self._make_footprint(scenario),
            *self._terms(space, knots * scenario.vehicle_count),
            most_kept=kept,
            tuning=CONE_TUNING if self._is_cone else TUNING,
        )

    def first_guesses(self, problem: Problem, seed: int) -> Iterator[Guess]:
        for start in itertools.count():
            rng, roundabout = np.random.default_rng([seed, start]), start % _ONE_SHORTEST_IN > 0
            yield partial(self._lap, self.memory.target, self.model.starts, problem.steps, rng, roundabout)

    def budget(self, problem: Problem, is_first_order: bool) -> Budget:
        modes = len(self.memory.target)
        most, usual = _CONE_STARTS if self._is_cone else _DISK_STARTS
        starts = int(np.clip(usual * (_USUAL_SIZE / (len(problem.controls) * modes)) ** 0.5, 3, most))
        is_rough = 2 * _cost(problem).curved < modes  # most modes have no curvature
        patience = _FIRST_ORDER_PATIENCE if is_first_order else _ROUGH_PATIENCE if is_rough else 1
        rounds = _CONE_ROUNDS if self._is_cone and not is_first_order else _ROUNDS
        return Budget(starts, [(patience * iterations, one_in) for iterations, one_in in rounds])

    def most_threads(self, problem: Problem) -> int:
        if not self._is_cone and len(problem.controls) * len(self.memory.target) < _THREADED_SIZE:
            return 1
        return int(_THREADS_BYTES // (2 * _cost(problem).low_rank.jacobian.nbytes))

    def running_cost(self, space: StateSpace, knots: int, vehicles: int, span: Span) -> ErgodicCost:
        cost = ErgodicCost(
            self._running_footprint,
            *self._terms(space, knots * vehicles),
            checkpoints=_CHECKPOINTS,
            most_kept=_CURVED_MODES,
            allowed_overhang=self._allowed_overhang(),
            tuning=TUNING._replace(effort=_EFFORT),
        )
        cost.surplus[:], self._weights_on_the_way = (
            self.memory.surplus * self._unit,
            self._weights(knots, span),
        )
        return cost

    def weigh(self, problem: Problem, span: Span) -> None:
        """Each knot stands for the planner steps nearest to it, up to the mission's end."""
        share, weight = np.empty(len(problem.controls)), np.empty(len(problem.controls))
        reach = float(span.end_step - span.step + 0.5 - self.stride / 2)
        _weigh_rows(reach, self.stride, self._unit, self._weights_on_the_way[-problem.steps :], share, weight)
        _cost(problem).weigh(share, weight)

    def aim(self, problem: Problem, span: Span, unmeasured_poses: FloatArray) -> None:
        """The solver's start also stands for the steps just after it."""
        memory, cost, starts = (
            self.memory,
            _cost(problem),
            problem.starts.take(problem.model.pose_columns, axis=1),
        )
        after = min((self.stride - 1) / 2, max(span.end_step - span.step, 0))
        counts = [1.0] * len(unmeasured_poses) + [float(after)] * len(starts)
        self._cut_off = memory.total - memory.count * memory.target - memory.surplus
        self._looks_before = memory.count + sum(counts)
        surplus = memory.surplus_with(
            self._coefficients(np.concatenate([unmeasured_poses, starts])), np.array(counts)
        )
        cost.target[:], cost.surplus[:] = memory.target, surplus * self._unit

    def guess(self, problem: Problem) -> FloatArray:
        """A random number of laps, which tend to lengthen."""
        rng, states, laps, self._guessed_for = self._rng, problem.start_states, [], self.memory.target
        count = max(1, round(problem.steps / self.lap_knots * rng.uniform(0.75, 1.25)))
        ends = np.round(problem.steps * np.linspace(0.0, 1.0, count + 1) ** rng.uniform(1.0, 1.4))
        owed = self.memory.surplus / (problem.steps * self.stride * len(states))
        for knots in np.diff(np.unique(ends)).astype(int).tolist():
            laps.append(self._lap(self.memory.target - owed, states, knots, rng))
            states = np.array(
                [each.states[-1] for each in self.model.trajectories(states, laps[-1], self.dt_s)]
            )
        return np.vstack(laps)

    def preparation(self, problem: Problem) -> Preparation:
        budget = Budget(math.ceil(_GUESSES_PER_LAP * problem.steps / self.lap_knots), _PREPARING_ROUNDS)
        return Preparation(itertools.repeat(partial(self.guess, problem)), budget, 1)

    def lap_length(self, knots: int, missing: float) -> int:
        """Once there is room. Laps lengthen with the flight, as transit comes to matter most."""
        flown = self.memory.count * self._unit
        lap_knots = round(min(self.lap_knots * math.sqrt(max(flown, 1.0)), self.most_knots / 2))
        added = int(missing if missing < 1.5 * lap_knots else lap_knots)
        return added if knots + min(added, lap_knots) <= self.most_knots else 0

    def next_lap(self, problem: Problem, knots: int) -> FloatArray:
        owed = _cost(problem).final_surplus / (self._unit * knots * self.stride * len(problem.starts))
        return self._lap(self.memory.target - 0.5 * owed, problem.end_states, knots, self._rng)

    def retarget(self, target: FloatArray, keep_coverage: float, image: FloatArray) -> bool:
        self.memory.retarget(target, keep_coverage)
        self._is_map_settled = False
        return self.memory.metric(self.memory.target - self._guessed_for) > _NEW_MAP_DISTANCE

    def planned_ergodicity(self, problem: Problem) -> float | None:
        cost = _cost(problem)
        count = self._looks_before + float(cost.share.sum()) / self._unit
        return (
            self.memory.metric(cost.final_surplus / self._unit + self._cut_off) / count**2
            if count > 0
            else None
        )

    @cached_property
    def _running_footprint(self) -> Footprint:
        """Not the memory's, since a footprint may keep what it found at the solver's poses."""
        return footprint_of(self.scenario)

    def _terms(self, space: StateSpace, rows: int) -> tuple[FloatArray, FloatArray, int, np.ndarray, float]:
        return (
            self.scenario.basis.weights,
            self.memory.target,
            rows,
            space.pose_columns,
            self.model.envelope.detail_m,
        )

    def _lap(
        self,
        wanted: FloatArray,
        states: FloatArray,
        knots: int,
        rng: np.random.Generator,
        roundabout: bool = False,
    ) -> FloatArray:
        paths = self._tours.paths(wanted, self.model.kinematics(states), knots * self.dt_s, rng, roundabout)
        return self.model.follow_all(states, paths, knots, self.dt_s)

    def _allowed_overhang(self) -> FloatArray:
        """In a room the workspace's edge is a wall, and a disk that keeps inside never sees the corners."""
        scenario, camera = self.scenario, self.scenario.camera
        radius_m = (
            camera.radius_per_height * (camera.highest_m - scenario.mean_ground_m) * bool(scenario.sight)
        )
        return np.repeat(np.minimum(_OVERHANG * radius_m / scenario.basis.size_m, _MOST_OVERHANG), 2)

    def _weights(self, knots: int, span: Span) -> FloatArray:
        """Of the surplus at each knot, beside a weight of 1 at the last.

        With the end in sight and a map that holds, they give the mean ergodicity from the scenario's horizon
        on, since a flight may be cut short at any time. No path is even before its first lap is over.
        Otherwise all knots count alike.
        """
        if not self._is_map_settled or knots < span.knots_to_end:
            return np.full(knots, _OPEN_ENDED_WEIGHT / knots)
        end_step = max(span.end_step, 1)
        steps = np.minimum(span.step + self.stride * np.arange(1.0, knots + 1), end_step)
        counts = np.minimum(steps / min(self.scenario.spec.planner.steps, end_step / 2), 1.0) ** 12
        return _ON_THE_WAY_WEIGHT * counts / counts.sum() * (end_step / steps) ** 2


def _cost(problem: Problem) -> ErgodicCost:
    assert isinstance(problem.cost, ErgodicCost)
    return problem.cost


def _stride(scenario: Scenario, model: Model) -> int:
    """Knots lie at most 0.6 of the shortest wavelength apart at cruising speed, so none aliases."""
    basis, push_mps2 = scenario.basis, model.envelope.control[:2].max()
    cruise_mps = min(model.envelope.speed_mps, 0.5 * math.sqrt(push_mps2 * basis.size_m.max()))
    spacing_m = 0.6 * 2 * math.pi / max(wavenumbers(basis).max(), 1e-9)
    if scenario.zones:  # a way between walls needs turns as tight as the vehicle can fly
        spacing_m = min(spacing_m, 0.5 * cruise_mps**2 / push_mps2)
    return int(max(spacing_m / (cruise_mps * scenario.spec.planner.dt), 1))


@short_kernel
def _weigh_rows(
    reach: float, stride: int, unit: float, running: FloatArray, share: FloatArray, weight: FloatArray
) -> None:
    """The first knot and all after it stand for `reach` steps. A knot's weight goes to its last row."""
    vehicles = len(share) // len(running)
    for row in range(len(share)):
        knot = row // vehicles
        steps = min(max(reach - stride * knot, 0.0), float(stride))
        share[row] = steps * unit
        weight[row] = running[knot] if steps > 0.0 and row % vehicles == vehicles - 1 else 0.0
    weight[len(weight) - 1] += 1.0
