"""Whole flights through the real processes, the real cflib and the real motioncapture."""

import json
import signal
import time
from pathlib import Path

import msgspec
import numpy as np
import psutil
import pytest

from feo_rt import InputError, ergodicity, load_scenario
from feo_rt.model.load import with_overrides
from feo_services import MapClient
from feo_services.log.reader import LogReader
from feo_services.log.track import TrackSampler
from feo_services.messages.base import Health
from feo_services.messages.planner import MapState, MapUpdate, Plan
from feo_services.messages.streamer import Status
from live_flight import Launched, fly, simulated_lab, start_flight

pytestmark = pytest.mark.realtime


def assert_landed_safely(truth, fence_m=0.1):
    assert not (truth["airborne"] or truth["locked"] or truth["crashed"]), truth
    assert 0 < truth["touchdown_speed"] < 1.0 and truth["fence_excess_m"] <= fence_m, truth


def of_type(messages, schema):
    return [message for message in messages if isinstance(message, schema)]


def test_a_search_is_flown_steered_and_logged(tmp_path, monkeypatch):
    with start_flight(tmp_path, duration_s=6) as flight:
        flight.wait_for_phase("search")
        monkeypatch.setenv("FEO_RUNTIME_DIR", str(flight.runtime))
        assert flight.feo("hold").returncode == 0
        flight.wait_for_phase("hold")
        refused = flight.feo("go", "--json")
        assert refused.returncode == 1 and not json.loads(refused.stdout)["accepted"]
        with MapClient() as client, pytest.raises(InputError, match="refused the map"):
            client.replace(np.zeros((4, 4)))
        assert flight.feo("resume").returncode == 0
        flight.wait_for_phase("search")
        assert flight.feo("map", "add", "--at", -1, -1, 0.3, "--share", 0.5).returncode == 0
        result = flight.finish()
    assert (result["outcome"], result["exit_status"], result["map_changes"]) == ("completed", 0, 1)
    assert_landed_safely(result["truth"], fence_m=0.02)
    assert result["tracking_rms_m"] < 0.05 and result["truth"]["touchdown_speed"] < 0.5

    log = LogReader(Path(result["log"]))
    messages = list(log.messages())
    assert not log.losses.warnings()
    statuses = [status for status in of_type(messages, Status) if status.phase in ("search", "hold")]
    steps_s = np.diff([status.time_s for status in statuses])
    jumps_mps = np.abs(np.diff([status.velocity_mps for status in statuses], axis=0)).max(axis=1)
    assert (jumps_mps <= 1.5 * steps_s + 0.01).all()
    assert [update.action for update in of_type(messages, MapUpdate)] == ["replace", "add"]
    changed = next(state for state in of_type(messages, MapState) if state.map_version == 1)
    assert any(plan.time_s >= changed.time_s for plan in of_type(messages, Plan))


def test_a_team_of_three_keeps_apart_and_the_summary_matches_the_log(tmp_path):
    scenario = with_overrides(load_scenario("lab"), {"team.other_starts": [[1, 1, 0.5], [-1, -1, 0.5]]})
    (tmp_path / "team.toml").write_text(scenario.files.toml)
    result = fly(tmp_path, "team.toml", duration_s=3)
    assert result["outcome"] == "completed"
    assert_landed_safely(result["truth"])
    assert result["truth"]["least_separation"] >= 1
    sampler = TrackSampler(3, scenario.spec.planner.dt, gimbal=False)
    points = list(filter(None, map(sampler.feed, LogReader(Path(result["log"])).messages())))
    paths = [np.array([point.pose for point in points if point.vehicle == index]) for index in range(3)]
    assert result["ergodicity"] == pytest.approx(ergodicity(scenario, paths), rel=0.02)


def test_a_rig_waits_for_the_go_admits_one_launch_and_lands_when_its_launcher_dies(tmp_path):
    with simulated_lab(tmp_path) as lab, Launched(tmp_path, "fly", "lab", "--rig", "rig.toml") as flight:
        flight.wait_until(lambda: "feo go" in flight.stderr)
        second = flight.feo("check", "--rig", "rig.toml")
        assert second.returncode == 2 and "already driving" in second.stderr
        assert not lab.truth().motors_started
        assert flight.feo("go").returncode == 0
        flight.wait_for_phase("search")
        psutil.Process(flight.wait_for(Health, lambda health: health.service == "planner").pid).suspend()
        flight.process.kill()
        flight.process.wait()
        assert not flight.survivors(patience_s=60)
        truth = lab.finish()
        assert not (truth.airborne or truth.locked) and truth.touchdown_speed < 1
        assert not list(flight.runtime.glob("*/"))
    assert not LogReader(next(tmp_path.glob("logs/*.mcap"))).losses.cut_short


def test_the_first_ctrl_c_lands_and_the_second_cuts_the_motors(tmp_path):
    with start_flight(tmp_path, duration_s=60) as flight:
        flight.wait_for_phase("search")
        flight.process.send_signal(signal.SIGINT)
        flight.wait_for_phase("land")
        time.sleep(0.1)
        flight.process.send_signal(signal.SIGINT)
        result = flight.finish()
    assert (result["outcome"], result["exit_status"], result["truth"]["locked"]) == (
        "emergency_stop",
        1,
        True,
    )


def test_an_interrupt_while_starting_leaves_nothing_behind(tmp_path):
    with start_flight(tmp_path) as flight:
        flight.connection()
        flight.process.send_signal(signal.SIGINT)
        result = flight.finish()
    assert (result["outcome"], result["exit_status"]) == ("refused", 1)


@pytest.mark.slow
def test_a_closed_terminal_lands_and_the_summary_needs_no_recorder(tmp_path):
    with start_flight(tmp_path, duration_s=60, faults=["kill-recorder@0.2+100"]) as flight:
        flight.wait_for(Status, lambda status: status.search_elapsed_s > 1.5)
        flight.process.send_signal(signal.SIGHUP)
        result = flight.finish()
    assert result["outcome"] == "landed_early" and result["search_s"] > 1.5 and result["ergodicity"] > 0
    assert_landed_safely(result["truth"])
    assert not LogReader(Path(result["log"])).losses.cut_short


@pytest.mark.slow
def test_terrain_is_searched_with_a_gimbal(tmp_path):
    with start_flight(tmp_path, "terrain-ridge", duration_s=3) as flight:
        result = flight.finish()
        assert not list(flight.runtime.glob("*/"))
    assert result["outcome"] == "completed"
    assert_landed_safely(result["truth"])
    tilts = [angles.tilt for angles in LogReader(Path(result["log"])).messages(["gimbal_angles"])]
    assert np.abs(tilts).max() > 0.05


@pytest.mark.slow
def test_services_that_are_started_one_by_one_fly_together(tmp_path):
    with simulated_lab(tmp_path) as lab, Launched(tmp_path, "service", "mocap", "--rig", "rig.toml") as mocap:
        mocap.wait_until(lambda: "ready" in mocap.stderr)
        with (
            mocap.beside("service", "planner", "--rig", "rig.toml") as planner,
            mocap.beside("service", "streamer", "lab", "--rig", "rig.toml", "--duration", 60) as streamer,
        ):
            streamer.wait_until(lambda: "feo go" in streamer.stderr and "ready" in planner.stderr)
            assert mocap.feo("go").returncode == 0
            streamer.wait_for_phase("search")
            mocap.process.send_signal(signal.SIGINT)  # it has the vehicle land before it stops
            assert [each.process.wait(100) for each in (mocap, streamer, planner)] == [0, 1, 0]
            assert "landed_early" in streamer.stdout and "mocap_" not in streamer.stdout
        assert_landed_safely(msgspec.to_builtins(lab.finish()))


@pytest.mark.slow
def test_a_streamer_that_hangs_after_its_launcher_has_died_is_replaced(tmp_path):
    with simulated_lab(tmp_path) as lab, Launched(tmp_path, "fly", "lab", "--rig", "rig.toml") as flight:
        flight.wait_until(lambda: "feo go" in flight.stderr)
        flight.wait_for(Health, lambda health: health.service == "standby")
        assert flight.feo("go").returncode == 0
        flight.wait_for_phase("search")
        streamer = psutil.Process(flight.wait_for(Health, lambda health: health.service == "streamer").pid)
        flight.process.kill()
        flight.process.wait()
        time.sleep(0.2)  # as the launcher goes, every stopped service is woken once
        streamer.suspend()
        assert not flight.survivors(patience_s=40)
        assert_landed_safely(msgspec.to_builtins(lab.finish()), fence_m=0.5)
