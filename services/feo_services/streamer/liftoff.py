"""Takes a team through the take-off test, one vehicle at a time. None climbs on until all have passed."""

import math
from collections.abc import Sequence

from feo_rt.config.rig import Rig
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.safety.faults import Fault
from feo_rt.safety.machine import Launch
from feo_rt.safety.phases import Phase
from feo_rt.safety.takeoff import DeckTakeoffTest, Finding, TakeoffTest
from feo_services.messages.mocap import Body, Frame, State
from feo_services.streamer.vehicle import VehicleFlight

_SETTLE_S = 0.1  # for the last reports of the hop to arrive
_PATIENCE_S = 1.0


class Liftoff:
    """Like preflight, the test reads the mocap service's states: it checks the tracking alone."""

    def __init__(self, flights: Sequence[VehicleFlight], rig: Rig) -> None:
        self._flights, self._rig = flights, rig
        self._bodies: dict[str, Body] = {}
        self._before: dict[str, Body] = {}
        self._hop_duration_s = 0.0
        self._deadline_s = math.inf  # of the wait for a vehicle to rest on its pad, and then of its hop

    def take_frame(self, frame: Frame) -> None:
        self._bodies = frame.bodies

    def take_state(self, state: State) -> None:
        test = self._flights[state.vehicle].test
        if isinstance(test, TakeoffTest) and state.rejection in ("", "flip"):
            test.take_pose(state.time_s, state.measured_position_m, state.quaternion, bool(state.rejection))

    def tick(self, now_s: float) -> bool:
        """Call once the go has been given. Returns whether there is more to do."""
        untested = [flight for flight in self._flights if flight.progress.launch < Launch.PROVEN]
        if any(flight.outcome is not None for flight in untested):
            for flight in self._flights:
                if flight.outcome is None:
                    flight.standing_causes[Fault.TAKEOFF_FAILED] = f"vehicle {untested[0].index} did not pass"
            return False
        if not untested:
            for flight in self._flights:
                flight.progress.launch = Launch.TEAM_PROVEN
            return False
        flight = untested[0]
        if flight.test is not None and now_s >= self._deadline_s:
            flight.conclude(flight.test.finding(self._hop_duration_s, self._movers()), now_s)
            self._deadline_s = math.inf
        elif flight.phase is Phase.TAKEOFF and flight.progress.launch is Launch.STANDING:
            self._begin(flight, now_s)
        return True

    def _begin(self, flight: VehicleFlight, now_s: float) -> None:
        """While it waited for its turn, the vehicle may have been lost from sight, or picked up."""
        self._deadline_s = min(self._deadline_s, now_s + _PATIENCE_S)
        if self._rests_on_pad(flight):
            ends_s = flight.hop(self._test(flight.index), now_s)
            self._hop_duration_s, self._deadline_s, self._before = (
                ends_s - now_s,
                ends_s + _SETTLE_S,
                self._bodies,
            )
        elif now_s > self._deadline_s:
            name, deck = self._rig.vehicle_name(flight.index), self._rig.deck
            eyes = deck.stations if deck else "cameras"
            fix = f"Check the radio and the {eyes}' view of the pad, and try again"
            flight.conclude(Finding(f"{name!r} was not found at rest on its pad. {fix}"), now_s)

    def _test(self, vehicle: int) -> TakeoffTest | DeckTakeoffTest:
        rig, craft = self._rig, self._rig.vehicles[vehicle]
        if rig.deck:
            return DeckTakeoffTest(repr(rig.vehicle_name(vehicle)), rig.deck)
        return TakeoffTest(craft.body, rig.needed_mocap().delay_s, craft.forward == "pose")

    @staticmethod
    def _rests_on_pad(flight: VehicleFlight) -> bool:
        """By both accounts. An estimate that starts astray would take the hop with it."""
        estimate, error_m = flight.navigation.position.estimate, flight.navigation.thresholds.error_m
        if estimate.measured is None or estimate.reckoned is None:
            return False
        return (
            math.dist(estimate.measured.position_m, flight.pad_m) <= THRESHOLDS.on_pad_m + error_m
            and math.dist(estimate.reckoned.position_m, flight.pad_m) <= 2 * THRESHOLDS.on_pad_m + error_m
            and math.hypot(*estimate.reckoned.velocity_mps) <= THRESHOLDS.on_pad_mps
        )

    def _movers(self) -> list[str]:
        """The bodies that rose with this vehicle. Those of vehicles that already fly do not count."""
        flying = (each for each in self._flights if each.progress.launch > Launch.STANDING)
        known = {self._rig.vehicles[each.index].body for each in flying}
        return [
            name
            for name, body in self._bodies.items()
            if name in self._before
            and name not in known
            and self._rig.needed_mocap().scale * math.dist(body.position, self._before[name].position)
            > THRESHOLDS.on_pad_m
        ]
