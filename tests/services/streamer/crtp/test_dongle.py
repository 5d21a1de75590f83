"""The reopening of a Crazyradio, over stand-ins for pyusb's devices."""

import time
from array import array

import pytest
import usb.core
import usb.util
from cflib.drivers import crazyradio

from feo_services.streamer.crtp.dongle import ReopeningCrazyradio, notices
from private_bus import eventually

ADDRESS = (1, 2, 3, 4, 5)


class Device:
    bcdDevice = 0x0500

    def __init__(self, serial_number):
        self.serial_number, self.is_gone, self.resets = serial_number, False, 0
        self.settings, self.sent = {}, []

    def set_configuration(self, _number):
        self.resets += 1

    def reset(self):
        self.settings.clear()

    def ctrl_transfer(self, _kind, request, wValue, data_or_wLength, **_):
        self.settings[request] = data_or_wLength or wValue

    def write(self, data, **_):
        if self.is_gone:
            raise usb.core.USBError("No such device")
        self.sent.append(data)

    def read(self, *_, **__):
        return array("B", [1])


@pytest.fixture
def plugged_in(monkeypatch):
    devices = [Device("A"), Device("B")]
    monkeypatch.setattr(crazyradio, "_find_devices", lambda: devices)
    monkeypatch.setattr(usb.util, "dispose_resources", lambda _device: None)
    yield devices
    notices.clear()


def test_it_waits_for_its_own_dongle_and_sets_it_up_again(plugged_in):
    radio = ReopeningCrazyradio(0)
    radio.set_channel(80)
    radio.set_address(ADDRESS)
    radio.set_data_rate(radio.DR_1MPS)
    radio.set_arc(5)
    assert radio.send_packet([0xFF]).ack
    first = plugged_in.pop(0)
    first.is_gone = True
    assert not any(radio.send_packet([0xFF]).ack for _ in range(30))
    assert plugged_in[0].resets == 0 and not plugged_in[0].sent
    plugged_in.append(again := Device("A"))
    eventually(lambda: radio.send_packet([0xFF]).ack)
    assert again.settings == first.settings and again.settings[crazyradio.SET_RADIO_ADDRESS] == ADDRESS
    assert len(notices) == 2


def test_a_missing_dongle_does_not_make_the_driver_spin(plugged_in):
    radio, began_s = ReopeningCrazyradio(0), time.monotonic()
    plugged_in.pop(0).is_gone = True
    for _ in range(50):
        radio.send_packet([0xFF])
    assert time.monotonic() - began_s > 0.05
