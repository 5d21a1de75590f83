"""Our packets against those that cflib itself makes."""

import math
from types import SimpleNamespace

import pytest
from cflib.crazyflie import Crazyflie
from hypothesis import given
from hypothesis import strategies as st

from feo_services.streamer.crtp.packets import ZERO_THRUST, encode
from feo_services.streamer.radio import ExternalPose, FullState, Order

VECTORS = st.tuples(*[st.integers(-240, 240).map(lambda eighths: eighths / 8)] * 3)


@pytest.fixture(scope="module")
def cflib():
    cf, sent = Crazyflie(), []
    cf.link = SimpleNamespace(
        needs_resending=False, send_packet=lambda pk: sent.append(bytes([pk.header & 0xF3, *pk.data]))
    )
    return cf, sent


@given(VECTORS, VECTORS, VECTORS, st.floats(-4, 4))
def test_setpoints_and_poses(cflib, position, velocity, acceleration, yaw):
    (cf, sent), heading = cflib, (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
    cf.commander.send_full_state_setpoint(position, velocity, acceleration, heading, 0, 0, 0)
    cf.extpos.send_extpos(*position)
    cf.extpos.send_extpose(*position, *heading)
    poses = ExternalPose(position, None, 0.0), ExternalPose(position, heading, 0.0)
    assert [encode(each, 12) for each in (FullState(position, velocity, acceleration, yaw), *poses)] == sent[
        -3:
    ]


@pytest.mark.filterwarnings("ignore:The supervisor subsystem")
@pytest.mark.parametrize("protocol", [9, 10, 12])
def test_orders(cflib, protocol, monkeypatch):
    cf, sent = cflib
    monkeypatch.setattr(cf.platform, "get_protocol_version", lambda: protocol)
    cf.supervisor.send_arming_request(True)
    cf.supervisor.send_arming_request(False)
    cf.commander.send_stop_setpoint()
    cf.supervisor.send_emergency_stop()
    cf.supervisor.send_emergency_stop_watchdog()
    cf.commander.send_setpoint(0, -0.0, 0, 0)
    orders = Order.ARM, Order.DISARM, Order.MOTORS_OFF, Order.EMERGENCY_STOP, Order.FEED_WATCHDOG
    assert [*(encode(order, protocol) for order in orders), ZERO_THRUST] == sent[-6:]
