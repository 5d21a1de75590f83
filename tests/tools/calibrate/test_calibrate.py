import io
import json
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from feo_rt.errors import InputError
from feo_rt.estimation.drag import fit_drag
from feo_rt.files.rig import load_rig, rig_toml
from feo_rt.geometry.rotations import angle_between
from feo_rt.model.load import load_scenario
from feo_services.sim.realtime.remote import SimulatorProcess
from feo_services.sim.setup import MocapSetup, Setup, VehicleSetup
from feo_services.sim.stepped.dash import DashPlanner
from feo_services.sim.stepped.flight import SimulatedFlight, fly_simulated
from feo_tools.cli import main
from feo_tools.commands.init import TEMPLATES
from saved_files import as_csv

SURVEY_M = np.array([[0, 0, 0.02], [1.5, 0, 0.02], [1.5, 1, 0.02], [-1, 1.2, 0.02], [0, -1, 0.5]])
ARENA, SHIFT_M = Rotation.from_euler("zx", [40, 2], degrees=True), np.array([0.3, -0.7, 0.05])
OFFSET_M, MARKER = (0.012, -0.008, 0.02), Rotation.from_euler("zy", [25, 4], degrees=True)
HEADINGS = Rotation.from_euler("z", [[0], [95], [170], [260]], degrees=True)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("survey.csv").write_text("x,y,z\n" + as_csv(SURVEY_M))


@pytest.fixture
def calibrate(capsys):
    def run(*arguments):
        status = main(["calibrate", *arguments, "--json"])
        result = json.loads(capsys.readouterr().out)
        assert status == (2 if "error" in result else 0)
        return result

    return run


def record(positions, attitudes=None, noise=3e-4):
    """Two seconds at each pose, and one on the way to the next."""
    count = len(positions)
    along = np.interp(
        np.arange(300 * count) / 100,
        np.add.outer(3 * np.arange(count), [0, 2]).ravel(),
        np.repeat(range(count), 2),
    )
    path = np.column_stack([np.interp(along, range(count), axis) for axis in np.transpose(positions)])
    path += np.random.default_rng(0).normal(0, noise, path.shape)
    quaternions = (attitudes or Rotation.identity(count)).as_quat()[np.round(along).astype(int)]
    rows = np.c_[np.arange(len(path)) / 100, path, quaternions]
    np.savetxt("take.csv", rows, "%.6f", ",", header="t,x,y,z,qx,qy,qz,qw", comments="")
    return "--from", "take.csv"


def streamed(arena_m):
    return ARENA.inv().apply(arena_m - SHIFT_M)


def test_the_frame_is_recovered_from_a_recording_and_filed(calibrate):
    source = record(streamed(SURVEY_M))
    result = calibrate("frame", "survey.csv", *source, "--up-axis", "z")
    assert angle_between(result["values"]["rotation"], ARENA.as_quat()) < 1e-3
    np.testing.assert_allclose(result["values"]["translation_m"], SHIFT_M, atol=2e-4)
    first = Path("calibration/frame-1.toml").read_text()
    assert tomllib.loads(first)["residuals"]["rms_m"] == result["residuals"]["rms_m"] < 2e-4
    assert calibrate("frame", "survey.csv", *source, "--up-axis", "z")["file"] == "calibration/frame-2.toml"
    assert "exists already" in calibrate("noise", *source, "--out", "calibration/frame-1.toml")["error"]
    assert Path("calibration/frame-1.toml").read_text() == first


@pytest.mark.parametrize(
    ("survey_m", "visited_m", "cause"),
    [
        (SURVEY_M[:2], SURVEY_M[:2], "at least 3"),
        (np.outer(range(4), [1, 1, 0]), SURVEY_M[:4], "one line"),
        (SURVEY_M, SURVEY_M[:4], "rests at 4 places"),
        (SURVEY_M, SURVEY_M[[0, 2, 1, 3, 4]], "disagree"),
        (SURVEY_M, SURVEY_M + np.outer([0, 0, 1, 0, 0], [0, 0, 0.15]), "disagree"),
        (SURVEY_M, 1.1 * SURVEY_M, "times the measured"),
        (SURVEY_M[:4] * [1, -1, 1], SURVEY_M[:4], "mirrored"),
        (SURVEY_M, SURVEY_M[:, [0, 2, 1]] * [1, 1, -1], "y axis is up"),
        (1000 * SURVEY_M, SURVEY_M, "x_mm"),
    ],
)
def test_a_bad_survey_is_refused_and_nothing_is_written(survey_m, visited_m, cause, calibrate):
    Path("survey.csv").write_text("x,y,z\n" + as_csv(survey_m))
    assert cause in calibrate("frame", "survey.csv", *record(visited_m), "--up-axis", "z")["error"]
    assert not Path("calibration").exists()


def turned(headings, slips_m=0.0):
    return record(headings.apply(OFFSET_M) + slips_m + np.array([0.4, 0.2, 0.015]), headings * MARKER)


def test_the_marker_is_found_by_turning_the_vehicle(calibrate):
    result = calibrate("marker", *turned(HEADINGS), "--marker-height", "0.02")
    np.testing.assert_allclose(result["values"]["marker_offset_m"], OFFSET_M, atol=2e-4)
    assert angle_between(result["values"]["marker_rotation"], MARKER.as_quat()) < 2e-3
    result = calibrate("marker", *turned(HEADINGS))
    assert result["values"]["marker_offset_m"][2] == 0 and "--marker-height" in result["warnings"][0]


def test_tilting_shows_the_height_of_the_marker_too(calibrate):
    attitudes = HEADINGS * Rotation.from_euler("x", [[0], [30], [-30], [20]], degrees=True)
    np.testing.assert_allclose(
        calibrate("marker", *turned(attitudes))["values"]["marker_offset_m"], OFFSET_M, atol=3e-4
    )


def test_bad_turns_are_refused(calibrate):
    assert "too alike" in calibrate("marker", *turned(Rotation.from_euler("z", [[0], [0.1], [0.2]])))["error"]
    assert (
        "centre moved"
        in calibrate("marker", *turned(HEADINGS, np.outer([0, 0, 1, 0], [0.05, 0, 0])))["error"]
    )


def test_noise_needs_a_live_body_at_rest(calibrate):
    assert calibrate("noise", *record([[0, 0, 0]]))["values"]["noise_m"] == pytest.approx(3e-4, rel=0.15)
    assert "frozen" in calibrate("noise", *record([[0, 0, 0]], noise=0))["error"]
    Path("take.csv").write_text("t,x,y,z\n" + as_csv(np.outer(np.arange(500) / 100, [1, 0.2, 0, 0])))
    assert "never stands still" in calibrate("noise", "--from", "take.csv")["error"]
    assert "nothing to measure" in calibrate("noise")["error"]


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (lambda t: np.c_[np.sin(t), np.sin(2 * t), 1 + 0 * t], 0.47),
        (lambda t: np.c_[0.2 * t, 0 * t, 1 + 0 * t], "no delay"),
        (lambda t: np.c_[0 * t, 0 * t, 1 + 0 * t], "hardly moves"),
    ],
)
def test_delay_from_a_recording(path, expected, calibrate):
    times_s = np.arange(1000) / 50
    rows = np.c_[times_s, path(times_s - 0.47) + 0.03, path(times_s)]
    Path("flight.csv").write_text("t,px,py,pz,sp_x,sp_y,sp_z\n" + as_csv(rows))
    result = calibrate("delay", "flight.csv")
    if isinstance(expected, str):
        assert expected in result["error"]
    else:
        assert result["values"]["command_delay_s"] == pytest.approx(expected, abs=0.002)


def test_a_planted_delay_is_found_and_compensating_it_helps(calibrate):
    scenario, setup = load_scenario("lab"), Setup(vehicle=VehicleSetup(command_delay_s=0.1))
    before = fly_simulated(scenario, 8.0, setup=setup, log_path=Path("before.mcap"))
    Path("rig.toml").write_text((Path(__file__).parents[3] / "calibration/sim.toml").read_text())
    found_s = calibrate("delay", "before.mcap", "--rig", "rig.toml", "--apply")["values"]["command_delay_s"]
    assert found_s == pytest.approx(0.1, abs=0.025)
    after = fly_simulated(scenario, 8.0, setup=setup, rig=load_rig("rig.toml"), log_path=Path("after.mcap"))
    assert after["tracking_rms_m"] < before["tracking_rms_m"] / 2
    assert calibrate("delay", "after.mcap")["values"]["command_delay_s"] == pytest.approx(found_s, abs=0.015)
    assert calibrate("noise", "--from", "after.mcap")["values"]["noise_m"] == pytest.approx(3e-4, rel=0.25)


def test_a_planted_drag_is_found_though_the_markers_are_tilted(calibrate):
    tilted = tuple(Rotation.from_rotvec([0.02, -0.01, 0.0]).as_quat().tolist())
    planted = VehicleSetup(airframe="brushless", drag_ns_per_m=0.027, marker_rotation=tilted)
    flight = SimulatedFlight(load_scenario("lab"), 20.0, Setup(vehicle=planted), None, DashPlanner)
    flight.run(Path("flight.mcap"))
    Path("rig.toml").write_text((Path(__file__).parents[3] / "calibration/sim.toml").read_text())
    calibrate("drag", "flight.mcap", "--rig", "rig.toml", "--apply")
    assert load_rig("rig.toml").vehicles[0].profile.drag_ns_per_m == pytest.approx(0.027, rel=0.08)
    assert "no vehicle 1" in calibrate("drag", "flight.mcap", "--vehicle", "1")["error"]


@pytest.mark.parametrize(
    ("duration_s", "radius_m", "drags_per_s", "complaint"),
    [
        (20, 1.0, (0.4, 0.4), None),
        (0, 1.0, (0.4, 0.4), "no search"),
        (4, 1.0, (0.4, 0.4), "under 5 s"),
        (20, 0.1, (0.4, 0.4), "hardly changes"),
        (20, 0.0, (0.4, 0.4), "never tilts"),
        (20, 1.0, (0.2, 0.6), "halves give"),
        (20, 1.0, (-0.4, -0.4), "no Crazyflie has"),
    ],
)
def test_drag_from_an_exact_circle(duration_s, radius_m, drags_per_s, complaint):
    times_s = np.arange(0, duration_s, 1 / 120)
    place, way = radius_m * np.exp(1j * times_s), 1j * radius_m * np.exp(1j * times_s)
    lean = (-place + np.where(times_s < 10, *drags_per_s) * way) / 9.81
    attitudes = np.c_[-lean.imag / 2, lean.real / 2, 0 * times_s, 1 + 0 * times_s]
    rows = np.c_[times_s, place.real, place.imag, 1 + 0 * times_s, attitudes][(times_s < 7) | (times_s > 8)]
    if complaint is None:
        assert fit_drag(rows, 0.03).values["drag_ns_per_m"] == pytest.approx(0.012, rel=0.02)
    else:
        with pytest.raises(InputError, match=complaint):
            fit_drag(rows, 0.03)


def test_the_footprint_comes_from_pairs_or_a_field_of_view(calibrate):
    Path("pairs.csv").write_text("Height (cm);Diameter (cm)\n50;40,4\n100;79,8\n")
    assert calibrate("footprint", "pairs.csv")["values"]["radius_per_height"] == pytest.approx(0.4, rel=0.01)
    assert calibrate("footprint", "--fov-deg", "120", "90")["values"]["radius_per_height"] == 1
    assert "between 1 and 180" in calibrate("footprint", "--fov-deg", "-5")["error"]
    for pairs, cause in [
        ("1,0.4\n1,0.41", "too alike"),
        ("0.5,0.4\n1,0.4", "not proportional"),
        ("1,40\n2,80", "units"),
    ]:
        Path("pairs.csv").write_text(f"height,radius\n{pairs}\n")
        assert cause in calibrate("footprint", "pairs.csv")["error"]


def test_apply_keeps_comments_and_tells_what_it_replaced(calibrate):
    template = (TEMPLATES / "rig.toml").read_text()
    Path("rig.toml").write_text(template + "[Camera]\nRadius_Per_Height = 0.3  # measured in May\n", "utf-16")
    result = calibrate("footprint", "--fov-deg", "90", "--rig", "rig.toml", "--apply")
    assert result["replaced"] == {"radius_per_height": 0.3}
    assert Path("rig.toml").read_text() == template + "[Camera]\nRadius_Per_Height = 1.0  # measured in May\n"


@pytest.mark.realtime
def test_noise_is_measured_live_and_a_wrong_body_is_named(calibrate):
    with SimulatorProcess(load_scenario("lab"), Setup(MocapSetup(noise_m=0.0008))) as simulator:
        simulator.wait_ready()
        Path("rig.toml").write_text(rig_toml(simulator.rig))
        assert "Did you mean 'cf1'" in calibrate("noise", "--rig", "rig.toml", "--body", "CF1")["error"]
        result = calibrate("noise", "--rig", "rig.toml")
    assert result["values"]["noise_m"] == pytest.approx(0.0008, rel=0.25)


@pytest.mark.slow
@pytest.mark.realtime
def test_values_planted_in_the_simulator_are_recovered_live(calibrate, monkeypatch):
    arena = {"rotation": tuple(ARENA.as_quat().tolist()), "translation_m": tuple(SHIFT_M.tolist())}
    markers = VehicleSetup(marker_offset_m=OFFSET_M, marker_rotation=tuple(MARKER.as_quat().tolist()))
    setup = Setup(MocapSetup(up_axis="y", scale=0.001, noise_m=0.0008, **arena), markers)
    with SimulatorProcess(load_scenario("lab"), setup) as simulator:
        simulator.wait_ready()
        Path("rig.toml").write_text(rig_toml(simulator.rig))

        def by_hand(poses, *arguments):
            class Operator(io.StringIO):
                def readline(self, remaining=iter(poses)):  # noqa: B008
                    position_m, attitude = next(remaining)
                    simulator.hold(0, tuple(map(float, position_m)), tuple(attitude.as_quat().tolist()))
                    simulator.truth()  # answered once the hold has been taken
                    time.sleep(0.3)
                    return "\n"

            monkeypatch.setattr("sys.stdin", Operator())
            assert "error" not in calibrate(*arguments, "--rig", "rig.toml", "--apply")

        survey = [(point_m, Rotation.identity()) for point_m in SURVEY_M[:3]]
        Path("survey.csv").write_text("x,y,z\n" + as_csv(SURVEY_M[:3]))
        by_hand(survey, "frame", "survey.csv")
        by_hand([((0.2, 0.1, 0.02), heading) for heading in HEADINGS], "marker", "--marker-height", "0.02")
        by_hand(survey, "frame", "survey.csv")
        by_hand([], "noise")
    rig = load_rig("rig.toml")
    mocap, vehicle = rig.mocap, rig.vehicles[0]
    assert (mocap.up_axis, mocap.scale, mocap.noise_m) == ("y", 0.001, pytest.approx(0.0008, rel=0.25))
    np.testing.assert_allclose([mocap.translation_m, vehicle.marker_offset_m], [SHIFT_M, OFFSET_M], atol=1e-3)
    assert angle_between(mocap.rotation, ARENA.as_quat()) < 0.003
    assert angle_between(vehicle.marker_rotation, MARKER.as_quat()) < 0.005
