"""cflib's own radio driver, and the link on top of it, over the simulated dongle."""

import threading
import time

import cflib.crtp
import libusb_package
import pytest
import usb.core
import usb.util
from cflib.crtp.crtpstack import CRTPPacket
from cflib.crtp.radiodriver import RadioDriver, RadioManager
from cflib.drivers import cfusb, crazyradio

from feo_rt.model.load import load_scenario, with_overrides
from feo_services.sim.faults import parse_fault
from feo_services.sim.realtime import dongle
from feo_services.sim.realtime.remote import SimulatorProcess
from feo_services.streamer.crtp.cache import TableCache
from feo_services.streamer.crtp.dongle import notices
from feo_services.streamer.crtp.line import load_drivers
from feo_services.streamer.link import CflibLink
from feo_services.streamer.radio import (
    Connected,
    Echo,
    EchoReply,
    ExternalPose,
    LinkFailed,
    Notice,
    Order,
    ParameterValue,
    Report,
    SendBlocked,
    SetParameter,
    SupervisorBits,
)
from private_bus import eventually

pytestmark = pytest.mark.realtime
LAB = load_scenario("lab")


@pytest.fixture(scope="module")
def team_simulator():
    """Shared by the tests that lock no vehicle."""
    with SimulatorProcess(with_overrides(LAB, {"team.other_starts": [[1, 1, 0.5]]}), radio=True) as simulator:
        simulator.wait_ready()
        yield simulator


@pytest.fixture
def plug_in(monkeypatch):
    patched = {
        usb.core: ["find"],
        usb.util: ["dispose_resources"],
        libusb_package: ["find", "get_libusb1_backend"],
    }
    for module, names in patched.items():
        for name in names:
            monkeypatch.setattr(module, name, getattr(module, name))  # so that it is put back
    monkeypatch.setattr(RadioManager, "_radios", [])
    load_drivers()
    notices.clear()
    return lambda simulator: dongle.plug_in(simulator.rig.vehicles[0].uri)


@pytest.fixture
def simulator(plug_in):
    with SimulatorProcess(LAB, radio=True) as simulator:
        plug_in(simulator)
        simulator.wait_ready()
        yield simulator


@pytest.fixture
def link(simulator, tmp_path):
    link = CflibLink(simulator.rig.vehicles[0].uri, time.monotonic, TableCache(tmp_path))
    yield link
    link.close()


@pytest.fixture
def team_links(team_simulator, plug_in, tmp_path_factory):
    plug_in(team_simulator)
    cache = TableCache(tmp_path_factory.getbasetemp() / "tables")
    links = [CflibLink(craft.uri, time.monotonic, cache) for craft in team_simulator.rig.vehicles]
    for link in links:
        wait_for(link, Connected)
    yield links
    for link in links:
        link.close()


def wait_for(link, kind, condition=lambda item: True, also=None):
    """Sends echoes all the while, as the streamer does. The link must never fail."""
    deadline_s = time.monotonic() + 20
    while time.monotonic() < deadline_s:
        link.send(Echo(time.monotonic()))
        if also:
            link.send(also)
        items = link.receive()
        assert not any(isinstance(item, LinkFailed) for item in items), items
        for item in items:
            if isinstance(item, kind) and condition(item):
                return item
        time.sleep(0.02)
    pytest.fail(f"no {kind.__name__}")


def black_out(simulator, duration_s, kind="link-loss"):
    simulator.inject(parse_fault(f"{kind}@0+{duration_s}", 1))
    simulator.truth()  # by its answer, the fault has begun


def wait_until_heard(link):
    asked_s = time.monotonic()
    wait_for(link, EchoReply, lambda reply: reply.sent_s > asked_s)


def test_the_simulated_dongle_is_the_only_usb_device(plug_in, team_simulator):
    plug_in(team_simulator)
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


def test_a_slow_handshake_is_waited_for(simulator, link, monkeypatch):
    wait_for(link, Connected)
    monkeypatch.setattr(dongle, "_TRANSFER_S", 0.04)  # as on a computer that is short of time
    black_out(simulator, 0.4)
    wait_until_heard(link)


def test_a_pose_from_before_an_outage_is_not_delivered_after_it(simulator, link):
    link.send(SetParameter("stabilizer.estimator", 2))
    wait_for(link, ParameterValue)
    black_out(simulator, 0.5)
    link.send(ExternalPose((5.0, 0.0, 0.0), None, time.monotonic()))
    wait_until_heard(link)
    back_s = time.monotonic()
    assert wait_for(link, Report, lambda report: report.sampled_s > back_s + 0.1).position_m[0] < 1


def test_a_link_that_has_lost_safelink_unnoticed_gets_it_back(link):
    wait_for(link, Connected)
    (thread,) = (each for each in threading.enumerate() if each.name == "RadioDriverThread")
    thread._has_safelink = False
    time.sleep(0.05)
    wait_until_heard(link)
    assert not thread.is_alive()


@pytest.mark.parametrize("kind", ["link-loss", "usb-error"])
def test_outages_of_every_length_are_ridden_out_and_an_emergency_stop_then_gets_through(
    simulator, link, kind
):
    wait_for(link, Connected)
    for outage_s in (0.02, 0.08, 0.1, 0.12, 0.3, 0.5, 0.6, 1.1, 1.5):  # around each of the link's timeouts
        black_out(simulator, outage_s, kind)
        wait_until_heard(link)
    assert not simulator.truth().locked
    link.send(Order.EMERGENCY_STOP)
    wait_for(
        link, Report, lambda report: report.supervisor_bits & SupervisorBits.LOCKED, Order.START_TELEMETRY
    )


def test_cflib_alone_never_recovers_from_a_usb_error(plug_in, team_simulator):
    """The trap that the link must avoid."""
    plug_in(team_simulator)
    radio = crazyradio.Crazyradio()
    radio.set_address(RadioDriver.parse_uri(team_simulator.rig.vehicles[0].uri)[3])
    assert eventually(lambda: radio.send_packet([0xFF]).ack)
    black_out(team_simulator, 0.05, "usb-error")
    assert eventually(crazyradio.get_serials)
    assert eventually(lambda: radio.send_packet([0xFF]) is None)


def test_a_team_is_heard_again_after_a_usb_error_and_the_operator_is_told(team_simulator, team_links):
    black_out(team_simulator, 0.5, "usb-error")
    assert "does not answer over USB" in wait_for(team_links[0], Notice).text
    assert "is back" in wait_for(team_links[0], Notice).text
    for link in team_links:
        wait_until_heard(link)


def test_one_failed_change_of_address_costs_a_team_only_a_moment(team_links, monkeypatch):
    transfer, errors = dongle.Dongle.ctrl_transfer, [usb.core.USBError("Pipe error")]

    def fail_once(*arguments, **fields):
        if errors:
            raise errors.pop()
        transfer(*arguments, **fields)

    monkeypatch.setattr(dongle.Dongle, "ctrl_transfer", fail_once)
    for link in team_links:
        wait_until_heard(link)
    assert not errors


def test_a_stop_that_is_given_before_the_dongle_can_be_opened_arrives(simulator, link):
    """As for a standby that takes over while the dongle is out."""
    black_out(simulator, 0.5, "usb-error")
    link.send(Order.EMERGENCY_STOP)
    eventually(lambda: any(isinstance(item, LinkFailed) for item in link.receive()))
    eventually(lambda: link.receive() is None or simulator.truth().locked)
