import json
import os
import subprocess

import pytest

from feo_rt.model.load import load_scenario
from feo_services.sim.stepped.flight import fly_simulated
from live_flight import FEO

# A child's peak memory starts from its parent's, so a small process stands between pytest and feo.
MEASURE = "import resource as r, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
MEASURE += "u = r.getrusage(r.RUSAGE_CHILDREN); print([u.ru_utime + u.ru_stime, u.ru_maxrss])"


def measured(*arguments):
    """The command's JSON, its CPU seconds and its peak memory in MB."""
    command = [FEO[0], "-c", MEASURE, *FEO, *map(str, arguments), "--json"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    result, (cpu_s, peak) = map(json.loads, printed.splitlines())
    return result, cpu_s, peak / (1e6 if os.uname().sysname == "Darwin" else 1e3)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_long_flight_replays_and_reports_in_flat_memory_and_linear_time(tmp_path, thorough):
    whole, quarter, duration_s = (
        tmp_path / "whole.mcap",
        tmp_path / "quarter.mcap",
        3600.0 if thorough else 60.0,
    )
    assert fly_simulated(load_scenario("lab"), duration_s, log_path=whole)["outcome"] == "completed"
    with whole.open("rb") as file:
        quarter.write_bytes(file.read(whole.stat().st_size // 4))
    for command in ("replay", "report"):
        (_, quarter_s, quarter_mb), (result, whole_s, whole_mb) = (
            measured(command, log) for log in (quarter, whole)
        )
        assert not result["truncated"] and whole_s < 6 * quarter_s
        assert whole_mb < (500 if thorough else quarter_mb + 30)
