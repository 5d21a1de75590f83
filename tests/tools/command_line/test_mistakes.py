import json

import numpy as np
import pytest
import tomlkit

import feo_rt
from feo_rt.files.rig import load_rig
from feo_rt.model.ready_made import builtin_path
from feo_tools.cli import main

RIG = '[mocap]\nsystem = "vicon"\n[[vehicles]]\nuri = "radio://0/80/2M/E7E7E7E7E7"\n'
LOW_CORNER_LAST = np.array([[0.0, 0.0], [1.0, 0.0]])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lab_file(path, **tables):
    settings = tomlkit.parse(builtin_path("lab").read_text()).unwrap() | tables
    path.parent.mkdir(exist_ok=True)
    path.write_text(tomlkit.dumps({name: table for name, table in settings.items() if table is not None}))
    return path


def test_a_mistyped_command_gets_a_suggestion(capsys):
    assert main(["flly"]) == 2
    assert "Did you mean 'fly'?" in capsys.readouterr().err


def test_an_ascii_terminal_gets_the_description(monkeypatch, tmp_path):
    with (tmp_path / "terminal").open("w", encoding="ascii") as terminal:
        monkeypatch.setattr("sys.stdout", terminal)
        assert main(["show", "lab"]) == 0
    assert "acceleration" in (tmp_path / "terminal").read_text()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (RIG.encode(), "a rig file"),
        (b"\x89MCAP0\r\n" + bytes(2_000_000), "a flight log"),
        (b"# a cube\nv 0 0 1.5\n", "a mesh"),
        (b"image: room.pgm\nresolution: 0.05\n", "a ROS map"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_kind_of_file_is_named(content, kind, tmp_path, capsys):
    (tmp_path / "given.toml").write_bytes(content)
    assert main(["plan", "given.toml"]) == 2
    assert f"this is {kind}, not a scenario" in capsys.readouterr().err


def test_a_scenario_is_no_rig():
    with pytest.raises(feo_rt.InputError, match="this is a scenario, not a rig file"):
        load_rig(builtin_path("lab"))


def test_a_file_that_is_replaced_need_not_exist(tmp_path):
    path = lab_file(tmp_path / "rooms" / "s.toml", map={"file": "own.npy"}, surface={"file": "missing.tif"})
    np.save(tmp_path / "rooms" / "own.npy", np.ones((3, 3)))
    np.save(tmp_path / "given.npy", np.full((2, 2), 0.01))
    scenario = feo_rt.load_scenario(path, {"surface.file": "given.npy"})
    assert set(scenario.files.data) == {"own.npy", "given.npy"}


def test_no_sensor_and_no_map_mean_the_defaults_and_an_even_map(tmp_path, capsys):
    path = lab_file(tmp_path / "s.toml", map=None, sensor=None)
    scenario = feo_rt.load_scenario(path)
    assert scenario.spec.sensor.footprint == "disk"
    np.testing.assert_allclose(scenario.map.image(8), 1.0)
    assert main(["show", str(path)]) == 0
    assert "map        even" in capsys.readouterr().out


@pytest.mark.parametrize(("origin", "peak_is_south"), [(None, True), ("upper", True), ("lower", False)])
def test_origin_turns_an_array_and_silences_the_note(origin, peak_is_south, tmp_path, capsys):
    np.save(tmp_path / "peak.npy", LOW_CORNER_LAST)
    assert main(["show", "peak.npy", "--json", *["--set", f"map.origin={origin}"] * bool(origin)]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["map_peak_m"][1] < 2) == peak_is_south
    assert any("map.origin" in note for note in shown["notes"]) == (origin is None)


def test_origin_is_refused_for_a_grid_that_knows_north(tmp_path):
    (tmp_path / "m.asc").write_text("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 2\n1 2\n3 4\n")
    with pytest.raises(feo_rt.InputError, match="which way is north"):
        feo_rt.load_scenario("m.asc", {"map.origin": "lower"})


def test_a_field_beyond_the_radios_range_is_noted(capsys):
    wide = ["--set", "limits.upper=[300, 2, 1]"]
    assert main(["show", "lab", *wide]) == 0
    assert "`feo fly` would refuse it: the limits reach 300 m" in capsys.readouterr().out


@pytest.mark.parametrize("model", ["raycast", "tangent"])
def test_the_tangent_planes_error_is_printed_only_if_that_model_plans(model, capsys):
    main(["plan", "terrain-ridge", "--starts=1", "--set=planner.steps=8", f"--set=sensor.model={model}"])
    assert ("off by at most" in capsys.readouterr().out) == (model == "tangent")


def test_an_escape_character_in_a_name_never_reaches_the_terminal(tmp_path, capsys):
    name = "a\x1b[2J\x9b"
    assert main(["init", str(tmp_path / name)]) == 0
    with pytest.raises(SystemExit):
        main(["show", "lab", name])
    output, errors = capsys.readouterr()
    assert all(r"a\x1b[2J\x9b" in text and text.replace("\n", "").isprintable() for text in (output, errors))
