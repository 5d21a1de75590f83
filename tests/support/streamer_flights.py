"""Flights in simulated time that show the streamer's side: every message, and every packet to the vehicle."""

import itertools
from contextlib import contextmanager
from unittest import mock

import msgspec

from dash_planner import DashPlanner
from feo_services.messages.streamer import Command, Preflight, Status
from feo_services.sim.faults import parse_fault
from feo_services.sim.setup import MocapSetup, Setup, VehicleSetup, simulator_rig
from feo_services.sim.stepped.flight import SimulatedFlight
from feo_services.sim.stepped.link import DirectRadio
from layouts import lab

LAB = lab()


def command(action, vehicle=-1):
    return Command(request_id=action, action=action, vehicle=vehicle)


def rig_with(scenario=LAB, craft=None, **tables):
    """The simulator's rig, with keys changed in every vehicle's table and in the others."""
    replace, rig = msgspec.structs.replace, simulator_rig(scenario)
    changed = {name: replace(getattr(rig, name), **keys) for name, keys in tables.items()}
    return replace(rig, vehicles=tuple(replace(each, **craft or {}) for each in rig.vehicles), **changed)


def setup_with(mocap=None, pads_m=(), seed=0, **vehicle):
    return Setup(MocapSetup(**mocap or {}), VehicleSetup(**vehicle), pads_m, seed=seed)


class Watched:
    """By default the planner dashes about at the limits, which is the hardest case. None: the real one."""

    def __init__(
        self, scenario=LAB, duration_s=4.0, faults=(), requests=(), setup=None, rig=None, planner=DashPlanner
    ):
        self.flight = SimulatedFlight(scenario, duration_s, setup or Setup(), rig, planner)
        self.flight.schedule([parse_fault(text, scenario.vehicle_count) for text in faults], requests)
        self.vehicle = self.flight.world.vehicles[0]
        self.messages, self.packets = [], []
        self.flight.watchers.append(self.messages.append)

    def when(self, phase, deed):
        """Do something once, when a vehicle first reports that phase."""
        pending = [deed]

        def watch(message):
            if pending and isinstance(message, Status) and message.phase == phase:
                pending.pop()()

        self.flight.watchers.append(watch)
        return self

    def run(self):
        with recording_packets(self.packets):
            self.result = self.flight.run()
        self.outcome, self.faults, self.truth = (self.result[key] for key in ("outcome", "faults", "truth"))
        return self

    def of(self, schema, vehicle=None):
        return [m for m in self.messages if isinstance(m, schema) and vehicle in (None, m.vehicle)]

    def phases(self, vehicle=0):
        return " ".join(phase for phase, _ in itertools.groupby(s.phase for s in self.of(Status, vehicle)))

    def failed_checks(self):
        return {check.name: check for check in self.of(Preflight, 0)[-1].checks if not check.passed}


@contextmanager
def recording_packets(packets):
    send = DirectRadio.send

    def record(radio, packet):
        packets.append(packet)
        send(radio, packet)

    with mock.patch.object(DirectRadio, "send", record):
        yield


def assert_landed_safely(truth, fence_m=0.1):
    assert not (truth["airborne"] or truth["locked"] or truth["crashed"]), truth
    assert 0 < truth["touchdown_speed"] < 1.0 and truth["fence_excess_m"] <= fence_m, truth
