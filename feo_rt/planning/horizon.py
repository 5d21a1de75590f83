"""The long, coarse plan that a search works from: to the mission's end, or as far as is affordable."""

import math
from collections.abc import Generator

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.formulate import build_problem
from feo_rt.planning.goal import Goal, Span
from feo_rt.planning.multistart import Multistart

_SAME_START = 1e-9  # in the units of the state
_SETTLED_GAIN = 3e-3  # of the merit, by one step


class Horizon:
    """Steps are counted on the search clock. `step` is that of the solver's start, the next knot."""

    solver: NewtonSolver

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self.step = 0
        self.end_step = math.inf  # of the mission
        self._parked_m: FloatArray = np.zeros((0, 3))  # constraints read it, so it changes in place
        self._situation: tuple[int, float, bytes] | None = None  # at the last `advance`
        self._is_repeat = False  # whether that found nothing changed

    @property
    def span(self) -> Span:
        """The spare knots leave the last plans a stretch to commit to."""
        left = max(self.end_step - self.step, 0) / self._goal.stride
        left = left if left == math.inf else math.ceil(left)
        return Span(self.step, self.end_step, left + self._goal.committed_knots + 1)

    def begin(
        self, starts: FloatArray, step: int, parked_m: FloatArray, most_knots: float | None = None
    ) -> None:
        """Throw the old plan away, and lay out a new one from a single first guess."""
        self.step, self._parked_m, self._situation, self._is_repeat = step, parked_m.copy(), None, False
        self._lay_out(starts, int(min(self.span.knots_to_end, most_knots or self._goal.most_knots)))
        self.solver.restart(self._goal.guess(self.solver.problem))

    def improve(self, certifier: Certifier) -> Generator[None, None, None]:
        """Try other first guesses, and keep the best. It pauses often, and may be closed early."""
        model, solver, first = self._goal.model, self.solver, self.solver.save()
        guesses, budget, iterations_per_pause = self._goal.preparation(solver.problem)
        multistart = Multistart(solver, model, certifier, guesses, model.budget(budget, len(first.controls)))
        try:
            for count, _ in enumerate(multistart.steps()):
                if count % iterations_per_pause == 0:
                    yield
        finally:
            solver.restore(best.snapshot if (best := multistart.best) else first)

    def advance(self, starts: FloatArray, step: int, parked_m: FloatArray) -> bool:
        """Move on to a later knot and join the old plan from `starts`. False if it cannot be joined."""
        goal, problem, knots = self._goal, self.solver.problem, (step - self.step) // self._goal.stride
        # Between two knots a replan usually starts where the last did, and only the coverage is news.
        situation = step, self.end_step, parked_m.tobytes()
        self._is_repeat = (
            situation == self._situation and math.dist(starts.flat, problem.start_states.flat) < _SAME_START
        )
        if self._is_repeat:
            return True
        self._parked_m[:], self._situation, self.step = parked_m, situation, step
        if knots > problem.steps - goal.committed_knots + 1:
            return False
        if knots > 0:  # after a hold, the search clock may be a knot or two behind
            self.solver.drop(knots)
        if not goal.model.rejoin(problem, starts):
            return False
        goal.weigh(problem, self.span)
        return True

    def extend(self) -> bool:
        """Add a lap if one is due. Past the mission's end, only a commitment's worth is kept up."""
        goal, problem = self._goal, self.solver.problem
        if self._is_repeat or (self.step >= self.end_step and problem.steps >= goal.committed_knots):
            return False
        if (knots := goal.lap_length(problem.steps, self.span.knots_to_end - problem.steps)) <= 0:
            return False
        self.solver.resume()
        snapshot, lap = self.solver.save(), goal.next_lap(problem, knots)
        self._lay_out(problem.start_states, problem.steps + knots)
        self.solver.problem.controls[-len(lap) :] = lap
        self.solver.restore(snapshot)
        return True

    def is_settled(self) -> bool:
        """Whether a step can wait for the next knot: the start is the same, and the last gained little."""
        return self._is_repeat and self.solver.gain < _SETTLED_GAIN

    def unsettle(self) -> None:
        """The cost has changed."""
        self._situation = None

    def _lay_out(self, starts: FloatArray, knots: int) -> None:
        """A problem of so many knots, which has no plan yet."""
        goal, span = self._goal, self.span
        problem = build_problem(
            goal.scenario,
            goal.model,
            lambda space: goal.running_cost(space, knots, len(starts), span),
            starts,
            knots,
            goal.dt_s,
            self._parked_m,
        )
        goal.weigh(problem, span)
        self.solver = NewtonSolver(problem)
