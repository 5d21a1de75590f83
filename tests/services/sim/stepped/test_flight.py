"""Whole flights in simulated time."""

import gc
import signal
import tracemalloc

import numpy as np
import pytest
from msgspec.structs import replace

from feo_rt.config.scenario import Gaussian
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.safety.phases import Phase
from feo_services.log.reader import LogReader
from feo_services.messages.base import Ack
from feo_services.messages.mocap import State
from feo_services.messages.payload import GimbalAngles, TargetFound
from feo_services.messages.planner import MapUpdate, Replan
from feo_services.messages.streamer import Command, Status
from feo_services.messages.topics import encode
from feo_services.sim.faults import parse_faults
from feo_services.sim.setup import Setup
from feo_services.sim.stepped.flight import SimulatedFlight, fly_simulated
from feo_services.sim.stepped.link import DirectRadio
from feo_services.streamer.radio import FullState, LinkFailed
from feo_tools.replay.log_replay import replay_log
from streamer_flights import Watched

LAB = load_scenario("lab")
QUICK = with_overrides(LAB, {"planner.steps": 10, "workspace.modes": 5})


def flown(scenario=QUICK, duration_s=3.0, faults="none", **options):
    messages = []
    faults = parse_faults(faults, scenario.vehicle_count)
    return fly_simulated(scenario, duration_s, faults, watch=messages.append, **options), messages


def test_a_flight_completes_and_its_log_holds_every_message(tmp_path):
    result, messages = flown(log_path=tmp_path / "flight.mcap")
    assert (result["outcome"], result["faults"]) == ("completed", [])
    assert result["tracking_rms_m"] < 0.05 and result["replan_ms"]["p50"] > 0
    assert 0 < result["truth"]["touchdown_speed"] < 0.5 and not result["truth"]["locked"]
    assert list(map(encode, LogReader(tmp_path / "flight.mcap").messages())) == list(map(encode, messages))


def test_the_seed_decides_every_message():
    def sent(seed):
        _, messages = flown(QUICK, 1.5, "packet-loss@0,gust@0.5", setup=Setup(seed=seed))
        return [encode(replace(m, solve_ms=0) if isinstance(m, Replan) else m) for m in messages]

    assert sent(1) == sent(1) != sent(2)


@pytest.mark.parametrize(
    ("fault", "outcome", "planner_runs", "streamer_runs"),
    [
        ("kill-planner@1", "completed", 2, 1),
        ("planner-hang@1+0.5", "completed", 1, 1),
        ("planner-hang@1", "completed", 2, 1),
        ("planner-nan@1", "landed_early", 1, 1),
        ("kill-mocap@1", "completed", 1, 1),
        ("kill-streamer@1", "landed_early", 1, 2),
        ("link-loss@1", "emergency_stop", 1, 1),
    ],
)
def test_services_are_replaced_as_the_launcher_does(fault, outcome, planner_runs, streamer_runs):
    result, messages = flown(faults=fault)
    runs = [len({m.run for m in messages if isinstance(m, schema)}) for schema in (Replan, Status)]
    assert (result["outcome"], runs) == (outcome, [planner_runs, streamer_runs])


def test_a_killed_recorder_leaves_a_gap(tmp_path):
    result, messages = flown(faults="kill-recorder@1+0.9", log_path=tmp_path / "flight.mcap")
    log = LogReader(tmp_path / "flight.mcap")
    missing = sum(isinstance(m, Status) for m in messages) - len(list(log.messages(["status"])))
    assert result["outcome"] == "completed" and 0.9 <= missing / 50 <= 2.1  # a new recorder has to load


def test_a_hung_streamer_is_killed_and_its_standby_lands():
    flight = SimulatedFlight(LAB, 8.0)
    flight.watchers.append(
        lambda _: (
            flight.now_s > flight.search_began_s + 1
            and not flight.warnings
            and flight._supervisor.worker("streamer").signal(signal.SIGSTOP)
        )
    )
    result = flight.run()
    assert flight.warnings[0] == "streamer: silent for 0.8 s, so it is killed"
    assert result["outcome"] == "landed_early" and result["truth"]["touchdown_speed"] < 1


def test_commands_and_maps_arrive_when_they_are_due():
    update = MapUpdate(request_id="map", action="replace", gaussians=(Gaussian(1.0, (1.0, 1.0), 0.2),))
    requests = [
        (0.5, update),
        (1.0, Command(request_id="hold", action="hold")),
        (3.0, Command(request_id="resume", action="resume")),
    ]
    result, messages = flown(LAB, 6.0, requests=requests)
    searching = [m for m in messages if isinstance(m, Status) and m.phase is Phase.SEARCH]
    answered_s = {
        m.request_id: m.time_s - searching[0].time_s for m in messages if isinstance(m, Ack) and m.accepted
    }
    assert [answered_s[name] for name in ("map", "hold", "resume")] == pytest.approx([0.5, 1, 3], abs=0.11)
    assert result["outcome"] == "completed" and searching[-1].position_m[:2] == pytest.approx((1, 1), abs=0.5)
    assert update.run == 0  # the caller's message can be used again


def test_one_of_a_team_lands_and_the_other_finishes():
    team = with_overrides(QUICK, {"team.other_starts": [[1.0, 0.0, 0.5]]})
    result, messages = flown(team, 4.0, "battery-low:1@0.5")
    outcomes = {m.vehicle: m.outcome for m in messages if isinstance(m, Status)}
    assert outcomes == {0: "completed", 1: "landed_early"} and result["truth"]["least_separation"] >= 1


def test_the_gimbal_is_flown_over_terrain():
    result, messages = flown(with_overrides(load_scenario("terrain-ridge"), {"planner.steps": 10}), 2.0)
    assert result["outcome"] == "completed"
    assert max(abs(m.tilt) for m in messages if isinstance(m, GimbalAngles)) > 0.05


def test_the_belief_leads_it_to_a_hidden_target(tmp_path):
    scenario = with_overrides(LAB, {"belief.enabled": True})
    result, messages = flown(
        scenario, 12.0, setup=Setup(targets_m=((1.1, -0.8),)), log_path=tmp_path / "a.mcap"
    )
    assert replay_log(tmp_path / "a.mcap", {})["identical"]
    (found,) = (message for message in messages if isinstance(message, TargetFound))
    assert np.allclose(found.place_m, (1.1, -0.8), atol=0.15) and result["outcome"] == "completed"


@pytest.mark.slow
@pytest.mark.thorough
def test_memory_stays_flat(thorough):
    duration_s = 240.0 if thorough else 30.0
    flight, used = SimulatedFlight(LAB, duration_s), []

    def sample():
        if flight.now_s > duration_s / 4 * (len(used) + 1):
            gc.collect()
            used.append(tracemalloc.get_traced_memory()[0])

    tracemalloc.start()
    try:
        assert flight.run(until=sample)["outcome"] == "completed"
    finally:
        tracemalloc.stop()
    # The solver's arrays vary by 0.2 MB with the itinerary's length. A kept topic would take more.
    assert used[-1] - used[0] < 500_000


@pytest.mark.parametrize(("onset", "phase"), [("takeoff", "takeoff"), ("land", "land")])
def test_a_fault_is_timed_from_its_phase(onset, phase):
    watched = Watched(duration_s=0.5, faults=[f"gust@{onset}:0.3+0.1"]).run()
    entered_s = next(status.time_s for status in watched.of(Status) if status.phase == phase)
    assert watched.flight.injected[0][0] - entered_s == pytest.approx(0.3, abs=0.011)


@pytest.mark.parametrize(("kind", "poses_stop"), [("host-stall", True), ("streamer-hang", False)])
def test_a_stall_stops_every_service_and_a_hang_the_streamer(kind, poses_stop):
    watched = Watched(duration_s=1.0, faults=[f"{kind}@0.2+0.4"]).run()
    status_gap_s, pose_gap_s = (
        np.diff([m.time_s for m in watched.of(each)]).max() for each in (Status, State)
    )
    assert status_gap_s == pytest.approx(0.4, abs=0.03) and (pose_gap_s > 0.3) == poses_stop


def test_a_fault_with_a_period_comes_until_the_flight_is_over():
    flight = Watched(duration_s=0.5, faults=["packet-loss@0+0.1/0.7"]).run().flight
    times_s = [time_s for time_s, _ in flight.injected]
    assert np.diff(times_s) == pytest.approx(0.7, abs=0.011) and flight.now_s - times_s[-1] < 0.71


def test_a_setpoint_that_does_not_fit_its_packet_fails_the_link():
    radio = DirectRadio(Watched().vehicle)
    radio.send(FullState((0.0, 0.0, -33.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0))
    assert any(isinstance(item, LinkFailed) for item in radio.receive())


def test_the_shortest_pause_is_not_lost_to_rounding():
    assert parse_faults("link-loss@1+1.1/1.15", 1)[0].period_s == 1.15
