import base64
import csv
import json
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader

from feo_rt import ergodicity
from feo_rt.geometry.rotations import rotate
from feo_rt.model.load import load_scenario
from feo_rt.sensing.samples import sensor_frames
from feo_services.messages.base import Event
from feo_services.messages.topics import TOPICS
from feo_tools.cli import main
from synthetic_flight import busy_scenario, changed_map, curve, flight, write_log

LAB, RIDGE = load_scenario("lab"), load_scenario("terrain-ridge")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def log(tmp_path):
    extra = [(1.0, Event(service="planner", level="error", text='=cmd("x"), é')), (2.0, changed_map(LAB))]
    return write_log(tmp_path / "a.mcap", LAB, flight(LAB, extra=extra))


def table(name):
    with Path(name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("scenario", "header"), [(LAB, "t,x,y,z"), (RIDGE, "t,x,y,z,tilt,yaw")])
def test_the_exported_path_scores_as_the_log_says(tmp_path, capsys, scenario, header):
    write_log(tmp_path / "a.mcap", scenario, flight(scenario))
    assert main(["log", "info", "a.mcap", "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    assert main(["export", "a.mcap", "--csv", "path.csv"]) == 0
    assert (tmp_path / "path.csv").read_text().splitlines()[0] == header
    rows = np.loadtxt("path.csv", delimiter=",", skiprows=1)
    assert rows[:, 0] == pytest.approx(0.1 * np.arange(31))
    assert ergodicity(scenario, rows[:, 1:]) == pytest.approx(info["ergodicity"])
    assert (info["truncated"], info["messages"]["state"]) == (False, 152)


def test_a_team_is_exported_together_or_one_vehicle_at_a_time(tmp_path):
    team = busy_scenario()
    write_log(tmp_path / "a.mcap", team, flight(team))
    assert main(["export", "a.mcap", "--csv", "all.csv"]) == 0
    assert main(["export", "a.mcap", "--csv", "one.csv", "--vehicle", "1"]) == 0
    assert [row["x"] for row in table("all.csv") if row["vehicle"] == "1"] == [
        r["x"] for r in table("one.csv")
    ]
    assert float(table("one.csv")[10]["x"]) == pytest.approx(curve(team, 1, 1.0)[0])


def test_every_topic_exports_and_text_stays_text(log):
    for topic in TOPICS:
        assert main(["export", "a.mcap", "--topic", topic.name, "--csv", f"{topic.name}.csv"]) == 0
    assert float(table("state.csv")[50]["position_m.y"]) == curve(LAB, 0, 1.0)[1]
    assert table("frame.csv")[0]["body"] == "cf0"
    assert table("event.csv")[1]["text"] == """'=cmd("x"), é"""
    assert json.loads(table("plan.csv")[0]["preview"])[:3] == pytest.approx(curve(LAB, 0, 0.0)[:3])
    assert json.loads(table("map.csv")[0]["target"])[0] == 1.0


def last_foxglove_fields(tmp_path, scenario, extra=()):
    write_log(tmp_path / "a.mcap", scenario, flight(scenario, 1.0, extra))
    assert main(["export", "a.mcap", "--foxglove", "f.mcap"]) == 0
    with (tmp_path / "f.mcap").open("rb") as file:
        return {
            channel.topic: json.loads(sent.data) for _, channel, sent in make_reader(file).iter_messages()
        }


def test_foxglove_gets_the_map_the_fence_zones_and_footprints(tmp_path):
    team = busy_scenario()
    last = last_foxglove_fields(tmp_path, team, [(0.5, changed_map(team))])
    grid = last["/map"]
    density = np.frombuffer(base64.b64decode(grid["data"]), "<f4")[1::2].reshape(-1, grid["column_count"])
    row, column = np.unravel_index(density.argmax(), density.shape)
    corner, cell = grid["pose"]["position"], grid["cell_size"]
    peak_m = corner["x"] + (column + 0.5) * cell["x"], corner["y"] + (row + 0.5) * cell["y"]
    assert peak_m == pytest.approx((1.0, 1.0), abs=0.07)
    [edges] = last["/fence"]["entities"][0]["lines"]
    assert np.max([list(point.values()) for point in edges["points"]], axis=0).tolist() == [
        *team.spec.limits.upper
    ]
    [zones] = last["/zones"]["entities"]
    assert (zones["cubes"][0]["size"]["x"], zones["cylinders"][0]["size"]["x"]) == pytest.approx((0.7, 0.6))
    ring = last["/vehicle1/view"]["entities"][0]["lines"][0]["points"]
    assert np.mean([point["x"] for point in ring]) == pytest.approx(curve(team, 1, 1.0)[0], abs=0.02)


def test_foxglove_gets_the_terrain(tmp_path):
    [mesh] = last_foxglove_fields(tmp_path, RIDGE)["/terrain"]["entities"][0]["triangles"]
    x, y, z = np.transpose([list(point.values()) for point in mesh["points"]])
    assert z == pytest.approx(RIDGE.surface.height(x, y), abs=1e-3)
    assert set(mesh["indices"]) == set(range(len(z))) and len(mesh["colors"]) == len(z)


def test_the_foxglove_file_is_json_with_poses_paths_and_the_viewing_direction(tmp_path):
    write_log(tmp_path / "a.mcap", RIDGE, flight(RIDGE, 1.0))
    assert main(["export", "a.mcap", "--foxglove", "f.mcap"]) == 0
    last = {}
    with (tmp_path / "f.mcap").open("rb") as file:
        for schema, channel, message in make_reader(file).iter_messages():
            fields = json.loads(message.data)
            assert channel.message_encoding == "json" and set(fields) <= set(
                json.loads(schema.data)["properties"]
            )
            last[channel.topic] = schema.name, fields
    assert last["/vehicle0/pose"][0] == "foxglove.PoseInFrame"
    assert len(last["/vehicle0/path"][1]["poses"]) == 11
    assert len(last["/vehicle0/planned_path"][1]["poses"]) == 50
    turn = tuple(last["/vehicle0/camera"][1]["pose"]["orientation"].values())
    assert rotate(turn, (1.0, 0.0, 0.0)) == pytest.approx(sensor_frames(curve(RIDGE, 0, np.ones(1)))[0, 0])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("export a.mcap", "no output"),
        ("export a.mcap --csv a.mcap", "also an input"),
        ("export a.mcap --foxglove old.mcap", "never overwritten"),
        ("report a.mcap --out old.mcap", "never overwritten"),
        ("export a.mcap --csv no/such.csv", "cannot be written"),
        ("export a.mcap --csv .", "a folder"),
        ("export a.mcap --csv mine.csv --topic stat", "Did you mean"),
        ("export a.mcap --csv mine.csv --vehicle -1", "no vehicle -1"),
        ("export mine.csv --csv new.csv", "not an MCAP"),
        ("log info missing.mcap", "No such file"),
    ],
)
def test_bad_usage_is_explained_and_changes_no_file(log, tmp_path, capsys, arguments, cause):
    (tmp_path / "old.mcap").write_bytes(log.read_bytes())
    (tmp_path / "mine.csv").write_text("precious")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(arguments.split()) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("command", ["log info a.mcap", "export a.mcap --csv t.csv", "report a.mcap"])
def test_every_command_says_that_a_log_is_truncated(log, capsys, command):
    log.write_bytes(log.read_bytes()[: log.stat().st_size // 2])
    assert main([*command.split(), "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["truncated"] and "truncated" in printed.err


def test_a_flight_without_a_search_has_no_path_but_has_a_report(tmp_path, capsys):
    write_log(tmp_path / "a.mcap", LAB, [])
    assert main(["export", "a.mcap", "--csv", "t.csv"]) == 1
    assert "the search never began" in capsys.readouterr().err and not (tmp_path / "t.csv").exists()
    assert main(["log", "info", "a.mcap"]) == main(["report", "a.mcap"]) == 0
    assert "outcome unknown" in (tmp_path / "a.html").read_text()
