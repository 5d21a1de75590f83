import subprocess
import sys

import numpy as np
import pytest

from feo_rt.config.scenario import ScenarioFiles
from feo_rt.errors import InputError
from feo_rt.model.load import load_scenario, parse_override, scenario_from_files, with_overrides
from feo_rt.model.ready_made import builtin_names
from saved_files import SAVED_TABLE, SAVED_TEXT, as_npy, lab_with_file

LAB = load_scenario("lab")
POINTS = "x,y,z,weight\n0.5,-1.25,0,2\n1.5,0.25,0,0.5\n"


def from_text(text):
    return scenario_from_files(ScenarioFiles("mine.toml", text))


@pytest.mark.parametrize("name", builtin_names())
def test_a_built_in_loads_without_doubts_and_again_from_its_files(name):
    scenario = load_scenario(name)
    again = scenario_from_files(scenario.files)
    assert again.spec == scenario.spec
    usual = ("no [map]", "inside keep-out zones", "takes off and lands")
    assert all(any(words in note for words in usual) for note in scenario.notes)
    np.testing.assert_array_equal(again.elevation_m, scenario.elevation_m)


def test_real_relief_has_the_stated_size_and_range():
    relief_m = load_scenario("terrain-real").elevation_m
    assert (relief_m.shape, relief_m.min(), relief_m.max(), relief_m[0, -1]) == ((64, 64), 0, 2, 0.4701)


def test_loading_imports_nothing_heavy():
    code = (
        "import sys, feo_rt; feo_rt.load_scenario('lab'); print({'numba', 'scipy', 'PIL'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("form", SAVED_TEXT)
def test_a_scenario_reads_the_same_however_it_was_saved(form, tmp_path):
    path = tmp_path / "Übung 1 (copy).TOML"
    path.write_bytes(SAVED_TEXT[form]("# für Zoë\n" + LAB.files.toml))
    assert load_scenario(path).spec == LAB.spec


def test_letter_case_and_number_style_do_not_matter():
    text = LAB.files.toml.upper().replace("-2.0", "-2").replace("STEPS = 100", "STEPS = 100.0")
    assert from_text(text).spec == LAB.spec


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("speed", "sped", r"limits\.sped: unknown key\. Did you mean 'speed'"),
        ("[planner]", "[planer]", "Did you mean 'planner'"),
        ("sigma = 0.15", "sgima = 0.15", r"map\.gaussians\[1\]\.sgima.*'sigma'"),
        ('"disk"', '"disc"', "Did you mean 'disk'"),
        ("speed = 1.2", "speed = 1.2\nSpeed = 2", "given twice"),
        ("speed = 1.2", "speed = 1,2", "decimals with a point.*speed = 1,2"),
        ("speed = 1.2", "speed = nan", r"limits\.speed: found nan"),
        ("speed = 1.2", "speed = true", "Write a number"),
        ("speed = 1.2", 'speed = "1.2"', "without quotes"),
        ('"disk"', "\u201cdisk\u201d", "curly quotes"),
        ("steps = 100", "steps = 10.5", "whole number"),
        ("start = [0.0, 0.0, 0.5]", "start = [0, 0, 0,5]", r"vehicle\.start.*list of 3 numbers"),
        ("start = [0.0, 0.0, 0.5]", "", r"vehicle\.start: this is missing"),
        ("[workspace]", "version = 2\nnovel = 1\n[workspace]", "upgrade feo-rt"),
        ('footprint = "disk"', "half_angle_deg = 20", 'footprint = "cone"'),
    ],
)
def test_a_slip_in_the_file_is_named(old, new, message):
    with pytest.raises(InputError, match=f"^mine.toml: .*{message}"):
        from_text(LAB.files.toml.replace(old, new))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"vehicle.start": [0, 0, 5]}, r"vehicle\.start: z = 5 is outside the limits, 0\.25 to 1"),
        ({"limits.clearance": 0.6}, "plus clearance"),
        ({"surface.hills": [{"height": 1, "mean": [0, 0], "sigma": 1}]}, "under the surface"),
        ({"keep_out.cylinders": [{"centre": [0, 0], "radius": 0.2}]}, "inside a keep-out zone"),
        ({"keep_out.boxes": [{"lower": [0.05, -1, 0], "upper": [1, 1, 2]}]}, r"0\.05 m from a keep-out"),
        ({"keep_out.boxes": [{"lower": [1, 1, 0], "upper": [0.5, 2, 2]}]}, "lower x .* not below"),
        ({"team.other_starts": [[0, 0, 1.0]]}, r"other_starts\[0\].*inside the separation"),
        ({"team.other_starts": [[1.5, 0, 1]], "team.communication_range": 1}, "beyond"),
        ({"workspace.upper": [-3, 2]}, "workspace: lower x"),
        ({"workspace.lower": [100, 100], "workspace.upper": [104, 104]}, "no room above the workspace"),
        ({"limits.lower": [-1, 0, -1]}, "z points up"),
        ({"map.gaussians": [{"weight": 0, "mean": [0, 0], "sigma": 1}]}, "zero everywhere"),
        ({"map.gaussians": [{"weight": 1, "mean": [600, 400], "sigma": 1}]}, "zero all over the workspace"),
        ({"map.gaussians[1].sigma": 0}, r"gaussians\[1\]: its sigma is 0"),
        ({"map.gaussians[1].weight": -1}, "its weight is -1"),
        ({"map.gaussians[7].sigma": 1}, "no such entry"),
        ({"map.gaussians": []}, "there is no map"),
        ({"map.dark_is_important": True}, "for a picture"),
        ({"surface.height_scale": 2}, "without a file"),
        ({"vehicle.gimbal": True}, "cannot be tilted"),
        ({"planner.dt": -0.1}, "out of range"),
        ({"planner.stepz": 3}, "Did you mean 'steps'"),
    ],
)
def test_a_scenario_that_cannot_be_flown_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        with_overrides(LAB, overrides)


def test_likely_slips_are_noted():
    zone = {"centre": [0.8, 0.9], "radius": 0.2}
    notes = with_overrides(LAB, {"map.gaussians[0].mean": [60, 40], "keep_out.cylinders": [zone]}).notes
    assert "outside the workspace" in notes[0]
    assert "of the map lies inside keep-out zones" in notes[1]


def test_overrides_reach_the_files_and_leave_the_original():
    texts = ["planner.steps=50", "sensor.sampling=polar", "limits.speed = 2"]
    changed = with_overrides(
        LAB, {**dict(map(parse_override, texts)), "vehicle.start": np.array([1, 0, 0.5])}
    )
    spec = scenario_from_files(changed.files).spec
    assert (spec.planner.steps, spec.sensor.sampling, spec.vehicle.start[0], spec.limits.speed) == (
        50,
        "polar",
        1,
        2,
    )
    assert scenario_from_files(LAB.files).spec.planner.steps == 100
    with pytest.raises(InputError, match="not KEY=VALUE"):
        parse_override("planner.steps")


def test_data_paths_are_relative_to_the_scenario_and_travel_with_it(tmp_path):
    (tmp_path / "données").mkdir()
    (tmp_path / "données" / "my map.csv").write_text("1,5\n3,4\n")
    table = LAB.files.toml
    text = (
        table[: table.index("gaussians")]
        + "file = 'données\\my map.csv'\n"
        + table[table.index("[sensor]") :]
    )
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    files = load_scenario(tmp_path / "s.toml").files
    (tmp_path / "données" / "my map.csv").rename(tmp_path / "données" / "My Map.csv")
    assert scenario_from_files(files).map_grid.tolist() == [[3, 1], [4, 5]]
    with pytest.raises(InputError, match="did not come with it"):
        from_text(text)


def test_a_wrong_name_suggests_the_right_one(tmp_path):
    (tmp_path / "search.toml").touch()
    for name, message in [
        ("flat2", "Did you mean 'flat-2'"),
        (tmp_path / "serach.toml", "Did you mean 'search.toml'"),
        (tmp_path, "not an ordinary file"),
        ("nul\0.toml", "cannot be read"),
    ]:
        with pytest.raises(InputError, match=message):
            load_scenario(name)


@pytest.mark.parametrize(
    "content",
    [
        *(save(POINTS) for save in SAVED_TABLE.values()),
        "weight,y_mm,X (cm)\n2,-1250,50\n0.5,250,150\n",
        "x,y,w\nmm,mm,\n500,-1250,2\n1500,250,0.5\n",
        as_npy([[0.5, -1.25, 0, 2], [1.5, 0.25, 0, 0.5]]),
    ],
    ids=[*SAVED_TABLE, "units in names", "row of units", "npy"],
)
def test_a_point_list_reads_the_same_however_it_was_saved(content, tmp_path):
    points = lab_with_file(tmp_path, "map.points", "points", content).map_points
    np.testing.assert_allclose(points, [[0.5, -1.25, 0, 2], [1.5, 0.25, 0, 0.5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.5,1,0\n1,1,0\n", "no header row"),
        ("x,y\n", "no rows of numbers"),
        ("x,y\n500,1250\n", "outside the workspace.*x_mm"),
        ("x,y,z\n0.5,0,1.5\n", "z is far from the surface"),
        ("x,y,score\n0.5,0,1.5\n", "'score' may or may not be the weight"),
        ("x,y,weight\n0,0,-1\n", "negative"),
        ("x,y,weight\n0,0,0\n", "zero everywhere"),
        ("x,y,weight\n0,0,1\n0,,1\n", "line 3: column 'y' is blank"),
        ("x,y\n0,5,1,5\n", "decimals need points"),
        (as_npy(np.ones((5, 3))), "z or a weight"),
    ],
    ids=range(10),
)
def test_a_doubtful_point_list_is_refused(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        lab_with_file(tmp_path, "map.points", "points", content)


def test_overrides_are_left_as_they_were_given():
    planner, peaks = {"dt": 0.2}, [{"weight": 1, "mean": [0, 0], "sigma": 0.5}]
    overrides = {"planner": planner, "planner.steps": 7, "map.gaussians": peaks, "map.gaussians[0].sigma": 1}
    spec = load_scenario("lab", overrides).spec
    assert (spec.planner.steps, spec.map.gaussians[0].sigma) == (7, 1)
    assert planner == {"dt": 0.2} and peaks[0]["sigma"] == 0.5
