"""Successive halving of first guesses."""

import itertools
from collections.abc import Iterator, Sequence

from feo_rt.arrays import FloatArray
from feo_rt.finding.solver import FindSolver
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.race import Entrant, run_heat, survivors

# Iterations of each entrant; one in how many goes on. Over a wide area, the guess says most of where it ends.
_SMALL_STARTS, _SMALL_ROUNDS = 24, ((30, 3), (60, 3), (120, 3), (100, 1), (100, 1))
_WIDE_STARTS, _WIDE_ROUNDS = 9, ((0, 2), (25, 3), (50, 2), (90, 1), (40, 1))


def race(
    solver: FindSolver,
    certifier: Certifier,
    guesses: Iterator[FloatArray],
    is_small: bool,
    starts: int | None = None,
    rounds_run: list[list[Entrant]] | None = None,
) -> Iterator[Entrant | None]:
    """Yields the best so far before each iteration, and after each heat. Results go to `rounds_run`."""
    usual_starts, rounds = (_SMALL_STARTS, _SMALL_ROUNDS) if is_small else (_WIDE_STARTS, _WIDE_ROUNDS)
    field: Iterator[FloatArray] | Sequence[Entrant] = itertools.islice(guesses, starts or usual_starts)
    best: Entrant | None = None
    for iterations, one_in in rounds:
        entrants: list[Entrant] = []
        for start in field:
            heat = run_heat(solver, certifier, start, iterations)
            try:
                while True:
                    next(heat)
                    yield best
            except StopIteration as finished:
                entrants.append(finished.value)
            best = min(entrants[-1], best or entrants[-1], key=Entrant.rank)
            yield best
        if rounds_run is not None:
            rounds_run.append(entrants)
        field = survivors(entrants, -(-len(entrants) // one_in))
