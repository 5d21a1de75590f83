"""Walls hide, and the tally says what was seen."""

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.spatial.transform import Rotation

from feo_rt import Scenario, load_scenario
from feo_rt.api.choices import chosen
from feo_rt.estimation.belief import TargetBelief
from feo_rt.model.load import scenario_from_files
from feo_rt.model.shortfall import shortfall_notes
from feo_rt.planning.formulate import footprint_of
from feo_rt.sensing.coverage import coverage_sum, outside_share
from feo_rt.sensing.lens import View
from feo_rt.sensing.tally import Tally, measure_search, tally_of

WALL = {"lower": [2.95, -1.0, 0.0], "upper": [3.05, 5.0, 3.0]}
SHORT_WALL = WALL | {"upper": [3.05, 2.5, 3.0]}
TABLE = {"lower": [1.0, 2.5, 0.0], "upper": [2.0, 3.2, 0.7]}
CLUTTER = {"boxes": [SHORT_WALL, TABLE], "cylinders": [{"centre": [4.5, 2.0], "radius": 0.3}]}
HILLS = {"hills": [{"height": 0.9, "mean": [4.0, 2.0], "sigma": 0.5}]}
DISK = {"radius_per_height": 0.5}
RECTANGLE = {"footprint": "rectangle", "fov_deg": [60.0, 40.0]}
CONE = {"footprint": "cone", "half_angle_deg": 25.0}
CLIFF = {"detection_by_height": [[1.1, 0.9], [1.4, 0.95], [1.8, 0.2]], "target_size": 0.2}
BEHIND = {"gaussians": [{"weight": 1.0, "mean": [3.6, 2.0], "sigma": 0.1}]}


def room(sensor=DISK, **tables):
    limits = {"lower": [0.3, 0.3, 0.25], "upper": [5.7, 3.7, 2.0], "acceleration": [1.5] * 3}
    usual = {
        "workspace": {"lower": [0.0, 0.0], "upper": [6.0, 4.0]},
        "map": {"grid": np.ones((4, 6))},
        "vehicle": {"start": [0.8, 0.8, 0.5], "gimbal": sensor is CONE},
        "limits": limits,
    }
    return Scenario.from_dict(usual | {"sensor": sensor} | tables)


def hovering(*pose):
    return [np.tile(pose, (11, 1))]


def free_poses(scenario, count, seed=0):
    random = np.random.default_rng(seed)
    poses = random.uniform([0.5, 0.5, 1.0, -0.6, -3], [5.5, 3.5, 2.0, 0.6, 3], (4 * count, 5))
    poses = poses[scenario.zones.distance(poses[:, :3]) > 0.2][:count]
    return np.ascontiguousarray(poses[:, : 5 if scenario.spec.vehicle.gimbal else 3])


@pytest.mark.parametrize("sensor", [DISK, RECTANGLE, CONE])
@pytest.mark.parametrize("tables", [{"keep_out": CLUTTER}, {"surface": HILLS}, {"belief": CLIFF}])
def test_the_tally_matches_the_detector(sensor, tables):
    scenario = room(sensor, **tables)
    ground, poses = scenario.ground, free_poses(scenario, 7)
    places_m = np.stack(np.meshgrid(ground.x_m[::5], ground.y_m[::5], indexing="ij"), axis=-1).reshape(-1, 2)
    missed = np.prod([1 - scenario.detector.probabilities(pose, places_m) for pose in poses[1:]], axis=0)
    differs = ~np.isclose(tally_of(scenario, [poses], 0.1).missed[::5, ::5].ravel(), missed)
    assert (missed < 1).mean() > 0.1 and differs.mean() < 1e-3


def test_the_tally_of_a_tilted_frame_matches_the_detector():
    scenario = room(keep_out=CLUTTER, belief=CLIFF)
    ground, tally, missed = scenario.ground, Tally(scenario), 1.0
    places_m = np.stack(np.meshgrid(ground.x_m[::5], ground.y_m[::5], indexing="ij"), axis=-1).reshape(-1, 2)
    for turn, pose in enumerate(free_poses(scenario, 6).tolist()):
        attitude = Rotation.from_euler("xyz", (np.pi + 0.25 * turn, 0.1, turn)).as_quat()
        view = View(tuple(pose), tuple(attitude), (-0.7, 0.6, -0.4, 0.5))
        tally.add_view(view)
        missed *= 1 - scenario.detector.probabilities(view, places_m)
    assert (missed < 0.9).mean() > 0.1 and np.allclose(tally.missed[::5, ::5].ravel(), missed)


@pytest.mark.parametrize("repeats", [2, 5, 12])
def test_a_look_can_stand_for_several(repeats):
    once, several = Tally(room()), Tally(room(), repeats)
    once.add_paths(hovering(2.0, 2.0, 1.0), 0.1 * repeats)
    several.add_paths(hovering(2.0, 2.0, 1.0), 0.1 * repeats)
    assert np.allclose(np.log(several.missed), np.log(once.missed))


@pytest.mark.parametrize("sensor", [DISK, RECTANGLE])
def test_the_share_outside_counts_every_sample(sensor):
    scenario, poses = room(sensor), np.random.default_rng(0).uniform([-1, -1, -1], [7, 5, 2], (60, 3))
    is_inside = (np.abs(scenario.basis.to_unit(scenario.camera.points(poses)) - 0.5) <= 0.5).all(axis=2)
    assert outside_share(scenario, poses) == pytest.approx(1.0 - is_inside.mean())


def test_hovering_has_a_closed_form():
    share, chance = np.pi * 0.5**2 / 24, 0.9 / (1 + (0.5 / 0.35) ** 2)
    found = share * (1 - (1 - chance) ** np.arange(1, 11))
    figures = measure_search(room(), hovering(2.0, 2.0, 1.0), 0.1)
    assert figures == pytest.approx((share, found[-1], 0.1 * (1 - found).sum()), abs=3e-4)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([0.03, 0.1, 0.25]), st.integers(1, 3))
def test_pose_by_pose_equals_all_at_once(seed, dt_s, vehicles):
    scenario = room(keep_out=CLUTTER)
    paths = np.random.default_rng(seed).uniform([0, 0, 0], [6, 4, 1], (vehicles, 21, 3))
    tally = Tally(scenario)
    for step, vehicle in np.ndindex(21, vehicles):
        tally.add(vehicle, step * dt_s, paths[vehicle, step])
    assert tally.figures() == pytest.approx(measure_search(scenario, list(paths), dt_s), abs=1e-3)


def test_an_own_footprint_is_measured_like_the_rectangle_that_it_samples():
    scenario = room(RECTANGLE, keep_out={"boxes": [SHORT_WALL]})
    offsets = scenario.camera.half_widths * np.stack(np.mgrid[-1:1:5j, -1:1:5j], axis=-1).reshape(-1, 2)
    own = chosen(scenario, footprint=lambda poses: poses[:, None, :2] + poses[:, None, 2:3] * offsets)
    path = free_poses(scenario, 8)
    assert measure_search(own, [path], 0.2) == pytest.approx(measure_search(scenario, [path], 0.2), rel=0.01)


def test_nothing_is_found_through_a_wall_unless_it_is_see_through():
    sealed, net = (
        room(map=BEHIND, keep_out={"boxes": [WALL], "see_through": flag}) for flag in (False, True)
    )
    path, target_m = hovering(2.7, 2.0, 2.0), np.array([[3.5, 2.0]])
    assert measure_search(sealed, path, 0.1).seen < 1e-6 < 0.5 < measure_search(net, path, 0.1).seen
    assert sealed.detector.probabilities(path[0][0], target_m) == 0
    assert "100% of the map can never be seen" in sealed.notes[0] and "x = 3.6, y = 2.0" in sealed.notes[0]
    assert sealed.map.image(12)[6:].max() < 1e-9
    belief = TargetBelief(sealed.ground, sealed.detector)
    belief.update(0.0, path[0][0], [])
    assert belief.probabilities[33:].sum() > 0.99 and belief.search_map(blurred=False)[33:].max() < 1e-9


@pytest.mark.parametrize(("door_m", "hidden"), [(0.25, 0.0), (0.1, 0.47)])
def test_a_room_is_searched_if_its_door_is_wide_enough(door_m, hidden):
    walls = [WALL | {"upper": [3.05, 2.0, 3.0]}, WALL | {"lower": [2.95, 2.0 + door_m, 0.0]}]
    ground = room(keep_out={"boxes": walls}).ground
    assert ground.prior[~ground.can_see].sum() == pytest.approx(hidden, abs=0.025)


def test_ground_beyond_the_fence_is_named():
    limits = {"lower": [0.3, 0.3, 0.25], "upper": [2.0, 3.7, 2.0], "acceleration": [1.5] * 3}
    assert "50% of the map can never be seen" in room(limits=limits).notes[-1]


def test_a_search_that_falls_short_is_told_why():
    hall = load_scenario(
        "hall", {"map.gaussians": None, "workspace.modes": 4, "limits.upper": [9.7, 9.7, 1.0]}
    )
    assert "too short" in shortfall_notes(hall, 0.1, 5.0)[0]
    assert "4 modes are too coarse" in shortfall_notes(hall, 0.5, 100.0)[0]
    assert shortfall_notes(hall, 0.95, 100.0) == []


def test_an_occupancy_map_hides_ground_outside_the_fence_too(tmp_path):
    picture = np.full((40, 60), 254, np.uint8)
    picture[:, 30] = 0
    Image.fromarray(picture).save(tmp_path / "room.pgm")
    (tmp_path / "room.yaml").write_text(
        "image: room.pgm\nresolution: 0.1\norigin: [0, 0, 0]\nfree_thresh: 0.2"
    )
    limits = {"lower": [0.3, 0.3, 0.25], "upper": [2.6, 3.7, 2.0], "acceleration": [1.5] * 3}
    scenario = room(map=BEHIND, limits=limits, keep_out={"occupancy_map": str(tmp_path / "room.yaml")})
    assert not scenario.zones and measure_search(scenario, hovering(2.6, 2.0, 2.0), 0.1).seen < 1e-6


def test_the_top_of_a_table_is_seen():
    peak = {"gaussians": [{"weight": 1.0, "mean": [1.5, 2.85], "sigma": 0.08}]}
    scenario = room(map=peak, keep_out={"boxes": [TABLE]})
    assert scenario.notes == []
    assert measure_search(scenario, hovering(1.5, 2.85, 1.6), 0.1).found > 0.97
    assert measure_search(scenario, hovering(1.5, 2.3, 0.6), 0.1).seen < 1e-3


def test_a_map_that_lies_wholly_in_a_wall_still_loads():
    scenario = room(map=BEHIND, keep_out={"boxes": [WALL | {"lower": [2.0, -1, 0], "upper": [7, 5, 3]}]})
    assert "100% of the map lies inside" in scenario.notes[0]
    assert np.isfinite(scenario.map.coefficients()).all()
    assert measure_search(scenario, hovering(1.0, 1.0, 1.0), 0.1) == (0, 0, 1)


def test_the_scenario_of_an_old_log_keeps_its_figures():
    files = room(keep_out=CLUTTER, surface=HILLS).files
    old, plain = scenario_from_files(msgspec.structs.replace(files, is_blind=True)), room()
    poses = free_poses(old, 10)
    assert coverage_sum(old, poses) == pytest.approx(coverage_sum(plain, poses))
    assert old.map.coefficients() == pytest.approx(plain.map.coefficients())


@pytest.mark.parametrize(
    ("sensor", "tables", "error"),
    [
        (RECTANGLE, {}, 1e-9),
        (DISK, {"surface": HILLS}, 1e-9),
        (DISK, {"keep_out": CLUTTER}, 7e-4),  # blind to the zones, it would be 5e-3
        (RECTANGLE, {"keep_out": CLUTTER, "surface": HILLS}, 7e-4),
        (CONE, {"keep_out": CLUTTER}, 1e-9),
    ],
)
def test_the_planners_footprint_matches_numpy_and_finite_differences(sensor, tables, error):
    scenario = room(sensor, **tables)
    footprint, poses = footprint_of(scenario), free_poses(scenario, 24)

    def evaluated(poses):
        coefficients, overhang = np.empty((len(poses), 100)), np.empty((len(poses), 4))
        footprint.evaluate(poses, coefficients, overhang)
        return np.hstack([coefficients, overhang])

    exact = np.array([coverage_sum(scenario, pose[None]).ravel() for pose in poses])
    assert ((evaluated(poses)[:, :100] - exact) ** 2 @ scenario.basis.weights.ravel()).mean() < error
    jacobian, overhang = np.empty((*poses.shape, 100)), np.empty((len(poses), 4, poses.shape[1]))
    footprint.linearize(poses, jacobian, overhang)
    slopes = [(evaluated(poses + h) - evaluated(poses - h)) / 2e-7 for h in 1e-7 * np.eye(poses.shape[1])]
    assert np.concatenate([jacobian, overhang.mT], axis=2) == pytest.approx(np.stack(slopes, 1), abs=2e-4)


def test_a_disk_follows_the_ground_far_above_the_sea():
    plateau = {"surface.grid": np.full((4, 4), 1500.0), "vehicle.start": [0.0, 0.0, 1500.5]}
    plateau |= {"limits.lower": [-1.8, -1.8, 1500.25], "limits.upper": [1.8, 1.8, 1501.5]}
    high, poses = load_scenario("lab", plateau), np.array([[0.0, 0.0, 0.5], [1.0, 0.5, 1.0]])
    raised, coefficients = poses + np.array([0, 0, 1500]), np.empty((2, 100))
    footprint_of(high).evaluate(raised, coefficients, np.empty((2, 4)))
    assert coefficients.sum(axis=0) == pytest.approx(
        coverage_sum(load_scenario("lab"), poses).ravel(), abs=1e-4
    )
    assert measure_search(high, [raised], 1.0) == pytest.approx(
        measure_search(load_scenario("lab"), [poses], 1.0)
    )
