import msgspec
import numpy as np
import pytest

from feo_rt.config.scenario import Gaussian
from feo_rt.errors import InputError
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.sensing.tally import tally_of
from feo_services.belief.core import BeliefCore
from feo_services.log.earlier import POSE, EarlierFlights
from feo_services.log.reader import LogReader
from feo_services.log.summary import FlightSummary
from feo_services.messages.payload import BeliefState
from feo_services.messages.planner import MapUpdate, Memory
from feo_services.planner.core import PlannerCore
from feo_services.sim.faults import parse_fault
from feo_services.sim.setup import simulator_rig
from feo_services.sim.stepped.flight import fly_simulated
from feo_tools.dashboard.view import FlightView
from feo_tools.logs.continuing import continued, continuing_note
from feo_tools.logs.info import describe
from feo_tools.replay.log_replay import replay_log
from feo_tools.report.history import read_history

LAB = load_scenario("lab")
FIGURES = ("ergodicity", "seen", "found", "mean_time_s")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A flight whose map changes on the way, and halves the past."""
    path, peak = tmp_path_factory.mktemp("sorties") / "first.mcap", Gaussian(1.0, (0.5, 0.5), 0.3)
    update = MapUpdate(request_id="a", action="add", gaussians=(peak,), keep_coverage=0.5)
    return _flown(LAB, path, requests=[(1.0, update)])


def _flown(scenario, path, duration_s=2.0, **more):
    result = fly_simulated(scenario, duration_s, log_path=path, **more)
    log = LogReader(path)
    log.result = result
    return log


def memory_of(scenario):
    sent = PlannerCore(scenario, simulator_rig(scenario)).tick(1.0)
    return next(message for message in sent if isinstance(message, Memory))


def test_the_next_flight_begins_with_the_figures_and_memory_that_the_last_ended_with(first):
    scenario = continued(LAB, first)
    summary, view = FlightSummary(scenario).result(), FlightView(scenario, first.rig)
    assert [summary[name] for name in FIGURES] == pytest.approx([first.result[name] for name in FIGURES])
    assert view.search.seen == pytest.approx(summary["seen"])
    *_, last = first.messages(["memory"])
    memory = memory_of(scenario)
    assert (memory.target, memory.map_version) == (last.target, 1)
    assert memory.coverage_count == pytest.approx(last.coverage_count, abs=0.51)
    assert np.frombuffer(memory.coverage_sum) == pytest.approx(np.frombuffer(last.coverage_sum), abs=1.5)


def test_a_continued_log_stands_alone_counts_every_flight_and_replays(first, tmp_path):
    second = _flown(continued(LAB, first), tmp_path / "second.mcap")
    info, history = describe(second), read_history(second)
    assert (info["flights"], round(info["total_search_s"])) == (2, 4)
    assert info["seen"] == pytest.approx(second.result["seen"]) and info["seen"] > first.result["seen"]
    assert history.summary.ergodicity == pytest.approx(second.result["ergodicity"])
    assert replay_log(second.path)["identical"]
    earlier = EarlierFlights(continued(LAB, second))
    missed = [tally_of(LAB, [track[:, POSE]], 0.1).missed for track in earlier.tracks]
    assert earlier.count == 2 and history.summary.tally.missed == pytest.approx(missed[0] * missed[1])


def test_the_team_the_step_the_modes_and_the_goal_may_change(first):
    changes = {"team.other_starts": [[1.0, 1.0, 0.5]], "planner.dt": 0.05, "workspace.modes": 7}
    memory = memory_of(continued(with_overrides(LAB, changes | {"planner.goal": "find"}), first))
    assert memory.coverage_count == pytest.approx(2 * memory_of(continued(LAB, first)).coverage_count)
    assert len(memory.target) == 8 * 49 and np.frombuffer(memory.exposure, "<f2").max() > 1


def test_a_cut_log_gives_what_it_has(first, tmp_path):
    content, cut = first.path.read_bytes(), tmp_path / "cut.mcap"
    for share in np.arange(0.2, 1.0, 0.05):
        cut.write_bytes(content[: int(share * len(content))])
        scenario = continued(LAB, log := LogReader(cut))
        if EarlierFlights(scenario).search_s:
            break
    assert 0 < EarlierFlights(scenario).search_s < 1.9 and "truncated" in continuing_note(scenario, log)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"workspace.upper": [2.5, 2.0]}, "workspace is"),
        ({"keep_out.cylinders": [{"centre": [0.5, 0.5], "radius": 0.1}]}, "keep_out cylinders"),
        ({"surface.hills": [{"height": 0.1, "mean": [1.0, 1.0], "sigma": 0.3}]}, "other heights"),
        ({"map.gaussians[0].sigma": 0.61}, "map differs"),
        ({"sensor.radius_per_height": 0.4}, "radius_per_height = 0.4"),
        ({"belief.enabled": True}, "belief.enabled is false"),
    ],
)
def test_another_room_is_refused_with_the_reason(first, changes, reason):
    with pytest.raises(InputError, match=reason):
        continued(with_overrides(LAB, changes), first)


def test_a_damaged_past_is_refused(first):
    scenario = continued(LAB, first)
    object.__setattr__(scenario, "files", msgspec.structs.replace(scenario.files, earlier=b"\x81"))
    with pytest.raises(InputError, match="earlier flights"):
        FlightSummary(scenario)


def test_the_belief_outlives_its_service_and_its_flight(tmp_path):
    scenario = with_overrides(LAB, {"belief.enabled": True})
    log = _flown(scenario, tmp_path / "a.mcap", 3.0, faults=[parse_fault("kill-belief@1.6", 1)])
    states = [message for message in log.messages(["belief"]) if isinstance(message, BeliefState)]
    assert len({state.run for state in states}) == 2
    assert [state.looks for state in states] == sorted(state.looks for state in states)
    assert states[-1].looks > 15  # more than either run took
    fresh, carried = BeliefCore(scenario), BeliefCore(continued(scenario, log)).belief
    prior = fresh.belief.probabilities
    fresh.on_message(states[-1], 0.0)
    last = fresh.belief.probabilities
    assert np.frombuffer(fresh.state().surprisals, "<f2") == pytest.approx(
        np.frombuffer(states[-1].surprisals, "<f2")
    )
    assert carried.looks >= states[-1].looks  # the log also has those that no service heard
    assert np.abs(carried.probabilities - last).sum() < np.abs(carried.probabilities - prior).sum()
