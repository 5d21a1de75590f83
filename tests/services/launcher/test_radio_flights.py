"""Whole flights through cflib's radio driver and the simulated dongle."""

import pytest

from feo_rt.model.load import load_scenario, with_overrides
from feo_services.bus.requests import new_request_id
from feo_services.log.reader import LogReader
from feo_services.messages.streamer import Command, Status, Telemetry
from feo_services.streamer.radio import SupervisorBits
from feo_tools.replay.log_replay import replay_log
from live_flight import fly, start_flight

pytestmark = pytest.mark.realtime
RADIO = ["--radio"]


@pytest.fixture(autouse=True)
def table_cache(tmp_path_factory, monkeypatch):
    """The first flight downloads the firmware's tables, and the others find them."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "radio-cache"))


def team(folder, count):
    starts = [[1, 1, 0.5], [-1, -1, 0.5], [1, -1, 0.5]][: count - 1]
    scenario = with_overrides(load_scenario("lab"), {"team.other_starts": starts})
    (folder / "team.toml").write_text(scenario.files.toml)
    return "team.toml"


def assert_down_softly(result):
    truth = result["truth"]
    assert 0 < truth["touchdown_speed"] < 1 and not (truth["airborne"] or truth["locked"]), result


def test_an_outage_and_then_a_usb_error_are_ridden_out(tmp_path):
    result = fly(tmp_path, duration_s=3, faults=["link-loss@0.5+0.7", "usb-error@3+0.3"], extra=RADIO)
    assert_down_softly(result)
    assert result["outcome"] == "completed" and "does not answer over USB" in result["stderr"]


@pytest.mark.parametrize(
    ("fault", "cue"),
    [("link-loss@1+0.9", "injecting"), ("usb-error@1+0.9", "injecting"), ("usb-error@1+0.3", "is back")],
)
def test_a_stop_that_is_given_during_or_after_an_outage_stops_the_motors(tmp_path, fault, cue):
    with start_flight(tmp_path, duration_s=6, faults=[fault], extra=RADIO) as flight:
        bus = flight.connection()
        flight.wait_until(lambda: cue in flight.stderr)
        assert bus.ask(Command(request_id=new_request_id(), action="stop")).accepted
        result = flight.finish()
    assert result["outcome"] == "emergency_stop" and result["truth"]["locked"]
    reports = LogReader(tmp_path / "flight.mcap").messages(["telemetry"])
    assert any(report.supervisor_bits & SupervisorBits.LOCKED for report in reports)  # and not by a timeout


def test_a_standby_soon_has_telemetry_and_lands_though_the_dongle_is_out_as_it_takes_over(tmp_path):
    result = fly(tmp_path, duration_s=5, faults=["usb-error@1+0.4", "kill-streamer@1.1"], extra=RADIO)
    assert_down_softly(result)
    assert "streamer_replaced" in result["faults"]
    messages = list(LogReader(tmp_path / "flight.mcap").messages(["status", "telemetry"]))
    first_run = messages[0].run
    died_s = max(each.time_s for each in messages if isinstance(each, Status) and each.run == first_run)
    heard_s = min(each.time_s for each in messages if isinstance(each, Telemetry) and each.run != first_run)
    assert heard_s - died_s < 1.3  # of which the dongle is out for 0.3


@pytest.mark.slow
def test_a_team_shares_a_dongle(tmp_path, thorough):
    result = fly(tmp_path, team(tmp_path, 3 if thorough else 2), duration_s=3, extra=RADIO)
    assert_down_softly(result)
    assert result["outcome"] == "completed" and result["truth"]["least_separation"] >= 1


@pytest.mark.slow
def test_a_team_that_does_not_fit_is_told_how_many_radios_it_needs(tmp_path):
    result = fly(tmp_path, team(tmp_path, 4), extra=RADIO)
    assert result["outcome"] == "refused" and "need 2 Crazyradios" in result["error"]
    assert "no answer" not in result["error"]


@pytest.mark.slow
def test_a_team_flies_on_lighthouse_with_no_mocap_process_and_replays(tmp_path):
    (tmp_path / "setup.toml").write_text('positioning = "lighthouse"')
    result = fly(tmp_path, team(tmp_path, 2), duration_s=3, extra=[*RADIO, "--setup", "setup.toml"])
    assert_down_softly(result)
    assert result["outcome"] == "completed" and result["truth"]["least_separation"] >= 1
    services = {health.service for health in LogReader(tmp_path / "flight.mcap").messages(["health"])}
    assert "streamer" in services and "mocap" not in services
    assert replay_log(tmp_path / "flight.mcap")["identical"]
