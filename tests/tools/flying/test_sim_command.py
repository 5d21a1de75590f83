import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from feo_rt.errors import InputError
from feo_rt.files.rig import load_rig
from feo_rt.model.load import load_scenario
from feo_services.sim.realtime.ports import bind_ports
from feo_services.sim.setup import simulator_rig
from feo_tools.cli import main


def test_the_shipped_rig_is_the_simulators():
    assert load_rig(Path(__file__).parents[3] / "calibration/sim.toml") == simulator_rig(load_scenario("lab"))


@pytest.mark.realtime
def test_it_writes_its_rig_and_reports_the_truth_on_ctrl_c(tmp_path):
    (tmp_path / "setup.toml").write_text("pads_m = [[1, -1]]\n[vehicle]\nlocked = true\n")
    flags = ["--free-ports", "--write-rig", "rig.toml", "--setup", "setup.toml", "--json", "--duration", "60"]
    command = [sys.executable, "-m", "feo_tools", "sim", *flags]
    with subprocess.Popen(command, cwd=tmp_path, stdout=-1, stderr=-1, text=True) as process:
        banner = "".join(process.stderr.readline() for _ in range(3))
        process.send_signal(signal.SIGINT)
        truth = json.loads(process.communicate(timeout=30)[0])["truth"]
    assert process.returncode == 0 and load_rig(tmp_path / "rig.toml").vehicles[0].uri in banner
    assert truth["locked"] and truth["positions_m"] == [[1, -1, 0.02]]


@pytest.mark.parametrize(
    ("setup", "flags", "complaint"),
    [
        ("[mocap]\nnoise = 1", [], "noise_m"),
        ("[mocap]\nrotation = [0, 0, 0, 0]", [], "unit quaternion"),
        ("[vehicle]\nmass_kg = 33", [], "out of range"),
        ("", ["--fault", "kill-planner@1"], "feo fly --sim"),
        ("", ["--write-rig", "setup.toml"], "never overwritten"),
    ],
)
def test_bad_input_is_explained(tmp_path, monkeypatch, capsys, setup, flags, complaint):
    monkeypatch.chdir(tmp_path)
    Path("setup.toml").write_text(setup)
    assert main(["sim", "--free-ports", "--duration", "0.1", "--setup", "setup.toml", *flags]) == 2
    assert complaint in capsys.readouterr().err
    assert Path("setup.toml").read_text() == setup


@pytest.mark.realtime
def test_its_payload_service_leaves_nothing_behind():
    command = [sys.executable, "-m", "feo_tools", "sim", "terrain-ridge", "--free-ports", "--duration", "0.3"]
    with tempfile.TemporaryDirectory(dir="/tmp") as runtime:  # short enough for a socket's path
        done = subprocess.run(command, env=os.environ | {"FEO_RUNTIME_DIR": runtime}, capture_output=True)
        assert done.returncode == 0 and b"Traceback" not in done.stderr and not list(Path(runtime).iterdir())


def test_a_port_in_use_is_explained():
    with ExitStack() as stack, pytest.raises(InputError, match="other simulator"):
        bind_ports(stack, 1, bind_ports(stack, 1, 0, 0)[0].getsockname()[1], 0)
