"""How fast a nonlinear model is planned, beside the same problem in JAX."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np

from feo_rt.model.load import load_scenario
from feo_rt.models.builtin import Unicycle
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.problem import Problem
from feo_rt.planning.ergodic_goal import ErgodicGoal
from feo_rt.planning.formulate import model_of
from feo_rt.planning.open_loop import whole_problem
from feo_tools.bench.measure import Row, ratio
from feo_tools.bench.solver_studies import Runner, median_time_to_goal_ms, run_solver

_SPEEDS_MPS = (1.0, 0.5)


class _NumpyUnicycle(Unicycle):
    """Only the class itself has kernels. This is called like a user's model that has no Jacobians."""


def unicycle_study(quick: bool) -> Iterator[Row]:
    for speed_mps in _SPEEDS_MPS[: 1 if quick else None]:
        yield from _rows(speed_mps, quick)


def _rows(speed_mps: float, quick: bool) -> Iterator[Row]:
    scenario = load_scenario("flat-2")
    goal = ErgodicGoal(scenario, model_of(scenario, Unicycle(speed_mps)))
    in_numpy, scorer = (
        ErgodicGoal(scenario, model_of(scenario, _NumpyUnicycle(speed_mps))),
        whole_problem(goal),
    )
    runners: dict[str, tuple[Problem, Runner]] = {}
    for name, each in (("newton", goal), ("numpy_model", in_numpy)):
        solver = NewtonSolver(whole_problem(each))
        runners[name] = solver.problem, partial(run_solver, solver)
    if find_spec("jax") is not None:
        from feo_tools.bench.unicycle_jax import JaxUnicycle

        rival = JaxUnicycle(scenario, Unicycle(speed_mps), problem := whole_problem(goal))
        runners |= {"jax_ilqr": (problem, rival.run_ilqr), "jax_lbfgs": (problem, rival.run_lbfgs)}
    for start in ("tour",) if quick else ("circle", "tour"):
        guesses = [
            next(goal.first_guesses(scorer, seed))()
            if start == "tour"
            else [0.2 / speed_mps - 1.0, 0.3]
            + 0.05 * np.random.default_rng(seed).normal(size=scorer.controls.shape)
            for seed in range(1 if quick else 5)
        ]
        times_ms = {  # the iLQR takes seconds a run, so it gets fewer
            key: median_time_to_goal_ms(scorer, *runner, guesses[: 3 if key == "jax_ilqr" else None])
            for key, runner in runners.items()
        }
        yield {
            "speed_mps": speed_mps,
            "start": start,
            **{f"{key}_ms": times_ms.get(key) for key in ("newton", "numpy_model", "jax_ilqr", "jax_lbfgs")},
            **{
                f"{k}_over_newton": ratio(times_ms.get(k), times_ms["newton"])
                for k in ("jax_ilqr", "jax_lbfgs")
            },
        }
