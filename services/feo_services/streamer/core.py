"""The streamer's logic for a whole team, without sockets, threads or a clock."""

import itertools
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from feo_rt.arrays import Vec3
from feo_rt.config.rig import Rig
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.errors import InputError
from feo_rt.geometry.zones import separation
from feo_rt.model.scenario import Scenario
from feo_rt.safety.faults import Fault
from feo_rt.safety.machine import AIRBORNE, BEFORE_FLIGHT, LANDING, Leg, Search
from feo_rt.safety.phases import Outcome, Phase
from feo_rt.safety.pilot import Pilot
from feo_rt.safety.references import References
from feo_rt.safety.routes import Router
from feo_rt.safety.tick import BEFORE_FIRST_TICK, Tick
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
from feo_services.streamer.radio import Order, Radio
from feo_services.streamer.rescue import Rescue
from feo_services.streamer.vehicle import VehicleFlight

_LAST_STATUSES = 6  # the last one is sent more than once
_WORST_FIRST = (Outcome.EMERGENCY_STOP, Outcome.REFUSED, Outcome.LANDED_EARLY, Outcome.COMPLETED)
_STEERABLE = AIRBORNE - LANDING


class StreamerCore:
    """`radios` has one link for each of the scenario's vehicles. No `duration_s`: the operator ends it."""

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
        self.subscriptions: tuple[type[Message], ...] = (Plan, Command, Health)
        self.subscriptions += (State, Frame) if rig.mocap else ()
        self.tick_period_s = 1.0 / rig.rates.setpoint_hz
        self._duration_s, self._mode = duration_s, mode
        self._moves_gimbal = scenario.spec.vehicle.gimbal and mode is Mode.FLIGHT
        self._references = references = References(scenario)
        self._plans = PlanInbox(
            count, references, max(craft.command_delay_s for craft in rig.vehicles[:count])
        )
        router = Router(references.airspace, references.semi_axes_m, is_team=count > 1)
        self._flights: list[VehicleFlight] = []
        bench = mode in (Mode.CHECK, Mode.TIMING)
        for index, start_m in enumerate(scenario.starts_m):
            channel, pilot = (
                Channel(index, rig, radios[index], not bench),
                Pilot(index, start_m, references, router),
            )
            self._flights.append(VehicleFlight(index, rig, channel, pilot, references, self._plans, bench))
            if return_home and mode is Mode.FLIGHT:
                self._flights[-1].progress.homeward = True
                pilot.home.survey(start_m)
        checks = [
            GroundCheck(f.index, scenario, rig, f.channel, f.pilot, references.airspace)
            for f in self._flights
        ]
        self._countdown = (
            None if mode is Mode.RESCUE else Countdown(self._flights, checks, scenario.starts_m, mode)
        )
        self._liftoff = Liftoff(self._flights, rig) if mode is Mode.FLIGHT else None
        for flight in self._flights if mode is Mode.RESCUE else ():
            flight.begin_rescue()
        self._rescue = Rescue(references.airspace) if mode is Mode.RESCUE else None
        self._recorder: Health | None = None  # its newest heartbeat
        self._recorder_run: int | None = None  # as of the last tick
        self._is_finished = False
        self._elapsed_s, self._tick, self._done_ticks = 0.0, BEFORE_FIRST_TICK, 0

    @property
    def finished(self) -> bool:
        return self._done_ticks >= _LAST_STATUSES

    @property
    def outcome(self) -> Outcome | None:
        """The team's worst, once every vehicle has one."""
        outcomes = [flight.outcome for flight in self._flights]
        return None if None in outcomes else next(worst for worst in _WORST_FIRST if worst in outcomes)

    def inherit(self, status: Status) -> None:
        """Tell a rescue the last that the streamer before it said of a vehicle."""
        if self._rescue is not None and 0 <= status.vehicle < len(self._flights):
            self._rescue.last[status.vehicle] = status
            self._flights[status.vehicle].inherit(status)
        self._elapsed_s = max(self._elapsed_s, status.search_elapsed_s)

    def on_message(self, message: Message, now_s: float) -> Sequence[Message]:
        match message:
            case Frame():
                self._take_frame(message, now_s)
            case State() if 0 <= message.vehicle < len(self._flights):
                if self._countdown is not None:
                    self._countdown.checks[message.vehicle].take_state(message)
                if self._liftoff is not None:
                    self._liftoff.take_state(message)
                if self._rescue is not None:
                    self._rescue.take_state(message)
            case Plan():
                self._plans.receive(message, now_s)
            case Command():
                reason = self._obey(message)
                # A standby learns of a stop from a status, so one goes out before the stop is acknowledged.
                news = self.tick(now_s) if message.action == "stop" and not reason else ()
                return [*news, Ack(request_id=message.request_id, accepted=not reason, reason=reason)]
            case Health(service="recorder"):
                self._recorder_run = self._recorder_run if self._recorder else message.run
                self._recorder = msgspec.structs.replace(message, time_s=now_s)
        return ()

    def tick(self, now_s: float) -> Sequence[Message]:
        self._tick = tick = self._tick.next(now_s)
        messages = [message for flight in self._flights for message in flight.sense(tick)]
        if self._countdown is not None:
            messages += self._countdown.tick(tick)
        elif self._liftoff is not None and not self._liftoff.tick(now_s):
            self._liftoff = None
        self._plans.tick(now_s)
        self._share_progress()
        team_causes, crowded = self._check_recorder(now_s), self._crowded()
        flights = [flight for flight in self._flights if self._is_in_hand(flight, tick)]
        for flight in flights:
            causes = team_causes | {Fault.SEPARATION: ""} if flight in crowded else team_causes
            messages += flight.decide(causes, tick)
            flight.act(tick)
        for flight in self._flights:
            flight.keep_alive(tick)
        self._run_search_clock(tick)
        for flight in flights:
            messages.append(flight.status(self._elapsed_s, self._duration_s, now_s))
            if self._moves_gimbal and flight.phase in AIRBORNE:
                messages.append(flight.gimbal_setpoint())
        if self._countdown is not None and not any(flight.phase in BEFORE_FLIGHT for flight in flights):
            self._countdown.end()
            self._countdown = None
        self._done_ticks += all(flight.phase is Phase.DONE for flight in self._flights)
        return messages

    def _take_frame(self, frame: Frame, now_s: float) -> None:
        for flight in self._flights:
            if self._rescue is None or self._rescue.may_use_poses(flight):
                flight.navigation.take_frame(frame, self._others_m(flight.index, now_s), now_s)
        if self._countdown is not None:
            self._countdown.take_names(frame.bodies)
        if self._liftoff is not None:
            self._liftoff.take_frame(frame)

    def _others_m(self, vehicle: int, now_s: float) -> Iterator[Vec3]:
        return (flight.expected_m(now_s) for flight in self._flights if flight.index != vehicle)

    def _is_in_hand(self, flight: VehicleFlight, tick: Tick) -> bool:
        return (
            self._rescue is None or flight.phase not in BEFORE_FLIGHT or self._rescue.take_over(flight, tick)
        )

    def _obey(self, command: Command) -> str:
        """Returns why not, or nothing."""
        flights = [flight for flight in self._flights if command.vehicle in (ALL_VEHICLES, flight.index)]
        if not flights:
            return f"there is no vehicle {command.vehicle}"
        if command.action == "go":
            return self._go()
        if command.action == "finish":
            self._is_finished = True
            return ""
        if command.action in ("hold", "resume", "home"):
            return self._steer(flights, command.action)
        for flight in flights:
            if command.action == "stop":
                flight.standing_causes[Fault.OPERATOR_STOP] = ""
                if flight.phase in AIRBORNE:  # at once, since a fault in the tick must not hold it up
                    flight.channel.order(Order.EMERGENCY_STOP)
            elif self._duration_s is None and self._elapsed_s > 0:
                flight.progress.search = Search.OVER  # how a search with no set end is meant to end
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
                flight.progress.search = max(flight.progress.search, Search.RECALLED)
                flight.progress.homeward = True
        return ""

    def _check_recorder(self, now_s: float) -> dict[Fault, str]:
        if (health := self._recorder) is None:
            return {}
        was_replaced, self._recorder_run = health.run != self._recorder_run, health.run
        if was_replaced or health.state == "failed" or now_s - health.time_s > THRESHOLDS.recorder_silent_s:
            return {
                Fault.RECORDER_FAILED: f"{health.detail or 'the log will have a gap'}; the flight goes on"
            }
        return {}

    def _share_progress(self) -> None:
        team_at_start = all(
            flight.pilot.leg >= Leg.SEARCH
            or flight.progress.search > Search.RUNNING
            or flight.outcome is not None
            for flight in self._flights
        )
        for progress in (flight.progress for flight in self._flights):
            progress.team_at_start = team_at_start
            if progress.search is Search.RECALLED and self._duration_s is None and self._elapsed_s > 0:
                progress.search = Search.OVER  # with no set end, nothing is cut short

    def _crowded(self) -> list[VehicleFlight]:
        """The vehicles that are seen to be too near another in the air."""
        airborne = (flight for flight in self._flights if flight.phase in AIRBORNE)
        seen = {
            flight: motion.position_m for flight in airborne if (motion := flight.navigation.position.seen)
        }
        if len(seen) < 2:
            return []
        positions_m = np.array(list(seen.values()))
        apart = separation(positions_m[:, None] - positions_m, self._references.semi_axes_m)
        np.fill_diagonal(apart, np.inf)
        return list(itertools.compress(seen, apart.min(axis=1) < THRESHOLDS.separation_ratio))

    def _run_search_clock(self, tick: Tick) -> None:
        begins_s = [self._plans.slots[f.index].begins_s for f in self._flights if f.phase is Phase.SEARCH]
        if not begins_s:
            return
        self._elapsed_s += tick.now_s - max(tick.last_s, min(begins_s))
        if self._is_finished or (self._duration_s is not None and self._elapsed_s >= self._duration_s):
            for progress in (flight.progress for flight in self._flights):
                progress.search = Search.OVER if progress.search is Search.RUNNING else progress.search
