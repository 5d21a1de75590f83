"""The streamer's logic for a whole team, without sockets, threads or a clock."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from feo_rt.arrays import Vec3
from feo_rt.config.rig import Rig
from feo_rt.errors import InputError
from feo_rt.geometry.zones import separation
from feo_rt.model.scenario import Scenario
from feo_rt.safety.faults import Fault
from feo_rt.safety.limiter import Limiter
from feo_rt.safety.machine import AIRBORNE, BEFORE_FLIGHT, LANDING
from feo_rt.safety.phases import Outcome, Phase
from feo_rt.safety.pilot import Pilot
from feo_rt.safety.routes import Router
from feo_services.messages.base import ALL_VEHICLES, Ack, Health, Message
from feo_services.messages.mocap import Frame, State
from feo_services.messages.mode import Mode
from feo_services.messages.planner import Plan
from feo_services.messages.streamer import Command, Status
from feo_services.streamer.channel import Channel
from feo_services.streamer.countdown import Countdown
from feo_services.streamer.liftoff import Liftoff
from feo_services.streamer.plans import PlanInbox
from feo_services.streamer.preflight import GroundCheck
from feo_services.streamer.radio import Radio
from feo_services.streamer.rescue import rescue
from feo_services.streamer.vehicle import VehicleFlight

_LINGER_S = 0.1  # so that the last status is sent more than once
_RECORDER_SILENT_S = 2.0
_WORST_FIRST = (Outcome.EMERGENCY_STOP, Outcome.REFUSED, Outcome.LANDED_EARLY, Outcome.COMPLETED)
_STEERABLE = AIRBORNE - LANDING


class StreamerCore:
    """`radios` has one link for each of the scenario's vehicles. No `duration_s`: the operator ends it."""

    subscriptions: tuple[type[Message], ...] = (State, Plan, Command, Frame, Health)

    def __init__(
        self,
        scenario: Scenario,
        rig: Rig,
        radios: Sequence[Radio],
        duration_s: float | None,
        mode: Mode = Mode.FLIGHT,
        return_home: bool = False,
    ) -> None:
        count = scenario.vehicle_count
        if len(rig.vehicles) < count:
            cause = f"the scenario has {count} vehicles, and the rig only {len(rig.vehicles)}"
            raise InputError(cause, "Add a [[vehicles]] table to the rig for each.")
        self.tick_period_s = 1.0 / rig.rates.setpoint_hz
        self.finished = False
        self._duration_s, self._mode = duration_s, mode
        self._moves_gimbal = scenario.spec.vehicle.gimbal and mode is Mode.FLIGHT
        self._limiter = limiter = Limiter(scenario)
        self._plans = PlanInbox(count, limiter, max(craft.command_delay_s for craft in rig.vehicles[:count]))
        router = Router(limiter.airspace, limiter.semi_axes_m, is_team=count > 1)
        self._flights: list[VehicleFlight] = []
        bench = mode in (Mode.CHECK, Mode.TIMING)
        for index, start_m in enumerate(scenario.starts_m):
            channel, pilot = (
                Channel(index, rig, radios[index], not bench),
                Pilot(index, start_m, limiter, router),
            )
            self._flights.append(VehicleFlight(index, rig, channel, pilot, limiter, self._plans, bench))
            if return_home and mode is Mode.FLIGHT:
                self._flights[-1].progress.homeward = True
                pilot.home.survey(start_m)
        checks = [
            GroundCheck(f.index, scenario, rig, f.channel, f.pilot, limiter.airspace) for f in self._flights
        ]
        self._countdown = (
            None if mode is Mode.RESCUE else Countdown(self._flights, checks, scenario.starts_m, mode)
        )
        self._liftoff = Liftoff(self._flights, rig) if mode is Mode.FLIGHT else None
        for flight in self._flights if mode is Mode.RESCUE else ():
            flight.begin_rescue()
        self._inherited: dict[int, Status] = {}
        self._recorder: tuple[Health, float] | None = None
        self._recorder_was_replaced = False
        self._elapsed_s = 0.0
        self._first_tick_s = self._last_tick_s = self._done_s = math.inf

    @property
    def outcome(self) -> Outcome | None:
        """The team's worst, once every vehicle has one."""
        outcomes = [flight.outcome for flight in self._flights]
        return None if None in outcomes else next(worst for worst in _WORST_FIRST if worst in outcomes)

    def inherit(self, status: Status) -> None:
        """Tell a rescue the last that the streamer before it said of a vehicle."""
        self._inherited[status.vehicle] = status
        if self._mode is Mode.RESCUE and 0 <= status.vehicle < len(self._flights):
            self._flights[status.vehicle].inherit(status)
        self._elapsed_s = max(self._elapsed_s, status.search_elapsed_s)

    def on_message(self, message: Message, now_s: float) -> Sequence[Message]:
        match message:
            case State() if 0 <= message.vehicle < len(self._flights):
                self._flights[message.vehicle].watch.take_state(
                    message, self._others_m(message.vehicle, now_s), now_s
                )
                if self._countdown is not None:
                    self._countdown.checks[message.vehicle].take_state(message)
            case Frame():
                if self._countdown is not None:
                    self._countdown.take_names(message.bodies)
                if self._liftoff is not None:
                    self._liftoff.take_frame(message)
            case Plan():
                self._plans.receive(message, now_s)
            case Command():
                reason = self._obey(message)
                return [Ack(request_id=message.request_id, accepted=not reason, reason=reason)]
            case Health(service="recorder"):
                self._recorder_was_replaced |= (
                    self._recorder is not None and self._recorder[0].run != message.run
                )
                self._recorder = message, now_s
        return ()

    def tick(self, now_s: float) -> Sequence[Message]:
        self._first_tick_s = min(self._first_tick_s, now_s)
        messages = [message for flight in self._flights for message in flight.watch.poll(now_s)]
        if self._countdown is not None:
            messages += self._countdown.tick(now_s)
        elif self._liftoff is not None and not self._liftoff.tick(now_s):
            self._liftoff = None
        self._plans.tick(now_s)
        self._share_team_facts(now_s)
        team_causes = self._check_recorder(now_s)
        flights = [flight for flight in self._flights if self._is_in_hand(flight, now_s)]
        for flight in flights:
            messages += flight.decide(team_causes, now_s)
            flight.act(now_s)
        self._run_search_clock(now_s)
        for flight in flights:
            messages.append(flight.status(self._elapsed_s, self._duration_s, now_s))
            if self._moves_gimbal and flight.phase in AIRBORNE:
                messages.append(flight.gimbal_setpoint())
        if self._countdown is not None and not any(flight.phase in BEFORE_FLIGHT for flight in flights):
            self._countdown = None
        if all(flight.phase is Phase.DONE for flight in self._flights):
            self._done_s = min(self._done_s, now_s)
            self.finished = now_s - self._done_s >= _LINGER_S
        self._last_tick_s = now_s
        return messages

    def _others_m(self, vehicle: int, now_s: float) -> Iterator[Vec3]:
        return (flight.expected_m(now_s) for flight in self._flights if flight.index != vehicle)

    def _is_in_hand(self, flight: VehicleFlight, now_s: float) -> bool:
        if self._mode is not Mode.RESCUE or flight.phase not in BEFORE_FLIGHT:
            return True
        last = self._inherited.get(flight.index)
        return rescue(flight, last, self._limiter.airspace, now_s - self._first_tick_s, now_s)

    def _obey(self, command: Command) -> str:
        """Returns why not, or nothing."""
        flights = [flight for flight in self._flights if command.vehicle in (ALL_VEHICLES, flight.index)]
        if not flights:
            return f"there is no vehicle {command.vehicle}"
        if command.action == "go":
            return self._go()
        if command.action in ("hold", "resume", "home"):
            return self._steer(flights, command.action)
        for flight in flights:
            if command.action == "stop":
                flight.standing_causes[Fault.OPERATOR_STOP] = ""
            elif self._duration_s is None and self._elapsed_s > 0:
                flight.progress.search_over = True  # how a search with no set end is meant to end
                flight.progress.homeward = False
            elif flight.outcome is None:
                flight.standing_causes[Fault.OPERATOR_LAND] = ""
        return ""

    def _go(self) -> str:
        if self._countdown is None:
            return "the flight has already begun"
        if not all(flight.phase is Phase.READY for flight in self._flights):
            return "the preflight checks have not passed yet"
        self._countdown.has_go = True
        return ""

    @staticmethod
    def _steer(flights: list[VehicleFlight], action: str) -> str:
        steerable = [flight for flight in flights if flight.phase in _STEERABLE]
        if not steerable:
            return f"the phase is {flights[0].phase}"
        if action == "resume" and not any(
            Fault.OPERATOR_HOLD in flight.standing_causes for flight in steerable
        ):
            return "there is no operator hold to lift; a hold for a fault ends when the fault clears"
        for flight in steerable:
            if action == "hold":
                flight.standing_causes[Fault.OPERATOR_HOLD] = ""
            else:
                flight.standing_causes.pop(Fault.OPERATOR_HOLD, None)
            if action == "home":
                flight.progress.recalled = flight.progress.homeward = True
        return ""

    def _check_recorder(self, now_s: float) -> dict[Fault, str]:
        if self._recorder is None:
            return {}
        (health, heard_s), was_replaced = self._recorder, self._recorder_was_replaced
        self._recorder_was_replaced = False
        if was_replaced or health.state == "failed" or now_s - heard_s > _RECORDER_SILENT_S:
            return {
                Fault.RECORDER_FAILED: f"{health.detail or 'the log will have a gap'}; the flight goes on"
            }
        return {}

    def _share_team_facts(self, now_s: float) -> None:
        flights = self._flights
        team_at_start = all(
            flight.pilot.has_arrived or flight.progress.recalled or flight.outcome is not None
            for flight in flights
        )
        for flight in flights:
            flight.progress.team_at_start, flight.watch.least_separation = team_at_start, math.inf
            if flight.progress.recalled and self._duration_s is None and self._elapsed_s > 0:
                flight.progress.search_over = True  # with no set end, nothing is cut short
        seen = [flight for flight in flights if flight.phase in AIRBORNE and flight.senses.is_seen(now_s)]
        if len(seen) > 1:
            positions_m = np.array([flight.tracked.position_m for flight in seen])
            apart = separation(positions_m[:, None] - positions_m, self._limiter.semi_axes_m)
            np.fill_diagonal(apart, np.inf)
            for flight, least in zip(seen, apart.min(axis=1).tolist(), strict=True):
                flight.watch.least_separation = least

    def _run_search_clock(self, now_s: float) -> None:
        begins_s = [self._plans.slots[f.index].begins_s for f in self._flights if f.phase is Phase.SEARCH]
        if not begins_s:
            return
        self._elapsed_s += now_s - max(self._last_tick_s, min(begins_s))
        if self._duration_s is not None and self._elapsed_s >= self._duration_s:
            for flight in self._flights:
                flight.progress.search_over = True
