"""The conversation with the firmware, in simulated time, against the simulated vehicle's protocol."""

import math
import random

import numpy as np
import pytest

from feo_rt.errors import FeoError
from feo_services.sim.setup import VehicleSetup
from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie
from feo_services.sim.vehicle.crtp import CrtpEndpoint
from feo_services.streamer.crtp.cache import TableCache
from feo_services.streamer.crtp.packets import header
from feo_services.streamer.crtp.reports import ReportReader, log_blocks
from feo_services.streamer.crtp.session import Session
from feo_services.streamer.radio import Connected, ParameterValue, Report


class Talk:
    def __init__(self, folder=None, loss=0.0, full_tables=True, **setup):
        self.vehicle = SimulatedCrazyflie(VehicleSetup(**setup), (0.0, 0.0, 0.0), np.random.default_rng(0))
        self.firmware = CrtpEndpoint(self.vehicle, full_tables)
        self.told, self.sent, self.now_s, self.loss = [], [], 0.0, loss
        self.session = Session(TableCache(folder), self.told.append, 0.0)
        self._random = random.Random(1)

    def until(self, kind):
        while not any(isinstance(item, kind) for item in self.told):
            assert self.now_s < 100
            self.now_s += 0.01
            self.vehicle.time_s = self.now_s
            requests = self.session.due(self.now_s)
            self.sent += requests
            replies = [self.firmware.answer(each) for each in requests if self._arrives()]
            for reply in [*replies, *self.firmware.log_packets()]:
                if reply and self._arrives():
                    self.session.take(reply, self.now_s)
        return next(item for item in self.told if isinstance(item, kind))

    def _arrives(self):
        return self._random.random() >= self.loss


def test_the_second_connection_takes_its_tables_from_the_cache(tmp_path):
    first, second = Talk(tmp_path), Talk(tmp_path)
    assert list(first.until(Connected).parameters) == list(second.until(Connected).parameters)
    assert len(first.sent) > 800 and len(second.sent) < 20
    assert second.until(Connected).parameters["deck.bcColorLedBot"] == 1


@pytest.mark.parametrize(
    "spoil", [lambda data: data[:-9], lambda data: data.replace(b"mass", b"ssam"), lambda _: b"", bytes.upper]
)
def test_a_spoilt_cache_is_downloaded_again(tmp_path, spoil):
    names = list(Talk(tmp_path, full_tables=False).until(Connected).parameters)
    for file in tmp_path.iterdir():
        file.write_bytes(spoil(file.read_bytes()))
    assert list(Talk(tmp_path, full_tables=False).until(Connected).parameters) == names


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert Talk(tmp_path / "file" / "tables", full_tables=False).until(Connected).protocol == 12


@pytest.mark.parametrize(("protocol", "release"), [(10, "2025.09.1"), (12, "2026.08")])
@pytest.mark.parametrize(("is_stock", "mass_kg"), [(True, 0.029), (False, 0.0325)])
def test_the_build_is_found_whatever_an_earlier_flight_wrote(protocol, release, is_stock, mass_kg):
    setup = {
        "airframe": "thrust-upgrade",
        "protocol": protocol,
        "release": release,
        "stock_firmware": is_stock,
    }
    talk = Talk(full_tables=False, **setup)
    talk.vehicle.set_parameter("ctrlMel.mass", 0.038)
    assert talk.until(Connected).build == (release, pytest.approx(mass_kg))


def test_telemetry_does_not_wait_for_the_parameters():
    talk = Talk()
    assert talk.until(Report).battery_v > 4
    assert not any(isinstance(item, Connected) for item in talk.told)


def test_a_lossy_link_is_slow_but_never_timed_out_and_keeps_the_order_of_writes():
    talk = Talk(loss=0.15)
    talk.session.set_parameter("no.such", 1)
    talk.session.set_parameter("deck.bcLedRing", 1)
    values = {"kalman.initialX": 1.5, "kalman.initialY": -2.0, "stabilizer.controller": 2}
    for name, value in values.items():
        talk.session.set_parameter(name, value)
    talk.until(Connected)
    assert talk.now_s > 10
    for name, value in values.items():
        talk.told.clear()
        assert talk.until(ParameterValue) == ParameterValue(name, value)
        assert talk.vehicle.parameters[name] == value


def test_a_download_that_stalls_fails():
    talk = Talk()
    talk.until(Report)
    talk.loss = 1.0
    with pytest.raises(FeoError, match="no progress"):
        talk.until(Connected)


VALUES = dict.fromkeys((name for block in log_blocks() for name in block), 0.0)


def test_a_backlog_shows_as_old_and_the_clock_may_wrap():
    reader, start_ms = ReportReader(), 2**24 - 20
    reader.take(start_ms, VALUES, 7.0)
    late = reader.take(30, VALUES, 7.8)
    assert (late.sampled_s, late.received_s) == pytest.approx((7.05, 7.8), abs=1e-3)


def test_the_imu_is_dated_by_its_own_packet_even_if_the_next_is_lost_or_the_clock_wraps():
    reader, (sensors, estimate) = ReportReader(), (dict.fromkeys(block, 0.0) for block in log_blocks())
    assert reader.take(2**24 - 30, sensors, 7.0) is None
    ages_s = [reader.take(clock_ms, estimate, 7.0 + 1e-3 * clock_ms).imu_age_s for clock_ms in (12, 62)]
    assert ages_s == pytest.approx([0.042, 0.092])


def test_a_lasting_backlog_stays_old_and_a_slow_clock_does_not():
    queued, slow = ReportReader(), ReportReader()
    for clock_ms in range(0, 10_000, 50):
        late = queued.take(clock_ms, VALUES, 1e-3 * clock_ms + 0.15 * (clock_ms > 1000))
        timely = slow.take(clock_ms, VALUES, 1.001e-3 * clock_ms)
    assert late.received_s - late.sampled_s > 0.12
    assert timely.sampled_s == pytest.approx(timely.received_s)


@pytest.mark.parametrize(("echo_sent_s", "sampled_s"), [(7.0, 7.05), (7.4, 7.45)], ids=["queued", "slipped"])
def test_an_echo_tells_a_backlog_from_a_clock_that_has_lost_time(echo_sent_s, sampled_s):
    reader = ReportReader()
    reader.take(1000, VALUES, 7.0)
    reader.take_echo(echo_sent_s)
    assert reader.take(1050, VALUES, 7.45).sampled_s == pytest.approx(sampled_s, abs=1e-3)


@pytest.mark.parametrize("uptime_h", [0.02, 2.5, 4.5])
def test_a_restart_of_the_vehicle_is_noticed(uptime_h):
    reader = ReportReader()
    reader.take(round(3.6e6 * uptime_h), VALUES, 0.0)
    with pytest.raises(FeoError, match="restarted"):
        reader.take(3_000, VALUES, 5.0)


def test_the_firmwares_pitch_is_turned_round():
    report = ReportReader().take(0, VALUES | {"stateEstimate.pitch": 30.0}, 0.0)
    assert report.quaternion == pytest.approx((0, -math.sin(math.pi / 12), 0, math.cos(math.pi / 12)))


def test_a_standby_stops_the_running_blocks_before_it_resets_them():
    talk = Talk(full_tables=False)
    talk.until(Report)
    talk.session, talk.sent = Session(TableCache(None), talk.told.append, talk.now_s), []
    talk.told.clear()
    talk.until(Report)
    controls = [packet[1:] for packet in talk.sent if packet.startswith(header(5, 1))]
    assert controls[:3] == [b"\x04\x00", b"\x04\x01", b"\x05"]


def test_the_block_that_the_firmware_reads_by_function_never_waits_behind_another():
    assert "tdoaEngine.stRx" in log_blocks("loco")[0] and "supervisor.info" in log_blocks("loco")[-1]
