"""Every receding plan ends at rest or on a circle that fits, and a robot that can leave a spot does."""

import numpy as np
import pytest

import feo_rt
from feo_rt import FixedWing, InputError, Unicycle
from feo_tools.bench.robot_campaign import run_case
from planning_cases import TEAM, variant
from robot_cases import Car, run


def field(size_m, boxes=()):
    return feo_rt.Scenario.from_dict(
        {
            "workspace": {"lower": [0, 0], "upper": [size_m, size_m]},
            "map": {"gaussians": [{"weight": 1.0, "mean": [0.9 * size_m] * 2, "sigma": size_m / 4}]},
            "sensor": {"radius_per_height": 0.5},
            "vehicle": {"start": [size_m / 2, 10, 30]},
            "limits": {"lower": [0, 0, 20], "upper": [size_m, size_m, 50], "acceleration": [3, 3, 2]},
            "planner": {"steps": 100, "dt": 0.5},
            "keep_out": {"margin": 2.0, "boxes": list(boxes)},
        }
    )


@pytest.mark.parametrize("goal", ["ergodic", "find"])
@pytest.mark.parametrize(
    "boxes", [[], [{"lower": [115, 115, 0], "upper": [135, 135, 99]}]], ids=["open", "box"]
)
def test_a_fixed_wing_stays_in_a_tight_fence_and_each_plan_can_be_held_for_ever(goal, boxes):
    scenario, wing = field(140, boxes), FixedWing(12, 18, 40)
    planner = feo_rt.Planner(scenario, goal=goal, dynamics=wing, prepare=False)
    states, statuses = run(planner, wing.initial_state(scenario.starts_m[0]), 0.5 * np.arange(120), noise=0.0)
    last = planner.step(59.5, states[-1])
    held = [last.sample(time_s)[0] for time_s in np.arange(59.5, 300.0, 0.3)]
    assert "recovering" not in statuses
    for path_m in (states[:, :3], np.array(held)[:, :3]):
        assert np.abs(path_m[:, :2] - 70).max() <= 70 + 1e-6 and scenario.zones.distance(path_m).min() >= 2.0


def test_a_fence_that_no_circle_fits_is_refused_with_the_room_that_it_needs():
    with pytest.raises(InputError, match="80 m across"):
        feo_rt.Planner(field(70), dynamics=FixedWing(12, 18, 40))


@pytest.mark.parametrize("seed", [1, 3, 7, 10])
def test_a_robot_in_a_random_place_keeps_its_limits_and_keeps_moving(seed):
    outcome = run_case(seed, steps=45)
    assert outcome.is_feasible and not outcome.is_stuck and outcome.excess_m == outcome.not_searching == 0


def test_long_steps_do_not_carry_a_plan_through_the_walls_of_a_maze():
    assert run_case(118).seen > 0.6  # a plan that runs ahead through a wall leaves the robot pacing before it


def test_a_team_of_mixed_models_is_refused():
    for make in (feo_rt.plan, feo_rt.Planner):
        with pytest.raises(InputError, match="one model"):
            make(variant("lab", TEAM), dynamics=[Unicycle(), Car(), Unicycle()])


def test_recovery_with_a_long_step_overshoots_the_ceiling_only_by_its_braking_distance():
    planner = feo_rt.Planner(variant("lab", {"planner.dt": 5.0}), prepare=False)
    way_back = planner.step(0.0, [0.0, 0.0, 0.95, 0.0, 0.0, 3.0])
    heights_m = [way_back.sample(time_s)[0][2] for time_s in np.arange(0.0, way_back.end_time_s + 1, 0.05)]
    braking_m = 3.0**2 / (2 * planner._scenario.spec.limits.acceleration[2])
    assert planner.status == "recovering" and max(heights_m) < 0.95 + 1.1 * braking_m and heights_m[-1] <= 1.0
