"""The core alone with a simulated vehicle: waiting for the go, checking, timing, and what it is told."""

import subprocess
import sys

import pytest

from dash_planner import DashPlanner
from feo_services.messages.base import Event, Health
from feo_services.messages.mocap import Frame
from feo_services.messages.mode import Mode
from feo_services.messages.streamer import LinkTiming, Preflight, Status
from feo_services.mocap.core import MocapCore
from feo_services.sim.lab.world import World
from feo_services.sim.stepped.link import DirectRadio
from feo_services.streamer.core import StreamerCore
from feo_services.streamer.radio import (
    Echo,
    ExternalPose,
    FullState,
    LinkFailed,
    Order,
    SendBlocked,
    SetParameter,
)
from streamer_flights import LAB, command, recording_packets, rig_with, setup_with


class Bench:
    def __init__(self, mode, duration_s=2.0):
        rig = rig_with(safety={"watchdog": True})
        self.world, self.mocap, self.planner = World(LAB, setup_with()), MocapCore(rig), DashPlanner(LAB, rig)
        self.radio = DirectRadio(self.world.vehicles[0])
        self.core = StreamerCore(LAB, rig, [self.radio], duration_s, mode)
        self.messages, self.packets, self.frames = [], [], 0

    @property
    def status(self):
        return self.of(Status)[-1]

    def of(self, schema):
        return [message for message in self.messages if isinstance(message, schema)]

    def tell(self, message):
        return self.core.on_message(message, self.world.time_s)

    def run(self, seconds, mocap=True):
        with recording_packets(self.packets):
            for _ in range(round(100 * seconds)):
                if not self.core.finished:
                    self._step(mocap)
        return self

    def _step(self, mocap):
        self.frames += 1
        self.world.advance_to(now_s := 0.01 * self.frames)
        self.radio.sample()
        frame = Frame(time_s=now_s, bodies=self.world.capture())
        for message in [frame, *self.mocap.on_message(frame, now_s)] if mocap else ():
            self.tell(message)
        for message in self.core.tick(now_s) if self.frames % 2 else ():
            self.messages.append(message)
            self.planner.on_message(message, now_s)
        for plan in self.planner.tick(now_s) if self.frames % 10 == 0 else ():
            self.tell(plan)

    def assert_no_motor_could_start(self):
        harmless = Echo | ExternalPose | SetParameter
        assert all(
            isinstance(p, harmless) or p in (Order.START_TELEMETRY, Order.DISARM) for p in self.packets
        )
        truth = self.world.finish()
        assert not (truth.motors_started or truth.locked)


def test_nothing_takes_off_without_a_go():
    bench = Bench(Mode.FLIGHT)
    assert not bench.tell(command("go"))[0].accepted
    assert bench.run(8).status.phase == "ready"
    assert not any(isinstance(p, FullState) or p in (Order.ARM, Order.FEED_WATCHDOG) for p in bench.packets)
    assert not bench.tell(command("land", vehicle=1))[0].accepted
    assert bench.tell(command("go"))[0].accepted
    assert bench.run(0.5).status.phase == "takeoff"
    assert not bench.tell(command("go"))[0].accepted


def test_a_go_is_not_remembered_until_a_failing_check_passes():
    bench = Bench(Mode.FLIGHT).run(2.06)
    vehicle = bench.world.vehicles[0]
    pad_m = vehicle.position_m
    vehicle.carry((0.0, 0.0, 0.3), (0.0, 0.0, 0.0, 1.0), 0.4)
    assert bench.run(0.1).tell(command("go"))[0].accepted  # between two rounds of checks
    assert not bench.run(1).tell(command("go"))[0].accepted
    vehicle.carry(pad_m, (0.0, 0.0, 0.0, 1.0), 0.5)
    assert bench.run(6).status.phase == "ready"
    assert any("go is withdrawn" in event.text for event in bench.of(Event))
    bench.assert_no_motor_could_start()


def test_a_check_ends_on_the_ground():
    bench = Bench(Mode.CHECK).run(3)
    assert bench.core.finished and bench.core.outcome == "completed"
    assert len(bench.of(Preflight)[-1].checks) > 15 and all(c.passed for c in bench.of(Preflight)[-1].checks)
    bench.assert_no_motor_could_start()


def test_a_mocap_service_that_never_speaks_is_named():
    bench = Bench(Mode.CHECK).run(16, mocap=False)
    assert bench.core.outcome == "refused"
    assert any("no frames from optitrack" in check.detail for check in bench.of(Preflight)[-1].checks)


@pytest.mark.parametrize("action", ["go", "land", "stop"])
def test_a_timing_run_sends_nothing_that_could_start_a_motor(action):
    bench = Bench(Mode.TIMING).run(2.5)
    assert bench.status.phase == "search" and bench.status.position_m != (0, 0, 0.5)
    bench.tell(command(action))
    assert bench.run(5).core.finished
    assert sum(isinstance(packet, Echo) and packet.as_setpoint for packet in bench.packets) > 50
    assert any(timing.state_to_setpoint_ms and timing.round_trip_ms for timing in bench.of(LinkTiming))
    bench.assert_no_motor_could_start()


def searching():
    bench = Bench(Mode.FLIGHT, duration_s=30).run(1)
    bench.tell(command("go"))
    assert bench.run(3.2).status.phase == "search"
    return bench


@pytest.mark.parametrize(("later", "wait_s"), [({"state": "failed"}, 0.1), ({"run": 2}, 0.1), ({}, 2.2)])
def test_a_failing_recorder_is_named_and_the_search_goes_on(later, wait_s):
    bench = searching()
    bench.tell(Health(service="recorder", state="ready", run=1))
    assert bench.run(0.1).status.faults == ()
    bench.tell(Health(service="recorder", **{"state": "ready", "run": 1} | later))
    assert (bench.run(wait_s).status.phase, bench.status.faults) == ("search", ("recorder_failed",))


@pytest.mark.parametrize("news", [SendBlocked(), LinkFailed("too many packets lost")])
def test_a_blocked_radio_holds(news):
    bench = searching()
    receive = bench.radio.receive
    bench.radio.receive = lambda: [*receive(), news]
    assert (bench.run(0.1).status.phase, bench.status.faults) == ("hold", ("radio_blocked",))


@pytest.mark.parametrize("offset_s", [-0.2, 1000.0])
def test_a_pose_from_another_time_is_neither_forwarded_nor_believed(offset_s):
    bench = searching().run(0.3, mocap=False)
    bench.packets.clear()
    with recording_packets(bench.packets):
        bench.tell(Frame(time_s=bench.world.time_s + offset_s, bodies=bench.world.capture()))
    assert not bench.packets and "position_lost" in bench.run(1.0, mocap=False).status.faults


def test_a_rescue_that_learns_nothing_of_the_vehicle_ends():
    bench = Bench(Mode.RESCUE)
    bench.world.vehicles[0].faults["link-loss"] = 0.0
    assert bench.run(10, mocap=False).core.finished and bench.core.outcome == "emergency_stop"
    assert not any(isinstance(packet, FullState) for packet in bench.packets)


def test_the_streamer_imports_neither_the_compiler_nor_the_optimiser():
    script = "import sys, feo_services.streamer.process; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "cflib" in modules
    assert not [name for name in modules.split() if name.startswith(("numba", "feo_rt.optimize"))]
