"""A small part of the safety campaign, and proof that its judge can fail a flight."""

import math

import numpy as np
import pytest

from feo_rt.model.load import load_scenario, with_overrides
from feo_services.sim.faults import FAULT_KINDS, InjectedFault
from feo_services.streamer.radio import FullState
from feo_tools.sweep.campaign import draw_faults, flight_breaches, fly_trial, setpoint_breaches

LAB = load_scenario("lab")
FENCE = {"limits.lower": [-0.8, -0.8, 0.25], "limits.upper": [0.8, 0.8, 0.7]}  # so that it flies along it
TIGHT = with_overrides(LAB, FENCE | {"planner.steps": 15})
STILL, INSIDE = (0.0, 0.0, 0.0), (0.0, 0.0, 0.5)
SAFE = {"touchdown_speed": 0.3, "fence_excess_m": 0.0, "locked": False, "crashed": False, "airborne": False}


@pytest.mark.parametrize("seed", [*range(18), 297, 494])  # the last two restart mocap while it is wrong
def test_random_faults_break_no_promise(seed):
    result = fly_trial(TIGHT, 5.0, seed)
    assert result["breaches"] == [], result["injected"]


def test_poses_that_return_late_in_a_blind_descent_cause_no_dive():
    result = fly_trial(LAB, 5.0, 837)
    assert "position_lost" in result["faults"]
    assert result["truth"]["touchdown_speed"] < 0.7


def test_every_kind_is_drawn_singly_and_in_pairs():
    draws = [draw_faults(LAB, 5.0, np.random.default_rng(seed)) for seed in range(300)]
    for count in (1, 2):
        kinds = {fault.kind for faults in draws if len(faults) == count for fault in faults}
        assert kinds == set(FAULT_KINDS) - {"kill-belief"}


@pytest.mark.parametrize(
    ("state", "height_m", "breach"),
    [
        (((0.0, -1.81, 0.5), STILL, STILL), 0.5, "the fence by"),
        (((0.0, 0.0, 1.01), STILL, STILL), 0.5, "the fence by"),
        ((INSIDE, STILL, STILL), 0.2, "floor"),
        ((INSIDE, (0.9, 0.9, 0.0), STILL), 0.5, "speed"),
        ((INSIDE, STILL, (0.0, 0.0, -1.6)), 0.5, "acceleration"),
        (((1.0, 1.0, 0.5), STILL, STILL), 0.5, "keep-out"),
        ((INSIDE, (math.nan, 0.0, 0.0), STILL), 0.5, "not finite"),
    ],
)
def test_the_judge_sees_a_bad_setpoint(state, height_m, breach):
    scenario = with_overrides(LAB, {"keep_out.cylinders": [{"centre": [1.0, 1.0], "radius": 0.1}]})
    (found,) = setpoint_breaches(scenario, [FullState(*state, 0.0)], [height_m])
    assert breach in found


@pytest.mark.parametrize(
    ("kind", "truth", "count"),
    [
        ("gust", {"fence_excess_m": 0.2}, 1),
        ("mocap-loss", {"fence_excess_m": 0.2}, 0),
        ("mocap-loss", {"fence_excess_m": 0.6, "touchdown_speed": 1.1, "locked": True}, 3),
        ("link-loss", {"fence_excess_m": 0.6, "touchdown_speed": 1.1, "locked": True}, 0),
        ("link-loss", {"airborne": True}, 1),
    ],
)
def test_the_judge_allows_for_what_the_fault_took_away(kind, truth, count):
    assert (
        len(flight_breaches({"outcome": "landed_early", "truth": SAFE | truth}, [InjectedFault(kind, 1.0)]))
        == count
    )
