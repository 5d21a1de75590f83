"""What each release read and wrote. The files are never to be made again."""

import csv
import json
import shutil
import tomllib
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest

from feo_rt.files.rig import load_rig
from feo_rt.model.load import load_scenario
from feo_services.log.earlier import EarlierFlights
from feo_services.log.reader import LogReader
from feo_tools.cli import main
from feo_tools.logs.continuing import continued
from feo_tools.sweep.journal import Journal

COUNTS = {"0.1.0": (2735, 17, 13), "0.2.0": (3028, 17, 15)}  # of messages, plans and maps in its log


@pytest.fixture(params=COUNTS)
def release(request):
    folder = Path(__file__).with_name(f"release-{request.param}")
    (run,) = map(json.loads, (folder / "sweep" / "runs.jsonl").read_text().splitlines()[1:])
    messages, plans, maps = COUNTS[request.param]
    return SimpleNamespace(
        version=request.param,
        folder=folder,
        log=folder / "flight.mcap",
        run=run,
        messages=messages,
        plans=plans,
        maps=maps,
    )


def assert_holds(read, written):
    if isinstance(written, dict):
        for key, value in written.items():
            assert_holds(read[key], value)
    elif isinstance(written, list):
        for pair in zip(read, written, strict=True):
            assert_holds(*pair)
    else:
        assert read == written


def test_every_key_of_its_scenario_and_rig_keeps_its_value(release):
    read = {
        "room.toml": load_scenario(release.folder / "room.toml").spec,
        "rig.toml": load_rig(release.folder / "rig.toml"),
    }
    for name, settings in read.items():
        assert_holds(msgspec.to_builtins(settings), tomllib.loads((release.folder / name).read_text()))


def test_its_log_gives_every_message_and_the_figures_that_it_gave(release, capsys):
    assert main(["log", "info", str(release.log), "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    assert (sum(info["messages"].values()), info["warnings"], info["truncated"]) == (
        release.messages,
        [],
        False,
    )
    for name in ("outcome", "faults", "ergodicity", "tracking_rms_m", "search_s", "map_changes"):
        assert info[name] == pytest.approx(release.run["result"][name])


def test_its_log_replays_as_far_as_it_can(release, capsys):
    assert main(["replay", str(release.log), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["recorded_by"], result["plans"], result["uncertified_plans"]) == (
        release.version,
        release.plans,
        0,
    )


def test_its_flight_is_carried_on_with_its_map_and_belief(release):
    earlier = EarlierFlights(continued(load_scenario(release.folder / "room.toml"), LogReader(release.log)))
    assert (earlier.count, earlier.search_s, earlier.map.map_version) == (
        1,
        pytest.approx(1.5, abs=0.03),
        release.maps,
    )
    assert earlier.belief.looks > 50 and earlier.tally().figures().seen > 0.01


def test_its_sweep_folder_takes_more_runs_and_keeps_its_own(release, tmp_path):
    folder = shutil.copytree(release.folder / "sweep", tmp_path / "sweep")
    columns = next(csv.reader((folder / "table.csv").read_text().splitlines()))
    arguments = ["--duration", "0.3", "--logs", "--workers", "1", "--out", str(folder)]
    assert main(["sweep", "fly", str(release.folder / "room.toml"), *arguments]) == 0
    assert set(columns) <= set(next(csv.reader((folder / "table.csv").read_text().splitlines())))
    with Journal(folder) as journal:
        assert len(journal.results) == 2 and journal.results[release.run["key"]] == release.run["result"]
