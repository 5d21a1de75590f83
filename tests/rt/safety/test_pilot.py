import math

import numpy as np
import pytest

from feo_rt.geometry.zones import separation
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.safety.machine import Leg
from feo_rt.safety.phases import Phase
from feo_rt.safety.pilot import Pilot
from feo_rt.safety.references import References
from feo_rt.safety.routes import Router
from feo_rt.safety.tick import Tick
from layouts import lab, random_layout, random_point

STILL = (0.0, 0.0, 0.0)
TABLE = ((-0.4, -0.4, 0.0), (0.4, 0.4, 0.3))
WALL = ((-0.71, -2.0, 0.0), (-0.69, 1.0, 2.0))
FULL_WALL = ((-0.71, -2.0, 0.0), (-0.69, 2.0, 2.0))


class Crew:
    """Pilots and their references, with every setpoint kept."""

    def __init__(self, scenario):
        self.scenario, self.references, self.time_s = scenario, References(scenario), 0.0
        self.airspace = self.references.airspace
        router = Router(self.airspace, self.references.semi_axes_m, scenario.vehicle_count > 1)
        self.pilots = [
            Pilot(i, start_m, self.references, router) for i, start_m in enumerate(scenario.starts_m)
        ]
        self.flown_m = []

    def on_ground(self, x, y):
        return x, y, self.airspace.ground_at((x, y, 0)) + 0.02

    def stand(self, *pads_m):
        for pilot, pad_m in zip(self.pilots, pads_m, strict=True):
            pilot.stand(self.on_ground(*pad_m), self.time_s)
        self.time_s += 0.02
        return self

    def hover(self, *positions_m):
        for pilot, position_m in zip(self.pilots, positions_m, strict=True):
            pilot.restart(tuple(position_m), STILL, Phase.HOLD, self.time_s)
        self.time_s += 0.02
        return self

    def position(self, vehicle=0):
        return self.references.setpoint(vehicle, self.time_s).position_m

    def fly(self, phase, until, longest_s=60.0):
        end_s = self.time_s + longest_s
        while self.time_s < end_s:
            for pilot in self.pilots:
                pilot.steer(phase, False, Tick(self.time_s, self.time_s - 0.04))
            self.flown_m.append([self.position(i) for i in range(len(self.pilots))])
            self.time_s += 0.04
            if all(until(i) for i in range(len(self.pilots))):
                return True
        return False

    def go_to_start(self):
        assert self.fly(Phase.TAKEOFF, lambda i: self.pilots[i].is_at_rest(self.time_s))
        assert self.fly(Phase.TRANSIT, lambda i: self.pilots[i].leg is Leg.SEARCH)
        return np.linalg.norm(self.flown_m[-1] - self.scenario.starts_m, axis=1).max()

    def land(self, phase=Phase.LAND):
        assert self.fly(phase, lambda i: self.position(i)[2] < self.airspace.ground_at(self.position(i)))
        return np.array(self.flown_m[-1])

    def least_zone_distance_m(self):
        return self.scenario.zones.distance(self.flown_m).min()

    def least_separation(self):
        paths_m = np.array(self.flown_m)
        first, second = np.triu_indices(len(self.pilots), 1)
        return separation(paths_m[:, first] - paths_m[:, second], self.references.semi_axes_m).min()


def fly_layout(seed):
    """From a random pad to the start, then a landing from a random point. Returns whether it was refused."""
    random = np.random.default_rng(seed)
    crew = Crew(random_layout(random))
    pad_m = random_point(random, crew.scenario)[:2]
    is_refused = crew.pilots[0].obstruction(crew.on_ground(*pad_m)) is not None
    if not is_refused:
        assert crew.stand(pad_m).go_to_start() < 1e-3
    while (
        crew.scenario.zones.distance(point_m := random_point(random, crew.scenario)) < crew.airspace.margin_m
    ):
        pass
    crew.hover(point_m).land(Phase.DESCEND if seed % 2 else Phase.LAND)
    assert crew.least_zone_distance_m() > 0.25 * crew.airspace.margin_m, seed
    return is_refused


def test_no_setpoint_enters_a_zone_in_random_layouts(thorough):
    count = 200 if thorough else 20
    assert sum(fly_layout(seed) for seed in range(count)) < 0.5 * count


def test_the_way_to_the_start_leads_round_a_thin_wall():
    crew = Crew(lab([WALL])).stand((-1.5, -1.5))
    assert crew.go_to_start() < 1e-3
    assert crew.least_zone_distance_m() > 0.09


def test_the_way_to_the_start_leads_over_a_ridge():
    crew = Crew(with_overrides(load_scenario("terrain-ridge"), {"vehicle.start": [7.5, 2.5, 2.1]}))
    crew.stand((2.0, 8.0)).go_to_start()
    flown_m = np.array(crew.flown_m)[:, 0]
    assert flown_m[-1] == pytest.approx([7.5, 2.5, 2.1])
    assert crew.airspace.height_over_clearance(flown_m[flown_m[:, 0] > 2.001]).min() > -0.01


def test_an_arena_of_fixed_height_can_be_flown():
    scenario = lab([WALL], limits__lower=[-1.8, -1.8, 0.5], limits__upper=[1.8, 1.8, 0.501])
    assert Crew(scenario).stand((-1.5, -1.5)).go_to_start() < 1e-3


def test_what_blocks_the_way_to_the_start_is_told_before_take_off():
    shelf = ((1.0, 1.0, 0.47), (1.8, 1.8, 2.0))
    pilot = Crew(lab([FULL_WALL, shelf, ((1, -1.8, 0.1), (1.8, -1, 0.2))])).pilots[0]
    assert "no way" in pilot.obstruction((-1.5, 0.0, 0.02))
    assert "keep-out" in pilot.obstruction((1.4, -1.4, 0.02))
    assert pilot.obstruction((1.4, 1.4, 0.02)) is None


def test_a_vehicle_that_cannot_reach_its_start_searches_from_as_near_as_it_gets():
    crew = Crew(lab([FULL_WALL])).stand((-1.5, 0.0))
    assert 0.8 < crew.go_to_start() < 0.95


@pytest.mark.parametrize(
    ("starts_m", "pads_m"),
    [
        ([(0, 0, 0.5), (1, 0, 0.5)], [(1, 0), (0, 0)]),
        ([(0, 0, 0.3), (0, 0, 0.95)], [(0.4, 0), (0, 0)]),
        ([(1, 1, 0.5), (1, 0, 0.5), (1, -1, 0.5)], [(-1, -1), (-1, 0), (-1, 1)]),
    ],
    ids=["swapped", "stacked", "crossing"],
)
def test_a_team_reaches_its_starts_and_lands_apart(starts_m, pads_m):
    crew = Crew(lab(others=starts_m[1:], vehicle__start=list(starts_m[0]))).stand(*pads_m)
    assert crew.go_to_start() < 1e-3
    spots_m = crew.land()
    assert crew.least_separation() > 0.99
    assert math.dist(spots_m[0, :2], spots_m[1, :2]) >= 0.3


@pytest.mark.parametrize("phase", [Phase.LAND, Phase.DESCEND])
def test_it_does_not_land_on_a_table_or_on_a_vehicle(phase):
    crew = Crew(lab([TABLE], others=[(1, 1, 0.5)]))
    crew.references.release(1, (0.55, 0.0, 0.02))
    crew.pilots.pop()
    spot_m = crew.hover((0.3, 0.0, 0.9)).land(phase)[0]
    assert crew.least_zone_distance_m() > 0.09
    assert math.dist(spot_m[:2], (0.55, 0.0)) > 0.3


@pytest.mark.parametrize(("height_m", "sinks_at_once"), [(1.0, True), (0.25, False)])
def test_a_blind_descent_begins_while_braking_if_there_is_height_for_it(height_m, sinks_at_once):
    crew = Crew(lab())
    crew.pilots[0].restart((0.0, 0.0, height_m), (1.1, 0.0, 0.0), Phase.HOLD, 0.0)
    crew.fly(Phase.DESCEND, lambda _: False, longest_s=0.2)
    assert (crew.position()[2] < height_m - 0.01) == sinks_at_once
    assert crew.land(Phase.DESCEND)[0, 0] == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize("top_m", [0.3, 0.89], ids=["no spot", "no room to move"])
def test_with_nowhere_to_land_it_comes_straight_down_in_the_end(top_m):
    crew = Crew(lab([((-2, -2, 0), (2, 2, top_m))], vehicle__start=[0.0, 0.0, 1.0])).hover((0, 0, 1))
    crew.land()
    assert crew.pilots[0].descent.was_blocked and crew.time_s > 15


def test_a_start_cannot_be_reached_through_a_gap_finer_than_the_lattice():
    crew = Crew(lab([((-2, -2, 0), (2, 2, 0.89))], [(0.5, 0.0, 0.1)], vehicle__start=[0.0, 0.0, 1.0]))
    assert crew.hover((1, 0, 1)).fly(Phase.TRANSIT, lambda i: crew.pilots[i].leg is Leg.SEARCH)
    assert crew.position() == (1, 0, 1)


def test_a_vehicle_in_a_slot_finer_than_the_lattice_does_not_leave_through_its_walls():
    walls = [((-2, y, 0), (2, y + 0.01, 2)) for y in (-0.08, 0.07)]
    crew = Crew(lab(walls, vehicle__start=[0.0, 1.0, 0.5])).hover((0, 0, 0.5))
    crew.fly(Phase.TRANSIT, lambda i: False, longest_s=0.2)
    assert crew.pilots[0].is_at_rest(crew.time_s) and crew.position() == (0, 0, 0.5)


def test_it_does_not_take_off_under_another_vehicle():
    crew = Crew(lab(others=[(1, 0, 0.5)])).hover((0, 0, 0.02), (0, 0, 0.7))
    crew.pilots.pop()
    crew.fly(Phase.TAKEOFF, lambda i: False, longest_s=1.0)
    assert crew.position() == (0, 0, 0.02)


def test_a_hold_brakes_and_stays():
    crew = Crew(lab()).hover((-1.5, 0, 0.5))
    crew.fly(Phase.TRANSIT, lambda i: False, longest_s=0.9)
    crew.fly(Phase.HOLD, lambda i: False, longest_s=2.0)
    crew.fly(Phase.AWAIT_PLAN, lambda i: False, longest_s=1.0)
    assert -0.8 < crew.position()[0] < -0.5 and crew.flown_m[-50] == crew.flown_m[-1]


@pytest.mark.parametrize(
    ("position_m", "velocity_mps"),
    [
        ((2.3, 0, 1.4), (2, 0, 0)),
        ((0, 0, 0.2), (0, 0, -1)),
        ((0.4, 0, 0.5), (1, 0, 0)),
        ((0.8, 0, 0.5), STILL),
    ],
    ids=["outside", "under the floor", "heading for a zone", "inside a zone"],
)
def test_a_restart_from_a_bad_state_keeps_the_limits(position_m, velocity_mps):
    crew = Crew(lab(cylinders=[(0.8, 0.0, 0.2)]))
    crew.pilots[0].leg = Leg.TRANSIT
    crew.pilots[0].restart(position_m, velocity_mps, Phase.HOLD, 0.0)
    crew.fly(Phase.HOLD, lambda i: False, longest_s=2.0)
    flown_m = np.array(crew.flown_m)[:, 0]
    assert crew.least_zone_distance_m() > 0.04 and math.dist(flown_m[0], position_m) < 0.7
    assert (flown_m >= crew.airspace.lower_m - 1e-5).all() and (flown_m <= crew.airspace.upper_m).all()


def test_without_obstacles_there_is_no_lattice_to_ask():
    crew = Crew(lab())
    assert Router(crew.airspace, np.ones(3), is_team=False).nearest_free(np.zeros(3), np.empty((0, 3))) == []


def test_the_hop_rises_to_a_hands_height_and_sways_away_from_a_corner():
    crew = Crew(lab()).stand((1.8, 1.8))
    end_s = crew.pilots[0].hop(0.0, crew.time_s)
    hop_m = np.array([crew.references.setpoint(0, time_s).position_m for time_s in np.linspace(0, end_s, 50)])
    assert hop_m[-1] == pytest.approx((1.8, 1.8, 0.18)) and 1.7 < hop_m[:, :2].min() < 1.78
    assert hop_m[:, :2].max() <= 1.8 + 1e-9


def test_a_restart_just_under_the_floor_in_the_take_off_climbs_again():
    crew = Crew(lab())
    pilot, position_m = crew.pilots[0], (0.0, 0.0, crew.airspace.lower_m[2] - 0.005)
    pilot.leg = Leg.TRANSIT
    pilot.restart(position_m, STILL, Phase.TAKEOFF, 0.0)
    assert not (pilot.leg > Leg.CLIMB or crew.airspace.is_aloft(position_m))


def test_a_restart_in_a_zone_keeps_the_height_that_was_measured():
    crew = Crew(lab(cylinders=[(0.8, 0.0, 0.2)])).hover((0, 0, 0.5)).hover((0.8, 0, 0.9))
    assert crew.position() == (0, 0, 0.9)


def test_a_restart_under_another_vehicle_leaves_the_reference_alone():
    crew = Crew(lab(others=[(1, 0, 0.5)])).hover((0, 0, 0.3), (0, 0, 1.0))
    crew.pilots[0].restart((0, 0, 0.9), STILL, Phase.HOLD, crew.time_s)
    assert crew.position() == (0, 0, 0.3)


@pytest.mark.parametrize("phase", [Phase.LAND, Phase.DESCEND])
def test_a_landing_starts_again_from_the_vehicle_but_not_while_it_is_unheard(phase):
    crew = Crew(lab()).hover((0, 0, 1))
    crew.pilots[0].restart((0.5, 0, 0.75), STILL, phase, crew.time_s)
    for _ in range(20):
        crew.time_s += 0.04
        crew.pilots[0].steer(phase, True, Tick(crew.time_s))
    assert crew.position() == (0.5, 0, 0.75) and not crew.pilots[0].descent.has_run_out(False, crew.time_s)
    assert crew.land(phase)[0, 0] == pytest.approx(0.5)


def test_a_landing_that_turns_blind_is_planned_again():
    crew = Crew(lab()).hover((0, 0, 1))
    crew.fly(Phase.LAND, lambda i: False, longest_s=0.3)
    crew.fly(Phase.DESCEND, lambda i: crew.pilots[0].descent.has_run_out(False, crew.time_s))
    assert crew.position()[2] < -4 and (np.diff(np.array(crew.flown_m)[:, 0, 2]) <= 1e-9).all()


def test_a_vehicle_that_says_that_it_still_flies_is_sunk_for_as_far_as_a_setpoint_reaches():
    crew = Crew(lab()).hover((0, 0, 1))
    assert crew.fly(Phase.LAND, lambda i: crew.pilots[0].descent.has_run_out(True, crew.time_s))
    assert -25 < crew.position()[2] < -15


def test_a_restart_under_the_ground_sinks_on_from_there():
    crew = Crew(lab())
    crew.pilots[0].restart((0, 0, -0.3), STILL, Phase.LAND, 0.0)
    crew.fly(Phase.LAND, lambda i: False, longest_s=1.0)
    assert np.array(crew.flown_m)[:, 0, 2].max() == -0.3 and crew.position()[2] < -0.4


def test_a_goal_that_the_lattice_cannot_reach_is_measured_in_a_straight_line():
    crew = Crew(lab([((-2, -2, 0), (2, 2, 0.89))], vehicle__start=[0.0, 0.0, 1.0]))
    length_m = Router(crew.airspace, np.ones(3), is_team=False).lengths_to(np.array([1.5, 1.5, 1.0]))
    assert length_m(np.array([0.0, 1.5, 1.0])) == pytest.approx(1.5)


def sinking(phase=Phase.DESCEND, **scenario):
    crew = Crew(lab(**scenario)).hover((0, 0, 1))
    crew.fly(phase, lambda i: False, longest_s=0.5)
    return crew


def resumed(crew, position_m, climb_mps=-0.8, unaided_s=1.0):
    crew.pilots[0].restart(position_m, (0, 0, climb_mps), Phase.DESCEND, crew.time_s, unaided_s)
    return crew.references.state(0, crew.time_s)


@pytest.mark.parametrize("phase", [Phase.LAND, Phase.DESCEND])
@pytest.mark.parametrize(("aside_m", "over_m"), [(0.1, 0.0), (0.4, 0.4)])
def test_a_descent_that_has_lost_its_vehicle_goes_on_from_there_without_stopping(phase, aside_m, over_m):
    state = resumed(sinking(phase), (aside_m, 0, 0.95))
    assert state[:3] == pytest.approx([over_m, 0, 0.95], abs=0.01) and state[5] < -0.7


def test_a_resumed_descent_is_slow_where_the_ground_may_be():
    speeds_mps = [-resumed(sinking(), (0, 0, z), unaided_s=s)[5] for z, s in ((0.2, 1), (0.95, 5), (0.95, 1))]
    assert speeds_mps[0] < 0.6 and speeds_mps[1] < 0.6 < 0.75 < speeds_mps[2]


def test_a_resumed_descent_leaves_a_hovering_vehicle_some_thrust():
    assert resumed(sinking(), (0, 0, 0.95), climb_mps=0.0)[5] == pytest.approx(-0.3)


def test_a_new_reference_does_not_fall_with_its_vehicle():
    crew = Crew(lab())
    crew.pilots[0].restart((0, 0, 0.95), (0, 0, -1.1), Phase.HOLD, 0.0)
    assert crew.references.state(0, 0.0)[5] == pytest.approx(-0.4)


def test_a_descent_that_has_been_blind_for_too_long_is_no_longer_gentle():
    assert resumed(sinking(), (0, 0, 0.2), unaided_s=12)[5] < -1.0


def test_a_resumed_descent_does_not_come_down_in_a_zone():
    crew = sinking(boxes=[((0.8, -0.3, 0), (1.4, 0.3, 0.4))])
    assert resumed(crew, (1.1, 0, 0.95))[0] < 0.5
    crew.references.landed_m[1] = *crew.position()[:2], 0.0
    assert resumed(crew, (1.1, 0, 0.95), 0.0)[5] == 0


@pytest.mark.parametrize("depth_m", [0.5, 4.0])
def test_a_resumed_descent_keeps_ahead_of_an_estimate_that_sinks_through_the_ground(depth_m):
    assert resumed(sinking(), (0, 0, -depth_m), -1.6)[5] <= -1.6


def test_a_long_hold_does_not_use_up_the_patience_for_a_start_or_a_landing_spot():
    crew = Crew(lab()).hover((-1.5, 0, 0.5))
    crew.fly(Phase.HOLD, lambda i: False, longest_s=12)
    assert crew.fly(Phase.TRANSIT, lambda i: crew.pilots[i].leg is Leg.SEARCH)
    assert crew.position() == pytest.approx((0, 0, 0.5))
    crew = Crew(lab([((-2, -2, 0), (2, 2, 0.3))], vehicle__start=[0.0, 0.0, 1.0])).hover((0, 0, 1))
    crew.time_s += 20
    crew.fly(Phase.LAND, lambda i: False, longest_s=1)
    assert not crew.pilots[0].descent.was_blocked


@pytest.mark.parametrize(("height_m", "turns_at_m"), [(0.5, 0.65), (0.95, 0.8)])
def test_a_bob_goes_up_and_back_or_else_down(height_m, turns_at_m):
    crew = Crew(lab()).hover((0.0, 0.0, height_m))
    for _ in range(2):  # the second finds it moving
        crew.pilots[0].bob(crew.time_s)
    heights_m = [crew.references.setpoint(0, time_s).position_m[2] for time_s in np.arange(0.02, 3, 0.02)]
    assert max(heights_m, key=lambda z: abs(z - height_m)) == pytest.approx(turns_at_m, abs=1e-3)
    assert heights_m[-1] == pytest.approx(height_m)


def test_a_bob_with_no_room_stays_put():
    crew = Crew(lab(limits__lower=[-1.8, -1.8, 0.4], limits__upper=[1.8, 1.8, 0.6])).hover((0.0, 0.0, 0.5))
    crew.pilots[0].bob(crew.time_s)
    assert crew.pilots[0].is_at_rest(crew.time_s)


def test_a_blind_vehicle_does_not_set_out_for_a_spot_that_it_would_drift_too_long_to_reach():
    scenario = lab(
        boxes=[((-1.0, -1.9, 0.0), (1.9, 1.9, 0.3))], limits__speed=0.3, vehicle__start=[-1.5, 0, 0.8]
    )
    crew = Crew(scenario).hover((1.0, 0.0, 0.8))
    for step in range(3):
        crew.pilots[0].steer(Phase.DESCEND, False, Tick(crew.time_s + 0.1 * step))
    assert crew.pilots[0].descent.was_blocked and crew.pilots[0].descent.is_sinking


def test_a_pad_that_is_measured_under_the_ground_gives_no_step_and_the_hop_clears_the_ground():
    crew = Crew(lab())
    crew.pilots[0].stand((0.0, 0.0, -0.15), 0.0)
    assert crew.position()[2] == -0.15
    assert crew.references.setpoint(0, crew.pilots[0].hop(0.0, 0.02)).position_m[2] == pytest.approx(0.16)
