import math

import numpy as np
import pytest

from feo_rt.geometry.zones import separation
from feo_rt.safety.faults import Action
from feo_rt.safety.machine import Launch, Leg, Progress, Search, next_phase, outcome_of
from feo_rt.safety.phases import Outcome, Phase
from feo_rt.safety.pilot import Pilot
from feo_rt.safety.references import References
from feo_rt.safety.routes import Router
from feo_rt.safety.tick import Tick
from layouts import lab

WALL = ((0.3, -2.0, 0.0), (0.4, 0.6, 3.0))
FULL_WALL = ((0.3, -2.0, 0.0), (0.4, 2.0, 3.0))


class Away:
    """Vehicles that stood on their pads, and now hover elsewhere."""

    def __init__(self, scenario, pads_m, places_m):
        self.references, self.flown_m, self.time_s = References(scenario), [], 1.0
        router = Router(self.references.airspace, self.references.semi_axes_m, len(pads_m) > 1)
        self.pilots = [
            Pilot(i, np.array([*pad, 0.5]), self.references, router) for i, pad in enumerate(pads_m)
        ]
        for pilot, pad_m in zip(self.pilots, pads_m, strict=True):
            pilot.home.survey(np.array([*pad_m, 0.5]))
            pilot.stand((*pad_m, 0.02), 0.0)
        for vehicle, place_m in enumerate(places_m):
            self.references.release(vehicle, place_m)
        self.references.landed_m.clear()
        for pilot, place_m in zip(self.pilots, places_m, strict=True):
            pilot.restart(place_m, (0.0, 0.0, 0.0), Phase.HOLD, 0.5)

    def fly(self, pilots):
        while not all(pilot.leg is Leg.HOME or pilot.home.is_blocked for pilot in pilots):
            for pilot in pilots:
                pilot.steer(Phase.RETURN, False, Tick(self.time_s, self.time_s - 0.05))
            self.flown_m.append(
                [self.references.setpoint(i, self.time_s).position_m for i in range(len(self.pilots))]
            )
            self.time_s += 0.05
        return np.array(self.flown_m)


@pytest.mark.parametrize("boxes", [[], [WALL]])
def test_it_goes_round_a_wall_within_the_time_that_it_reckoned(boxes):
    scenario, place_m = lab(boxes), (1.0, -1.0, 1.0)
    away = Away(scenario, [(-1.0, -1.0)], [place_m])
    reckoned_s = away.pilots[0].home.duration_s(np.array(place_m))
    flown_m = away.fly(away.pilots)[:, 0]
    assert math.dist(flown_m[-1, :2], (-1.0, -1.0)) < 1e-3 and scenario.zones.distance(flown_m).min() > 0.05
    assert away.time_s + 2 < reckoned_s < away.time_s + 10


def test_two_that_hover_over_each_others_pads_get_home():
    pads_m = [(-0.8, 0.0), (0.8, 0.0)]
    away = Away(lab(others=[(0.8, 0.0, 0.5)]), pads_m, [(0.8, 0.0, 0.35), (-0.8, 0.0, 0.35)])
    flown_m = away.fly(away.pilots)
    assert np.allclose(flown_m[-1, :, :2], pads_m, atol=1e-3)
    assert separation(flown_m[:, 0] - flown_m[:, 1], away.references.semi_axes_m).min() >= 0.99


def test_it_waits_for_a_team_mate_over_its_pad_but_not_for_ever():
    away = Away(
        lab(others=[(0.8, 0.0, 0.5)]), [(-0.8, 0.0), (0.8, 0.0)], [(0.8, 0.0, 1.0), (-0.8, 0.0, 0.35)]
    )
    away.fly(away.pilots[:1])
    assert away.pilots[0].home.is_blocked and 10 < away.time_s < 25


def test_alone_and_walled_off_it_gives_up_at_once():
    away = Away(lab([FULL_WALL]), [(-1.0, -1.0)], [(1.0, -1.0, 1.0)])
    away.fly(away.pilots)
    assert away.pilots[0].home.is_blocked and away.time_s < 6


def test_a_way_to_where_no_node_leads_is_at_least_a_straight_line():
    references = References(lab([FULL_WALL, ((0.55, -2.0, 0.0), (0.65, 2.0, 3.0))]))
    length_m = Router(references.airspace, references.semi_axes_m, False).lengths_to(
        np.array([0.475, -1.0, 1.0])
    )
    assert length_m(np.array([1.0, -1.0, 1.0])) == pytest.approx(0.525)


@pytest.mark.parametrize(
    ("action", "facts", "phase", "outcome"),
    [
        (Action.CONTINUE, {"search": Search.OVER}, Phase.RETURN, None),
        (Action.CONTINUE, {"search": Search.RECALLED}, Phase.RETURN, None),
        (Action.HOLD, {"search": Search.OVER}, Phase.HOLD, None),
        (Action.LAND, {"search": Search.OVER}, Phase.LAND, Outcome.LANDED_EARLY),
        (Action.DESCEND, {"search": Search.OVER}, Phase.DESCEND, Outcome.LANDED_EARLY),
        (Action.CONTINUE, {"search": Search.OVER, "leg": Leg.HOME}, Phase.LAND, Outcome.COMPLETED),
        (Action.CONTINUE, {"search": Search.RECALLED, "leg": Leg.HOME}, Phase.LAND, Outcome.LANDED_EARLY),
        (Action.CONTINUE, {"search": Search.RECALLED, "leg": Leg.CLIMB}, Phase.LAND, Outcome.LANDED_EARLY),
    ],
)
def test_a_fault_outranks_the_way_home(action, facts, phase, outcome):
    flying = {"launch": Launch.TEAM_PROVEN, "leg": Leg.SEARCH, "homeward": True}
    progress = Progress(**flying | facts)
    assert next_phase(Phase.SEARCH, action, progress) is phase
    assert outcome_of(phase, action, progress, None) is outcome
