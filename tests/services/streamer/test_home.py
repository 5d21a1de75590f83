import math

import pytest

from dash_planner import DashPlanner
from feo_services.messages.streamer import Status
from feo_services.sim.faults import parse_fault
from feo_services.sim.stepped.flight import SimulatedFlight
from streamer_flights import LAB, assert_landed_safely, command, setup_with


def fly(duration_s=2.0, faults=(), requests=(), return_home=True, **vehicle):
    """Returns the result, the phases after the search's start, and how far it truly is from its pad."""
    flight = SimulatedFlight(LAB, duration_s, setup_with(**vehicle), None, DashPlanner, return_home)
    flight.schedule([parse_fault(text, 1) for text in faults], requests)
    phases = {}
    flight.watchers.append(lambda message: isinstance(message, Status) and phases.setdefault(message.phase))
    result, (craft,) = flight.run(), flight.world.vehicles
    assert_landed_safely(result["truth"])
    away_m = math.dist(craft.position_m[:2], craft.pad_m)
    assert result["landed_from_pad_m"] == pytest.approx(away_m, abs=0.03)
    return result, list(phases), away_m


def test_a_draining_battery_gets_home():
    result, _, away_m = fly(100.0, endurance_s=30.0)
    assert (result["outcome"], result["faults"]) == ("landed_early", ["battery_reserve"])
    assert away_m < 0.1 and result["search_s"] > 5


def test_the_key_lifts_a_hold_and_needs_no_flag():
    result, phases, away_m = fly(
        9.0, requests=[(1.5, command("hold")), (2.0, command("home"))], return_home=False
    )
    assert result["outcome"] == "landed_early" and "return" in phases and away_m < 0.1


@pytest.mark.parametrize(
    "trouble",
    [{"faults": ["battery-low@1"]}, {"requests": [(2.3, command("land"))]}],
    ids=["battery", "land"],
)
def test_a_fault_on_the_way_lands_on_the_spot(trouble):
    result, phases, away_m = fly(**trouble)
    assert result["outcome"] == "landed_early" and "return" in phases and away_m > 0.3
