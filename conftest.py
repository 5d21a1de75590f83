import os
import signal

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

# A shell's background job ignores Ctrl-C, and so would every command that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

# Tracing slows a simulated flight down, so only the flight path's own tests are traced.
TRACED_TESTS = (
    "tests/rt/safety/",
    "tests/rt/estimation/position/",
    "tests/services/streamer/",
    "tests/services/sim/realtime/",
)


def pytest_addoption(parser):
    parser.addoption("--rig", help="rig file for the tests marked hil; without it they use the simulator")
    parser.addoption(
        "--thorough", action="store_true", help="add the longest tests, and give others more seeds"
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--thorough"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]
    if config.getoption("--cov", default=None):
        for item in items:
            if not item.nodeid.startswith(TRACED_TESTS) or item.get_closest_marker("slow"):
                item.add_marker(pytest.mark.no_cover)


@pytest.fixture
def thorough(request):
    return request.config.getoption("--thorough")
