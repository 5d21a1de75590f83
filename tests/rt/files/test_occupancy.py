import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from scipy.ndimage import maximum_filter

from feo_rt.errors import InputError
from feo_rt.files.occupancy import cover
from feo_rt.model.load import scenario_from_files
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
        ("negate: 0", "mode: raw", "not supported"),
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
