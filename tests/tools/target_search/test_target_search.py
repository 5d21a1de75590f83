import numpy as np
import pytest

from feo_rt.baselines import lawnmower
from feo_tools.target_search import priors
from feo_tools.target_search.study import LIMIT_S, target_search_study


@pytest.mark.parametrize("seed", range(8))
def test_the_lawnmower_keeps_the_limits_and_uses_them(seed):
    scenario, random = priors.peaked_hall(seed), np.random.default_rng(seed)
    pattern = lawnmower.Pattern(seed % 2, (seed // 2 % 2, seed // 4), turn_lead=random.uniform(0, 2))
    path, limits = lawnmower.mow(scenario, pattern, scenario.starts_m[0], 30.0), scenario.spec.limits
    speeds_mps = np.linalg.norm(path.states[:, 3:], axis=1)
    assert (path.poses >= limits.lower).all() and (path.poses <= limits.upper).all()
    assert (np.abs(path.controls) <= limits.acceleration).all()
    assert (
        speeds_mps.max() <= limits.speed and speeds_mps.mean() > 0.6 * limits.speed and speeds_mps[-1] < 1e-9
    )


@pytest.mark.slow
def test_tuning_improves_the_lawnmower():
    lab = priors.lab()
    plain_s, tuned_s = (
        lawnmower.expected_time_s(lab, lawnmower.mow(lab, pattern, lab.starts_m[0], 30.0).poses)
        for pattern in (lawnmower.Pattern(0, (0, 1)), lawnmower.tune(lab, 30.0))
    )
    assert tuned_s < plain_s


def test_every_method_finds_its_targets():
    rows = list(target_search_study(quick=True))
    assert len(rows) == 4
    for row in rows:
        assert row["not_found"] == 0 and row["detected_median_s"] < row["found_median_s"] < LIMIT_S
