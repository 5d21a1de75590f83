import json
import subprocess
import sys

import msgspec
import numpy as np
import pytest

from feo_rt.config.scenario import Gaussian
from feo_rt.model.load import load_scenario
from feo_services.log.reader import LogReader
from feo_services.log.writer import LogWriter
from feo_services.messages.mocap import Frame, State
from feo_services.messages.planner import MapUpdate, Plan, Replan
from feo_services.messages.streamer import Status
from feo_services.sim.faults import parse_fault
from feo_services.sim.stepped.flight import fly_simulated
from feo_tools.cli import main
from feo_tools.logs.info import describe
from feo_tools.replay.log_replay import replay_log
from feo_tools.replay.playback import harmless_rig
from live_flight import Launched, fly
from synthetic_flight import busy_scenario, flight, rig_for, write_log

LAB = load_scenario("lab")
REGION = MapUpdate(request_id="region", action="add", gaussians=(Gaussian(1.0, (-1.0, -1.0), 0.3),))


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "a.mcap"
    fly_simulated(LAB, 3.0, requests=[(1.5, REGION)], log_path=path)
    return path


def rewritten(log, tmp_path, edit):
    """A copy of the log after `edit` has had its way with the list of (arrival, message)."""
    reader = LogReader(log)
    timed = [(reader.end_s, message) for message in reader.messages()]
    edit(timed)
    with LogWriter(tmp_path / "edited.mcap", reader.scenario_files, reader.rig) as writer:
        for arrival_s, message in timed:
            writer.write(message, arrival_s)
    return tmp_path / "edited.mcap"


def after_plan(timed, number, schema):
    """The index of the first message of this type from that plan on."""
    start = [index for index, (_, message) in enumerate(timed) if isinstance(message, Plan)][number]
    return next(index for index in range(start, len(timed)) if isinstance(timed[index][1], schema))


def replay(capsys, *arguments):
    status = main(["replay", *map(str, arguments), "--json"])
    return json.loads(capsys.readouterr().out) | {"exit_status": status}


def test_a_flight_with_a_map_change_replays_bit_for_bit(log, capsys):
    result = replay(capsys, log)
    assert (result["identical"], result["truncated"], result["exit_status"]) == (True, False, 0)
    assert result["plans"] == len(list(LogReader(log).messages(["plan"]))) > 20
    assert result["states"] == len(list(LogReader(log).messages(["state"])))
    assert result["warnings"] == []


@pytest.mark.parametrize(
    ("scenario", "faults"),
    [
        (LAB, ["kill-planner@0.5", "kill-mocap@3", "mocap-jump@3.5"]),
        (LAB, ["planner-hang@0.5+1", "planner-nan@2+0.3", "mocap-loss@2.5+0.1"]),
        (busy_scenario(), []),
        (load_scenario("terrain-ridge"), []),
    ],
)
def test_restarts_faults_teams_and_terrain_replay_bit_for_bit(tmp_path, scenario, faults):
    fly_simulated(
        scenario, 3.0 if faults else 1.0, list(map(parse_fault, faults)), log_path=tmp_path / "a.mcap"
    )
    result = replay_log(tmp_path / "a.mcap")
    assert result["identical"] and result["plans"] >= 10 and result["unchecked_plans"] == 0


def test_the_order_in_which_services_reach_the_recorder_does_not_matter(log, tmp_path):
    def delay_mocap(timed):
        timed[:] = sorted(((s + 0.5 * isinstance(m, Frame | State), m) for s, m in timed), key=lambda t: t[0])

    result = replay_log(rewritten(log, tmp_path, delay_mocap))
    assert result["identical"] and result["plans"] == replay_log(log)["plans"]


def test_one_changed_pose_is_found_and_changes_the_plans_after_it(log, tmp_path, capsys):
    def nudge(timed):
        nudge.frame = timed[after_plan(timed, 10, Frame)][1]
        for body in nudge.frame.bodies.values():
            body.position = (body.position[0] + 0.001, *body.position[1:])

    result = replay(capsys, rewritten(log, tmp_path, nudge))
    first = result["first_divergence"]
    assert (result["identical"], result["exit_status"]) == (False, 1)
    assert (first["topic"], first["seq"]) == ("state", nudge.frame.seq) and 0 < first["difference_m"] <= 0.001
    assert 0 < result["differing_plans"] <= result["plans"] - 10


def test_one_changed_bit_in_a_plan_is_found(log, tmp_path, capsys):
    def flip(timed):
        plan = timed[after_plan(timed, 7, Plan)][1]
        plan.controls = bytes([plan.controls[0] ^ 1]) + plan.controls[1:]

    assert main(["replay", str(rewritten(log, tmp_path, flip))]) == 1
    printed = capsys.readouterr().out
    assert "different: 1 of" in printed and "plan 7 of vehicle 0" in printed and "(controls)" in printed


def test_a_cut_log_replays_as_far_as_it_goes(log, tmp_path, capsys):
    whole, counts = log.read_bytes(), []
    for share in np.linspace(0.3, 0.7, 5):
        (tmp_path / "cut.mcap").write_bytes(whole[: int(share * len(whole))])
        result = replay(capsys, tmp_path / "cut.mcap")
        assert result["identical"] and result["truncated"]
        counts.append(result["plans"])
    assert counts == sorted(counts) and counts[0] < counts[-1]


def test_plans_past_a_gap_are_unchecked_rather_than_different(log, tmp_path):
    def drop(timed):
        del timed[after_plan(timed, 10, Replan) + 1 : after_plan(timed, 15, Replan) + 1]

    result = replay_log(rewritten(log, tmp_path, drop))
    assert (result["identical"], result["plans"]) == (True, 11) and result["unchecked_plans"] > 10
    assert any("could not be checked" in warning for warning in result["warnings"])


def test_an_empty_log_is_not_called_identical(tmp_path):
    assert not replay_log(write_log(tmp_path / "a.mcap", LAB, []))["identical"]


def test_other_settings_are_compared_with_the_recorded_ones(log, capsys):
    result = replay(capsys, log, "--set", "sensor.radius_per_height=0.1", "--set", "workspace.modes=8")
    recorded, changed = result["comparison"]["recorded"], result["comparison"]["changed"]
    assert result["identical"] is False and result["max_difference_m"] > 0.02
    assert changed["plans"] + changed["uncertified"] == recorded["plans"] > 20
    assert changed["plans"] > changed["uncertified"]
    assert changed["planned_ergodicity"] != recorded["planned_ergodicity"]
    assert replay(capsys, log, "--set", "planner.steps=100")["identical"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--set planner.step=5", "steps"),
        ("--set team.other_starts=[[1,1,0.5]]", "number of vehicles"),
        ("--speed 2", "--play"),
        ("--body cf1", "for recordings"),
        ("--play --set planner.steps=50", "--live-planner"),
    ],
)
def test_bad_usage_is_explained(log, capsys, arguments, cause):
    assert main(["replay", str(log), *arguments.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.fixture
def walk(tmp_path):
    times_s = np.arange(0, 3, 0.01)
    path_m = np.column_stack([times_s, 3 * np.sin(times_s), np.cos(times_s), 0.6 * times_s])
    np.savetxt(tmp_path / "walk.csv", path_m, delimiter=",", header="t,x,y,z", comments="")
    return tmp_path / "walk.csv"


def test_a_recording_that_ignores_the_limits_replays_into_the_planner(walk, capsys):
    for choice in ([], ["--scenario", "lab"]):
        result = replay(capsys, walk, *choice)
        assert (result["exit_status"], result["identical"], result["frames"]) == (0, None, 300)
        assert result["plans"] >= 27 and result["ergodicity"] > 0


def test_replay_has_no_way_to_a_radio():
    rig = msgspec.structs.replace(rig_for(LAB).vehicles[0], uri="radio://0/80/2M/E7E7E7E7E7")
    assert "radio" not in harmless_rig(msgspec.structs.replace(rig_for(LAB), vehicles=(rig,))).vehicles[0].uri
    modules = "feo_tools.replay.playback, feo_tools.replay.log_replay, feo_tools.replay.recording"
    check = f"import sys, {modules}; sys.exit('cflib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.realtime
def test_a_played_log_feeds_another_shells_dashboard_which_ends_with_it(tmp_path):
    unfinished = [message for message in flight(LAB, 20.0) if getattr(message, "outcome", None) is None]
    write_log(tmp_path / "a.mcap", LAB, unfinished)
    with Launched(tmp_path, "replay", "a.mcap", "--play", "--from", 8, "--speed", 3, "--json") as player:
        assert player.wait_for(Status).search_elapsed_s >= 8
        watched = player.feo("dashboard")
        assert watched.returncode == 0 and "search" in watched.stderr
        assert player.finish()["plans"] == 121


@pytest.mark.realtime
def test_a_recording_plays_to_its_end(walk, tmp_path):
    with Launched(tmp_path, "replay", walk, "--play", "--speed", 100, "--json") as player:
        assert player.finish()["messages"] == 3 * 300


@pytest.mark.realtime
def test_a_live_planner_plans_from_a_played_log(log, tmp_path):
    recorded_run = next(LogReader(log).messages(["plan"])).run
    reader = LogReader(log)
    search_s = next(m.time_s for m in reader.messages(["plan"])) - reader.start_s
    with Launched(
        tmp_path, "replay", log, "--play", "--live-planner", "--from", search_s, "--json"
    ) as player:
        assert player.wait_for(Plan).run != recorded_run
        assert player.wait_for(Replan, lambda replan: replan.flown_ergodicity).flown_ergodicity > 0
        player.process.terminate()
        assert player.finish()["plans"] > 0


@pytest.mark.realtime
def test_a_real_flight_with_a_killed_planner_replays_bit_for_bit_and_agrees_with_its_log(tmp_path):
    flown = fly(tmp_path, duration_s=2, faults=["kill-planner@0.5"])
    assert flown["ergodicity"] == pytest.approx(describe(LogReader(tmp_path / "flight.mcap"))["ergodicity"])
    assert len({replan.run for replan in LogReader(tmp_path / "flight.mcap").messages(["replan"])}) == 2
    result = replay_log(tmp_path / "flight.mcap")
    assert result["identical"] and result["plans"] > 10 and not result["truncated"]


def test_a_log_of_another_release_is_checked_as_far_as_it_can_be(log, tmp_path, capsys, monkeypatch):
    def overdrive(timed):
        index = after_plan(timed, 5, Plan)
        arrival_s, sent = timed[index]
        controls = 10.0 * np.frombuffer(sent.controls, "<f8")
        timed[index] = arrival_s, msgspec.structs.replace(sent, controls=controls.tobytes())

    with monkeypatch.context() as earlier:
        earlier.setattr("feo_services.log.provenance.__version__", "0.0.9")
        old = rewritten(log, tmp_path, overdrive)
    result = replay(capsys, old)
    assert (result["recorded_by"], result["identical"], result["exit_status"]) == ("0.0.9", None, 0)
    assert (result["plans"] > 20, result["uncertified_plans"], result["differing_states"]) == (True, 1, 0)
    assert main(["replay", str(old)]) == 0
    assert "another version, feo-rt 0.0.9, wrote this log" in capsys.readouterr().out
