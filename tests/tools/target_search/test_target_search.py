import json

import numpy as np
import pytest

from feo_rt.baselines.patterns import PATTERNS, fly_pattern
from feo_rt.planning.certificate import Certifier
from feo_tools.cli import main
from feo_tools.target_search.maps import figures_of
from feo_tools.target_search.study import target_search_study
from planning_cases import variant


@pytest.mark.parametrize("name", PATTERNS)
def test_a_pattern_keeps_the_limits_and_uses_them(name):
    scenario = variant("lab", {"planner.steps": 250, "planner.goal": "find"})
    (path,) = fly_pattern(scenario, name).trajectories
    assert Certifier(scenario).check([path]).feasible
    assert np.linalg.norm(path.states[:, 3:], axis=1).mean() > 0.6 * scenario.spec.limits.speed
    assert figures_of(scenario, [path]).seen > 0.9


def test_bench_compares_on_a_folder_of_maps(tmp_path, capsys):
    np.save(tmp_path / "ridge.npy", np.eye(8))
    assert main(["bench", str(tmp_path), "--quick", "--json"]) == 0
    row, mean = json.loads(capsys.readouterr().out)["studies"]["maps"]["rows"]
    assert (row["status"], mean["map"]) == ("feasible", "mean") and "ridge" in row["map"]
    assert row["find_found"] > row["spiral_found"] > 0


def test_an_empty_folder_is_refused(tmp_path, capsys):
    assert main(["bench", str(tmp_path)]) == 2
    assert "no scenario and no map" in capsys.readouterr().err


@pytest.mark.slow
def test_find_is_sooner_than_its_rivals():
    (row,) = target_search_study(quick=True)
    assert row["find_s"] < min(row["ergodic_s"], row["lawnmower_s"])
    assert row["free_height_s"] < 1.02 * row["fixed_height_s"]
