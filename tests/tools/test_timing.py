import pytest

from feo_rt.config.rig import TimingBudgets
from feo_rt.safety.phases import Outcome, Phase
from feo_services.messages.base import Health
from feo_services.messages.planner import Replan
from feo_services.messages.streamer import LinkTiming, Status
from feo_tools.timing.measure import timing_lines
from feo_tools.timing.samples import FIGURES, Samples
from live_flight import Launched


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


@pytest.mark.realtime
def test_a_timing_run_measures_every_figure_and_sends_nothing_that_could_start_a_motor(tmp_path):
    with Launched(tmp_path, "timing", "--sim", "--duration", 2, "--json") as timing:
        result = timing.finish()
    assert result["exit_status"] == (not result["passed"]) and "run" not in result["failures"]
    assert all(0 < result[name]["p50"] <= result[name]["p99"] <= result[name]["max"] for name in FIGURES)
    assert result["machine"]["zeromq_hop_ms"]["p50"] > 0
    assert set(result["services"]) == {"launcher", "mocap", "planner", "streamer"}
    assert not result["truth"]["motors_started"]
    assert "bare timer period" in "\n".join(timing_lines(result))
