"""The link through the real cflib, against the simulator's process on loopback."""

import math
import socket
import threading
import time

import pytest
from cflib.crtp.udpdriver import UdpDriver

from feo_services.sim.realtime.remote import SimulatorProcess
from feo_services.sim.vehicle.spatial import turn
from feo_services.streamer.crtp.cache import TableCache
from feo_services.streamer.crtp.line import load_drivers
from feo_services.streamer.link import CflibLink
from feo_services.streamer.radio import (
    Connected,
    Echo,
    EchoReply,
    ExternalPose,
    FullState,
    LinkFailed,
    Order,
    ParameterValue,
    Report,
    SendBlocked,
    SetParameter,
    SupervisorBits,
)
from streamer_flights import LAB, setup_with

pytestmark = pytest.mark.realtime
HOVER = FullState((0.1, -0.2, 0.5), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0)


def link_to(uri):
    load_drivers()
    return CflibLink(uri, time.monotonic, TableCache(None))


def wait_for(link, kind, condition=lambda item: True, resend=None):
    deadline_s = time.monotonic() + 30
    while time.monotonic() < deadline_s:
        if resend:
            link.send(resend)
        for item in link.receive():
            if isinstance(item, kind) and condition(item):
                return item
        time.sleep(0.01)
    pytest.fail(f"no {kind.__name__}")


def heard(vehicle):
    """The next packet, other than the handshake's first question."""
    return next(packet for packet in iter(lambda: vehicle.recv(64), None) if packet != b"\xdd\x00")


@pytest.fixture
def deaf_vehicle():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as vehicle:
        vehicle.bind(("127.0.0.1", 0))
        vehicle.settimeout(10)
        link = link_to(f"udp://127.0.0.1:{vehicle.getsockname()[1]}")
        yield vehicle, link
        link.close()


@pytest.mark.parametrize("protocol", [10, 12])
def test_firmware_before_and_after_protocol_12(protocol):
    with SimulatorProcess(LAB, setup_with(protocol=protocol, auto_arm=False)) as simulator:
        simulator.wait_ready()
        link = link_to(simulator.rig.vehicles[0].uri)
        assert wait_for(link, Connected).protocol == protocol
        link.send(SetParameter("stabilizer.estimator", 2))
        assert wait_for(link, ParameterValue).value == 2
        link.send(Echo(12.5))
        assert wait_for(link, EchoReply).sent_s == 12.5
        link.send(Order.START_TELEMETRY)
        link.send(Order.ARM)
        assert (
            wait_for(link, Report, lambda report: report.supervisor_bits & SupervisorBits.CAN_FLY).battery_v
            > 4
        )
        link.send(Order.START_TELEMETRY)
        link.send(Order.EMERGENCY_STOP)
        wait_for(link, Report, lambda report: report.supervisor_bits & SupervisorBits.LOCKED)
        link.close()


def test_a_pose_arrives_as_it_was_meant_about_each_axis():
    with SimulatorProcess(LAB) as simulator:
        simulator.wait_ready()
        link = link_to(simulator.rig.vehicles[0].uri)
        wait_for(link, Connected)
        for packet in (SetParameter("stabilizer.estimator", 2), Order.START_TELEMETRY):
            link.send(packet)
        for axis, tilt, yaw in (((1, 0, 0), 0.4, 0.0), ((0, 0, 1), 0.0, 0.4), ((0, 1, 0), 0.4, 0.0)):
            expected = pytest.approx((tilt, yaw), abs=0.05)
            pose = ExternalPose((0.5, -0.3, 0.2), turn(axis, 0.4), 0.0)
            wait_for(link, Report, lambda r, e=expected: (r.tilt, r.yaw) == e, resend=pose)
        # Level, because a tilt that the accelerometer does not feel pulls the filter's position aside.
        level, place = (
            ExternalPose((0.5, -0.3, 0.2), turn((0, 0, 1), 0.0), 0.0),
            pytest.approx((0.5, -0.3, 0.2), abs=0.05),
        )
        wait_for(link, Report, lambda r: r.tilt < 0.05 and r.position_m == place, resend=level)
        link.close()


@pytest.mark.parametrize("uri", ["udp://127.0.0.1:{port}", "carrier-pigeon://1"])
def test_a_missing_radio_is_reported_without_a_traceback(uri):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
    link = link_to(uri.format(port=port))
    assert "Traceback" not in wait_for(link, LinkFailed).reason
    link.close()


def test_setpoints_flow_before_the_handshake_and_again_after_a_failure(deaf_vehicle):
    vehicle, link = deaf_vehicle
    link.send(FullState((math.nan, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0))
    wait_for(link, LinkFailed)
    time.sleep(0.25)
    link.send(HOVER)
    link.send(Echo(1.0))
    setpoint, echo = heard(vehicle), heard(vehicle)
    assert setpoint[:8] == bytes.fromhex("7c06 6400 38ff f401")
    assert len(echo) == len(setpoint)


def test_a_blocked_send_is_reported_and_builds_up_no_queue(deaf_vehicle, monkeypatch):
    vehicle, link = deaf_vehicle
    link.receive()
    vehicle.recv(64)
    unblocked, send = threading.Event(), UdpDriver.send_packet
    monkeypatch.setattr(
        UdpDriver, "send_packet", lambda driver, packet: unblocked.wait() and send(driver, packet)
    )
    link.send(Echo(0.0))
    wait_for(link, SendBlocked, resend=HOVER)
    link.send(Order.MOTORS_OFF)
    link.send(Order.EMERGENCY_STOP)
    unblocked.set()
    assert [heard(vehicle)[:2].hex() for _ in range(3)] == ["fc00", "6d03", "7c00"]
