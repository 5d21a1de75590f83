"""What cannot fly says why."""

import msgspec
import pytest

from feo_rt.files.rig import rig_toml
from feo_tools.cli import main
from live_flight import Launched, simulated_lab
from private_bus import free_port, idle_rig, runtime  # noqa: F401

replace = msgspec.structs.replace


def refusal(folder, rig, command="fly"):
    (folder / "rig.toml").write_text(rig_toml(rig))
    with Launched(folder, command, "lab", "--rig", "rig.toml", "--json") as launched:
        result = launched.finish()
        assert result["exit_status"] != 0 and result["error"] in launched.stderr
    return result


@pytest.mark.realtime
def test_a_silent_mocap_server_is_named(tmp_path):
    with simulated_lab(tmp_path) as lab:
        mocap = replace(lab.rig.mocap, port=free_port(), connect_timeout_s=0.5)
        result = refusal(tmp_path, replace(lab.rig, mocap=mocap))
    assert result["outcome"] == "refused"
    assert f"127.0.0.1:{mocap.port} did not answer" in result["error"] and "Motive" in result["error"]


@pytest.mark.realtime
def test_a_missing_radio_is_named(tmp_path):
    with simulated_lab(tmp_path) as lab:
        rig = replace(lab.rig, vehicles=idle_rig().vehicles)
        result = refusal(tmp_path, rig)
    assert result["outcome"] == "refused" and rig.vehicles[0].uri in result["error"]


@pytest.mark.slow
@pytest.mark.realtime
@pytest.mark.parametrize("system", ["vicon", "qualisys", "vrpn"])
def test_every_mocap_system_is_timed_out(tmp_path, system):
    with simulated_lab(tmp_path) as lab:
        mocap = replace(lab.rig.mocap, system=system, port=free_port(), connect_timeout_s=1.0)
        result = refusal(tmp_path, replace(lab.rig, mocap=mocap), "check")
    assert result["passed"] is False and f"the {system} server at 127.0.0.1:{mocap.port}" in result["error"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fly lab --sim --log taken.mcap", "never overwritten"),
        ("fly lab --sim --log taken.mcap/log.mcap", "not a folder"),
        ("fly lab --sim --fault gusts@1", "Did you mean gust"),
        ("fly lab --sim --fault kill-belief@1", "belief"),
        ("fly lab --rig rig.toml --fault gust@1", "simulator only"),
        ("fly lab --rig absent.toml", "absent.toml"),
        ("timing --sim --load -1", "--load"),
        ("service streamer --rig rig.toml", "needs a scenario"),
        ("service mocap --rig rig.toml --duration 5", "only the streamer"),
        ("map add", "GRID or --at"),
        ("map replace --at 0 0 1 --share 0.5", "--share"),
    ],
)
def test_bad_usage_is_refused_before_anything_starts(tmp_path, monkeypatch, capsys, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.mcap").write_text("precious")
    assert main(arguments.split()) == 2
    assert words in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("duration", ["0", "-1", "nan", "inf", "1e30", "soon"])
def test_a_duration_must_be_a_sensible_number(capsys, duration):
    with pytest.raises(SystemExit, match="2"):
        main(["fly", "lab", "--sim", f"--duration={duration}"])
    assert "--duration" in capsys.readouterr().err


def test_a_command_without_a_flight_says_so(runtime, capsys):  # noqa: F811
    assert main(["land"]) == 1
    assert "no flight" in capsys.readouterr().err
