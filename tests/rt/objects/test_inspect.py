import json

import numpy as np
import pytest
import trimesh
from PIL import Image

from feo_rt.files.mesh import Mesh
from feo_rt.objects import inspection
from feo_rt.objects.mesh import MeshSurface
from feo_rt.objects.sightings import sightings
from feo_tools.cli import main

RING = trimesh.creation.torus(1.0, 0.45, major_sections=24, minor_sections=12)


@pytest.fixture
def mesh(tmp_path):
    RING.export(tmp_path / "ring.stl")
    return str(tmp_path / "ring.stl")


@pytest.mark.parametrize("method", ["aimed", "oriented", "gaussian"])
def test_each_planner_covers_the_object_within_its_limits(mesh, tmp_path, capsys, monkeypatch, method):
    monkeypatch.setattr(inspection, "_GOOD_ENOUGH", 2e-5)
    out, flags = tmp_path / "path.csv", ["--steps", "160", "--speed", "0.8", "--standoff", "0.15", "--json"]
    flags += [] if method == "aimed" else ["--view-distance", "0.15"]
    assert main(["inspect", mesh, "--method", method, "--out", str(out), *flags]) == 0
    result, table = json.loads(capsys.readouterr().out), np.loadtxt(out, delimiter=",", skiprows=1)
    assert result["ergodicity"] < result["initial_ergodicity"] / 100
    assert result["seen"] > (0.97 if method == "aimed" else 0.5)
    assert 0.15 < result["seen_from"]["p50"] < result["seen_from"]["p95"]
    assert (result["camera_ergodicity"] == pytest.approx(result["ergodicity"])) == (method != "gaussian")

    along = np.linspace(table[:-1, 1:4], table[1:, 1:4], 4).reshape(-1, 3)
    assert 0.15 <= result["clearance"] <= trimesh.proximity.closest_point_naive(RING, along)[1].min()
    assert np.hypot(np.hypot(along[:, 0], along[:, 1]) - 1.0, along[:, 2]).min() > 0.45
    rates = np.diff(table[:, 1:], axis=0) / 0.5
    assert len(rates) == 160 and np.linalg.norm(rates[:, :3], axis=1).max() <= 0.8
    assert method != "oriented" or np.abs(rates[:, 3:]).max() <= 2.0


def test_a_ball_seen_from_one_place_shows_a_cap():
    ball = trimesh.creation.icosphere(4)
    surface = MeshSurface(Mesh(ball.vertices, ball.faces))
    found = sightings(surface, np.ones(len(surface.mesh.vertices_m)), np.array([[0, 0, 3.0, 0, 0]]), 30.0)
    assert found.seen == pytest.approx((1 - 1 / 3) / 2, abs=0.015)  # up to the horizon
    assert [found.distance_m(share) for share in (0.0, 1.0)] == pytest.approx([2.0, 8**0.5], abs=0.04)


@pytest.mark.slow
def test_a_focus_on_a_y_up_mesh_draws_the_path_and_the_picture(mesh, tmp_path, monkeypatch):
    monkeypatch.setattr(inspection, "_MOST_ITERATIONS", 2)
    out, plot = tmp_path / "path.csv", tmp_path / "path.png"
    flags = ["--up-axis", "y", "--focus", "0", "1.4", "0", "0.3", "--steps", "60", "--view-distance", "0.2"]
    assert main(["inspect", mesh, *flags, "--out", str(out), "--plot", str(plot)]) == 0
    assert np.median(np.loadtxt(out, delimiter=",", skiprows=1)[:, 3]) > 1.0
    assert np.asarray(Image.open(plot).convert("L")).std() > 20


@pytest.mark.parametrize(
    "flags",
    [
        "--steps 0",
        "--steps 999999999",
        "--dt nan",
        "--speed -1",
        "--standoff inf",
        "--half-angle-deg 90",
        "--focus 9 9 9 0.1",
        "--focus 1 0 0 0",
    ],
)
def test_bad_values_are_refused_and_leave_the_output_alone(mesh, tmp_path, capsys, flags):
    (tmp_path / "path.csv").write_text("mine")
    assert main(["inspect", mesh, "--out", str(tmp_path / "path.csv"), *flags.split()]) == 2
    assert flags.split()[0] in capsys.readouterr().err
    assert (tmp_path / "path.csv").read_text() == "mine"


def test_a_focus_on_a_piece_that_is_not_searched_is_refused(tmp_path, capsys):
    speck = trimesh.creation.box((0.05, 0.05, 0.05)).apply_translation([0.0, 0.0, 2.0])
    (RING + speck).export(tmp_path / "two.ply")
    assert main(["inspect", str(tmp_path / "two.ply"), "--focus", "0", "0", "2", "0.01"]) == 2
    assert "--focus" in capsys.readouterr().err


def test_a_picture_format_is_checked_before_planning(mesh, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(inspection, "_descend", None)
    assert main(["inspect", mesh, "--plot", str(tmp_path / "path.doc")]) == 2
    assert "path.doc" in capsys.readouterr().err
