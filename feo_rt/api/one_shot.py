"""One open-loop plan for a whole scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import ThreadpoolController

from feo_rt.api.choices import chosen, equipped
from feo_rt.api.guesses import guessed_controls
from feo_rt.api.scoring import MOST_OUTSIDE, Path, mirrored_ergodicity
from feo_rt.arrays import FloatArray
from feo_rt.baselines.level import Attempt, baseline_attempts
from feo_rt.config.caps import check_cap
from feo_rt.errors import InputError
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.planning.arrival import PlanCertifier
from feo_rt.planning.multi_start import SOLVERS, solve
from feo_rt.robots.certificate import RobotCertifier
from feo_rt.robots.protocol import Dynamics
from feo_rt.robots.race import solve_robot
from feo_rt.robots.robot import Robot
from feo_rt.sensing.coverage import outside_share
from feo_rt.sensing.own import SamplePoints
from feo_rt.sensing.tally import measure_search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("feo", "point", "fixed", "gaussian", "hedac")
MAX_STARTS = 10_000


@dataclass(frozen=True, eq=False)
class PlanResult:
    """One plan, with its certificate and its scores."""

    trajectories: list[Trajectory]  # one for each vehicle
    status: str  # "feasible" or "infeasible"
    ergodicity: float  # with the scenario's true footprint, whatever the method planned with
    seen: float  # this and the next two are as in `Scores`
    found: float
    mean_time_s: float
    objective: float  # what the method itself minimised
    violation: float  # the worst excess over any limit, between knots too, in that limit's own unit
    worst_limit: str  # which limit that was; empty if none
    outside: float  # the share of the footprints that falls outside the workspace
    iterations: int  # summed over all starts
    solve_ms: float  # processor time, summed over all starts; loading and compiling left out
    _scenario: Scenario = field(repr=False)

    @property
    def trajectory(self) -> Trajectory:
        """The first vehicle's."""
        return self.trajectories[0]

    def plot(self) -> "Figure":
        """The path with its footprints, the map beside the coverage, and the height. It needs no display."""
        from feo_rt.pictures.figures import plan_figure  # matplotlib is slow to import

        name = "".join(letter if letter.isprintable() else "?" for letter in self._scenario.name)
        search = f"seen {self.seen:.1%}, found {self.found:.1%}, mean time {self.mean_time_s:.1f} s"
        title = f"{name}: {search}, ergodicity {self.ergodicity:.2e}" + ", infeasible" * (
            self.status != "feasible"
        )
        return plan_figure(self._scenario, self.trajectories, title)


def plan(
    scenario: Scenario,
    *,
    goal: str | None = None,
    guess: Path | Sequence[Path] | None = None,
    dynamics: Dynamics | None = None,
    footprint: SamplePoints | None = None,
    solver: str = "newton",
    method: str = "feo",
    starts: int | None = None,
    seed: int = 0,
) -> PlanResult:
    """Plan the scenario from its start. The same arguments give the same plan.

    `goal` is "ergodic" or "find"; by default the scenario's. `guess` is a trajectory or a path to begin with,
    or a list for a team. `dynamics` takes the place of the double integrator, which starts at rest.
    `footprint` takes the place of the sensor: from poses (n, 3 or 5), it gives ground points (n, samples, 2).

    `solver` is "newton", "paper" or "paper-armijo". `method` is "feo" or a baseline: "point", "fixed",
    "gaussian" or "hedac". `starts` is the number of first guesses; by default it suits the problem's size.
    """
    _check_arguments(solver, method, starts, seed)
    if method != "feo" and any(choice is not None for choice in (guess, dynamics, footprint)):
        raise InputError(f"method {method!r} takes no guess, dynamics or footprint", 'Use method="feo".')
    if solver != "newton" and dynamics is not None:
        raise InputError(f"solver {solver!r} takes no dynamics", 'Use solver="newton".')
    scenario, robot = equipped(chosen(scenario, goal), dynamics, footprint)
    if scenario.spec.planner.goal == "find" and (solver, method) != ("newton", "feo"):
        cause = f'solver {solver!r} with method {method!r} plans for the goal "ergodic" only'
        raise InputError(cause, "Leave out the solver and the method, or choose that goal.")
    if scenario.spec.vehicle.end is not None and (method != "feo" or robot is not None):
        cause = f"method {method!r} cannot keep it" if robot is None else "it cannot be kept with dynamics"
        raise InputError(cause, "Leave out one of the two.", place="vehicle.end")
    with _blas().limit(limits=1):  # the matrices are too small to gain from more
        if method == "feo":
            controls = None if guess is None else guessed_controls(scenario, robot, guess)
            attempts = [_attempt(scenario, robot, solver, starts, seed, controls)]
        else:
            attempts = list(baseline_attempts(scenario, method, solver, starts, seed))
    certifier = PlanCertifier(scenario) if robot is None else RobotCertifier(robot)
    certificates = [certifier.check(attempt.trajectories) for attempt in attempts]
    paths = [[trajectory.poses for trajectory in attempt.trajectories] for attempt in attempts]
    scores = [mirrored_ergodicity(scenario, poses) for poses in paths]
    outsides = [outside_share(scenario, np.vstack([path[1:] for path in poses])) for poses in paths]
    best = min(
        range(len(attempts)),
        key=lambda i: (not certificates[i].feasible, outsides[i] > MOST_OUTSIDE, scores[i]),
    )
    return PlanResult(
        trajectories=attempts[best].trajectories,
        status="feasible" if certificates[best].feasible else "infeasible",
        ergodicity=scores[best],
        **measure_search(scenario, paths[best], scenario.spec.planner.dt)._asdict(),
        objective=attempts[best].objective,
        violation=certificates[best].excess,
        worst_limit=certificates[best].limit,
        outside=outsides[best],
        iterations=sum(attempt.iterations for attempt in attempts),
        solve_ms=sum(attempt.solve_ms for attempt in attempts),
        _scenario=scenario,
    )


@cache
def _blas() -> ThreadpoolController:
    """Looking for the libraries takes a thirtieth of a plan. Plans use only numpy's, which is loaded."""
    return ThreadpoolController()


def _attempt(
    scenario: Scenario,
    robot: Robot | None,
    solver: str,
    starts: int | None,
    seed: int,
    guess: FloatArray | None,
) -> Attempt:
    if robot is not None:
        best, iterations, solve_ms = solve_robot(robot, starts, seed, guess)
        return Attempt(list(best.trajectories), best.cost, iterations, solve_ms)
    if scenario.spec.planner.goal == "find":
        from feo_rt.finding.one_shot import solve_find  # an ergodic plan never pays for loading it

        return Attempt(*solve_find(scenario, starts, seed, guess))
    found = solve(scenario, solver, starts, seed, guess=guess)
    return Attempt(found.best.trajectories, found.best.cost, found.iterations, found.solve_ms)


def _check_arguments(solver: str, method: str, starts: int | None, seed: int) -> None:
    for name, value, known in (("solver", solver, tuple(SOLVERS)), ("method", method, METHODS)):
        if value not in known:
            raise InputError(f"there is no {name} {value!r}", f"Choose from {', '.join(known)}.")
    for name, number, least in (("starts", 1 if starts is None else starts, 1), ("seed", seed, 0)):
        if not isinstance(number, Integral) or number < least:
            raise InputError(f"{name} is {number!r}", f"Give a whole number of {least} or more.")
    check_cap(starts or 1, MAX_STARTS, "starts", "Ask for fewer.")
