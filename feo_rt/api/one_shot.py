"""One open-loop plan for a whole scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from feo_rt.api.choices import chosen, equipped, one_blas_thread
from feo_rt.api.scoring import Path, as_team, checked_paths
from feo_rt.arrays import FloatArray
from feo_rt.config.caps import check_cap
from feo_rt.config.scenario_checks import refuse_outdoor_keys
from feo_rt.errors import InputError
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.models.base import Model, interleaved
from feo_rt.models.dynamics import Dynamics
from feo_rt.planning.certificate import Certifier
from feo_rt.planning.goal import goal_of
from feo_rt.planning.open_loop import SOLVERS, Solution, solve
from feo_rt.sensing.coverage import MOST_OUTSIDE, outside_share, path_ergodicity
from feo_rt.sensing.own import SamplePoints
from feo_rt.sensing.tally import measure_search

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PATTERNS = ("lawnmower", "spiral")  # for either goal
METHODS = ("feo", "point", "fixed", "gaussian", "hedac", *PATTERNS)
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

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The path with its footprints, the map beside the coverage, and the height. It needs no display.

        Given axes, it draws only the path on the map, there, and returns their figure.
        """
        from feo_rt.pictures.figures import draw_plan, plan_figure  # matplotlib is slow to import

        if ax is not None:
            return draw_plan(ax, self._scenario, self.trajectories)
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
    "gaussian", "hedac", "lawnmower" or "spiral". `starts` is the number of first guesses; by default it suits
    the problem's size.
    """
    _check_arguments(solver, method, starts, seed)
    if method != "feo" and any(choice is not None for choice in (guess, dynamics, footprint)):
        raise InputError(f"method {method!r} takes no guess, dynamics or footprint", 'Use method="feo".')
    if solver != "newton" and dynamics is not None:
        raise InputError(f"solver {solver!r} takes no dynamics", 'Use solver="newton".')
    scenario, model = equipped(chosen(scenario, goal), dynamics, footprint)
    if scenario.spec.planner.goal == "find" and (solver != "newton" or method not in ("feo", *PATTERNS)):
        cause = f'solver {solver!r} with method {method!r} plans for the goal "ergodic" only'
        raise InputError(cause, "Leave out the solver and the method, or choose that goal.")
    if method != "feo":
        refuse_outdoor_keys(scenario.spec, f"method {method!r}")
    if scenario.spec.vehicle.end is not None and (method != "feo" or dynamics is not None):
        cause = f"method {method!r} cannot keep it" if dynamics is None else "it cannot be kept with dynamics"
        raise InputError(cause, "Leave out one of the two.", place="vehicle.end")
    with one_blas_thread():
        attempts = _attempts(scenario, model, method, solver, starts, seed, guess)
    certifier = Certifier(scenario, model, is_whole=True)
    certificates = [certifier.check(attempt.trajectories) for attempt in attempts]
    paths = [[scenario.camera.headed(each.poses) for each in attempt.trajectories] for attempt in attempts]
    scores = [path_ergodicity(scenario, poses, is_mirrored=True) for poses in paths]
    outsides = [outside_share(scenario, np.vstack([path[1:] for path in poses])) for poses in paths]
    best = min(
        range(len(attempts)),
        key=lambda i: (not certificates[i].feasible, outsides[i] > MOST_OUTSIDE, scores[i]),
    )
    figures = attempts[best].figures or measure_search(scenario, paths[best], scenario.spec.planner.dt)
    return PlanResult(
        trajectories=attempts[best].trajectories,
        status="feasible" if certificates[best].feasible else "infeasible",
        ergodicity=scores[best],
        **figures._asdict(),
        objective=attempts[best].objective,
        violation=certificates[best].excess,
        worst_limit=certificates[best].limit,
        outside=outsides[best],
        iterations=sum(attempt.iterations for attempt in attempts),
        solve_ms=sum(attempt.solve_ms for attempt in attempts),
        _scenario=scenario,
    )


def _attempts(
    scenario: Scenario, model: Model, method: str, solver: str, starts: int | None, seed: int, guess: object
) -> list[Solution]:
    """The baselines are loaded only when they are asked for."""
    if method in PATTERNS:
        from feo_rt.baselines.patterns import fly_pattern

        return [fly_pattern(scenario, method)]
    if method != "feo":
        from feo_rt.baselines.level import baseline_attempts

        return list(baseline_attempts(scenario, method, solver, starts, seed))
    goal = goal_of(scenario, model, is_receding=False, most_stride=model.most_stride if guess is None else 1)
    return [
        solve(goal, solver, starts, seed, None if guess is None else _controls_for(guess, scenario, model))
    ]


def _controls_for(guess: object, scenario: Scenario, model: Model) -> FloatArray:
    planner, paths = scenario.spec.planner, checked_paths(scenario, guess, "guess")
    if len(paths) != scenario.vehicle_count:
        cause = f"it has {len(paths)} paths, and the scenario {scenario.vehicle_count} vehicles"
        raise InputError(cause, "Give a list, with one for each vehicle.", place="guess")
    rows = np.arange(planner.steps + 2)  # a short path waits at its end
    return interleaved(
        [
            model.imitate(start, given, path.take(rows, axis=0, mode="clip"), planner.dt)
            for start, given, path in zip(model.starts, as_team(guess), paths, strict=True)
        ]
    )


def _check_arguments(solver: str, method: str, starts: int | None, seed: int) -> None:
    for name, value, known in (("solver", solver, tuple(SOLVERS)), ("method", method, METHODS)):
        if value not in known:
            raise InputError(f"there is no {name} {value!r}", f"Choose from {', '.join(known)}.")
    for name, number, least in (("starts", 1 if starts is None else starts, 1), ("seed", seed, 0)):
        if not isinstance(number, Integral) or number < least:
            raise InputError(f"{name} is {number!r}", f"Give a whole number of {least} or more.")
    check_cap(starts or 1, MAX_STARTS, "starts", "Ask for fewer.")
