"""The supervisor, the commander's priorities, and CRTP as bytes."""

import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt.model.load import load_scenario
from feo_services.sim.faults import InjectedFault
from feo_services.sim.lab.world import World
from feo_services.sim.setup import Setup, VehicleSetup
from feo_services.sim.vehicle.commander import OnboardSetpoint
from feo_services.sim.vehicle.crtp import CrtpEndpoint
from sim_pilot import HOVER, Pilot

LAB = load_scenario("lab")
NOTIFY_STOP = b"\x7d\x00\x00\x00\x00\x00"
LAND = b"\x8c" + struct.pack("<BBff?f", 8, 0, 0.0, 0.0, True, 2.0)


def test_stale_setpoints_level_it_out_then_lock_it():
    pilot = Pilot().take_off()
    supervisor = pilot.vehicle.supervisor
    pilot.fly(0.4)
    assert not supervisor.levelling
    pilot.fly(1.4)
    assert supervisor.levelling and pilot.vehicle.position_m[2] == pytest.approx(0.6, abs=0.03)
    pilot.fly(0.2, lambda t: HOVER)
    assert not supervisor.levelling and not supervisor.locked
    pilot.fly(2.1)
    pilot.fly(1, lambda t: HOVER)
    assert supervisor.locked and not pilot.world.truth().airborne


@pytest.mark.parametrize(("stop_setpoints_s", "locked"), [(0.0, True), (2.2, False)])
def test_going_quiet_on_the_floor_too_soon_locks_it(stop_setpoints_s, locked):
    pilot = Pilot().take_off()
    pilot.fly(2, lambda t: OnboardSetpoint((0.0, 0.0, 0.6 - 0.35 * t)))
    pilot.fly(stop_setpoints_s, lambda t: None)
    truth = pilot.world.finish()
    assert truth.touchdown_speed < 0.5 and truth.locked is locked


def test_the_watchdog_trips_on_the_ground_too():
    pilot = Pilot()
    pilot.vehicle.supervisor.feed_watchdog(pilot.world.time_s)
    pilot.fly(0.9)
    assert not pilot.world.truth().locked
    assert pilot.world.finish().locked


def test_it_needs_arming_and_disarms_if_it_does_not_fly():
    pilot = Pilot(Setup(vehicle=VehicleSetup(auto_arm=False)))
    assert not pilot.take_off().world.truth().motors_started
    pilot.fly(0.1, lambda t: None)
    assert pilot.vehicle.supervisor.request_arming(True)
    pilot.world.advance_to(pilot.world.time_s + 31)
    assert not pilot.vehicle.supervisor.armed


@pytest.mark.parametrize(
    ("packets", "gentle", "locked"),
    [([LAND], False, True), ([NOTIFY_STOP], False, False), ([LAND, NOTIFY_STOP], True, False)],
)
def test_a_high_level_landing_after_streaming_needs_the_notify(packets, gentle, locked):
    pilot = Pilot().take_off()
    radio = CrtpEndpoint(pilot.vehicle)
    for packet in packets:
        radio.answer(packet)
    pilot.fly(3)
    truth = pilot.world.finish()
    assert (truth.touchdown_speed < 0.5, truth.locked, truth.airborne) == (gentle, locked, False)


@pytest.mark.parametrize(("protocol", "locked"), [(10, False), (12, True)])
def test_the_supervisor_port_came_with_protocol_12(protocol, locked):
    world = World(LAB, Setup(vehicle=VehicleSetup(protocol=protocol)))
    CrtpEndpoint(world.vehicles[0]).answer(b"\x9d\x03")
    assert world.truth().locked is locked


def logging_radio():
    world = World(LAB, Setup())
    radio = CrtpEndpoint(world.vehicles[0])
    assert radio.answer(b"\x5d\x06\x01\x07\x02\x00") == b"\x5d\x06\x01\x00"
    assert radio.answer(b"\x5d\x03\x01\x01") == b"\x5d\x03\x01\x00"
    return world, radio


def count_log_packets(world, radio, frames, ping):
    count = 0
    for _ in range(frames):
        world.advance_to(world.time_s + 0.0101)
        count += len(radio.log_packets())
        if ping:
            assert radio.answer(b"\xfcping") == b"\xfcping"
    return count


def test_log_blocks_are_deleted_after_a_second_of_silence():
    world, radio = logging_radio()
    assert count_log_packets(world, radio, 200, ping=False) == pytest.approx(99, abs=2)
    assert count_log_packets(world, radio, 50, ping=True) == 0


def test_a_log_block_holds_26_bytes():
    _, radio = logging_radio()
    assert radio.answer(b"\x5d\x07\x01" + b"\x07\x00\x00" * 6) == b"\x5d\x07\x01\x07"


def test_packet_loss_drops_a_fifth_of_the_streams_and_link_loss_everything():
    world, radio = logging_radio()
    world.inject(InjectedFault("packet-loss", 0))
    assert count_log_packets(world, radio, 1000, ping=True) == pytest.approx(800, abs=50)
    world.inject(InjectedFault("link-loss", 0))
    assert radio.answer(b"\xfcping") is None
    assert count_log_packets(world, radio, 50, ping=False) == 0


floats = st.floats(width=32)
hostile_packets = st.one_of(
    st.binary(max_size=33),
    st.tuples(st.sampled_from(b"\x20\x21\x22\x30\x50\x51\x61\x70\x80\x91\xd0"), st.binary(max_size=12)).map(
        lambda parts: bytes([parts[0]]) + bytes(byte % 12 for byte in parts[1])
    ),
    st.tuples(*[floats] * 4).map(lambda values: struct.pack("<BB4f", 0x70, 7, *values)),
    st.tuples(*[floats] * 7).map(lambda values: struct.pack("<BB7f", 0x61, 8, *values)),
    st.tuples(st.integers(0, 22), floats).map(lambda values: struct.pack("<BHf", 0x22, *values)),
    st.tuples(floats, floats).map(lambda v: struct.pack("<BBBff?f", 0x80, 7, 0, v[0], 0, True, v[1])),
)


@given(st.lists(hostile_packets, max_size=30))
def test_no_packet_breaks_the_simulator(packets):
    world, radio = logging_radio()
    world.vehicles[0].set_parameter("stabilizer.estimator", 2)
    for packet in packets:
        assert len(radio.answer(packet) or b"") <= 31
        count_log_packets(world, radio, 3, ping=False)
    assert all(map(math.isfinite, world.capture()["cf1"].position))


def seconds_unable(world, duration_s):
    unable = 0
    for _ in range(round(duration_s / 0.04)):
        world.advance_to(world.time_s + 0.04)
        unable += not world.vehicles[0].supervisor.can_fly
    return 0.04 * unable


def test_an_idle_brushed_vehicle_cannot_fly_for_a_moment_every_30_s():
    assert seconds_unable(World(LAB, Setup()), 31) == pytest.approx(0.12)


@pytest.mark.parametrize(("protocol", "least_s", "most_s"), [(9, 0.0, 0.1), (12, 0.2, 0.35)])
def test_a_brushless_checks_its_rotors_and_idles_until_disarmed(protocol, least_s, most_s):
    world = World(LAB, Setup(vehicle=VehicleSetup(airframe="brushless", protocol=protocol)))
    vehicle = world.vehicles[0]
    assert seconds_unable(world, 1) == pytest.approx(1) and vehicle.supervisor.request_arming(True)
    assert least_s <= seconds_unable(world, 1) < most_s and vehicle.record["thrust_n"] > 0.01
    vehicle.supervisor.request_arming(False)
    assert seconds_unable(world, 1) > 0.9 and vehicle.record["thrust_n"] < 1e-4
    assert not world.truth().motors_started


def test_a_disarm_in_flight_cuts_the_motors_without_locking():
    pilot = Pilot(Setup(vehicle=VehicleSetup(auto_arm=False)))
    pilot.vehicle.supervisor.request_arming(True)
    pilot.take_off().vehicle.supervisor.request_arming(False)
    pilot.fly(1, lambda t: HOVER)
    truth = pilot.world.finish()
    assert truth.cut_height_m > 0.5 and not truth.locked


def test_only_current_firmware_has_drag_parameters():
    tables = [World(LAB, Setup(vehicle=VehicleSetup(protocol=p))).vehicles[0].parameters for p in (10, 12)]
    assert ["kalman.dragB_x" in table for table in tables] == [False, True]
