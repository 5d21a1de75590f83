"""Multi-start by successive halving: many short runs, then fewer and longer ones."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.progress import progress
from feo_rt.optimize.solver import Snapshot, Solver
from feo_rt.planning.arrival import arrival_among
from feo_rt.planning.certificate import Certificate, Certifier
from feo_rt.planning.governor import follow

_OVERHANG_COST = 300.0  # per unit of mean overhang: credit earned through the mirror must not win a race


@dataclass(frozen=True, eq=False)
class Entrant:
    """One start, with its iterate made flyable and judged."""

    snapshot: Snapshot
    trajectories: list[Trajectory]
    certificate: Certificate
    cost: float
    promise: float  # the cost of the iterate itself, which early on says more of where it will end

    def rank(self) -> tuple[float, float]:
        """For the finish: any feasible plan beats every infeasible one."""
        return (0.0 if self.certificate.feasible else self.certificate.excess), self.cost


def schedule(starts: int, rounds: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """From each round's iterations and one in how many goes on, to its entrants and their iterations."""
    planned = []
    for iterations, one_in in rounds:
        planned.append((starts, iterations))
        starts = -(-starts // one_in)
    return planned


def enter(solver: Solver, start: Entrant | FloatArray) -> None:
    """Carry an entrant on, or begin one from controls."""
    if isinstance(start, Entrant):
        solver.restore(start.snapshot)
    else:
        arrival = arrival_among(solver.problem.constraints)
        solver.restart(arrival.led(start) if arrival else start)


def run_heat(
    solver: Solver, certifier: Certifier, start: Entrant | FloatArray, iterations: int
) -> Generator[None, None, Entrant]:
    """Yields before each iteration, so it can be paused."""
    enter(solver, start)
    for _ in range(iterations):
        yield
        solver.iterate()
        progress().done += 1
    entrant = judge(solver, certifier)
    solver.resume()
    return entrant


def judge(solver: Solver, certifier: Certifier) -> Entrant:
    """It leaves the problem evaluated for other controls: `resume` before iterating again."""
    problem, snapshot = solver.problem, solver.save()
    dt_s, vehicles = problem.dynamics.dt_s, len(problem.starts)
    promise, controls = problem.ergodic_cost, governed_controls(problem, problem.stages)
    if arrival := arrival_among(problem.constraints):
        controls = arrival.finished(controls)
    problem.evaluate(controls)
    overhang = float(np.maximum(problem.overhang.values, 0.0).max(axis=1).sum()) / len(controls)
    cost = problem.ergodic_cost * (1.0 + _OVERHANG_COST * overhang)
    trajectories = [
        Trajectory.integrate(state, controls[vehicle::vehicles], dt_s)
        for vehicle, state in enumerate(problem.starts)
    ]
    return Entrant(
        snapshot,
        trajectories,
        certifier.check(trajectories),
        cost if math.isfinite(cost) else math.inf,
        promise,
    )


def governed_controls(problem: Problem, stages: FloatArray) -> FloatArray:
    """Controls that follow `stages` from the problem's starts, within the motion limits."""
    vehicles, controls = len(problem.starts), np.empty((len(stages), problem.dynamics.control_size))
    for vehicle, state in enumerate(problem.starts):
        controls[vehicle::vehicles] = follow(
            problem.envelope, problem.dynamics.dt_s, state, stages[vehicle::vehicles]
        )
    return controls


def survivors(entrants: Sequence[Entrant], count: int) -> list[Entrant]:
    """The cheapest, for the next heat. Early iterates are seldom feasible, so only some places need that."""
    soundest = sorted(entrants, key=Entrant.rank)[: max(count // 2, 1)]
    cheapest = sorted((entrant for entrant in entrants if entrant not in soundest), key=lambda e: e.promise)
    return (soundest + cheapest)[:count]
