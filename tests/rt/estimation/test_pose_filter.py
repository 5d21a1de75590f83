import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from feo_rt.config.rig import Crazyflie, Mocap, Rig
from feo_rt.estimation.arena import ArenaTransform
from feo_rt.estimation.position.kalman import _ACCELERATION_DENSITY, Track
from feo_rt.geometry import rotations
from feo_services.messages.mocap import Body, Frame
from feo_services.messages.topics import decode, encode
from feo_services.mocap.core import MocapCore

RIG = Rig(Mocap("vicon", "127.0.0.1"), (Crazyflie("udp://127.0.0.1:1", "cf", 0.03),))
TIMES_S = 1 + np.arange(600) / 100
VELOCITIES_MPS = np.c_[1.2 * np.cos(1.5 * TIMES_S), -1.2 * np.sin(1.5 * TIMES_S), 0 * TIMES_S]


def circle_m(times_s):
    return np.c_[0.8 * np.sin(1.5 * times_s), 0.8 * np.cos(1.5 * times_s), 1 + 0 * times_s]


PATH_M = circle_m(TIMES_S)


def poses(times_s=TIMES_S):
    """A circle at 1.2 m/s with 0.3 mm of noise: position, then quaternion."""
    noise_m = np.random.default_rng(0).normal(0, 3e-4, (len(times_s), 3))
    return np.c_[circle_m(times_s) + noise_m, [rotations.IDENTITY] * len(times_s)]


def run(rows, times_s=TIMES_S):
    core, states = MocapCore(RIG), []
    for time_s, row in zip(np.asarray(times_s).tolist(), rows.tolist(), strict=True):
        bodies = {} if math.isnan(row[6]) else {"cf": Body(tuple(row[:3]), tuple(row[3:]))}
        states += core.on_message(Frame(time_s=time_s, bodies=bodies), time_s)
    return states


def rejections(states):
    return Counter(state.rejection for state in states if not state.measured)


def velocity_rms(states, rows=slice(None)):
    errors = np.array([state.velocity_mps for state in states]) - VELOCITIES_MPS[rows]
    return np.sqrt(np.mean(np.sum(errors[20:] ** 2, axis=1)))


def test_a_clean_flight_is_followed():
    states = run(poses())
    assert not rejections(states)
    assert velocity_rms(states) < 0.045
    assert np.abs([state.position_m for state in states] - PATH_M).max() < 0.0015


def test_the_scalar_filter_is_the_textbook_one():
    track, dt_s = Track(0.0, (0.0, 0.0, 0.0), 1e-6), 0.01
    step, state, covariance = np.array([[1, dt_s], [0, 1]]), np.zeros((2, 3)), np.diag([1e-6, 1.5**2])
    growth = _ACCELERATION_DENSITY * np.array([[dt_s**3 / 3, dt_s**2 / 2], [dt_s**2 / 2, dt_s]])
    for index, position_m in enumerate(np.random.default_rng(1).normal(0, 1e-3, (30, 3)), 1):
        track.update(index * dt_s, tuple(position_m), 1e-6, 0.0)
        state, covariance = step @ state, step @ covariance @ step.T + growth
        gain = covariance[:, 0] / (covariance[0, 0] + 1e-6)
        state, covariance = (
            state + np.outer(gain, position_m - state[0]),
            covariance - np.outer(gain, covariance[0]),
        )
        np.testing.assert_allclose([track.position_m, track.velocity_mps], state, atol=1e-12)


@pytest.mark.parametrize("newest_only", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_jitter_stalls_and_bursts_cause_no_rejection(seed, newest_only):
    random = np.random.default_rng(seed)
    arrivals_s = TIMES_S + random.exponential(0.002, 600)
    arrivals_s[random.integers(20, 600, 8)] += random.uniform(0.02, 0.3, 8)
    arrivals_s = np.maximum.accumulate(arrivals_s)
    kept = np.r_[np.diff(arrivals_s) > 0, True] | (not newest_only)
    states = run(poses()[kept], arrivals_s[kept])
    assert not rejections(states)
    assert velocity_rms(states, kept) < 0.25


def test_a_delay_that_builds_up_and_is_then_skipped_causes_no_rejection():
    arrivals_s = TIMES_S + 0.25 * ((TIMES_S > 2) & (TIMES_S < 4))
    kept = (TIMES_S < 4) | (TIMES_S > 4.25)
    assert not rejections(run(poses()[kept], arrivals_s[kept]))


def test_a_delay_may_begin_as_frames_without_the_body():
    rows = poses()
    rows[220:400], rows[200:220] = poses()[200:380], np.nan
    assert rejections(run(rows)) == {"missing": 20}


def test_an_occlusion_is_bridged():
    rows = poses()
    rows[200:210] = np.nan
    states = run(rows)
    assert rejections(states) == {"missing": 10}
    assert math.dist(states[209].position_m, PATH_M[209]) < 0.02
    assert states[209].last_measured_s == TIMES_S[199]


@pytest.mark.parametrize("frames_lost", [30, 100, 300])
def test_the_body_is_found_again_after_a_gap(frames_lost):
    rows = poses()
    rows[200 : 200 + frames_lost] = np.nan
    states = run(rows)
    assert rejections(states) == {"missing": frames_lost}
    assert math.dist(states[205 + frames_lost].velocity_mps, VELOCITIES_MPS[205 + frames_lost]) < 0.15


@pytest.mark.parametrize("jump_m", [(0.1, 0, 0), (0, -0.5, 0), (0, 0, 3)])
@pytest.mark.parametrize(("length", "confirming"), [(1, 0), (20, 2), (300, 2)])
def test_a_jump_is_rejected_for_as_long_as_it_lasts(jump_m, length, confirming):
    times_s = np.arange(100, 3100) / 100  # the gate is wider for the first seconds
    rows = poses(times_s)
    rows[2600 : 2600 + length, :3] += jump_m
    states = run(rows, times_s)
    assert [i for i, state in enumerate(states) if not state.measured] == list(
        range(2600, 2600 + length + confirming)
    )
    assert set(rejections(states)) == {"jump"}


def test_a_filter_started_during_a_delay_follows_the_poses_when_the_delay_ends():
    assert not rejections(run(poses(TIMES_S + 0.15 * (np.arange(600) >= 100))))


def test_scattered_poses_are_never_locked_onto():
    rows = poses()
    rows[200:, :3] = np.random.default_rng(2).uniform(-2, 2, (400, 3))
    assert rejections(run(rows)) == {"jump": 400}


def test_a_glitch_inside_the_gate_barely_moves_the_velocity():
    rows = poses()
    rows[200, 2] += 0.045
    assert max(abs(state.velocity_mps[2]) for state in run(rows)[20:]) < 0.5


def test_a_wrong_first_pose_is_given_up():
    rows = poses()
    rows[0, :3] += 2
    assert all(state.measured for state in run(rows)[12:])


def test_a_freeze_is_labelled_and_ends():
    rows = poses()
    rows[200:300] = rows[199]
    assert rejections(run(rows)) == {"frozen": 100}


@pytest.mark.parametrize("length", [1, 300])
def test_a_flip_keeps_the_position_and_the_last_good_attitude(length):
    rows = poses()
    rows[200 : 200 + length, 3:] = 0, 0, 1, 0
    states = run(rows)
    assert rejections(states) == {"flip": length}
    last = states[199 + length]
    assert (last.quaternion, last.last_measured_s) == (rotations.IDENTITY, last.time_s)
    assert math.dist(last.position_m, PATH_M[199 + length]) < 0.002


def test_a_fast_turn_and_a_change_of_sign_are_no_flip():
    rows = poses()
    rows[:, 3:] = Rotation.from_rotvec(np.outer(TIMES_S, [0, 0, 15])).as_quat()
    rows[::2, 3:] *= -1
    assert not rejections(run(rows))


def test_a_pose_that_is_not_one_is_invalid():
    rows = poses()
    rows[100, 0], rows[200, 1], rows[300, 3:] = np.nan, np.inf, 0
    assert rejections(run(rows)) == {"invalid": 3}


ANY = st.floats() | st.floats(-1, 1)


@given(st.lists(st.tuples(st.floats(-1e15, 1e15) | st.floats(0, 1), ANY, ANY, ANY), max_size=20))
def test_no_frames_give_a_state_that_cannot_be_sent(samples):
    core = MocapCore(RIG)
    for time_s, x, y, qx in samples:
        (state,) = core.on_message(Frame(time_s=time_s, bodies={"cf": Body((x, y, 1.0), (qx, 0, 0, 1))}), 0.0)
        assert decode("state", encode(state)) == state


@pytest.mark.parametrize("up_axis", ["y", "z"])
def test_the_arena_transform_undoes_a_streamed_frame(up_axis):
    arena, marker, body = Rotation.random(3, rng=np.random.default_rng(3))
    up = Rotation.from_euler("x", 90 if up_axis == "y" else 0, degrees=True)
    shift_m, offset_m, position_m = np.random.default_rng(4).normal(size=(3, 3))
    mocap = Mocap(
        "vicon",
        "",
        up_axis=up_axis,
        scale=0.001,
        rotation=tuple(arena.as_quat()),
        translation_m=tuple(shift_m),
    )
    vehicle = Crazyflie(
        "", "", 0.03, marker_offset_m=tuple(offset_m), marker_rotation=tuple(marker.as_quat())
    )
    transform, to_stream = ArenaTransform(mocap, vehicle), (arena * up).inv()
    attitude = transform.attitude(tuple((to_stream * body * marker * up).as_quat()))
    streamed = 1000 * to_stream.apply(position_m + body.apply(offset_m) - shift_m)
    assert rotations.angle_between(attitude, tuple(body.as_quat())) < 1e-6
    np.testing.assert_allclose(transform.position(tuple(streamed), attitude), position_m, atol=1e-9)
    assert rotations.yaw_of(attitude) == pytest.approx(body.as_euler("ZYX")[0])
    assert math.cos(rotations.tilt_of(attitude)) == pytest.approx(body.as_matrix()[2, 2])
