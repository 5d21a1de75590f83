"""Runs the scripts in examples/, and reads the figure that each prints last."""

import ast
import re
import runpy
from pathlib import Path

import pytest

import feo_rt

EXAMPLES = Path(__file__).parents[1] / "examples"
MOST_ERGODICITY = {"own_loop": 2e-3, "fixed_wing": 2e-3, "score_a_rival": 3e-3, "rotorpy_loop": 2e-3}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("rotorpy" in name)) for name in MOST_ERGODICITY]
)
def test_an_example_searches_well(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    printed = capsys.readouterr().out
    assert float(re.findall(r"ergodicity=([^,]+)", printed)[-1]) < MOST_ERGODICITY[name]
    assert "infeasible" not in printed


def test_every_example_is_run_and_is_short_and_public():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {*MOST_ERGODICITY, "bright_spots"}  # which flies
    for path in EXAMPLES.glob("*.py"):
        text = path.read_text(encoding="utf-8")
        body = [
            node for node in ast.parse(text).body[1:] if not isinstance(node, ast.Import | ast.ImportFrom)
        ]
        assert sum(node.end_lineno - node.lineno + 1 for node in body) <= 15
        assert set(re.findall(r"feo_rt\.(\w+)", text)) <= set(feo_rt.__all__)
