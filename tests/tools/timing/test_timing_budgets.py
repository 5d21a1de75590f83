"""`pytest -m hil --rig FILE`: the checks of `feo timing`, one test each. No motor turns."""

import pytest

from feo_rt import load_scenario
from feo_services.messages.scheduling import Scheduling
from feo_tools.timing.measure import measure_timing, timing_lines
from feo_tools.timing.samples import FIGURES

pytestmark = pytest.mark.hil


@pytest.fixture(scope="module")
def timing(request):
    return measure_timing(load_scenario("lab"), request.config.getoption("--rig"), 10.0, Scheduling())


@pytest.mark.parametrize("check", ["run", *FIGURES, "radio_loss"])
def test_within_budget(timing, check):
    assert timing["duration_s"] and check not in timing["failures"], "\n".join(timing_lines(timing))
