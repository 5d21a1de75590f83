"""The detector, the belief filter and its service."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt.estimation.belief import TargetBelief
from feo_rt.model.load import load_scenario, with_overrides
from feo_services.belief.core import BeliefCore
from feo_services.messages.mocap import State
from feo_services.messages.payload import Look, TargetFound
from feo_services.messages.planner import MapUpdate
from feo_services.messages.streamer import GimbalSetpoint
from feo_services.sim.lab.payload import PayloadCore, detect, hide_target
from feo_services.sim.lab.world import World
from feo_services.sim.setup import Setup

LAB = with_overrides(load_scenario("lab"), {"belief.enabled": True, "belief.cells": 40})
RIDGE = load_scenario("terrain-ridge")


def test_detection_falls_as_the_footprint_grows():
    places_m = np.array([[0.0, 0.0], [0.3, 0.0]])
    assert LAB.detector.probabilities(np.array([0, 0, 0.7]), places_m) == pytest.approx([0.45, 0.45])
    assert LAB.detector.probabilities(np.array([0, 0, 0.35]), places_m) == pytest.approx([0.72, 0.0])


def test_a_cone_sees_inside_its_outline_and_not_behind_a_ridge():
    pose = np.array([8.0, 2.0, 4.0, 0.4, 1.0])
    outline_m = RIDGE.camera.outlines(pose[None])[0]
    centre_m = outline_m.mean(axis=0)
    assert RIDGE.detector.probabilities(pose, centre_m + 0.9 * (outline_m - centre_m)).all()
    assert not RIDGE.detector.probabilities(pose, centre_m + 1.1 * (outline_m - centre_m)).any()
    across, beyond_m = np.array([8.0, 2.0, 2.0, 1.35, 0.75 * math.pi]), np.array([[2.0, 8.0]])
    assert RIDGE.detector.probabilities(across, beyond_m) == 0
    assert with_overrides(RIDGE, {"surface": {}}).detector.probabilities(across, beyond_m) > 0


def test_a_miss_follows_bayes_rule():
    belief = TargetBelief(LAB.ground, LAB.detector)
    before = belief.probabilities.copy()
    belief.update(np.array([-0.55, 0.45, 0.7]), [])
    ratio = belief.probabilities / before
    assert ratio[14, 24] / ratio[35, 5] == pytest.approx(1 - 0.45)
    assert belief.probabilities.sum() == pytest.approx(1)


def test_the_belief_is_calibrated_despite_false_alarms():
    """Over many searches, the half of the arena that it gives probability p holds the target that often."""
    scenario, claims, truths = with_overrides(LAB, {"belief.false_alarm_probability": 0.2}), [], []
    for seed in range(300):
        random, belief = np.random.default_rng(seed), TargetBelief(scenario.ground, scenario.detector)
        target_m = np.array([hide_target(scenario, random)])
        for _ in range(20):
            pose = np.array([*random.uniform(-1.2, 1.2, 2), 1.0])
            if find := belief.update(pose, detect(scenario, pose, target_m, random)):
                break
        claims.append(float(find.place_m[0] < 0) if find else belief.probabilities[:20].sum())
        truths.append(target_m[0, 0] < 0)
    claims, truths = np.array(claims), np.array(truths)
    assert claims.std() > 0.15
    for group in np.split(np.argsort(claims), 3):
        assert truths[group].mean() == pytest.approx(claims[group].mean(), abs=0.12)


def test_each_target_is_found_once_even_where_the_map_says_never():
    belief, random = TargetBelief(LAB.ground, LAB.detector), np.random.default_rng(0)
    targets_m = np.array([[0.8, 0.9], [-1.7, -1.7]])
    for x, y in np.repeat(targets_m, 60, axis=0):
        pose = np.array([x, y, 0.6])
        belief.update(pose, detect(LAB, pose, targets_m, random))
    assert np.array([find.place_m for find in belief.finds]) == pytest.approx(targets_m, abs=0.1)


places = st.floats(-3, 3) | st.floats(-1e15, 1e15)


@given(
    st.lists(st.tuples(st.tuples(places, places, places), st.lists(st.tuples(places, places), max_size=3)))
)
def test_no_look_spoils_the_belief(looks):
    scenario = with_overrides(LAB, {"belief.false_alarm_probability": 0, "belief.cells": 16})
    belief = TargetBelief(scenario.ground, scenario.detector)
    for pose, detections_m in looks:
        belief.update(np.array(pose), detections_m)
    assert belief.probabilities.sum() == pytest.approx(1) and np.isfinite(belief.search_map()).all()


def test_the_service_sends_maps_laid_out_like_pictures_and_reports_a_find():
    core = BeliefCore(LAB)
    look = Look(vehicle=0, time_s=1.0, detections_m=((1.05, -0.95),))
    assert not core.on_message(look, 1.0) and not core.tick(1.0)  # it has no pose yet
    state = State(vehicle=0, time_s=1.0, measured=True, last_measured_s=1.0, position_m=(1.0, -0.9, 0.6))
    core.on_message(state, 1.0)
    (update,) = core.on_message(look, 1.0)
    picture = np.frombuffer(update.grid, "<f4").reshape(-1, update.columns)
    assert isinstance(update, MapUpdate) and np.unravel_index(picture.argmax(), picture.shape) == (29, 30)
    (found,) = (m for _ in range(5) for m in core.on_message(look, 1.0) if isinstance(m, TargetFound))
    assert found.place_m == pytest.approx((1.05, -0.95), abs=0.03)
    assert not core.on_message(Look(vehicle=0, time_s=2.0, detections_m=((0, 0),)), 2.0)  # the pose is old


def test_the_gimbal_follows_its_setpoints_and_stops_without_them():
    core = PayloadCore(World(RIDGE, Setup()))
    for tick in range(1, 201):
        now_s = 0.02 * tick
        if tick <= 100:
            core.on_message(
                GimbalSetpoint(
                    vehicle=0, time_s=now_s, tilt=0.3 * now_s, yaw=-0.5, tilt_rate=0.3, yaw_rate=0
                ),
                now_s,
            )
        (angles,) = core.tick(now_s)
        if tick == 100:
            assert (angles.tilt, angles.yaw) == pytest.approx((0.6, -0.5), abs=0.005)
    assert angles.tilt < 0.7
