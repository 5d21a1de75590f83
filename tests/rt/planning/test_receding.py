"""The receding-horizon planner in a loop with perfect tracking."""

import subprocess
import sys

import numpy as np
import pytest

from feo_rt.geometry.trajectory import Trajectory
from feo_rt.planning.formulate import NOBODY_PARKED
from feo_rt.planning.receding import RecedingHorizon, Splice
from feo_rt.sensing.coverage import running_ergodicity
from planning_cases import TEAM, ZONES, builtin, variant


class Loop:
    def __init__(self, scenario, duration_s, prepared=False):
        self.planner, self.step = RecedingHorizon(scenario), 0
        self.planner.set_duration(duration_s)
        if prepared:
            self.planner.prepare(lambda: True)
        starts = enumerate(self.planner.model.starts)
        self.plans = {
            vehicle: Trajectory.integrate(state, np.zeros((1, 3)), 0.1) for vehicle, state in starts
        }
        self.path_m, self.parked_m, self.uncertified = [scenario.starts_m[0]], NOBODY_PARKED, 0

    def fly(self, seconds):
        for _ in range(round(10 * seconds)):
            time_s = 0.1 * self.step
            commitment = self.planner.replan(
                Splice(time_s, self.step, self.plans, self.parked_m, 0), lambda: True
            )
            for vehicle, new in commitment.trajectories.items():
                assert new.states[0] == pytest.approx(self.plans[vehicle].sample(time_s)[0], abs=1e-9)
                assert np.abs(new.states[-1, 3:]).max() < 1e-9
            self.plans = commitment.trajectories if commitment.certificate.feasible else self.plans
            self.uncertified += not commitment.certificate.feasible
            poses = [plan.sample(time_s + 0.1)[0][:3] for plan in self.plans.values()]
            self.planner.remember(poses)
            self.path_m.append(poses[0])
            self.step += 1
        return np.array(self.path_m[-round(10 * seconds) :])


def test_a_known_end_is_met_without_putting_the_work_off():
    loop = Loop(builtin("lab"), 60.0, prepared=True)
    loop.fly(55.0)
    planned = loop.planner.planned_ergodicity()
    loop.fly(5.0)
    running = running_ergodicity(builtin("lab"), np.array(loop.path_m))
    assert running[-1] == pytest.approx(loop.planner.goal.memory.ergodicity, rel=1e-2)
    assert running[-1] == pytest.approx(planned, rel=0.1)
    assert running[-1] < 2.5e-4
    assert running[99:].mean() < 5.5e-3
    assert loop.uncertified == 0


@pytest.mark.parametrize("changes", [{}, {"limits.upper": [0.4, 1.8, 1.0]}], ids=["open", "unreachable"])
def test_an_open_ended_search_keeps_moving_and_keeps_improving(changes):
    scenario = variant("lab", changes, {"planner.steps": 60})
    loop = Loop(scenario, None)
    path_m = loop.fly(120.0)
    running = running_ergodicity(scenario, path_m)
    floor = 0.053 if changes else 0.0  # what the part that is fenced off costs in any case
    excess = [part.mean() - floor for part in np.array_split(running, 3)]
    assert excess[2] < max(0.8 * excess[1], 0.01 * floor) < excess[0]
    assert np.ptp(path_m.reshape(-1, 150, 3), axis=1).max(axis=1).min() > 1.0


def test_a_preparation_cut_short_leaves_no_burst_of_work_for_the_first_replan():
    loop, asked = Loop(builtin("lab"), 30.0), []
    loop.planner.prepare(iter([True] * 60 + [False]).__next__)
    loop.planner.replan(Splice(0.0, 0, loop.plans, NOBODY_PARKED, 0), lambda: not asked.append(1))
    assert len(asked) == 1


def test_a_new_map_draws_the_vehicle_over():
    loop = Loop(builtin("lab"), None)
    loop.fly(2.0)
    corner = RecedingHorizon(
        variant("lab", {"map.gaussians": [{"weight": 1, "mean": [-1.2, -1.2], "sigma": 0.2}]})
    )
    loop.planner.retarget(corner.goal.memory.target, 0.0, np.ones((64, 64)))
    assert np.linalg.norm(loop.fly(7.0)[-20:, :2] - [-1.2, -1.2], axis=1).max() < 0.6


def test_the_search_passes_a_wall_and_keeps_its_margin():
    scenario = variant("lab", ZONES)
    path_m = Loop(scenario, 15.0, prepared=True).fly(15.0)
    assert scenario.zones.distance(path_m).min() >= scenario.spec.keep_out.margin
    assert path_m[:, 0].max() > 0.9


def test_the_others_take_over_from_a_vehicle_that_drops_out():
    loop = Loop(variant("lab", TEAM), 20.0)
    loop.fly(3.0)
    loop.parked_m = loop.plans.pop(2).states[-1:, :3]
    loop.fly(2.0)
    loop.parked_m = NOBODY_PARKED
    loop.fly(15.0)
    assert loop.planner.goal.memory.ergodicity < 1e-3


def test_a_mission_that_overruns_its_end_still_gets_plans():
    loop = Loop(builtin("lab"), 0.5)
    loop.fly(4.0)
    assert loop.uncertified == 0


def test_the_plans_just_past_the_end_cost_no_burst_of_work():
    loop, asked = Loop(builtin("lab"), 3.0), []
    loop.fly(3.0)
    for step in (30, 31, 32):
        loop.planner.replan(
            Splice(0.1 * step, step, loop.plans, NOBODY_PARKED, 0), lambda: not asked.append(1)
        )
    assert len(asked) <= 3


@pytest.mark.parametrize("goal", ["ergodic", "find"])
def test_after_a_rehearsal_no_replan_compiles_or_loads_a_kernel(goal):
    """In a new process, since other tests have loaded them all."""
    script = f"""
import feo_rt, numba.core.event as event
planner = feo_rt.Planner(feo_rt.load_scenario("lab"), goal="{goal}")
state = [0.0, 0.0, 0.5, 0.0, 0.0, 0.0]
with event.install_recorder("numba:compiler_lock") as recorder:
    for step in range(300):
        state = planner.step(0.1 * step, state).sample(0.1 * step + 0.1)[0]
print(len(recorder.buffer))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0\n"


def test_a_settled_search_for_a_target_takes_a_step_at_once_for_a_new_map():
    loop, asked = Loop(variant("lab", {"planner.goal": "find"}), 30.0), []
    loop.fly(3.2)
    planner, splice = loop.planner, Splice(3.2, 32, loop.plans, NOBODY_PARKED, 0)
    planner.replan(splice, lambda: not asked.append("settled"))
    planner.retarget(planner.goal.memory.target, 1.0, builtin("lab").map.image(planner.goal.image_shape))
    planner.replan(splice, lambda: not asked.append("new map"))
    assert asked == ["new map"]
