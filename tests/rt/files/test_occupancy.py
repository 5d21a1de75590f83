import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from scipy.ndimage import maximum_filter

from feo_rt.errors import InputError
from feo_rt.files.occupancy import cover
from feo_rt.model.load import load_scenario, scenario_from_files
from saved_files import SAVED_TEXT, as_picture, lab_with_file

YAML = "image: room.pgm\nresolution: 0.1\norigin: [-2.0, -2.0, 0.0]\nnegate: 0\nfree_thresh: 0.25\n"


def room():
    pixels = np.full((40, 40), 254, np.uint8)
    pixels[5:8, 25:] = 0  # x from 0.5, y from 1.2 to 1.5
    pixels[30:, :4] = 205  # unexplored
    return pixels


def load(folder, yaml=YAML, pixels=None):
    (folder / "room.pgm").write_bytes(as_picture(room() if pixels is None else pixels, "PPM"))
    return lab_with_file(folder, "keep_out.occupancy_map", "room.yaml", yaml)


@pytest.mark.parametrize("form", SAVED_TEXT)
def test_occupied_and_unexplored_cells_become_boxes(form, tmp_path):
    boxes_m = scenario_from_files(load(tmp_path, SAVED_TEXT[form](YAML)).files).zones.boxes_m
    np.testing.assert_allclose(boxes_m[:, [0, 1, 3, 4]], [[-2, -2, -1.6, -1], [0.5, 1.2, 2, 1.5]], atol=0.101)
    np.testing.assert_allclose([boxes_m[0, 3:5], boxes_m[1, :2]], [[-1.6, -1], [0.5, 1.2]])


def test_a_negated_map_gives_the_same_boxes(tmp_path):
    pixels = np.where(room() == 254, 0, 255).astype(np.uint8)
    negated = load(tmp_path, YAML.replace("negate: 0", "negate: 1"), pixels)
    np.testing.assert_array_equal(negated.zones.boxes_m, load(tmp_path).zones.boxes_m)


def test_what_the_picture_does_not_show_is_out(tmp_path):
    scenario = load(tmp_path, pixels=room()[:, :30])
    assert scenario.zones.distance([1.4, 0, 0.5]) < 0 < scenario.zones.distance([0.9, 0, 0.5])


def test_a_ragged_wall_takes_few_boxes(tmp_path):
    pixels = np.full((400, 400), 254, np.uint8)
    for row, depth in enumerate(np.random.default_rng(0).integers(30, 36, 400)):
        pixels[row, :depth] = 0
    assert len(load(tmp_path, YAML.replace("0.1", "0.01"), pixels).zones.boxes_m) == 1


@given(arrays(bool, (9, 11)))
def test_boxes_hold_every_blocked_cell_and_only_allowed_ones(blocked):
    for allowed in (blocked, maximum_filter(blocked, 3)):
        covered = np.zeros_like(blocked)
        for x0, y0, x1, y1 in cover(blocked, allowed):
            covered[x0:x1, y0:y1] = True
        assert (blocked <= covered).all() and (covered <= allowed).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.1", "0,1", "resolution: found '0,1'"),
        ("negate", "negat", "Did you mean 'negate'"),
        ("room.pgm", "room.png", "no such file"),
        ("image: room.pgm", "", "image: this is missing"),
        ("negate: 0", "mode: scaled", "Did you mean 'scale'"),
        ("]", "", "not a readable YAML"),
    ],
)
def test_a_slip_in_the_yaml_is_named(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, YAML.replace(old, new))


def test_a_key_that_other_tools_add_is_noted(tmp_path):
    scenario = load(tmp_path, YAML + "map_type: occupancy\ntags: [a, b]\n")
    np.testing.assert_array_equal(scenario.zones.boxes_m, load(tmp_path).zones.boxes_m)
    assert any("'map_type' is not used" in note for note in scenario.notes)


@pytest.mark.parametrize("yaw", [1.5708, 3.14, -1.57, 0.3, -2.0])
def test_a_turned_map_blocks_its_turned_walls_and_little_else(yaw, tmp_path):
    turn = np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]])
    x, y = turn @ [-2.0, -2.0]
    zones = load(tmp_path, YAML.replace("-2.0, -2.0, 0.0", f"{x}, {y}, {yaw}")).zones
    random = np.random.default_rng(0)
    wall_m, free_m = random.uniform([0.51, 1.21], [1.0, 1.49], (300, 2)), random.uniform(-1, 0.9, (300, 2))
    assert zones.distance(np.insert(wall_m @ turn.T, 2, 0.5, axis=1)).max() <= 0
    assert zones.distance(np.insert(free_m @ turn.T, 2, 0.5, axis=1)).min() > 0


STRIP_SCENARIO = """
workspace = { lower = [0, 0], upper = [2, 2] }
vehicle.start = [1, 1, 0.5]
limits = { lower = [0, 0, 0.3], upper = [2, 2, 1], acceleration = [1, 1, 1] }
keep_out.occupancy_map = "maps/room.yaml"
"""


def load_strip(folder, strip, floor, depth=np.uint8, **keys):
    """A room of 2 x 2 m whose first 0.2 m along x has another colour than the floor."""
    pixels = np.array([[strip] * 2 + [floor] * 18] * 20, depth)
    keys = {"image": "room.png", "resolution": 0.1, "origin": [0, 0, 0], "free_thresh": 0.196} | keys
    (folder / "maps").mkdir(exist_ok=True)
    (folder / "maps/room.png").write_bytes(as_picture(pixels))
    (folder / "maps/room.yaml").write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))
    (folder / "s.toml").write_text(STRIP_SCENARIO)
    return load_scenario(folder / "s.toml")


def assert_one_strip(scenario):
    np.testing.assert_allclose(scenario.zones.boxes_m[:, [0, 1, 3, 4]], [[0, 0, 0.2, 2]])


@pytest.mark.parametrize(
    ("strip", "floor", "keys"),
    [
        (50, 0, {"negate": 1, "free_thresh": 0.25}),
        (50, 1, {"negate": "True", "free_thresh": 0.25}),
        (205, 0, {"negate": "yes", "free_thresh": 0.25}),
        (50 * 257, 0, {"negate": 1, "free_thresh": 0.25, "depth": np.uint16}),
        ((255, 255, 0), (254, 254, 254), {}),
        ((0, 255, 255), (254, 254, 254), {"free_thresh": 0.31}),
        ((0, 0, 255), (0, 0, 0), {"negate": 1}),
        ((0, 0, 0), (255, 150, 255), {}),
        ((255, 255, 0, 255), (254, 254, 254, 255), {}),
        (0, 255, {"mode": "scale", "free_thresh": 0.0, "occupied_thresh": 1.0}),
        (240, 254, {"mode": "Scale", "free_thresh": 0.0, "occupied_thresh": 1.0}),
        (255, 0, {"mode": "scale", "free_thresh": 0.0, "negate": 1}),
        ((255, 255, 255, 0), (255, 255, 255, 255), {"mode": "scale", "free_thresh": 0.0}),
        (0, 255, {"free_thresh": 0.0}),
        (100, 0, {"mode": "raw"}),
        (255, 0, {"mode": "raw"}),
    ],
)
def test_every_mode_and_colour_is_read_as_ros_means_it(strip, floor, keys, tmp_path):
    assert_one_strip(load_strip(tmp_path, strip, floor, **keys))


def test_a_grey_that_is_read_as_free_is_named_with_a_threshold_that_blocks_it(tmp_path):
    scenario = load_strip(tmp_path, 200, 254, free_thresh=0.25)
    assert not scenario.zones
    assert (
        "mostly 200, and was read as free. If that is unexplored, set free_thresh: 0.1" in scenario.notes[1]
    )
    assert_one_strip(load_strip(tmp_path, 200, 254, free_thresh=0.1))


def test_a_map_with_nothing_free_blames_the_map_not_the_start(tmp_path):
    with pytest.raises(InputError, match=r"room\.yaml: no cell of the map is free"):
        load_strip(tmp_path, 0, 254, free_thresh=0)


@pytest.mark.parametrize(
    "folder", ["/no/such/home/", "C:\\Users\\me\\", "~/no-such-maps/", "../old/", "package://robot/maps/"]
)
def test_a_picture_that_moved_with_its_yaml_is_found_beside_it(folder, tmp_path):
    scenario = load_strip(tmp_path, 0, 254, image=f"{folder}room.png")
    assert f"its image {folder}room.png is not there, so room.png beside it was used" in scenario.notes[1]
    (tmp_path / "maps/room.png").unlink()
    assert_one_strip(scenario_from_files(scenario.files))
