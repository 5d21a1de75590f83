"""`feo plan` on a site, judged from the files that it writes."""

import json

import numpy as np
import pytest

import sites
from feo_tools.cli import main

HOME = -33.45, -70.66


@pytest.fixture
def feo(capsys):
    def run(*words):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in words and status != 2 else out, err

    return run


def check_missions(feo, folder, home):
    """Returns the flights, and the summary."""
    command = "plan", sites.write_site(folder, home), "--starts", 2, "--json", "--out"
    status, summary, _ = feo(*command, folder / "m.plan")
    assert status == 0 and [name.rpartition("/")[2] for name in summary["files"]] == [
        "m.plan",
        "m.vehicle1.plan",
    ]
    checker, flights = sites.Checker(folder, home), []
    for name in summary["files"]:
        rows, figures = checker.flight(name)
        sites.assert_keeps_limits(figures, 220)
        flights.append(rows)
    assert checker.found(flights) == pytest.approx(summary["found"], abs=0.005)
    assert feo(*command, folder / "m.csv")[0] == 0
    smooth = checker.found([checker.smooth(folder / name) for name in ("m.csv", "m.vehicle1.csv")])
    assert smooth > 0.5 and checker.found(flights) == pytest.approx(smooth, abs=0.01)
    return flights, summary


def test_two_drones_get_missions_and_their_second_batteries_search_what_is_left(feo, tmp_path):
    flights, first = check_missions(feo, tmp_path, HOME)
    command = "plan", tmp_path / "site.toml", "--starts", 2, "--json", "--continue", *first["files"]
    status, second, _ = feo(*command, "--out", tmp_path / "n.plan", "--plot", tmp_path / "n.png")
    checker = sites.Checker(tmp_path, HOME)
    in_all = checker.found(
        flights + [checker.flight(tmp_path / name)[0] for name in ("n.plan", "n.vehicle1.plan")]
    )
    assert status == 0 and (tmp_path / "n.png").stat().st_size > 50_000
    assert second["continued"]["found_before"] == pytest.approx(first["found"], abs=0.005)
    assert second["continued"]["found_in_all"] == pytest.approx(in_all, abs=0.005)
    assert 1 - in_all < 0.55 * (1 - first["found"])


@pytest.mark.parametrize(
    "words, cause",
    [
        (["plan", "lab", "--out", "m.plan"], "no place on Earth"),
        (["plan", "lab", "--out", "m.KML"], "no place on Earth"),
        (["plan", "outdoors", "--out", "m.kmz"], "does not write .kmz"),
        (["plan", "outdoors", "--out", "m.csv", "--waypoints", "50"], "for a mission"),
        (["plan", "outdoors", "--out", "m.plan", "--waypoints", "2"], "out of range"),
        (["plan", "outdoors", "--continue", "track.gpx"], "no such file"),
        (["plan", "outdoors", "--crazyswarm", "c.csv"], "cannot honour"),
        (["fly", "outdoors", "--sim"], "--out mission.plan"),
        (["fly", "lab", "--sim", "--set", "limits.ceiling=1"], "limits.ceiling: `feo fly` cannot honour"),
        (["sweep", "fly", "lab", "--set", "limits.climb=1", "--out", "runs"], "cannot honour"),
    ],
)
def test_what_cannot_be_done_is_refused_and_writes_nothing(feo, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    status, _, err = feo(*words)
    assert status == 2 and cause in err and list(tmp_path.iterdir()) == []


def test_an_earlier_plan_is_continued_indoors_and_never_overwritten(feo, tmp_path):
    command = "plan", "lab", "--goal", "find", "--duration", 3, "--starts", 2, "--json"
    first = feo(*command, "--out", tmp_path / "a.csv")[1]
    second = feo(*command, "--continue", tmp_path / "a.csv")[1]["continued"]
    assert second["found_before"] == pytest.approx(first["found"], abs=0.01)
    assert second["found_in_all"] > first["found"] + 0.1
    before = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)
    assert feo(*command, "--continue", tmp_path / "a.csv", "--out", tmp_path / "a.csv")[0] == 2
    assert (np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1) == before).all()
