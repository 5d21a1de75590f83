"""The detector, the belief filter and its service."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt.estimation.belief import TargetBelief
from feo_rt.estimation.suspects import Detection
from feo_rt.model.load import load_scenario, with_overrides
from feo_services.belief.core import BeliefCore
from feo_services.messages.mocap import State
from feo_services.messages.payload import Look, TargetFound
from feo_services.messages.planner import MapUpdate
from feo_services.messages.streamer import Command, GimbalSetpoint
from feo_services.messages.topics import decode, encode
from feo_services.sim.lab.payload import PayloadCore, detect
from feo_services.sim.lab.targets import Targets, hide_target
from feo_services.sim.lab.world import World
from feo_services.sim.setup import Setup

LAB = with_overrides(load_scenario("lab"), {"belief.enabled": True, "belief.cells": 40})
RIDGE = load_scenario("terrain-ridge")


def look(belief, pose, places_m, time_s=0.0, labels=()):
    """Returns what it confirms."""
    detections = [Detection(tuple(place_m), *labels[at : at + 1]) for at, place_m in enumerate(places_m)]
    return belief.update(time_s, np.array(pose, dtype=float), detections).confirmed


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
    look(belief, [-0.55, 0.45, 0.7], [])
    ratio = belief.probabilities / before
    assert ratio[14, 24] / ratio[35, 5] == pytest.approx(1 - 0.45)
    assert belief.probabilities.sum() == pytest.approx(1)


@pytest.mark.thorough
def test_the_belief_is_calibrated_despite_false_alarms():
    """Over many searches, the half of the arena that it gives probability p holds the target that often."""
    scenario, claims, truths = with_overrides(LAB, {"belief.false_alarm_probability": 0.2}), [], []
    for seed in range(300):
        random, belief = np.random.default_rng(seed), TargetBelief(scenario.ground, scenario.detector)
        target_m = np.array([hide_target(scenario, random)])
        for _ in range(20):
            pose = np.array([*random.uniform(-1.2, 1.2, 2), 1.0])
            if finds := look(belief, pose, detect(scenario, pose, target_m, random)):
                break
        claims.append(float(finds[0].position_m[0] < 0) if finds else belief.probabilities[:20].sum())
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
        look(belief, pose, detect(LAB, pose, targets_m, random))
    assert np.array([find.position_m for find in belief.finds]) == pytest.approx(targets_m, abs=0.1)


def test_one_look_never_confirms_and_misses_refute():
    sure = with_overrides(LAB, {"belief.false_alarm_probability": 0})
    belief, pose = TargetBelief(sure.ground, sure.detector), (1.0, -0.9, 0.5)
    assert not look(belief, pose, [(1.0, -0.9), (1.01, -0.9)]) and len(belief.suspects.open) == 1
    for _ in range(40):
        look(belief, pose, [])
    assert not belief.suspects.all and not belief.finds


@pytest.mark.parametrize(("apart_m", "labels"), [(0.4, ()), (0.13, (3, 4))])
def test_two_targets_in_one_view_are_both_confirmed_and_only_once(apart_m, labels):
    belief, targets_m = TargetBelief(LAB.ground, LAB.detector), [(-0.6, 0.4), (-0.6 + apart_m, 0.4)]
    counts = [len(look(belief, (-0.5, 0.4, 0.9), targets_m, 0.1 * step, labels)) for step in range(9)]
    assert counts == [0, 2, 0, 0, 0, 0, 0, 0, 0]
    assert sorted(find.position_m for find in belief.finds) == targets_m


def test_a_find_lies_within_its_stated_error_nineteen_times_in_twenty():
    random, within, target_m = np.random.default_rng(0), [], np.array([[-0.6, 0.4]])
    coarse = with_overrides(LAB, {"belief.cells": 16})
    for _ in range(200):
        belief, pose = TargetBelief(coarse.ground, coarse.detector), np.array([-0.6, 0.4, 0.5])
        while not belief.finds:
            look(belief, pose, detect(coarse, pose, target_m, random))
        within.append(math.dist(belief.finds[0].position_m, target_m[0]) < belief.finds[0].error_m)
    assert 0.9 < np.mean(within) < 0.99


def test_a_moving_target_is_followed_and_found_once():
    scenario = with_overrides(LAB, {"belief.target_speed": 0.1, "belief.drift": [0.2, 0]})
    belief = TargetBelief(scenario.ground, scenario.detector)
    for time_s in (0.0, 0.1, 0.2, 3.0, 3.1, 3.2, 7.0, 7.1):
        place_m = (-1.0 + 0.2 * time_s, 0.4 + 0.1 * time_s)
        look(belief, (*place_m, 0.8), [place_m], time_s)
    assert len(belief.finds) == 1


def test_the_belief_spreads_and_drifts_as_simulated_targets_do_and_not_through_a_wall():
    moving = {"belief.target_speed": 0.1, "belief.drift": [0.03, -0.02], "belief.cells": 64}
    wall = {"keep_out.boxes": [{"lower": [0.51, -2, 0], "upper": [0.52, 2, 3]}]}  # thinner than a cell
    peak = {"map.gaussians": [{"weight": 1, "mean": [-0.2, 0.3], "sigma": 0.05}]}
    scenario = with_overrides(LAB, moving | wall | peak)
    belief = TargetBelief(scenario.ground, scenario.detector)
    setup = Setup(targets_m=((-0.2, 0.3),) * 1000, target_speed_mps=0.1, target_drift_mps=(0.03, -0.02))
    targets = Targets(scenario, setup, np.random.default_rng(0))
    targets.release(0.0)
    for time_s in (0.0, 0.1, 5.0, 20.0):
        belief.advance(time_s)
    places_m, chances = targets.at(20.0), belief.probabilities
    for axis, centres_m in enumerate(scenario.basis.cell_centres_m(64)):
        shares = chances.sum(axis=1 - axis)
        assert shares @ centres_m == pytest.approx(places_m[:, axis].mean(), abs=0.15)
        assert (shares @ (centres_m - shares @ centres_m) ** 2) ** 0.5 == pytest.approx(
            places_m[:, axis].std(), rel=0.25
        )
    assert chances[40:].sum() < 0.001 and places_m[:, 0].max() < 0.51 and chances.sum() == pytest.approx(1)


def test_the_belief_spreads_no_faster_than_a_target_can_walk():
    peak = {"map.gaussians": [{"weight": 1, "mean": [0, 0], "sigma": 0.05}], "belief.cells": 128}
    scenario = with_overrides(LAB, peak | {"belief.target_speed": 0.1})
    belief = TargetBelief(scenario.ground, scenario.detector)
    for time_s in (0.0, 1.0):
        belief.advance(time_s)
    x_m, y_m = scenario.basis.cell_centres_m(128)
    away_m = np.hypot(x_m[:, None], y_m)
    assert belief.probabilities[away_m > 0.3].sum() < 0.02 and belief.probabilities[away_m > 0.1].sum() > 0.5


def test_a_restarted_service_keeps_its_suspects_and_finds_and_still_ends_the_search():
    def sent(core, *places_m):
        core.on_message(
            State(vehicle=0, time_s=1, measured=True, last_measured_s=1, position_m=(1, -0.9, 0.8)), 1
        )
        return core.on_message(Look(vehicle=0, time_s=1.0, detections_m=places_m), 1.0)

    def restarted(core):
        (heir := BeliefCore(LAB, stop_on_find=2)).on_message(decode("belief", encode(core.state())), 1.0)
        return heir

    core, first, second = BeliefCore(LAB, stop_on_find=2), (1.2, -0.9), (0.8, -0.9)
    messages = [*sent(core, first), *sent(core, first, second)]
    assert [type(each) for each in messages if isinstance(each, TargetFound | Command)] == [TargetFound]
    core = restarted(core)
    found, finish = (each for each in sent(core, first, second) if isinstance(each, TargetFound | Command))
    assert found.place_m == second and finish.action == "finish"
    assert restarted(core).tick(2.0)[-1].action == "finish"


places = st.floats(-3, 3) | st.floats(-1e15, 1e15)


@given(
    st.lists(st.tuples(st.tuples(places, places, places), st.lists(st.tuples(places, places), max_size=3)))
)
def test_no_look_spoils_the_belief(looks):
    scenario = with_overrides(LAB, {"belief.false_alarm_probability": 0, "belief.cells": 16})
    belief = TargetBelief(scenario.ground, scenario.detector)
    for pose, detections_m in looks:
        look(belief, pose, detections_m)
    assert belief.probabilities.sum() == pytest.approx(1) and np.isfinite(belief.search_map()).all()


def test_the_service_sends_maps_laid_out_like_pictures_and_reports_a_find():
    core = BeliefCore(LAB)
    look = Look(vehicle=0, time_s=1.0, detections_m=((1.05, -0.95),))
    assert not core.on_message(look, 1.0) and not core.tick(1.0)  # it has no pose yet
    state = State(vehicle=0, time_s=1.0, measured=True, last_measured_s=1.0, position_m=(1.0, -0.9, 0.6))
    core.on_message(state, 1.0)
    suspected, _, update = core.on_message(look, 1.0)
    assert suspected.place_m == (1.05, -0.95)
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
