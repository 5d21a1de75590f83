"""What the dynamic footprint gains on flat ground, and how its settings matter."""

from collections.abc import Iterator

from feo_rt.api.one_shot import METHODS, PATTERNS, plan
from feo_rt.api.scoring import ergodicity
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.sensing.samples import nadir_pattern
from feo_tools.bench.measure import Row, iteration_ms, solver_for
from feo_tools.bench.solver_studies import FLAT


def baselines_study(quick: bool) -> Iterator[Row]:
    for name in ("flat-2",) if quick else FLAT:
        results = {
            method: plan(load_scenario(name), method=method, starts=1 if quick else None)
            for method in METHODS
            if method not in PATTERNS
        }
        for method, result in results.items():
            yield {
                "scenario": name,
                "method": method,
                "ergodicity": result.ergodicity,
                "over_feo": result.ergodicity / results["feo"].ergodicity,
                "own_objective": result.objective,
                "outside": result.outside,
                "solve_ms": result.solve_ms,
            }


def samples_study(quick: bool) -> Iterator[Row]:
    base = load_scenario("flat-2")
    true_disk = with_overrides(base, {"sensor.sampling": "exact"})
    for step in (0.35,) if quick else (1.0, 0.5, 0.4, 0.35, 0.3, 0.2, 0.1, 0.03):
        scenario = with_overrides(base, {"sensor.step": step})
        result = plan(scenario, starts=1 if quick else None)
        yield {
            "samples": len(nadir_pattern(scenario.spec.sensor)),
            "ergodicity": result.ergodicity,
            "by_true_disk": ergodicity(true_disk, result.trajectory.poses),
            **iteration_ms(scenario, {"iteration_ms": solver_for(scenario, "newton")}, 1 if quick else 5, 40),
        }


def modes_study(quick: bool) -> Iterator[Row]:
    base = load_scenario("flat-2")
    finest = with_overrides(base, {"workspace.modes": 32})
    for modes in (10,) if quick else (4, 6, 10, 16, 24, 32):
        result = plan(with_overrides(base, {"workspace.modes": modes}), starts=1 if quick else None)
        yield {
            "modes": modes,
            "ergodicity": result.ergodicity,
            "by_32_modes": ergodicity(finest, result.trajectory.poses),
            "solve_ms": result.solve_ms,
        }
