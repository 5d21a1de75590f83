"""One small log of each released format. These files are never regenerated: they must open for ever."""

import json
from pathlib import Path

import pytest

from feo_services.log.format import FORMAT_VERSION
from feo_tools.cli import main

FORMAT_1 = Path(__file__).with_name("format-1.mcap")  # excerpts of a simulated target search over terrain


def test_every_format_has_its_log():
    assert all(FORMAT_1.with_name(f"format-{n}.mcap").exists() for n in range(1, FORMAT_VERSION + 1))


def test_format_1_opens_whole(capsys):
    assert main(["log", "info", str(FORMAT_1), "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    assert (info["format_version"], info["scenario"], info["outcome"]) == (1, "ridge", "completed")
    assert (len(info["messages"]), sum(info["messages"].values()), info["warnings"]) == (19, 141, [])
    assert info["ergodicity"] == pytest.approx(0.4319, rel=0.01)


@pytest.mark.parametrize("command", ["export --csv t.csv", "export --foxglove f.mcap", "report --out r.html"])
def test_format_1_converts(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert main([*command.split(), str(FORMAT_1)]) == 0
    assert (tmp_path / command.split()[-1]).stat().st_size > 300
