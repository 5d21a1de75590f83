"""Takes a team through the take-off test, one vehicle at a time. None climbs on until all have passed."""

import math
from collections.abc import Sequence

from feo_rt.config.rig import Rig
from feo_rt.safety.faults import Fault
from feo_rt.safety.phases import Phase
from feo_rt.safety.takeoff import TakeoffTest, Verdict
from feo_services.messages.mocap import Body, Frame
from feo_services.streamer.vehicle import VehicleFlight

_SETTLE_S = 0.1  # for the last reports of the hop to arrive
_MOVED_M = 0.05
_PATIENCE_S = 1.0


class Liftoff:
    def __init__(self, flights: Sequence[VehicleFlight], rig: Rig) -> None:
        self._flights, self._rig = flights, rig
        self._bodies: dict[str, Body] = {}
        self._before: dict[str, Body] = {}
        self._due_s = self._began_s = self._ends_s = math.inf

    def take_frame(self, frame: Frame) -> None:
        self._bodies = frame.bodies

    def tick(self, now_s: float) -> bool:
        """Call once the go has been given. Returns whether there is more to do."""
        untested = [flight for flight in self._flights if not flight.progress.proven]
        if any(flight.outcome is not None for flight in untested):
            for flight in self._flights:
                if flight.outcome is None:
                    flight.standing_causes[Fault.TAKEOFF_FAILED] = f"vehicle {untested[0].index} did not pass"
            return False
        if not untested:
            for flight in self._flights:
                flight.progress.team_proven = True
            return False
        flight = untested[0]
        if flight.watch.test is not None and now_s >= self._ends_s + _SETTLE_S:
            flight.conclude(flight.watch.test.verdict(self._ends_s - self._began_s, self._movers(flight)))
        elif flight.phase is Phase.TAKEOFF and not flight.progress.lifted:
            self._begin(flight, now_s)
        return True

    def _begin(self, flight: VehicleFlight, now_s: float) -> None:
        """While it waited for its turn, the vehicle may have been lost from sight, or picked up."""
        craft = self._rig.vehicles[flight.index]
        self._due_s = min(self._due_s, now_s)
        if flight.senses.rests_on_pad(now_s):
            test = TakeoffTest(craft.body, self._rig.mocap.delay_s, craft.forward == "pose")
            self._began_s, self._ends_s, self._before = now_s, flight.hop(test, now_s), self._bodies
            self._due_s = math.inf
        elif now_s - self._due_s > _PATIENCE_S:
            fix = "Check the radio and the cameras' view of the pad, and try again"
            flight.conclude(Verdict(f"{craft.body!r} was not found at rest on its pad. {fix}"))

    def _movers(self, tested: VehicleFlight) -> list[str]:
        """The bodies that rose with this vehicle. Those of vehicles that already fly do not count."""
        known = {self._rig.vehicles[f.index].body for f in self._flights if f.progress.proven or f is tested}
        return [
            name
            for name, body in self._bodies.items()
            if name in self._before
            and name not in known
            and self._rig.mocap.scale * math.dist(body.position, self._before[name].position) > _MOVED_M
        ]
