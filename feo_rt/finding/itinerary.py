"""The long, coarse plan that a search for a target works from."""

import itertools
import math
from collections.abc import Generator

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.ergodic.memory import CoverageMemory
from feo_rt.finding.grid import SearchGrid
from feo_rt.finding.guesses import Guesses
from feo_rt.finding.memory import UnfoundMemory
from feo_rt.finding.problem import FindProblem, no_objective
from feo_rt.finding.race import race
from feo_rt.finding.solver import FindSolver
from feo_rt.geometry.envelope import Envelope
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.formulate import build_problem
from feo_rt.planning.itinerary import Itinerary

_MOST_STRIDE = 5
_KNOT_SPACING = 0.8  # in radii at full speed
_LAP_RADII = 20.0
_RACED_SWEEPS, _MOST_RACED_KNOTS = (
    2.8,
    3000,
)  # a race plans for as long as it takes to sweep the area so often
_STEPS_PER_YIELD = 4  # a step is cheap, and the ticks before a search are counted in iterations


def find_stride(grid: SearchGrid, envelope: Envelope) -> int:
    spacing_m = _KNOT_SPACING * grid.radius_m
    if grid.scenario.zones:  # a way between walls needs turns as tight as the vehicle can fly
        spacing_m = min(spacing_m, 0.51 * envelope.speed_mps**2 / envelope.control[:2].max())
    return int(np.clip(spacing_m / (envelope.speed_mps * grid.scenario.spec.planner.dt), 1, _MOST_STRIDE))


class FindItinerary(Itinerary):
    """A race lays out the whole mission. Otherwise rollouts keep it one to two laps ahead."""

    solver: FindSolver  # type: ignore[assignment]

    def __init__(self, unfound: UnfoundMemory, envelope: Envelope, memory: CoverageMemory) -> None:
        grid, self._unfound = unfound.grid, unfound
        super().__init__(grid.scenario, envelope, memory, find_stride(grid, envelope))
        self._guesses, knot_m = Guesses(grid, envelope, self.dt_s), envelope.speed_mps * self.dt_s
        self._lap_knots = self._most_knots = max(
            math.ceil(_LAP_RADII * grid.radius_m / knot_m), 4 * self.committed_knots
        )
        sweep_m = grid.seeable.sum() * grid.cell_m**2 / (2 * grid.radius_m * grid.scenario.vehicle_count)
        self._raced_knots = min(max(_RACED_SWEEPS * sweep_m / knot_m, 3 * self._lap_knots), _MOST_RACED_KNOTS)

    def improve_by_racing(self, certifier: Certifier) -> Generator[None, None, None]:
        starts = self.solver.problem.starts
        self._lay_out(starts, min(self._knots_to_end(), self._raced_knots))
        problem = self.solver.problem
        guesses = self._guesses.every_kind(problem.unfound, starts, problem.steps, self._rng)
        self.solver.restart(first := next(guesses))
        snapshot, is_small = self.solver.save(), self._guesses.is_small(problem.steps)
        heats = race(self.solver, certifier, itertools.chain([first], guesses), is_small)
        try:
            for count, best in enumerate(heats):
                snapshot = best.snapshot if best else snapshot
                if count % _STEPS_PER_YIELD == 0 or not is_small:
                    yield
        finally:
            self.solver.restore(snapshot)

    def rehearse_guesses(self) -> None:
        """Make a short guess of every kind, so that a race compiles and imports nothing."""
        problem = self.solver.problem
        guesses = self._guesses.every_kind(
            problem.unfound, problem.starts, int(self._lap_knots // 2), self._rng
        )
        list(itertools.islice(guesses, 3))

    def aim_at(self, unfound: FloatArray) -> None:
        """`unfound` is as it will be at the solver's start."""
        self.solver.problem.unfound = unfound
        self.solver.resume()

    def _build(self, starts: FloatArray, knots: int) -> None:
        objective = no_objective(knots * len(starts))
        plain = build_problem(
            self._scenario, self._envelope, self._footprint, objective, starts, self.dt_s, self._parked_m
        )
        self.solver = FindSolver(FindProblem(plain, self._unfound.grid, self._unfound.unfound()))

    def _aim_from_memory(self) -> None:
        self.solver.problem.unfound = self._unfound.unfound()

    def _weigh(self) -> None:
        """A search whose end is far off, or unknown, is planned as one that ends a lap after the plan."""
        problem, step_s = self.solver.problem, self._scenario.spec.planner.dt
        left_s = min((self.end_step - self.step) * step_s, (problem.steps + self._lap_knots) * self.dt_s)
        duration_s = min(self.end_step * step_s, self._raced_knots * self.dt_s)
        problem.weigh(max(left_s, self.dt_s), max(duration_s, left_s, self.dt_s))

    def _extend(self) -> bool:
        old, problem = self.solver, self.solver.problem
        knots = int(min(self._missing_knots(), self._lap_knots))
        if knots <= 0 or problem.steps > 1.5 * self._lap_knots:
            return False
        old.resume()
        ends = problem.stages[-len(problem.starts) :, : problem.dynamics.state_size]
        self._append(self._guesses.rollout(problem.left, ends, knots, self._rng))
        return True

    def _laps(self) -> FloatArray:
        problem = self.solver.problem
        return self._guesses.rollout(problem.unfound, problem.starts, problem.steps, self._rng)
