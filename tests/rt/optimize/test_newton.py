import math

from feo_rt.optimize.newton import NewtonSolver
from feo_rt.planning.formulate import model_of
from feo_rt.planning.goal import goal_of
from feo_rt.planning.open_loop import whole_problem
from planning_cases import builtin


def test_a_solver_that_cannot_step_has_settled_once_more_damping_cannot_help():
    scenario = builtin("lab")
    solver = NewtonSolver(whole_problem(goal_of(scenario, model_of(scenario), is_receding=False)))
    solver.restart(solver.problem.controls)
    solver.problem.evaluate = lambda *_, merit=solver.merit: merit  # no step gains anything
    gains = [solver.iterate() or solver.gain for _ in range(5)]
    assert gains[0] == math.inf and gains[-1] == 0.0
