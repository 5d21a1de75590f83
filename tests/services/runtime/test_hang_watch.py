import pytest

from feo_rt.safety.phases import Phase
from feo_services.messages.base import Health
from feo_services.messages.streamer import Status
from feo_services.runtime.hang_watch import HangWatch


def watching(phase):
    watch = HangWatch("streamer")
    watch.feed(Health(service="streamer", state="ready", pid=7, cpu_s=0, memory_mb=0))
    watch.feed(Status(phase=phase))
    return watch


@pytest.mark.parametrize(("phase", "patience_s"), [(Phase.LAND, 1.0), (Phase.READY, 8.2)])
def test_a_silent_streamer_is_named_once_whoever_else_talks(phase, patience_s):
    watch, named = watching(phase), []
    for step in range(1000):
        watch.feed(Health(service="standby", state="ready", pid=8, cpu_s=0, memory_mb=0))
        if pid := watch.hung_pid(step / 100):
            named.append((pid, step / 100))
    assert named == [(7, pytest.approx(patience_s, abs=0.02))]


def test_neither_a_talking_streamer_nor_a_stall_of_the_whole_machine_is_a_hang():
    watch = watching(Phase.SEARCH)
    for step in range(300):
        watch.feed(Status(phase=Phase.SEARCH))
        assert watch.hung_pid(step / 100) is None
    assert watch.hung_pid(60.0) is None


def test_stalls_that_keep_coming_do_not_hide_a_hang_until_the_firmware_times_out():
    watch = watching(Phase.SEARCH)
    awake_s = [0.6 * spell + 0.01 * step for spell in range(6) for step in range(10)]
    assert next(now_s for now_s in awake_s if watch.hung_pid(now_s)) < 1.9
