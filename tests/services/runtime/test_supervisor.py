import signal
from pathlib import Path

import pytest

from feo_rt.errors import FeoError
from feo_rt.safety.phases import Phase
from feo_services.bus.wire import unpack
from feo_services.messages.base import Health
from feo_services.messages.flight import NO_SCENARIO, Flight
from feo_services.messages.mode import Mode
from feo_services.messages.planner import Memory
from feo_services.messages.streamer import Status
from feo_services.runtime.supervisor import Supervisor
from private_bus import idle_rig


class FakeWorker:
    def __init__(self, assignment, pid, ended):
        self.assignment, self.pid, self.exit_status, self._ended = assignment, pid, None, ended

    def signal(self, number):
        self.exit_status = -number

    def terminate(self):
        self.signal(signal.SIGTERM)

    def close(self, grace_s=0.0):
        self._ended.append(self.assignment.service)

    def failure(self):
        return FeoError(f"{self.assignment.service} died")


class Bench:
    """A supervisor with fake processes and a clock that the test moves."""

    def __init__(self, *services, mode=Mode.FLIGHT):
        self.now_s, self.spawned, self.ended, self.warnings = 0.0, [], [], []
        flight = Flight(NO_SCENARIO, idle_rig(), mode)
        self.supervisor = Supervisor(flight, Path(), self, ["recorder"], self.warnings.append)
        for service in services:
            self.supervisor.start(service)

    def spawn(self, assignment):
        self.spawned.append(FakeWorker(assignment, 100 + len(self.spawned), self.ended))
        return self.spawned[-1]

    def ready(self, *services):
        for service in services:
            self.supervisor.feed(
                Health(service=service, state="ready", pid=self.supervisor.worker(service).pid)
            )
        self.supervisor.check(self.now_s)

    def wait(self, seconds):
        for _ in range(round(seconds / 0.02)):
            self.now_s += 0.02
            self.supervisor.check(self.now_s)


def test_a_service_that_cannot_start_ends_the_launch():
    bench = Bench("mocap")
    bench.spawned[0].exit_status = 1
    with pytest.raises(FeoError, match="mocap died"):
        bench.wait(0.02)


def test_compiling_is_not_hanging():
    bench = Bench("planner")
    bench.wait(60)
    assert [worker.exit_status for worker in bench.spawned] == [None]


def test_a_hung_planner_is_replaced_and_handed_its_last_memory():
    bench = Bench("planner")
    bench.ready("planner")
    memory = Memory(coverage_sum=b"s", coverage_count=7, target=b"t", map_version=1, run=5, seq=9)
    bench.supervisor.feed(memory)
    bench.wait(2.2)
    first, second = bench.spawned
    assert first.exit_status == -signal.SIGKILL
    assert [unpack(frame) for frame in second.assignment.inherited] == [memory]


def test_a_stall_of_the_whole_machine_kills_nobody():
    bench = Bench("planner")
    bench.ready("planner")
    bench.now_s += 30
    bench.wait(0.1)
    assert not bench.warnings


def test_a_service_that_keeps_dying_is_restarted_once_a_second():
    bench = Bench("planner")
    bench.ready("planner")
    for _ in range(250):
        bench.spawned[-1].exit_status = 1
        bench.wait(0.02)
    assert len(bench.spawned) == 6


def test_a_streamer_that_hangs_in_flight_gives_way_to_its_standby():
    bench = Bench("streamer")
    bench.ready("streamer")
    bench.supervisor.feed(Status(vehicle=0, phase=Phase.SEARCH))
    bench.wait(0.9)
    first, standby = bench.spawned
    assert first.exit_status == -signal.SIGKILL
    assert bench.supervisor.worker("streamer") is standby
    assert standby.assignment.flight.mode is Mode.RESCUE


def test_a_standby_that_hangs_as_it_takes_over_does_not_hold_up_the_launcher_for_ever():
    bench = Bench("streamer")
    bench.ready("streamer")
    bench.supervisor.feed(Status(vehicle=0, phase=Phase.SEARCH))
    with pytest.raises(FeoError, match="streamer died"):
        bench.wait(60)


def test_without_a_standby_a_rescue_is_started_and_told_where_the_vehicle_was():
    bench, status = Bench("streamer"), Status(vehicle=0, phase=Phase.SEARCH)
    bench.ready("streamer")
    bench.supervisor.feed(status)
    for worker in bench.spawned:
        worker.exit_status = -9
    bench.wait(0.04)
    rescue = bench.supervisor.worker("streamer").assignment
    assert (rescue.flight.mode, unpack(rescue.inherited[0])) == (Mode.RESCUE, status)


@pytest.mark.parametrize("mode", [Mode.TIMING, Mode.CHECK])
def test_a_run_with_the_motors_off_is_never_rescued(mode):
    bench = Bench("streamer", mode=mode)
    bench.ready("streamer")
    bench.supervisor.feed(Status(vehicle=0, phase=Phase.SEARCH))
    bench.spawned[0].exit_status = -9
    with pytest.raises(FeoError):
        bench.wait(0.02)
    assert len(bench.spawned) == 1


def test_the_recorder_stops_last_and_nothing_stops_under_a_flying_vehicle():
    bench = Bench("recorder", "streamer", "mocap")
    bench.supervisor.feed(Status(vehicle=0, phase=Phase.LAND))
    bench.supervisor.stop()
    assert not bench.ended
    bench.supervisor.feed(Status(vehicle=0, phase=Phase.DONE))
    bench.supervisor.stop()
    assert bench.ended == ["streamer", "mocap", "recorder"]
