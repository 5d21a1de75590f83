"""The long, coarse plan that a flight works from: up to the mission's end, or as far ahead as is affordable.

A short sliding horizon puts the far peak off for ever. Here the horizon's end stands still, several laps
ahead, and the cost counts the surplus of coverage at every knot on the way there. To afford that, a knot
spans `stride` planner steps: as many as the basis cannot tell apart.
"""

import math
from collections.abc import Generator
from functools import cached_property, partial

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel
from feo_rt.ergodic.basis import CosineBasis
from feo_rt.ergodic.memory import CoverageMemory
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.objective import Objective
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.formulate import build_problem, footprint_of
from feo_rt.planning.race import Entrant, governed_controls, run_heat, survivors
from feo_rt.planning.seeds import Seeder
from feo_rt.routines import Routine
from feo_rt.sensing.disk import wavenumbers
from feo_rt.sensing.footprint import CompiledFootprint, Footprint, as_routines

_MOST_STRIDE = 5
_CHECKPOINTS = 3
_CURVED_MODES = 6  # along each axis. With all of them a step takes twice as long, and coverage is no better.
_COMMITTED_S = 1.0
_LAP = 1.3  # one tour of the map, in horizons of the scenario
_MOST_KNOTS = 2.1  # for each step of that horizon
_EFFORT = 0.05  # far above an open-loop plan's: smoother flight, at no measurable cost in coverage
_ON_THE_WAY_WEIGHT = 0.16  # of the mean ergodicity, beside the final one; more buys an extra lap's transits
_OPEN_ENDED_WEIGHT = 3.0
_GUESSES_PER_LAP = 7
_ROUNDS = ((16, 4), (24, 3), (30, 1))  # iterations of each entrant; one in how many goes on
_OVERHANG, _MOST_OVERHANG = 0.2, 0.04  # among walls: of the widest footprint's radius; of the workspace
_ROOM = 1.5  # for knots in a new solver, over those needed: later laps then fit in
_SAME_START = 1e-9  # in metres, and in metres a second
_SETTLED_GAIN = 3e-3  # of the merit, by one step
_BELIEF_HORIZON = 0.15  # a belief changes all the time; planning as far ahead found targets a quarter later


class Itinerary:
    """Steps are counted on the search clock. `step` is that of the solver's start, the next knot."""

    solver: NewtonSolver

    def __init__(
        self, scenario: Scenario, envelope: Envelope, memory: CoverageMemory, stride: int | None = None
    ) -> None:
        self._scenario, self._envelope, self._memory = scenario, envelope, memory
        self._basis, planner = scenario.basis, scenario.spec.planner
        self._footprint, self._seeder = footprint_of(scenario), Seeder(scenario, envelope)
        if scenario.sight:
            self._footprint = _IntoCorners(scenario, self._footprint)
        self.stride = stride or _stride(scenario, self._basis, envelope)
        self.dt_s = self.stride * planner.dt
        self.committed_knots = max(2, math.ceil(_COMMITTED_S / self.dt_s))
        horizon = planner.steps * (_BELIEF_HORIZON if scenario.spec.belief.enabled else 1.0)
        self._lap_knots = max(_LAP * horizon / self.stride, 2.0 * self.committed_knots)
        self._most_knots = round(max(_MOST_KNOTS * horizon, 2 * self._lap_knots))
        self._rng = np.random.default_rng(0)
        self.step = 0
        self.end_step = math.inf  # of the mission
        self.is_map_settled = not scenario.spec.belief.enabled
        self._parked_m: FloatArray = np.zeros((0, 3))
        self._planned_looks = 0.0
        self._room = 0, 0  # in the solver: for knots, and for vehicles
        self._running_weights = self._by_row = np.zeros(0)
        self._situation: tuple[int, float, bool, bytes] | None = None  # at the last `advance`
        self._is_repeat = False  # whether that found nothing changed

    def begin(self, starts: FloatArray, step: int, parked_m: FloatArray) -> None:
        """Throw the old plan away, and lay out a new one from a single first guess."""
        if parked_m.shape != self._parked_m.shape:
            self._parked_m, self._room = np.empty(parked_m.shape), (0, 0)
        self.step, self._parked_m[:], self._situation, self._is_repeat = step, parked_m, None, False
        self._lay_out(starts, min(self._knots_to_end(), self._most_knots))
        self.solver.restart(self._laps())

    def improve_by_racing(self, certifier: Certifier) -> Generator[None, None, None]:
        """Try other first guesses, and keep the best. Yields before each iteration; may be closed early."""
        best: Entrant | None = None
        field: list[Entrant | None] = [None] * math.ceil(
            _GUESSES_PER_LAP * self.solver.problem.steps / self._lap_knots
        )
        try:
            for iterations, one_in in _ROUNDS:
                entrants = []
                for entrant in field:
                    entrants.append(
                        (yield from run_heat(self.solver, certifier, entrant or self._laps(), iterations))
                    )
                    best = min(entrants, key=Entrant.rank)
                field = list(survivors(entrants, -(-len(entrants) // one_in)))
        finally:
            if best is not None:
                self.solver.restore(best.snapshot)

    def advance(self, starts: FloatArray, step: int, parked_m: FloatArray) -> bool:
        """Move on to a later knot and join the old plan from `starts`. Returns whether a lap was added."""
        problem, knots = self.solver.problem, (step - self.step) // self.stride
        # Between two knots a replan usually starts where the last did, and only the coverage is news.
        situation = step, self.end_step, self.is_map_settled, parked_m.tobytes()
        self._is_repeat = (
            situation == self._situation and math.dist(starts.flat, problem.starts.flat) < _SAME_START
        )
        if self._is_repeat:
            return False
        self._parked_m[:], self._situation = parked_m, situation
        if knots > problem.steps - self.committed_knots + 1:
            self.begin(starts, step, parked_m)
            return True
        self.step = step
        if knots > 0:  # after a hold, the search clock may be a knot or two behind
            problem.drop(knots)
        problem.starts[:] = starts
        problem.controls[:] = governed_controls(problem, problem.stages)
        self._weigh()
        return self._extend()

    def aim(self, surplus: FloatArray) -> None:
        """`surplus` is the coverage beyond the target up to the solver's start, in planner steps."""
        objective = self.solver.problem.objective
        objective.target[:], objective.surplus[:] = self._memory.target, surplus * self._unit
        self.solver.resume()

    def is_settled(self) -> bool:
        """Whether a step can wait for the next knot: the start is the same, and the last gained little."""
        return self._is_repeat and self.solver.gain < _SETTLED_GAIN

    def unsettle(self) -> None:
        """The cost has changed, so the next replan takes a step."""
        if self._situation is not None:
            self.solver.gain = math.inf

    def outlook(self) -> tuple[FloatArray, float]:
        """The surplus at the last knot, and the number of looks that the knots stand for."""
        return self.solver.problem.objective.final_surplus / self._unit, self._planned_looks

    @cached_property
    def _unit(self) -> float:
        """The share of one planner step in the objective, which keeps its cost near an ergodicity."""
        return 1.0 / (self._most_knots * self.stride * self._scenario.vehicle_count)

    def _knots_to_end(self) -> float:
        """With some to spare, so that the last plans still have a stretch to commit to."""
        left = max(self.end_step - self.step, 0) / self.stride
        left = left if left == math.inf else math.ceil(left)
        return left + self.committed_knots + 1

    def _lay_out(self, starts: FloatArray, knot_count: float) -> None:
        """Make the problem so long. It is left without a plan.

        A new solver costs several replans, so one serves for as long as the team is the same.
        """
        knots, (most_knots, vehicles) = int(knot_count), self._room
        if knots > most_knots or len(starts) != vehicles:
            self._room = most_knots, _ = math.ceil(_ROOM * max(knots, self._most_knots)), len(starts)
            self._build(starts, most_knots)
            self._running_weights, self._by_row = (
                np.zeros(most_knots),
                np.zeros((2, most_knots * len(starts))),
            )
            self._resize(most_knots)
            self.solver.learn_to_slide(lambda: self._resize(most_knots - 1))
        self.solver.problem.starts[:] = starts
        self._running_weights[-knots:] = self._weights_on_the_way(knots)
        self._resize(knots)
        self._aim_from_memory()

    def _build(self, starts: FloatArray, knots: int) -> None:
        objective = Objective(
            self._basis.weights, self._memory.target, knots * len(starts), _CHECKPOINTS, _CURVED_MODES
        )
        problem = build_problem(
            self._scenario, self._envelope, self._footprint, objective, starts, self.dt_s, self._parked_m
        )
        self.solver = NewtonSolver(problem, _EFFORT)

    def _resize(self, knots: int) -> None:
        self.solver.problem.drop(self.solver.problem.steps - knots)
        self._weigh()

    def _aim_from_memory(self) -> None:
        objective = self.solver.problem.objective
        objective.target[:], objective.surplus[:] = self._memory.target, self._memory.surplus * self._unit

    def _weights_on_the_way(self, knots: int) -> FloatArray:
        """Of the surplus at each knot, beside a weight of 1 at the last.

        With the end in sight and a map that holds, they give the mean ergodicity from the scenario's horizon
        on, since a flight may be cut short at any time. No path is even before its first lap is over.
        Otherwise all knots count alike.
        """
        if not self.is_map_settled or knots < self._knots_to_end():
            return np.full(knots, _OPEN_ENDED_WEIGHT / knots)
        end_step = max(self.end_step, 1)
        steps = np.minimum(self.step + self.stride * np.arange(1.0, knots + 1), end_step)
        counts = np.minimum(steps / min(self._scenario.spec.planner.steps, end_step / 2), 1.0) ** 12
        return _ON_THE_WAY_WEIGHT * counts / counts.sum() * (end_step / steps) ** 2

    def _weigh(self) -> None:
        """Each knot stands for the planner steps nearest to it, up to the mission's end."""
        problem = self.solver.problem
        share, weight = self._by_row[:, : len(problem.controls)]
        reach = self.end_step - self.step + 0.5 - self.stride / 2
        running = self._running_weights[-problem.steps :]
        self._planned_looks = _weigh_rows(reach, self.stride, self._unit, running, share, weight)
        problem.objective.weigh(share, weight)

    def _missing_knots(self) -> float:
        """Past the mission's end no plan is likely to be flown, so only a commitment's worth is kept up."""
        steps = self.solver.problem.steps
        is_enough = self.step >= self.end_step and steps >= self.committed_knots
        return 0.0 if is_enough else self._knots_to_end() - steps

    def _append(self, lap: FloatArray) -> None:
        problem, snapshot = self.solver.problem, self.solver.save()
        self._lay_out(problem.starts, problem.steps + len(lap) // len(problem.starts))
        self.solver.problem.restart(np.concatenate([snapshot.controls, lap]))
        self.solver.restore(snapshot)

    def _extend(self) -> bool:
        """Add a lap once there is room. Laps lengthen with the flight, as transit comes to matter most."""
        old = self.solver
        flown = self._memory.count * self._unit
        lap_knots = round(min(self._lap_knots * math.sqrt(max(flown, 1.0)), self._most_knots / 2))
        missing = self._missing_knots()
        knots = int(missing if missing < 1.5 * lap_knots else lap_knots)
        if knots <= 0 or old.problem.steps + min(knots, lap_knots) > self._most_knots:
            return False
        old.resume()
        problem, vehicles = old.problem, len(old.problem.starts)
        owed = problem.objective.final_surplus / (self._unit * knots * self.stride * vehicles)
        lap = self._lap(
            self._memory.target - 0.5 * owed,
            problem.stages[-vehicles:, : problem.dynamics.state_size],
            knots,
        )
        self._append(lap)
        return True

    def _laps(self) -> FloatArray:
        """A first guess for the whole problem: a random number of laps, which tend to lengthen."""
        problem, rng = self.solver.problem, self._rng
        count = max(1, round(problem.steps / self._lap_knots * rng.uniform(0.75, 1.25)))
        ends = np.round(problem.steps * np.linspace(0.0, 1.0, count + 1) ** rng.uniform(1.0, 1.4))
        owed = self._memory.surplus / (problem.steps * self.stride * len(problem.starts))
        states, laps = problem.starts, []
        for knots in np.diff(np.unique(ends)).astype(int):
            laps.append(self._lap(self._memory.target - owed, states, knots))
            own = [laps[-1][vehicle :: len(states)] for vehicle in range(len(states))]
            states = np.array(
                [Trajectory.integrate(*pair, self.dt_s).states[-1] for pair in zip(states, own, strict=True)]
            )
        return np.vstack(laps)

    def _lap(self, wanted: FloatArray, states: FloatArray, knots: int) -> FloatArray:
        return self._seeder.controls(
            wanted.reshape(self._basis.weights.shape), states, knots, self.dt_s, self._rng
        )


class _IntoCorners(CompiledFootprint):
    """A footprint that may reach a little past the workspace. In a room that edge is one more wall, and a
    disk that keeps inside it can never see the corners.
    """

    def __init__(self, scenario: Scenario, footprint: Footprint) -> None:
        camera, self._footprint = scenario.camera, as_routines(footprint)
        radius_m = camera.radius_per_height * (camera.highest_m - scenario.mean_ground_m)
        self._allowed = np.repeat(np.minimum(_OVERHANG * radius_m / scenario.basis.size_m, _MOST_OVERHANG), 2)

    def evaluation(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> Routine:
        allow = partial(_take_off_each_row, self._allowed, overhang)
        return [*self._footprint.evaluation(poses, coefficients, overhang), allow]

    def linearization(
        self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray
    ) -> Routine:
        return self._footprint.linearization(poses, jacobian, overhang_jacobian)

    def preparation(self, poses: FloatArray) -> Routine:
        return self._footprint.preparation(poses)


@bare_kernel
def _take_off_each_row(amounts: FloatArray, rows: FloatArray) -> None:
    for row in range(len(rows)):
        for j in range(len(amounts)):
            rows[row, j] -= amounts[j]


@bare_kernel
def _weigh_rows(
    reach: float, stride: int, unit: float, running: FloatArray, share: FloatArray, weight: FloatArray
) -> float:
    """The first knot and all after it stand for `reach` steps. A knot's weight goes to its last row.

    Returns the steps of all rows.
    """
    vehicles, total = len(share) // len(running), 0.0
    for row in range(len(share)):
        knot = row // vehicles
        steps = min(max(reach - stride * knot, 0.0), float(stride))
        share[row], total = steps * unit, total + steps
        weight[row] = running[knot] if steps > 0.0 and row % vehicles == vehicles - 1 else 0.0
    weight[len(weight) - 1] += 1.0
    return total


def _stride(scenario: Scenario, basis: CosineBasis, envelope: Envelope) -> int:
    """Knots lie at most 0.6 of the shortest wavelength apart at cruising speed, so none aliases."""
    cruise_mps = min(envelope.speed_mps, 0.5 * math.sqrt(envelope.control[:2].max() * basis.size_m.max()))
    spacing_m = 0.6 * 2 * math.pi / max(wavenumbers(basis).max(), 1e-9)
    if scenario.zones:  # a way between walls needs turns as tight as the vehicle can fly
        spacing_m = min(spacing_m, 0.5 * cruise_mps**2 / envelope.control[:2].max())
    return int(np.clip(spacing_m / (cruise_mps * scenario.spec.planner.dt), 1, _MOST_STRIDE))
