import socket
import threading
from contextlib import contextmanager, suppress

import pytest

from feo_rt.config.rig import TimingBudgets
from feo_rt.files.rig import rig_toml
from feo_rt.safety.phases import Outcome, Phase
from feo_services.messages.base import Health
from feo_services.messages.planner import Replan
from feo_services.messages.streamer import LinkTiming, Status
from feo_tools.timing.measure import timing_lines
from feo_tools.timing.samples import FIGURES, Samples
from live_flight import Launched, simulated_lab

# Parameters, memories, logs, poses, version queries and echoes. Setpoints use ports 3, 7 and 8, and arming 9.
HARMLESS_PORTS = (2, 4, 5, 6, 13, 15)


def link(pose_ms=0.5, lost=0):
    return LinkTiming(
        pose_to_radio_ms=[pose_ms] * 50,
        setpoint_period_ms=[20.0] * 25,
        state_to_setpoint_ms=[100.0],
        round_trip_ms=[3.0] * 6,
        echoes_lost=lost,
    )


def judge(*during, before=(), outcome=Outcome.COMPLETED):
    samples = Samples(lambda: None)
    replan = Replan(
        consumed=[], iterations=1, status="planned", solve_ms=1, budget_ms=20, flown_ergodicity=None
    )
    end = Status(vehicle=0, phase=Phase.DONE, outcome=outcome, search_elapsed_s=1.0)
    for message in [*before, Status(vehicle=0, phase=Phase.SEARCH), replan, *during, end]:
        samples.feed(message)
    return samples.result(TimingBudgets())


def test_start_up_does_not_count():
    assert judge(link(), before=[link(pose_ms=500)])["passed"]


def test_each_missed_budget_is_named():
    result = judge(link(pose_ms=50, lost=2))
    assert not result["passed"] and set(result["failures"]) == {"pose_to_radio_ms", "radio_loss"}
    assert result["radio_loss"]["share"] == 0.25


def test_what_was_not_measured_or_not_finished_does_not_pass():
    assert judge()["failures"]["pose_to_radio_ms"] == "nothing was measured"
    assert set(judge(link(), outcome=Outcome.LANDED_EARLY)["failures"]) == {"run"}


def test_processor_use_and_missed_ticks_are_those_of_the_run():
    beats = [
        Health(service="planner", state="ready", time_s=time_s, cpu_s=cpu_s, missed_ticks=missed)
        for time_s, cpu_s, missed in ((10, 30.0, 7), (12, 30.5, 9))
    ]
    usage = judge(link(), *beats)["services"]["planner"]
    assert (usage["cpu_percent"], usage["missed_ticks"]) == (25, 2)


@contextmanager
def tapped(uri):
    """Another address for a simulated vehicle, and the list of all packets sent to it."""
    vehicle, packets, done = ("127.0.0.1", int(uri.rpartition(":")[2])), [], threading.Event()

    def relay():
        client = None
        while not done.is_set():
            with suppress(OSError):
                packet, sender = tap.recvfrom(64)
                if sender != vehicle:
                    client = sender
                    packets.append(packet)
                tap.sendto(packet, client if sender == vehicle else vehicle)

    with socket.socket(type=socket.SOCK_DGRAM) as tap:
        tap.bind(("127.0.0.1", 0))
        tap.settimeout(0.05)
        thread = threading.Thread(target=relay)
        thread.start()
        try:
            yield f"udp://127.0.0.1:{tap.getsockname()[1]}", packets
        finally:
            done.set()
            thread.join()


@pytest.mark.realtime
def test_a_timing_run_measures_every_figure_and_sends_nothing_that_could_start_a_motor(tmp_path):
    with simulated_lab(tmp_path) as lab, tapped(lab.rig.vehicles[0].uri) as (uri, packets):
        (tmp_path / "rig.toml").write_text(rig_toml(lab.rig).replace(lab.rig.vehicles[0].uri, uri))
        with Launched(tmp_path, "timing", "--rig", "rig.toml", "--duration", 2, "--json") as timing:
            result = timing.finish()
        assert not lab.finish().motors_started
    assert len(packets) > 200
    for packet in packets:
        assert packet[0] >> 4 in HARMLESS_PORTS or (packet[0] >> 4 == 3 and not any(packet[1:])), packet.hex()
    assert result["exit_status"] == (not result["passed"]) and "run" not in result["failures"]
    assert all(0 < result[name]["p50"] <= result[name]["p99"] <= result[name]["max"] for name in FIGURES)
    assert result["machine"]["zeromq_hop_ms"]["p50"] > 0
    assert set(result["services"]) == {"launcher", "mocap", "planner", "streamer"}
    assert "bare timer period" in "\n".join(timing_lines(result))


@pytest.mark.realtime
def test_with_a_deck_no_pose_is_forwarded_and_that_is_no_failure(tmp_path):
    (tmp_path / "setup.toml").write_text('positioning = "loco"')
    with Launched(tmp_path, "timing", "--sim", "--setup", "setup.toml", "--duration", 1, "--json") as timing:
        result = timing.finish()
    assert not {"run", "pose_to_radio_ms"} & set(result["failures"])
    assert result["pose_to_radio_ms"]["samples"] == 0 < result["state_to_setpoint_ms"]["samples"]
