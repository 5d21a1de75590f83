"""The paper's studies over terrain, and its tangent plane against ray casting."""

from collections.abc import Iterator
from functools import cache

from feo_rt.api.one_shot import PlanResult, plan
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.model.scenario import Scenario
from feo_rt.optimize.paper import PaperSolver
from feo_rt.sensing.cones.tangent_plane import tangent_error_bound_m
from feo_tools.bench.measure import Row, ergodic_problem, iteration_ms, ratio, solver_for
from feo_tools.bench.paper_model import AnalyticCone

_TERRAINS = ("terrain-double-peak", "terrain-ridge", "terrain-valley", "terrain-multi-peak", "terrain-real")


def terrain_iteration_study(quick: bool) -> Iterator[Row]:
    for name in _names(quick):
        cast, tangent = load_scenario(name), _changed(name, "sensor.model", "tangent")
        solvers = {
            "jax_ms": solver_for(tangent, "jax"),
            "numpy_no_reuse_ms": PaperSolver(ergodic_problem(tangent, AnalyticCone(tangent, reuse=False))),
            "numpy_reuse_ms": PaperSolver(ergodic_problem(tangent, AnalyticCone(tangent, reuse=True))),
            "paper_ms": solver_for(tangent, "paper"),
            "newton_ms": solver_for(cast, "newton"),
        }
        row = iteration_ms(cast, solvers, 1 if quick else 3, 3 if quick else 15)
        speed_ups = {
            f"{solver}_speed_up": ratio(row["jax_ms"], row[f"{solver}_ms"]) for solver in ("paper", "newton")
        }
        yield {"scenario": name, **row, **speed_ups}


def orientation_study(quick: bool) -> Iterator[Row]:
    for name in _names(quick):
        gimbal = _default_plan(name, quick)
        nadir = plan(_changed(name, "vehicle.gimbal", False), starts=1 if quick else None)
        yield {
            "scenario": name,
            "with_gimbal": gimbal.ergodicity,
            "at_nadir": nadir.ergodicity,
            "lower_by_percent": 100.0 * (1.0 - gimbal.ergodicity / nadir.ergodicity),
            "solve_ms": gimbal.solve_ms,
        }


def tangent_plane_study(quick: bool) -> Iterator[Row]:
    for name in _names(quick):
        scenario = _changed(name, "sensor.model", "tangent")
        tangent = plan(scenario, starts=1 if quick else None)
        yield {
            "scenario": name,
            "ray_cast": _default_plan(name, quick).ergodicity,
            "tangent_plane": tangent.ergodicity,
            "tangent_own_objective": tangent.objective,
            "error_bound_m": tangent_error_bound_m(scenario.camera, tangent.trajectory.poses[1:]),
        }


def _names(quick: bool) -> tuple[str, ...]:
    return _TERRAINS[:1] if quick else _TERRAINS


def _changed(name: str, key: str, value: object) -> Scenario:
    return with_overrides(load_scenario(name), {key: value})


@cache
def _default_plan(name: str, quick: bool) -> PlanResult:
    return plan(load_scenario(name), starts=1 if quick else None)
