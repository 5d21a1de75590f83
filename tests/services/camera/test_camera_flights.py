"""Whole flights that search through rendered frames."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from feo_rt.errors import InputError
from feo_rt.files.rig import load_rig, rig_toml
from feo_rt.model.load import load_scenario
from feo_rt.model.ready_made import builtin_path
from feo_services.log.earlier import EarlierFlights
from feo_services.log.reader import LogReader
from feo_services.sim.faults import parse_faults
from feo_services.sim.setup import CameraSetup, Setup, with_camera
from feo_services.sim.stepped.flight import fly_simulated
from feo_tools.cli import main
from feo_tools.dashboard.layout import Layout
from feo_tools.dashboard.view import FlightView
from feo_tools.logs.continuing import continued
from feo_tools.replay.log_replay import replay_log

SEARCH = {"belief.enabled": True, "belief.target_size": 0.125, "planner.goal": "find"}
LAB = load_scenario("lab", SEARCH)
SIM_RIG = Path(__file__).parents[3] / "calibration/sim.toml"
NOWHERE = with_camera(Setup(targets_m=((9.0, 9.0),)))


def screen(log, until=lambda view: False):
    view = FlightView(log.scenario, log.rig)
    for message in log.messages():
        view.feed(message, log.end_s)
        if until(view):
            break
    return "\n".join("".join(map(chr, row)) for row in Layout(view, {}).frame(140, 45).cells[..., 0])


def test_tags_on_a_table_and_the_floor_are_found_shown_and_replayed(tmp_path):
    table = {"keep_out.boxes": [{"lower": [-1.2, 0.2, 0], "upper": [-0.3, 1.0, 0.55]}]}
    setup = Setup(targets_m=((-0.6, 0.5), (0.8, 0.9)), camera=CameraSetup(enabled=True, encoding="jpeg"))
    path = tmp_path / "L.mcap"
    result = fly_simulated(
        load_scenario("lab", SEARCH | table), 40, setup=setup, log_path=path, return_home=True, stop_on_find=2
    )
    assert (result["outcome"], result["faults"], result["false_finds"]) == ("completed", [], 0)
    assert result["search_s"] < result["finds"][1]["time_s"] + 0.1 < 30 and result["landed_from_pad_m"] < 0.1
    for find in result["finds"]:
        assert find["position_m"] == pytest.approx(setup.targets_m[find["tag"]], abs=0.03)
    assert result["find_time_s"] == result["finds"][0]["time_s"] > result["finds"][0]["first_seen_s"]
    assert replay_log(path)["identical"]
    assert main(["report", str(path), "--out", str(tmp_path / "r.html")]) == 0
    assert (tmp_path / "r.html").read_text().count('<img src="data:image/jpeg;base64,/9j/') == 2
    shown = screen(LogReader(path))
    assert shown.count("±0.09") == 2 and any(
        "±" in line and "▀" * 8 in line.split("±")[1] for line in shown.split("\n")
    )


@pytest.mark.parametrize(
    ("fault", "name"), [("camera-loss@0", "camera_lost"), ("kill-camera@0+9", "camera_down")]
)
def test_a_dead_camera_is_named_and_sees_nothing_and_the_flight_goes_on(fault, name, tmp_path):
    path = tmp_path / "L.mcap"
    result = fly_simulated(LAB, 3, parse_faults(fault, 1), NOWHERE, log_path=path)
    assert (result["outcome"], result["faults"]) == ("completed", [name])
    assert result["seen"] < 0.1  # from the take-off; with a camera, these seconds see a third of the map
    assert f"FAULT  {name}" in screen(LogReader(path), until=lambda view: view.faults)
    assert EarlierFlights(continued(LAB, LogReader(path))).tally().figures().seen < 0.15


def test_the_routine_gaps_of_a_lighthouse_deck_cost_no_frames():
    setup = with_camera(Setup(targets_m=((-0.6, 0.4),), positioning="lighthouse"))
    result = fly_simulated(LAB, 20, setup=setup, stop_on_find=1)
    assert result["truth"]["find_errors_m"][0] < 0.1
    assert result["camera"]["skipped"].get("no_pose", 0) < 0.1 * result["camera"]["looks"]


def test_a_sweep_runs_the_example_detector(tmp_path, monkeypatch):
    shutil.copy(Path(__file__).parents[3] / "examples" / "bright_spots.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("lab.toml").write_text("targets_m = [[-0.6, 0.4]]")
    flags = "--camera --detector bright_spots:detect --stop-on-find --setup lab.toml --out out --workers 1"
    assert main(["sweep", "fly", "lab", *flags.split()]) == 0
    (row,) = csv.DictReader(Path("out/table.csv").read_text().splitlines())
    assert float(row["find_time_s"]) < 10 and row["false_finds"] == "0" and float(row["find_error_m"]) < 0.1


def test_calibration_finds_a_crooked_camera_and_its_cliff(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mount = Rotation.from_euler("xyz", (176, 3, 10), degrees=True)  # a quarter turn from the usual one
    lens = {"fov_deg": 75.0, "distortion": (-0.1, 0.0), "delay_s": 0.21}
    camera = CameraSetup(enabled=True, calibrated=False, rotation=tuple(mount.as_quat().tolist()), **lens)
    setup = Setup(targets_m=((0.0, 0.0),), camera=camera)
    flown = fly_simulated(load_scenario("over-tag"), 30, setup=setup, log_path=Path("L.mcap"))
    assert flown["faults"] == ["camera_uncalibrated"] and flown["seen"] == 0
    Path("rig.toml").write_text(rig_toml(LogReader(Path("L.mcap")).rig))
    shutil.copy(builtin_path("lab"), "room.toml")
    command = [
        "calibrate",
        "camera",
        "L.mcap",
        "--rig",
        "rig.toml",
        "--scenario",
        "room.toml",
        "--apply",
        "--tag",
    ]
    before = Path("rig.toml").read_text()
    assert main([*command, "0.6", "-0.5"]) == 2 and "tag's place" in capsys.readouterr().err
    assert Path("rig.toml").read_text() == before
    assert main([*command, "0", "0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["residuals"]["ground_rms_m"] < 0.015
    fitted, room = load_rig("rig.toml").vehicles[0].camera, load_scenario("room.toml")
    assert fitted.focal_px == pytest.approx(camera.true_camera("").focal_px, rel=0.02)
    assert fitted.delay_s == pytest.approx(camera.delay_s - setup.mocap.delay_s, abs=0.005)
    assert (Rotation.from_quat(fitted.rotation) * mount.inv()).magnitude() < np.radians(1.5)
    low, high = room.detector.chance(room.camera.radius_per_height * np.array([1.0, 2.0]))
    assert low > 0.8 and high < 0.3 and room.spec.sensor.fov_deg[0] > room.spec.sensor.fov_deg[1]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("lab --detector a:b", "no camera"),
        ("lab --camera --detector a.py", "MODULE:FUNCTION"),
        ("lab --fault camera-loss@1", "Add --camera"),
        ("lab --stop-on-find --set belief.enabled=false", "belief off"),
        ("terrain-ridge --camera", "level floor"),
        ("lab --camera --set belief.detection_by_height=[[1,0.9],[0.5,0.9]]", "do not rise"),
        ("lab --camera --set belief.detection_by_height=[[1,90]]", "from 0 to 1"),
    ],
)
def test_a_slip_is_refused_before_anything_starts(flags, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["fly", *flags.split(), "--sim"]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('[vehicles.camera]\nsource = "aideck://host:port"', "not a source"),
        ('[vehicles.camera]\nsource = "0"\noffset_m = [20, 0, 0]', "millimetres"),
        ('[vehicles.camera]\nsource = "0"\nrotation = [0, 0, 90, 0]', "not a rotation"),
        ('[vehicles.camera]\nsource = "0"\nfocal = 200', "focal_px"),
        ('forward = "position"\n[vehicles.camera]\nsource = "0"', "attitude"),
        ('[camera]\ndetector = "apriltag"', "apriltag-36h11"),
    ],
)
def test_a_slip_in_the_rigs_camera_is_named(lines, words, tmp_path):
    (tmp_path / "rig.toml").write_text(SIM_RIG.read_text() + lines)
    with pytest.raises(InputError, match=words):
        load_rig(tmp_path / "rig.toml")


def test_a_video_is_looked_for_beside_the_rig(tmp_path):
    (tmp_path / "clip.avi").touch()
    (tmp_path / "rig.toml").write_text(SIM_RIG.read_text() + '[vehicles.camera]\nsource = "clip.avi"')
    assert load_rig(tmp_path / "rig.toml").vehicles[0].camera.source == str(tmp_path / "clip.avi")
