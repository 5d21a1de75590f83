import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt import ergodicity
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.safety.phases import Outcome, Phase
from feo_rt.sensing.coverage import coverage_sum
from feo_services.log.histogram import Histogram
from feo_services.log.summary import FlightSummary
from feo_services.messages.payload import TargetFound
from feo_services.messages.streamer import Check, Preflight, Status
from feo_services.messages.topics import TOPIC_BY_SCHEMA, TOPICS
from feo_tools.drawing.thinned import Thinned
from synthetic_flight import OFFSET_M, busy_scenario, changed_map, curve, flight

LAB = load_scenario("lab")
SEARCH = list(flight(LAB))
TIMES_S = 0.1 * np.arange(31)


def summarise(scenario, messages):
    summary = FlightSummary(scenario)
    for message in messages:
        summary.feed(message)
    return summary.result()


@pytest.mark.parametrize("scenario", [LAB, busy_scenario(), load_scenario("terrain-ridge")])
def test_the_summary_of_a_known_flight(scenario):
    result = summarise(scenario, flight(scenario))
    paths = [curve(scenario, vehicle, TIMES_S) for vehicle in range(scenario.vehicle_count)]
    assert result["ergodicity"] == pytest.approx(ergodicity(scenario, paths), rel=1e-6)
    assert result["tracking_rms_m"] == pytest.approx(OFFSET_M)
    assert result["replan_ms"] == pytest.approx({"p50": 2.5, "p99": 4.0, "max": 4.0}, rel=0.01)
    assert (result["outcome"], result["faults"], result["search_s"]) == ("completed", ["mocap_lost"], 3.0)


@pytest.mark.parametrize("keep", [0.0, 0.5, 1.0])
def test_after_a_map_change_past_coverage_keeps_the_weight_it_was_given(keep):
    state, poses = changed_map(LAB, keep_coverage=keep), curve(LAB, 0, TIMES_S)
    repeated = changed_map(LAB, keep_coverage=keep)
    result = summarise(LAB, flight(LAB, extra=[(1.05, state), (2.0, repeated)]))
    mean = (keep * coverage_sum(LAB, poses[1:11]) + coverage_sum(LAB, poses[11:])) / (keep * 10 + 20)
    target = np.frombuffer(state.target).reshape(mean.shape)
    assert result["ergodicity"] == pytest.approx(LAB.basis.distance(mean, target))
    assert result["map_changes"] == 1


@given(st.randoms())
def test_the_summary_does_not_depend_on_how_the_services_messages_interleave(chance):
    lags_s = {topic.service: chance.uniform(0, 2) for topic in TOPICS}
    shuffled = sorted(SEARCH, key=lambda m: m.time_s + lags_s[TOPIC_BY_SCHEMA[type(m)].service])
    assert summarise(LAB, shuffled) == summarise(LAB, SEARCH)


def test_a_target_search_is_measured_against_its_prior():
    scenario = with_overrides(LAB, {"belief.enabled": True})
    extra = [
        (1.0, changed_map(LAB, keep_coverage=0.0)),
        (2.0, TargetFound(place_m=(1.0, 0.5), probability=0.9)),
    ]
    result = summarise(scenario, flight(scenario, extra=extra))
    assert result["ergodicity"] == pytest.approx(ergodicity(LAB, curve(LAB, 0, TIMES_S)))
    assert result["targets_found"] == [(1.0, 0.5)]


def test_a_refused_flight_says_why():
    checks = [Check("thrust", True, "ample"), Check("range", False, "it reaches 300 m", "Scale it down.")]
    refused = Status(phase=Phase.DONE, outcome=Outcome.REFUSED)
    summary = FlightSummary(LAB)
    summary.take(Preflight(checks=checks))
    assert summary.refusal is None  # it may yet pass
    summary.take(refused)
    assert summary.result()["refusal"] == "range: it reaches 300 m. Scale it down."


def test_a_team_has_its_worst_outcome_and_what_was_not_measured_is_none():
    outcomes = [Outcome.LANDED_EARLY, Outcome.COMPLETED]
    statuses = [Status(vehicle=i, phase=Phase.DONE, outcome=outcome) for i, outcome in enumerate(outcomes)]
    result = summarise(busy_scenario(), statuses)
    assert result["outcome"] == "landed_early"
    assert result["ergodicity"] is result["tracking_rms_m"] is result["replan_ms"]["p99"] is None


@given(st.lists(st.floats(1e-3, 1e5), min_size=1), st.sampled_from([50, 99]))
def test_percentiles_are_within_half_a_percent(values, percent):
    histogram = Histogram()
    for value in values:
        histogram.add(value)
    exact = np.percentile(values, percent, method="inverted_cdf")
    assert histogram.percentile(percent) == pytest.approx(exact, rel=0.0051)
    assert histogram.max == max(values)


@given(st.integers(1, 3000), st.integers(2, 50))
def test_thinning_is_even_and_bounded(count, capacity):
    thinned = Thinned(capacity)
    for item in range(count):
        thinned.add(item)
    assert thinned.items == list(range(0, count, thinned.stride))
    assert min(count, capacity // 2) <= len(thinned.items) < capacity
