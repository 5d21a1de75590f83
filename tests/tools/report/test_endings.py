"""What the page says of flights in the stepped simulator, against what the simulator knows."""

import re

import pytest

from feo_rt.safety.faults import Fault
from feo_services.log.reader import LogReader
from feo_services.sim.faults import parse_fault
from feo_services.sim.stepped.flight import fly_simulated
from feo_tools.report.endings import ending_of, flown_phases
from feo_tools.report.history import read_history
from feo_tools.report.wording import fault_words
from streamer_flights import LAB, command
from synthetic_flight import flight, write_log


def flown(tmp_path, faults=(), action=None):
    faults, requests = [parse_fault(text, 1) for text in faults], [(1.0, command(action))] * bool(action)
    duration_s = 8.0 if faults or action else 1.0
    result = fly_simulated(LAB, duration_s, faults, requests=requests, log_path=tmp_path / "a.mcap")
    history = read_history(LogReader(tmp_path / "a.mcap"))
    [vehicle] = history.vehicles
    return (
        ending_of(history, vehicle),
        [phase.name for phase in flown_phases(history, vehicle)],
        result["truth"],
    )


def test_a_fall_is_called_a_fall_with_its_cause_and_speed(tmp_path):
    ending, phases, truth = flown(tmp_path, ["link-loss@1"])
    assert (ending.style, ending.how) == ("bad", "fell") and truth["crashed"]
    assert ending.details.startswith("The radio link was lost.")
    speed_mps = float(re.search(r"at (\S+) m/s or more", ending.details)[1])
    assert 0.6 * truth["touchdown_speed"] < speed_mps <= truth["touchdown_speed"]
    assert phases[-1] == "fell" and not {"land", "touchdown"} & set(phases)


@pytest.mark.parametrize(
    ("faults", "action", "style", "how", "why"),
    [
        ([], None, "good", "landed softly", "The search was over."),
        (["mocap-loss@1"], None, "warning", "landed blind", "The position was lost."),
        (["mocap-loss@0.2+0.4", "battery-low@1"], None, "warning", "landed softly", "The battery ran low."),
        ([], "home", "warning", "landed softly", "The operator called it home."),
        ([], "stop", "bad", "fell", "The operator cut the motors."),
    ],
)
def test_each_way_down_is_told_apart_with_its_cause(tmp_path, faults, action, style, how, why):
    ending, phases, _ = flown(tmp_path, faults, action)
    assert (ending.style, ending.how, phases[-1]) == (style, how, how)
    assert ending.details.startswith(why) and "_" not in ending.details


def test_a_log_that_ends_in_the_air_claims_no_landing(tmp_path):
    history = read_history(LogReader(write_log(tmp_path / "a.mcap", LAB, list(flight(LAB, 1.0))[:60])))
    assert ending_of(history, history.vehicles[0])[:2] == ("bad", "was in the air when the record ends")


def test_every_fault_has_words():
    """Add a new fault's words to report/wording.py."""
    assert [fault for fault in Fault if fault_words(fault) == fault.replace("_", " ")] == []
