import re
from dataclasses import fields
from pathlib import Path

import pytest

from feo_rt.config.thresholds import THRESHOLDS, Thresholds

ROOT = Path(__file__).parents[3]


def test_each_has_a_unit_and_a_reason_and_is_used():
    paths = [*ROOT.glob("feo_rt/**/*.py"), *ROOT.glob("services/**/*.py")]
    source = "".join(path.read_text(encoding="utf-8") for path in paths if path.name != "thresholds.py")
    for entry in fields(Thresholds):
        assert re.search(r"_(s|m|mps|mps2|rad|ratio|deviations|poses|reports)$", entry.name)
        assert re.fullmatch(r"[A-Z].{15,}\.", entry.metadata["reason"]), entry.name
        assert re.search(rf"\.{entry.name}\b", source), entry.name


def test_they_follow_the_sources_rate_and_noise():
    assert Thresholds.for_source(100, 0.001) == THRESHOLDS
    coarse = Thresholds.for_source(25, 0.02)
    found = coarse.pose_gap_s, coarse.reacquiring_poses, coarse.gate_floor_m, coarse.step_m
    assert found == pytest.approx((0.1, 3, 0.12, 0.2))
