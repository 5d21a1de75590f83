"""The search over first guesses, by successive halving: many short runs, then fewer and longer ones."""

import itertools
import math
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from feo_rt.arrays import FloatArray
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.jit import cpu_time_s
from feo_rt.models.base import Budget, Model
from feo_rt.optimize.progress import progress
from feo_rt.optimize.solver import Snapshot, Solver
from feo_rt.planning.certificate import Certificate, Certifier

Guess = Callable[[], FloatArray]  # makes a team's controls; any thread may call it


@dataclass(frozen=True, eq=False)
class Candidate:
    """One start, with its iterate made flyable and certified."""

    snapshot: Snapshot
    trajectories: list[Trajectory]
    certificate: Certificate
    cost: float
    iterate_cost: float  # before that, which early on says more of where it will end

    def rank(self) -> tuple[float, float]:
        """Any feasible plan beats every infeasible one."""
        return (0.0 if self.certificate.feasible else self.certificate.excess), self.cost


class Multistart:
    """Work is counted in iterations, never in time, so the result is the same on any number of threads."""

    def __init__(
        self,
        solver: Solver,
        model: Model,
        certifier: Certifier,
        guesses: Iterator[Guess],
        budget: Budget,
    ) -> None:
        self._model, self._certifier, self._guesses, self._budget = model, certifier, guesses, budget
        self._idle: SimpleQueue[Solver] = SimpleQueue()
        self._idle.put(solver)
        self._progress = progress()
        self.rounds: list[list[Candidate]] = []
        self.iterations, count = 0, budget.starts
        for iterations, one_in in budget.rounds:
            self.iterations, count = self.iterations + count * iterations, -(-count // one_in)

    @property
    def best(self) -> Candidate | None:
        """So far."""
        return min(itertools.chain(*self.rounds), key=Candidate.rank, default=None)

    def steps(self) -> Generator[None, None, None]:
        """On the one solver. It yields before each start and each iteration, and may be closed early."""
        for starts, iterations in self._schedule():
            for start in starts:
                self.rounds[-1].append((yield from self._improve(start, iterations)))

    def run(self, threads: int, new_solver: Callable[[], Solver]) -> float:
        """To the end. Returns the processor time that this took on other threads."""
        self._progress.expected = self._progress.done + self.iterations
        if threads <= 1:
            for _ in self.steps():
                pass
            return 0.0
        abandoned, times_s = threading.Event(), []

        def finish(start: Candidate | Guess, iterations: int) -> Candidate | None:
            run = self._improve(start, iterations, new_solver)
            next(run)
            began_s = cpu_time_s()
            try:
                while not abandoned.is_set():
                    next(run)
            except StopIteration as finished:
                times_s.append(cpu_time_s() - began_s)
                return finished.value
            return None

        with ThreadPoolExecutor(threads) as pool:
            try:
                for starts, iterations in self._schedule():
                    self.rounds[-1] += filter(None, pool.map(finish, starts, itertools.repeat(iterations)))
            finally:
                abandoned.set()
        return sum(times_s)

    def assess(self, solver: Solver) -> Candidate:
        """It leaves the problem evaluated for other controls: `resume` before iterating again."""
        problem, snapshot = solver.problem, solver.save()
        iterate_cost, controls = problem.cost.value, self._model.govern(problem)
        for constraint in problem.constraints:
            controls = constraint.finish(controls)
        problem.evaluate(controls)
        cost = problem.cost.ranking()
        trajectories = self._model.trajectories(problem.start_states, controls, problem.model.dt_s)
        certificate = self._certifier.check(trajectories)
        return Candidate(
            snapshot, trajectories, certificate, cost if math.isfinite(cost) else math.inf, iterate_cost
        )

    def _schedule(self) -> Iterator[tuple[Iterable[Candidate | Guess], int]]:
        """Each round's starts and iterations. The caller fills in the last of the `rounds`."""
        starts: Iterable[Candidate | Guess] = itertools.islice(self._guesses, self._budget.starts)
        for iterations, one_in in self._budget.rounds:
            self.rounds.append([])
            yield starts, iterations
            starts = _survivors(self.rounds[-1], -(-len(self.rounds[-1]) // one_in))

    def _improve(
        self, start: Candidate | Guess, iterations: int, new_solver: Callable[[], Solver] | None = None
    ) -> Generator[None, None, Candidate]:
        try:
            solver = self._idle.get_nowait()
        except Empty:  # built while the other threads already iterate
            assert new_solver is not None
            solver = new_solver()
        try:
            yield
            if isinstance(start, Candidate):
                solver.restore(start.snapshot)
            else:
                solver.restart(adapted(solver, start()))
            for iteration in range(iterations):
                if iteration:
                    yield
                solver.iterate()
                self._progress.done += 1
            return self.assess(solver)
        finally:
            self._idle.put(solver)


def adapted(solver: Solver, guess: FloatArray) -> FloatArray:
    for constraint in solver.problem.constraints:
        guess = constraint.adapt_guess(guess)
    return guess


def _survivors(candidates: Sequence[Candidate], count: int) -> list[Candidate]:
    """The cheapest. Early iterates are seldom feasible, so only some places need that."""
    soundest = sorted(candidates, key=Candidate.rank)[: max(count // 2, 1)]
    cheapest = sorted(
        (each for each in candidates if each not in soundest), key=lambda each: each.iterate_cost
    )
    return (soundest + cheapest)[:count]
