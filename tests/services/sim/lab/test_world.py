"""Mocap, faults, the truth, and the server's behaviour when the machine stalls."""

import itertools
import math
import socket
import struct
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from feo_rt.config.rig import Crazyflie, Mocap
from feo_rt.errors import InputError
from feo_rt.estimation.arena import ArenaTransform
from feo_rt.geometry.rotations import angle_between
from feo_rt.model.load import load_scenario, with_overrides
from feo_services.sim.faults import FAULT_KINDS, MISTAKES, InjectedFault, parse_fault
from feo_services.sim.lab.natnet import NatNetServer
from feo_services.sim.lab.world import World
from feo_services.sim.realtime import server as server_module
from feo_services.sim.realtime.ports import bind_ports
from feo_services.sim.setup import MocapSetup, Setup, VehicleSetup
from feo_services.sim.vehicle.commander import OnboardSetpoint
from sim_pilot import HOVER, Pilot

LAB = load_scenario("lab")


@pytest.mark.parametrize("kind", FAULT_KINDS)
def test_faults_are_read_and_written_alike(kind):
    assert parse_fault(f"{kind}@3") == InjectedFault(kind, 3.0, math.inf)
    assert str(parse_fault(f" {kind.upper()}@.5+2.")) == f"{kind}@0.5+2"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("gust", "KIND@T"),
        ("gust@-1", "not negative"),
        ("gust@nan", "KIND@T"),
        ("gust@1+0", "no time"),
        ("mocap-los@1", "Did you mean mocap-loss"),
        ("gust:2@1", "from 0 to 1"),
        ("kill-planner:0@1", "serves all"),
        ("gust@hover:1", "KIND@land:T"),
        ("gust@1+1/0.5", "before it is over"),
        ("spare-body@1", "with no time"),
        ("link-loss=2@1", "no size"),
        ("packet-loss=20@1", "up to 1"),
    ],
)
def test_a_bad_fault_is_explained(text, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_fault(text, vehicle_count=2)


@pytest.mark.parametrize("up_axis", ["y", "z"])
def test_a_rig_with_the_planted_values_recovers_the_true_pose(up_axis):
    rotation, marker, attitude = (tuple(q) for q in Rotation.random(3, 1).as_quat().tolist())
    frame = {"up_axis": up_axis, "scale": 0.001, "rotation": rotation, "translation_m": (1.0, -2.0, 0.3)}
    mount = {"marker_offset_m": (0.01, -0.02, 0.03), "marker_rotation": marker}
    world = World(LAB, Setup(MocapSetup(noise_m=0, angle_noise=0, **frame), VehicleSetup(**mount)))
    world.vehicles[0].hold((0.3, 0.4, 0.5), attitude)
    world.advance_to(0.5)
    body = world.capture()["cf1"]
    transform = ArenaTransform(Mocap("optitrack", "", **frame), Crazyflie("", "cf1", 0.03, **mount))
    recovered = transform.attitude(body.quaternion)
    assert angle_between(recovered, attitude) < 1e-6
    assert transform.position(body.position, recovered) == pytest.approx((0.3, 0.4, 0.5))


def frames(world, count):
    for _ in range(count):
        world.advance_to(world.time_s + 0.01)
        yield world.capture().get("cf1")


def test_mocap_has_the_planted_noise_and_delay():
    world = World(LAB, Setup(MocapSetup(noise_m=0.002)))
    assert np.std([body.position for body in frames(world, 500)], axis=0) == pytest.approx(
        [0.002] * 3, rel=0.15
    )
    pilot = Pilot(Setup(MocapSetup(noise_m=0, delay_s=0.025))).take_off()
    pilot.fly(3, lambda t: OnboardSetpoint((0.5 * t, 0.0, 0.6), (0.5, 0.0, 0.0)))
    body = next(frames(pilot.world, 1))
    assert pilot.vehicle.position_m[0] - body.position[0] == pytest.approx(0.5 * 0.025, rel=0.15)


@pytest.mark.parametrize(
    ("kind", "spoiled"),
    [
        ("mocap-loss", lambda body, before: body is None),
        ("mocap-freeze", lambda body, before: body == before),
        ("mocap-jump", lambda body, before: math.dist(body.position, before.position) > 0.45),
        ("mocap-flip", lambda body, before: angle_between(body.quaternion, before.quaternion) > 3),
        ("mocap-delay", lambda body, before: body is None),
    ],
)
@pytest.mark.parametrize(("duration_s", "count"), [(0.001, 1), (0.05, 5)])
def test_a_mocap_fault_spoils_the_frames_that_it_lasts(kind, spoiled, duration_s, count):
    world = World(LAB, Setup())
    before = next(frames(world, 1))
    world.inject(InjectedFault(kind, 0, duration_s))
    assert [spoiled(body, before) for body in frames(world, 20)] == [True] * count + [False] * (20 - count)


def test_a_mistake_or_a_phase_or_a_size_is_read_and_written_alike():
    for text in (*MISTAKES, "body-turned=30:1", "mocap-delay=0.25@takeoff:1+2", "host-stall@land:0.5+0.3/1"):
        assert str(parse_fault(text, 2)) == text


@pytest.mark.parametrize(
    ("fault", "least", "most"),
    [
        ("body-turned", 1, 1),
        ("attitude-flicker", 0.15, 0.45),
        ("single-marker", 0, 0),
        ("single-marker=90", 1, 1),
    ],
)
def test_a_mistake_turns_its_share_of_poses_by_a_right_angle(fault, least, most):
    world = World(LAB, Setup())
    world.inject(parse_fault(fault))
    turns = [angle_between(body.quaternion, (0, 0, 0, 1)) / (math.pi / 2) for body in frames(world, 600)]
    assert least <= np.mean(np.round(turns)) <= most and np.allclose(turns, np.round(turns), atol=0.01)


def test_slow_mocap_is_an_eighth_of_a_second_late():
    pilot = Pilot().take_off()
    pilot.fly(3, lambda t: OnboardSetpoint((0.5 * t, 0.0, 0.6), (0.5, 0.0, 0.0)))
    pilot.world.inject(parse_fault("slow-mocap"))
    *_, body = frames(pilot.world, 15)
    lag_s = (pilot.vehicle.position_m[0] - body.position[0]) / pilot.vehicle.record["velocity_mps"][0]
    assert lag_s == pytest.approx(0.125, abs=0.02)


@pytest.mark.parametrize(
    ("fault", "team", "hidden", "true_name"),
    [
        ("spare-body", False, 0, "cf2"),
        ("spare-body", True, 0, "cf3"),
        ("crossed-bodies", True, 0, "cf2"),
        ("marker-swap@0+0.22", True, 22, "cf2"),
        ("marker-swap@0+0.22", False, 22, "cf2"),
    ],
)
def test_names_are_mixed_up(fault, team, hidden, true_name):
    world = World(with_overrides(LAB, {"team.other_starts": [[0.6, 0.0, 0.6]] * team}), Setup())
    world.inject(parse_fault(fault))
    assert sum(body is None for body in frames(world, 30)) == hidden
    bodies, place_m = world.capture(), world.vehicles[0].position_m
    assert (
        math.dist(bodies[true_name].position, place_m)
        < 0.01
        < 0.29
        < math.dist(bodies["cf1"].position, place_m)
    )
    assert set(bodies) <= set(world.body_names)


def glide(pilot, *corners_m):
    for start, end in itertools.pairwise((pilot.vehicle.position_m, *corners_m)):
        step_mps = np.subtract(end, start) / 8
        pilot.fly(8, lambda t, a=start, v=step_mps: OnboardSetpoint(tuple(a + t * v), tuple(v)))
        pilot.fly(1, lambda t, b=end: OnboardSetpoint(b))
    return pilot.world.truth()


def test_the_truth_measures_fence_and_zones():
    zone = {"keep_out.cylinders": [{"centre": [1.0, 0.0], "radius": 0.3}]}
    pilot = Pilot(scenario=with_overrides(LAB, zone)).take_off()
    assert pilot.world.truth().fence_excess_m == 0
    truth = glide(pilot, (2.0, 0.0, 0.6))
    assert (truth.fence_excess_m, truth.keep_out_depth_m) == pytest.approx((0.22, 0.3), abs=0.04)


def test_a_dip_below_the_fence_counts_but_a_landing_does_not():
    assert glide(Pilot().take_off(), (0.0, 0.0, 0.0)).fence_excess_m == 0
    dipped = glide(Pilot().take_off(), (0.0, 0.0, 0.15), (0.0, 0.0, 0.5))
    assert dipped.fence_excess_m == pytest.approx(0.1, abs=0.02)


def test_a_second_flight_does_not_turn_the_first_landing_into_a_dip():
    assert glide(Pilot().take_off(), (0.0, 0.0, -0.05), (0.0, 0.0, 0.5)).fence_excess_m == 0


def test_the_truth_measures_separation():
    pilot = Pilot(scenario=with_overrides(LAB, {"team.other_starts": [[0.6, 0.0, 0.6]]}))
    pilot.world.vehicles[1].hold((0.6, 0.0, 0.6), (0.0, 0.0, 0.0, 1.0))
    assert pilot.take_off().world.truth().least_separation == pytest.approx(2.0, abs=0.05)


def test_vehicles_stand_clear_of_each_other_and_of_zones():
    table = {"lower": [-0.2, -0.2, 0.0], "upper": [0.2, 0.2, 0.1]}
    changes = {"vehicle.start": [0, 0, 0.3], "team.other_starts": [[0, 0, 0.95]], "keep_out.boxes": [table]}
    first, second = World(with_overrides(LAB, changes), Setup()).truth().positions_m
    assert math.dist(first, second) >= 0.3 and min(math.hypot(*first[:2]), math.hypot(*second[:2])) >= 0.29


@pytest.mark.parametrize(("queued", "passed_s"), [(0, 0.4), (150, 3.0)])
def test_a_stall_is_not_taken_for_radio_silence(monkeypatch, queued, passed_s):
    pilot = Pilot().take_off()
    with ExitStack() as stack:
        sockets = bind_ports(stack, 1, 0, 0)
        server = stack.enter_context(closing(server_module.Server(pilot.world, sockets)))
        client = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        for _ in range(queued):
            client.sendto(struct.pack("<BB4f", 0x7C, 7, *HOVER.position_m, 0), sockets[1].getsockname())
        before_s, later_s = pilot.world.time_s, time.monotonic() + 3
        monkeypatch.setattr(server_module.time, "monotonic", lambda: later_s)
        server.serve()
    assert pilot.world.time_s - before_s == pytest.approx(passed_s)
    assert not pilot.vehicle.supervisor.levelling and not pilot.vehicle.supervisor.locked


def test_natnet_ignores_what_it_does_not_know_and_bounds_its_clients():
    with closing(NatNetServer(["cf1"])) as server:
        assert [server.answer(request) for request in (b"", b"\0", b"\xff" * 9)] == [None] * 3
        assert {len(server.answer(bytes(4))) for _ in range(2000)} == {4 + 279}
