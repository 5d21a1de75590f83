"""What release 0.1.0 read and wrote. The files are never to be made again."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import msgspec
import pytest

from feo_rt.files.rig import load_rig
from feo_rt.model.load import load_scenario
from feo_services.log.earlier import EarlierFlights
from feo_services.log.reader import LogReader
from feo_tools.cli import main
from feo_tools.logs.continuing import continued
from feo_tools.sweep.journal import Journal

FOLDER = Path(__file__).with_name("release-0.1.0")
LOG = FOLDER / "flight.mcap"
(RUN,) = map(json.loads, (FOLDER / "sweep" / "runs.jsonl").read_text().splitlines()[1:])


def assert_holds(read, written):
    if isinstance(written, dict):
        for key, value in written.items():
            assert_holds(read[key], value)
    elif isinstance(written, list):
        for pair in zip(read, written, strict=True):
            assert_holds(*pair)
    else:
        assert read == written


def test_every_key_of_its_scenario_and_rig_keeps_its_value():
    read = {"room.toml": load_scenario(FOLDER / "room.toml").spec, "rig.toml": load_rig(FOLDER / "rig.toml")}
    for name, settings in read.items():
        assert_holds(msgspec.to_builtins(settings), tomllib.loads((FOLDER / name).read_text()))


def test_its_log_gives_every_message_and_the_figures_that_it_gave(capsys):
    assert main(["log", "info", str(LOG), "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    assert (sum(info["messages"].values()), info["warnings"], info["truncated"]) == (2735, [], False)
    for name in ("outcome", "faults", "ergodicity", "tracking_rms_m", "search_s", "map_changes"):
        assert info[name] == pytest.approx(RUN["result"][name])


def test_its_log_replays_as_far_as_it_can(capsys):
    assert main(["replay", str(LOG), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["recorded_by"], result["plans"], result["uncertified_plans"]) == ("0.1.0", 17, 0)


def test_its_flight_is_carried_on_with_its_map_and_belief():
    earlier = EarlierFlights(continued(load_scenario(FOLDER / "room.toml"), LogReader(LOG)))
    assert (earlier.count, earlier.search_s, earlier.map.map_version) == (1, pytest.approx(1.5), 13)
    assert earlier.belief.looks > 50 and earlier.tally().figures().seen > 0.01


def test_its_sweep_folder_takes_more_runs_and_keeps_its_own(tmp_path):
    folder = shutil.copytree(FOLDER / "sweep", tmp_path / "sweep")
    columns = next(csv.reader((folder / "table.csv").read_text().splitlines()))
    arguments = ["--duration", "0.3", "--logs", "--workers", "1", "--out", str(folder)]
    assert main(["sweep", "fly", str(FOLDER / "room.toml"), *arguments]) == 0
    assert set(columns) <= set(next(csv.reader((folder / "table.csv").read_text().splitlines())))
    with Journal(folder) as journal:
        assert len(journal.results) == 2 and journal.results[RUN["key"]] == RUN["result"]
