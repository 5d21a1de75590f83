"""A team before take-off. It is cleared as a whole, on the operator's go, or not at all."""

from collections.abc import Iterable, Sequence

from feo_rt.arrays import FloatArray
from feo_rt.safety.machine import Readiness
from feo_rt.safety.phases import Outcome, Phase
from feo_rt.safety.tick import Tick
from feo_services.messages.base import Event, Message
from feo_services.messages.mode import Mode
from feo_services.messages.streamer import Preflight
from feo_services.streamer.preflight import GroundCheck
from feo_services.streamer.radio import Order, SupervisorBits
from feo_services.streamer.vehicle import VehicleFlight

_CHECK_PERIOD_S, _REPORT_PERIOD_S = 0.2, 1.0
_MOST_NAMES = 50


class Countdown:
    def __init__(
        self,
        flights: Sequence[VehicleFlight],
        checks: Sequence[GroundCheck],
        starts_m: FloatArray,
        mode: Mode,
    ) -> None:
        self.checks = checks
        self.has_go = mode is Mode.TIMING  # which arms nothing
        self._flights, self._starts_m, self._mode = flights, starts_m, mode
        self._names: set[str] | None = None

    def take_names(self, names: Iterable[str]) -> None:
        self._names = self._names or set()
        if len(self._names) < _MOST_NAMES:
            self._names.update(names)

    def tick(self, tick: Tick) -> list[Message]:
        """Set each flight's progress. The state machine draws the conclusions."""
        flights, arm = self._flights, self.has_go and self._mode is Mode.FLIGHT
        just_checked = tick.is_due(_CHECK_PERIOD_S)
        for flight, ground in zip(flights, self.checks, strict=True):
            seen = (f.navigation.position.estimate.measured for f in flights if f is not flight)
            others = [each.position_m for each in seen if each]
            if just_checked:
                ground.update(self._names, others, arm, tick)
            flight.note_checks(ground.passed)
            flight.margin_m = ground.margin_m
        all_passed = just_checked and all(ground.passed for ground in self.checks)
        if any(ground.has_given_up for ground in self.checks) or any(f.phase is Phase.DONE for f in flights):
            return self._call_off(Outcome.REFUSED)
        if arm and not all(ground.passed for ground in self.checks):
            return self._withdraw_go()
        if all_passed and self._mode is Mode.CHECK:
            return self._call_off(Outcome.COMPLETED)
        if (
            all_passed
            and self.has_go
            and (not arm or all(f.channel.has_bit(SupervisorBits.CAN_FLY) for f in flights))
        ):
            for flight, start_m in zip(flights, self._starts_m.tolist(), strict=True):
                pad_m = flight.navigation.estimator.fix.smoothed.position_m
                flight.stand(pad_m if arm else tuple(start_m), tick.now_s)
            return self._reports()
        has_become_ready = all_passed and any(flight.phase is Phase.PREFLIGHT for flight in flights)
        return self._reports() if has_become_ready or tick.is_due(_REPORT_PERIOD_S) else []

    def end(self) -> None:
        """No vehicle waits any more. One that was told to land or stop after the go is armed already."""
        for flight in self._flights if self.has_go else ():
            if flight.phase is Phase.DONE:
                flight.channel.order(Order.DISARM)

    def _withdraw_go(self) -> list[Message]:
        """Whoever made the check fail may be standing over the vehicle when it passes again."""
        self._disarm()
        failed = dict.fromkeys(c.name for ground in self.checks for c in ground.checks if not c.passed)
        text = (
            f"the go is withdrawn, since a check failed ({', '.join(failed)}). Give it again when all pass."
        )
        return [*self._reports(), Event(service="streamer", level="warning", text=text)]

    def _disarm(self) -> None:
        for flight in self._flights if self.has_go else ():
            flight.channel.order(Order.DISARM)
        self.has_go = False

    def _call_off(self, outcome: Outcome) -> list[Message]:
        self._disarm()
        messages = self._reports()
        for flight, ground in zip(self._flights, self.checks, strict=True):
            flight.outcome, flight.progress.readiness = outcome, Readiness.CALLED_OFF
            texts = [
                f"{c.name}: {c.detail}. {c.fix}"
                for c in ground.checks
                if ground.has_given_up and not c.passed
            ]
            messages += [
                Event(vehicle=flight.index, service="streamer", level="error", text=t) for t in texts
            ]
        return messages

    def _reports(self) -> list[Message]:
        return [
            Preflight(vehicle=vehicle, checks=ground.checks) for vehicle, ground in enumerate(self.checks)
        ]
