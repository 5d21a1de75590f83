import json
import math
from pathlib import Path

import pytest
from PIL import Image

from feo_tools.bench import measure, run
from feo_tools.bench.catalogue import STUDIES
from feo_tools.bench.tables import markdown_table
from feo_tools.cli import main

QUICK = ["iteration", "convergence", "scaling", "orientation"]


@pytest.fixture
def without_jax(monkeypatch):
    for module in (measure, run):
        monkeypatch.setattr(module, "find_spec", lambda name: None)


def check_studies(names, folder, capsys):
    assert main(["bench", *names, "--quick", "--json", "--out", str(folder)]) == 0
    printed = capsys.readouterr()
    results = json.loads(printed.out)
    assert results == json.loads((folder / "results.json").read_text())
    assert list(results["studies"]) == names
    for name, study in results["studies"].items():
        assert {*STUDIES[name].labels, *STUDIES[name].plotted} <= set(study["rows"][0])
        assert f"## {name}" in (folder / "tables.md").read_text()
        assert Image.open(folder / f"{name}.png").width > 500
    return results["studies"], printed.err


def test_studies_write_json_tables_and_plots_even_without_jax(tmp_path, capsys, without_jax):
    studies, notes = check_studies(QUICK, tmp_path / "new", capsys)
    (timing,), (orientation,) = studies["iteration"]["rows"], studies["orientation"]["rows"]
    assert timing["newton_ms"] > 0 and timing["jax_ms"] is None and ".[bench]" in notes
    assert orientation["with_gimbal"] < orientation["at_nadir"]


@pytest.mark.slow
@pytest.mark.thorough
def test_every_other_study_runs(tmp_path, capsys):
    check_studies([name for name in STUDIES if name not in QUICK], tmp_path, capsys)


def test_a_table_lines_up_and_shows_what_is_missing():
    rows = [
        {"scenario": "a", "newton_ms": 1234.5, "jax_ms": None},
        {"scenario": "b", "newton_ms": 1.5e-5, "jax_ms": math.inf},
    ]
    assert markdown_table(STUDIES["iteration"], rows).splitlines() == [
        "| scenario | newton ms | jax ms |",
        "| -------- | --------: | -----: |",
        "| a        |      1234 |      - |",
        "| b        |    1.5e-5 |    inf |",
    ]


def test_bad_arguments_are_refused_before_any_study(tmp_path, capsys):
    assert main(["bench", "itration"]) == 2
    assert "Did you mean 'iteration'" in capsys.readouterr().err
    (tmp_path / "file").write_text("mine")
    assert main(["bench", "--out", str(tmp_path / "file")]) == 2
    assert "[1/" not in capsys.readouterr().err and (tmp_path / "file").read_text() == "mine"


def test_speed_takes_turns_with_another_release(tmp_path, capsys):
    assert main(["bench", "speed", "--quick", "--json", "--against", str(Path(__file__).parents[3])]) == 0
    (row,) = json.loads(capsys.readouterr().out)["studies"]["speed"]["rows"]
    assert row["found"] == row["rival_found"] > 0.9 and row["speed_up"] == row["rival_ms"] / row["ms"]
    assert main(["bench", "speed", "--quick", "--against", str(tmp_path)]) == 2
    assert "checkout of another release" in capsys.readouterr().err
