"""The reduction to straight legs, and the files, on paths that are laid out here and need no planner."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d

import sites
from feo_rt import Trajectory, load_scenario
from feo_rt.files.geo.mission_files import MISSION_FORMATS, Export
from feo_rt.geometry.polyline import points_along
from feo_rt.missions.checks import crossings, violations
from feo_rt.missions.continuing import continued
from feo_rt.missions.heights import bound_of
from feo_rt.missions.speeds import cornering_time_s
from feo_rt.missions.team import to_missions

HOME = 46.55, 8.02
# Round the zone and over the hill; and across that path, round the pond.
ROUTES_M = (
    [(250, -90), (560, -90), (660, 180), (430, 220), (260, 190)],
    [(-60, -60), (120, -90), (230, 120), (260, 480), (-60, 450)],
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return sites.write_site(tmp_path_factory.mktemp("site"), HOME, steps=220).parent


@pytest.fixture(scope="module")
def scenario(folder):
    return load_scenario(folder / "site.toml")


@pytest.fixture(scope="module")
def trajectories(scenario):
    made = []
    for start_m, route_m in zip(scenario.starts_m, ROUTES_M, strict=True):
        line_m = points_along(np.array([start_m[:2], *route_m, start_m[:2]]), 10.0)
        line_m = uniform_filter1d(np.pad(line_m, ((4, 4), (0, 0)), "edge"), 5, axis=0, mode="nearest")
        steps = np.arange(len(line_m))
        above_m = np.minimum(48 + 2.0 * np.minimum(steps, steps[::-1]), 116)
        corners_m = np.column_stack([line_m, scenario.surface.height(*line_m.T) + above_m])
        corners_m[:2] = corners_m[-2:] = start_m
        made.append(Trajectory.integrate(np.r_[start_m, 0, 0, 0], np.diff(corners_m, 2, axis=0) / 4, 2.0))
    return made


@pytest.fixture(scope="module")
def missions(scenario, trajectories):
    return to_missions(scenario, trajectories, 500)


def written(scenario, missions, path):
    path.write_text(MISSION_FORMATS[path.suffix].text(Export(scenario.site, missions, None)))
    return path


@pytest.mark.parametrize("most_items", [500, 24])
def test_the_legs_keep_the_limits_by_the_files_alone(scenario, trajectories, folder, most_items):
    missions = to_missions(scenario, trajectories, most_items)
    assert violations(scenario, missions, most_items) == {}
    for mission in missions:
        _, figures = sites.Checker(folder, HOME).flight(written(scenario, [mission], folder / "m.plan"))
        sites.assert_keeps_limits(figures, 440, most_items)
        assert figures["duration_s"] == pytest.approx(mission.flight[0][-1], abs=0.1)


def test_paths_that_cross_do_so_at_different_heights(scenario, missions):
    assert crossings(scenario, missions) == 0
    assert crossings(scenario, [missions[0], missions[0]]) == 1


@pytest.mark.parametrize(
    "limit, shift_m",
    [
        ("clearance", (0, 0, -100)),
        ("ceiling", (0, 0, 20)),
        ("keep-out margin", (0, -400, 0)),
        ("climb", (0, 0, 900)),
    ],
)
def test_the_checks_notice_a_waypoint_that_was_moved(scenario, missions, limit, shift_m):
    waypoints_m = missions[0].waypoints_m.copy()
    waypoints_m[len(waypoints_m) // 2] += shift_m
    assert limit in violations(scenario, [replace(missions[0], waypoints_m=waypoints_m)], 500)


def test_the_checks_notice_the_ground_between_two_good_waypoints(scenario, missions):
    ends_m = np.array([[470.0, -80.0, 0.0], [690.0, 250.0, 0.0]])
    ends_m[:, 2] = scenario.site.ground_m(*ends_m.T[:2]) + 45
    mission = replace(missions[0], waypoints_m=ends_m, speeds_mps=np.array([5.0]))
    assert violations(scenario, [mission], 500).keys() == {"clearance", "home"}


def test_the_checks_notice_time_speed_and_a_team_mate(scenario, missions):
    first = missions[0]
    assert "flight time" in violations(scenario, [replace(first, speeds_mps=first.speeds_mps / 5)], 500)
    assert {"speed", "descent"} <= violations(
        scenario, [replace(first, speeds_mps=first.speeds_mps * 2)], 500
    ).keys()
    assert violations(scenario, [first, first], 10).keys() == {"separation", "waypoints"}


def test_a_plan_that_stays_at_home_is_a_mission_too(scenario):
    staying = [
        Trajectory.integrate(np.r_[at_m, 0, 0, 0], np.zeros((220, 3)), 2.0) for at_m in scenario.starts_m
    ]
    assert violations(scenario, to_missions(scenario, staying, 500), 500) == {}


@pytest.mark.parametrize("goal", ["find", "ergodic"])
def test_a_mission_that_would_land_late_hurries_and_cuts_corners(
    scenario, trajectories, missions, folder, goal
):
    steps = int(0.45 * missions[0].flight[0][-1])
    short = load_scenario(folder / "site.toml", {"planner.steps": steps, "planner.goal": goal})
    hurried = to_missions(short, trajectories[:1], 500)
    assert "flight time" in violations(short, missions[:1], 500) and violations(short, hurried, 500) == {}
    assert hurried[0].lengths_m.sum() > 0.8 * missions[0].lengths_m.sum()


def test_vehicles_that_cannot_pass_over_each_other_cross_at_different_times(folder):
    level = {"surface": {}, "limits.ceiling": 40, "planner.steps": 60}
    scenario, planned = load_scenario(folder / "site.toml", level), []
    (first_m, second_m), crossing_m = scenario.starts_m, scenario.starts_m.mean(axis=0)
    aside_m = np.cross(second_m - first_m, (0, 0, 1))
    crossing_m = crossing_m + 3 * aside_m
    for start_m in scenario.starts_m:  # Each is the other's mirror image, so they meet.
        corners_m = points_along(np.array([start_m, start_m, 1.5 * crossing_m - 0.5 * start_m, start_m]), 4.0)
        pushes = np.diff(np.vstack([corners_m, start_m]), 2, axis=0) / 4
        planned.append(Trajectory.integrate(np.r_[start_m, 0, 0, 0], pushes, 2.0))
    missions = to_missions(scenario, planned, 500)
    assert violations(scenario, missions, 500) == {} and crossings(scenario, missions) > 0
    assert all((mission.waypoints_m[:, 2] == 40).all() for mission in missions)
    items = json.loads(written(scenario, missions[1:], folder / "m.plan").read_text())["mission"]["items"]
    assert items[1]["params"][0] == missions[1].hold_s > 0


@pytest.mark.parametrize(
    "corners_m, added_s",
    [
        ([(0, 0), (300, 0), (600, 0)], 5.0),  # 10 m/s at 2 m/s² loses 2.5 s at each end
        ([(0, 0), (300, 0), (0, 0)], 10.0),
        ([(0, 0), (300, 0), (300, 300)], 5.0 + (10 - 2) ** 2 / 20),  # on a circle of 2 m, at 2 m/s
        ([(0, 0), (8, 0)], 4.0 - 0.8),  # It never reaches its speed.
    ],
)
def test_the_time_that_corners_add(missions, corners_m, added_s):
    waypoints_m, speeds_mps = np.pad(corners_m, ((0, 0), (0, 1))), np.full(len(corners_m) - 1, 10.0)
    mission = replace(missions[0], waypoints_m=waypoints_m.astype(float), speeds_mps=speeds_mps)
    assert cornering_time_s(mission, 2.0) == pytest.approx(added_s, abs=1e-3)


def test_every_format_holds_the_same_points(scenario, missions, folder):
    plan, waypoints, kml, gpx, geojson = (
        written(scenario, missions[: 1 + form.holds_team], folder / f"m{suffix}").read_text()
        for suffix, form in MISSION_FORMATS.items()
    )
    items, (*_, home_m) = (json.loads(plan)["mission"][key] for key in ("items", "plannedHomePosition"))
    assert [items[0]["command"], items[-1]["command"]] == [22, 21]
    rows = np.loadtxt(waypoints.split("\n")[1:])
    assert waypoints.startswith("QGC WPL 110\n0\t1\t0\t16\t") and len(rows) == missions[0].item_count
    expected = [[item["frame"], item["command"], *(each or 0 for each in item["params"])] for item in items]
    np.testing.assert_array_equal(rows[1:, 2:11], expected)
    points = rows[1:][rows[1:, 3] == 16][:, [9, 8, 10]] + (0, 0, home_m)
    route = ElementTree.fromstring(gpx).find("{*}rte").findall("{*}rtept")
    line = ElementTree.fromstring(kml).findtext(".//{*}LineString/{*}coordinates")
    for others in (
        json.loads(geojson)["features"][0]["geometry"]["coordinates"],
        [(each.get("lon"), each.get("lat"), each.findtext("{*}ele")) for each in route],
        [point.split(",") for point in line.split()],
    ):
        assert (np.abs(np.array(others, float) - points) <= (0, 0, 0.011)).all()
    assert all("above sea level" in text and "vehicle 1" in text for text in (kml, gpx, geojson))


def test_the_geofence_is_the_area_with_its_hole_and_zone(scenario, missions, folder):
    fence = json.loads(written(scenario, missions[:1], folder / "m.plan").read_text())["geoFence"]["polygons"]
    assert [polygon["inclusion"] for polygon in fence] == [True, False, False]
    for polygon, ring_m in zip(fence, (sites.AREA, sites.POND, sites.ZONE), strict=True):
        corners = sites.shapely.LinearRing(
            np.column_stack(sites.to_metres(HOME, *np.transpose(polygon["polygon"])[::-1]))
        )
        assert not corners.is_ccw and corners.hausdorff_distance(sites.shapely.LinearRing(ring_m)) < 0.05


@pytest.mark.parametrize("suffix", MISSION_FORMATS)
def test_each_format_is_read_back_as_what_it_searched(scenario, missions, folder, suffix):
    checker = sites.Checker(folder, HOME)
    expected = checker.found([checker.flight(written(scenario, missions[1:], folder / "m.plan"))[0]])
    earlier = continued(scenario, [written(scenario, missions[1:], folder / f"m{suffix}")])
    assert earlier.found_before == pytest.approx(expected, abs=0.005) and earlier.notes == []


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from([-1.0, 1.0]))
def test_a_bound_keeps_every_place_that_a_line_can_touch(seed, sign):
    rng = np.random.default_rng(seed)
    limit_m = np.where(rng.random(60) < 0.2, np.nan, rng.normal(size=60).cumsum())
    bound, slope = bound_of(sign, limit_m, True), rng.normal(scale=20)
    worst = np.nanmax(sign * (slope * np.linspace(0, 1, 60) - limit_m))
    assert (sign * slope * bound.shares - bound.most_m).max() == pytest.approx(worst)
