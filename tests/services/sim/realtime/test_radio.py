"""cflib's own radio driver, and the link on top of it, over the simulated dongle."""

import threading
import time

import cflib.crtp
import libusb_package
import pytest
import usb.core
import usb.util
from cflib.crtp.crtpstack import CRTPPacket
from cflib.crtp.radiodriver import RadioManager
from cflib.drivers import cfusb, crazyradio

from feo_rt.model.load import load_scenario
from feo_services.sim.faults import parse_fault
from feo_services.sim.realtime import dongle
from feo_services.sim.realtime.remote import SimulatorProcess
from feo_services.streamer.crtp.cache import TableCache
from feo_services.streamer.crtp.line import load_drivers
from feo_services.streamer.link import CflibLink
from feo_services.streamer.radio import (
    Connected,
    Echo,
    EchoReply,
    ExternalPose,
    LinkFailed,
    Order,
    ParameterValue,
    Report,
    SendBlocked,
    SetParameter,
)

pytestmark = pytest.mark.realtime
LAB = load_scenario("lab")


@pytest.fixture
def plugged_in(monkeypatch):
    patched = {
        usb.core: ["find"],
        usb.util: ["dispose_resources"],
        libusb_package: ["find", "get_libusb1_backend"],
    }
    for module, names in patched.items():
        for name in names:
            monkeypatch.setattr(module, name, getattr(module, name))  # so that it is put back
    monkeypatch.setattr(RadioManager, "_radios", [])
    dongle.plug_in()
    load_drivers()


@pytest.fixture
def simulator(plugged_in):
    with SimulatorProcess(LAB, radio=True) as simulator:
        simulator.wait_ready()
        yield simulator


@pytest.fixture
def link(simulator, tmp_path):
    link = CflibLink(simulator.rig.vehicles[0].uri, time.monotonic, TableCache(tmp_path))
    yield link
    link.close()


def wait_for(link, kind, condition=lambda item: True):
    """Sends echoes all the while, as the streamer does. The link must never fail."""
    deadline_s = time.monotonic() + 20
    while time.monotonic() < deadline_s:
        link.send(Echo(time.monotonic()))
        items = link.receive()
        assert not any(isinstance(item, LinkFailed) for item in items), items
        for item in items:
            if isinstance(item, kind) and condition(item):
                return item
        time.sleep(0.02)
    pytest.fail(f"no {kind.__name__}")


def black_out(simulator, duration_s):
    simulator.inject(parse_fault(f"link-loss@0+{duration_s}", 1))
    simulator.truth()  # by its answer, the fault has begun


def wait_until_heard(link):
    asked_s = time.monotonic()
    wait_for(link, EchoReply, lambda reply: reply.sent_s > asked_s)


def test_the_simulated_dongle_is_the_only_usb_device(plugged_in):
    assert crazyradio.get_serials() == ("SIMULATED0",)
    assert not cfusb._find_devices() and usb.core.find() is None and not libusb_package.find(find_all=True)


def test_a_driver_that_missed_the_handshake_is_acknowledged_and_ignored(simulator):
    """The trap that the link must avoid."""
    uri, echoed = simulator.rig.vehicles[0].uri, []
    for outage_s in (0.0, 0.4):
        if outage_s:
            black_out(simulator, outage_s)
        driver = cflib.crtp.get_link_driver(uri)
        time.sleep(outage_s + 0.2)
        assert all(driver.send_packet(CRTPPacket(0xF0, [number])) for number in range(8))
        time.sleep(0.2)
        driver.close()
        packets = iter(driver.receive_packet, None)
        echoed.append(len({packet.data[0] for packet in packets if packet.channel == 0}))
    assert echoed == [8, 0]


def test_an_outage_while_opening_and_another_later_are_ridden_out_and_a_stop_arrives(simulator, link):
    black_out(simulator, 0.3)
    wait_for(link, Connected)
    black_out(simulator, 0.8)
    link.send(Order.EMERGENCY_STOP)
    wait_for(link, SendBlocked)
    wait_until_heard(link)
    assert simulator.truth().locked


@pytest.mark.slow
def test_a_slow_handshake_is_waited_for(simulator, link, monkeypatch):
    wait_for(link, Connected)
    monkeypatch.setattr(dongle, "_TRANSFER_S", 0.04)  # as on a computer that is short of time
    black_out(simulator, 0.4)
    wait_until_heard(link)


@pytest.mark.slow
def test_a_pose_from_before_an_outage_is_not_delivered_after_it(simulator, link):
    link.send(SetParameter("stabilizer.estimator", 2))
    wait_for(link, ParameterValue)
    black_out(simulator, 0.5)
    link.send(ExternalPose((5.0, 0.0, 0.0), None, time.monotonic()))
    wait_until_heard(link)
    back_s = time.monotonic()
    assert wait_for(link, Report, lambda report: report.sampled_s > back_s + 0.1).position_m[0] < 1


@pytest.mark.slow
def test_a_link_that_has_lost_safelink_unnoticed_gets_it_back(link):
    wait_for(link, Connected)
    (thread,) = (each for each in threading.enumerate() if each.name == "RadioDriverThread")
    thread._has_safelink = False
    time.sleep(0.05)
    wait_until_heard(link)
    assert not thread.is_alive()


@pytest.mark.slow
@pytest.mark.parametrize("tenths", range(1, 16))
def test_an_emergency_stop_gets_through_after_an_outage(simulator, link, tenths):
    wait_for(link, Connected)
    black_out(simulator, tenths / 10)
    wait_until_heard(link)
    assert not simulator.truth().locked
    link.send(Order.EMERGENCY_STOP)
    wait_until_heard(link)
    time.sleep(0.1)  # the firmware's supervisor runs at 25 Hz
    assert simulator.truth().locked
