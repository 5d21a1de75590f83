import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from feo_rt import ergodicity
from feo_tools.cli import COMMANDS, main
from planning_cases import builtin

QUICK = ["--starts", "1", "--set", "planner.steps=30"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("name", "extra"), [("lab", ""), ("terrain-ridge", ",tilt,yaw,tilt_rate,yaw_rate")])
def test_the_csv_integrates_exactly_and_scores_as_reported(name, extra, tmp_path, capsys):
    assert main(["plan", name, *QUICK, "--out", "t.csv", "--plot", "p.png", "--json"]) == 0
    summary, table = json.loads(capsys.readouterr().out), np.loadtxt("t.csv", delimiter=",", skiprows=1)
    position, velocity, push = table[:, 1:4], table[:-1, 4:7], table[:-1, 7:10]
    assert (tmp_path / "t.csv").read_text().splitlines()[0] == "t,x,y,z,vx,vy,vz,ax,ay,az" + extra
    assert len(table) == 31
    assert np.diff(position, axis=0) == pytest.approx(0.1 * velocity + 0.005 * push, abs=1e-12)
    assert summary["ergodicity"] == ergodicity(builtin(name), np.hstack([position, table[:, 10:12]]))
    assert min(summary["iterations"], summary["solve_ms"]) > 0
    with Image.open("p.png") as picture:
        assert np.asarray(picture).std() > 30


def test_a_team_gets_a_file_each(tmp_path):
    assert main(["plan", "lab", *QUICK, "--set", "team.other_starts=[[1,0,0.5]]", "--out", "t.csv"]) == 0
    assert np.loadtxt("t.vehicle1.csv", delimiter=",", skiprows=1)[0, 1:4].tolist() == [1, 0, 0.5]


def test_an_infeasible_plan_leaves_an_older_file_alone(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("mine")
    stacked = "team.other_starts=[[0,0,1.0]]"  # a baseline levels the two onto one point
    room = "team.separation=[3,3,0.3]"
    assert (
        main(["plan", "lab", *QUICK, "--set", stacked, "--set", room, "--method", "hedac", "--out", "t.csv"])
        == 1
    )
    assert "separation" in capsys.readouterr().err
    assert (tmp_path / "t.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "missing/t.csv"], "cannot be written"),
        (["--plot", "p.xyz"], "picture format"),
        (["--out", "same.csv", "--crazyswarm", "same.csv"], "two outputs"),
        (["--starts", "0"], "starts is 0"),
        (["--set", "planner.stepz=3"], "steps"),
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(arguments, message, tmp_path, capsys):
    assert main(["plan", "lab", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_help_loads_nothing_heavy():
    code = "import sys; from feo_tools.cli import main; main([]); print({'numpy', 'zmq'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_completion_offers_every_command(capsys):
    assert main(["--completion", "bash"]) == 0
    script = capsys.readouterr().out
    assert all(name in script for name in (*COMMANDS, "--solver"))
