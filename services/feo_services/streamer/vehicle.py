"""One vehicle's flight: applies checks, policy and state machine to the evidence, and sends setpoints."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from feo_rt.arrays import Vec3
from feo_rt.config.rig import Rig
from feo_rt.geometry.vectors import moved
from feo_rt.safety import machine
from feo_rt.safety.checks import FIRMWARE_CUTOFF_S, LEVEL_OUT_S, TELEMETRY_SILENT_S
from feo_rt.safety.descent import DescentStage
from feo_rt.safety.faults import RULES, Action, Fault, FaultTracker, worst_action
from feo_rt.safety.home.reserve import Reserve
from feo_rt.safety.limiter import Limiter, Setpoint
from feo_rt.safety.machine import AIRBORNE, BEFORE_FLIGHT, LANDING, PLANNED, Progress
from feo_rt.safety.phases import Landing, Outcome, Phase
from feo_rt.safety.pilot import Pilot
from feo_rt.safety.senses.heading import Turn
from feo_rt.safety.takeoff import TakeoffTest, Verdict
from feo_services.messages.base import Event, Message
from feo_services.messages.streamer import GimbalSetpoint, Status
from feo_services.streamer.channel import Channel
from feo_services.streamer.plans import PlanInbox
from feo_services.streamer.radio import Order, SupervisorBits
from feo_services.streamer.watch import Watch

_TURN_RADPS = 0.6  # towards a heading of zero, where every firmware's estimator is sound
_SETTLE_S = (1.0, 4.0)  # least and most; the firmware takes just over 2 s to see that it has landed
_LETTING_GO_S = 0.5  # after this, only the pull of the climb rate shows the ground, so it is not softened
_DISARM_BY_S = 2.5
_OPERATOR_NEWS = {Fault.OPERATOR_HOLD: "holding, as you asked", Fault.OPERATOR_LAND: "landing, as you asked"}
_HANDOVER_M, _HANDOVER_S = 0.35, 0.8  # a new streamer finds the vehicle within this, and this much travel


class VehicleFlight:
    """On a `bench` the vehicle stays on the floor, so only the plans and the operator can raise a fault."""

    def __init__(
        self,
        index: int,
        rig: Rig,
        channel: Channel,
        pilot: Pilot,
        limiter: Limiter,
        plans: PlanInbox,
        bench: bool,
    ) -> None:
        self.index, self.channel, self.pilot = index, channel, pilot
        self.phase = Phase.CONNECTING
        self.outcome: Outcome | None = None
        self.landing: Landing | None = None
        self.margin_m: float | None = None
        self.progress = Progress(lifted=bench, proven=bench, team_proven=bench)
        craft = rig.vehicles[index]
        self.watch = Watch(index, rig, channel, limiter)
        self.senses, self.tracked = self.watch.senses, self.watch.senses.tracked
        self.standing_causes: dict[Fault, str] = {}  # the operator's, and others that no check finds
        self._limiter, self._airspace, self._plans, self._bench = limiter, limiter.airspace, plans, bench
        self._lead_s = craft.command_delay_s
        self._turn_per_tick = _TURN_RADPS / rig.rates.setpoint_hz
        self._faults, self._reserve = FaultTracker(), Reserve(rig.safety.landing_battery_v)
        self._reference = Setpoint((0.0, 0.0, 0.0))
        self._yaw, self._mistake, self._is_disarmed = 0.0, "", bench
        self._entered_s = self._stopped_s = -math.inf  # the phase, and at touchdown the motors

    def expected_m(self, now_s: float) -> Vec3:
        here = self.senses.reckoned(now_s)
        return here[0] if here else self._reference.position_m

    def stand(self, position_m: Vec3, now_s: float) -> None:
        self.pilot.stand(position_m, now_s - 1.0)  # at rest already, so the hop can begin at once
        self._reference = self._limiter.setpoint(self.index, now_s)
        self.senses.pad_m = None if self._bench else position_m

    def hop(self, test: TakeoffTest, now_s: float) -> float:
        """Start the motors. Returns when the hop will be over."""
        self._yaw = self.channel.onboard.yaw if self.channel.onboard else 0.0
        self.watch.test, self.progress.lifted, self.senses.is_flying = test, True, True
        return self.pilot.hop(self._yaw, now_s + self._lead_s)

    def conclude(self, verdict: Verdict) -> None:
        self.watch.test, self._mistake = None, verdict.mistake
        if verdict.mistake:
            self.standing_causes[Fault.TAKEOFF_FAILED] = verdict.mistake
            return
        self.progress.proven = self.senses.is_proven = True
        if verdict.heading_error:
            self.channel.turn = Turn(verdict.heading_error, *self._reference.position_m[:2])
            self._yaw = self.channel.turn.yaw(self._yaw)
            self.senses.turn(verdict.heading_error)

    def begin_rescue(self) -> None:
        self.standing_causes[Fault.STREAMER_REPLACED], self.outcome = "", Outcome.LANDED_EARLY
        self.progress.proven = self.senses.is_proven = self.senses.is_flying = True
        self.channel.is_height_held = None

    def inherit(self, last: Status) -> None:
        """From a streamer that has died. Call it before the first pose, which must be in the right frame."""
        self.outcome, self.landing, self.margin_m = last.outcome or self.outcome, last.landing, last.margin_m
        self.progress.proven = self.senses.is_proven = last.is_proven
        self.channel.turn, self.senses.lag.lag_s = Turn(*last.turn), last.lag_s
        allowed_m = _HANDOVER_M + _HANDOVER_S * math.hypot(*last.velocity_mps)
        self.senses.doubt_poses(last.position_m, allowed_m, last.time_s if last.is_on_time else -math.inf)
        self.watch.detector.hover, self.channel.drag_per_s = last.hover_thrust, last.onboard_drag_per_s
        if last.drift is not None:
            self.senses.drift.inherit(last.drift, last.time_s)
        self._reference, self._yaw = Setpoint(last.position_m), last.heading

    def take_over(
        self, position_m: Vec3, velocity_mps: Vec3, now_s: float, was_sinking: bool = False
    ) -> None:
        """Begin a landing in mid-air. One that was sinking goes on: a stop might lift it off the ground."""
        self.progress.lifted = True
        self._restart(position_m, velocity_mps, Phase.LAND, now_s)
        if was_sinking:
            self.pilot.descent.stage = DescentStage.SINK
            self._restart(position_m, velocity_mps, Phase.LAND, now_s)
        self.watch.leash.watch(now_s)
        self.enter(Phase.LAND, now_s)

    def decide(self, team_causes: Mapping[Fault, str], now_s: float) -> list[Message]:
        """Update the faults, and move to the phase that they and the progress call for."""
        details = {**self.standing_causes, **team_causes, **self._plans.take_refusals(self.index)}
        causes, slack = set(details), None
        if self.phase in AIRBORNE:
            self._reference = self._limiter.setpoint(self.index, now_s)
            causes.update(self._check_plans(now_s))
            if self.progress.lifted and not self._bench:
                slack = self.watch.follow(self._reference.position_m, now_s)
                causes.update(self.watch.causes(self._reference.position_m, self.phase in LANDING, now_s))
                causes.update(self._check_reserve())
                causes.update(self._check_pilot(now_s))
                if slack and not self.watch.is_just_tested(now_s):
                    causes.add(Fault.ADRIFT)
        self._faults.update(causes, now_s)
        self._note_progress(now_s)
        action = worst_action(self._faults.raised_s, now_s)
        phase = machine.next_phase(self.phase, action, self.progress)
        if phase is not self.phase:
            self.outcome = machine.outcome_of(phase, action, self.progress, self.outcome)
            self.enter(phase, now_s)
        if slack and phase in AIRBORNE:
            self._restart(*slack, phase, now_s)
        raised = (fault for fault, since_s in self._faults.raised_s.items() if since_s == now_s)
        return [self._announce(fault, details.get(fault)) for fault in raised]

    def enter(self, phase: Phase, now_s: float) -> None:
        if phase is Phase.AWAIT_PLAN:
            self._plans.open(self.index)
        elif phase not in PLANNED:
            self._plans.close(self.index)
        if phase is Phase.TOUCHDOWN:
            here = self.senses.whereabouts(now_s)
            self._limiter.release(self.index, here[0] if here else self._reference.position_m)
            self._judge_landing(now_s)
        if self.phase is Phase.TOUCHDOWN and not self._bench and self.watch.firmware_has_cut(now_s):
            self.outcome = Outcome.EMERGENCY_STOP
        self.channel.light(phase is Phase.SEARCH)
        self.senses.must_move = phase is Phase.DESCEND
        self.phase, self._entered_s, self._stopped_s = phase, now_s, now_s

    def act(self, now_s: float) -> None:
        """Send what the phase calls for."""
        if self.phase in AIRBORNE and self.progress.lifted:
            self._fly(now_s)
        elif self.phase is Phase.TOUCHDOWN:
            self._shut_down(now_s)
        self.channel.keep_alive(
            self.phase not in BEFORE_FLIGHT and self.outcome is not Outcome.REFUSED, now_s
        )

    def status(self, search_elapsed_s: float, search_duration_s: float | None, now_s: float) -> Status:
        slot = self._plans.slots[self.index]
        reference = self._reference
        if self.phase not in AIRBORNE:
            resting_m = self._limiter.landed_m.get(self.index, self.tracked.position_m)
            reference = Setpoint(resting_m, gimbal=reference.gimbal)
        return Status(
            vehicle=self.index,
            time_s=now_s,
            phase=self.phase,
            faults=tuple(fault.value for fault in self._faults.raised_s),
            outcome=self.outcome,
            search_elapsed_s=search_elapsed_s,
            search_duration_s=search_duration_s,
            epoch=slot.epoch,
            plan_id=slot.plan_id,
            position_m=reference.position_m,
            velocity_mps=reference.velocity_mps,
            acceleration_mps2=reference.acceleration_mps2,
            tilt=reference.gimbal[0],
            yaw=reference.gimbal[1],
            landing=self.landing,
            margin_m=self.margin_m,
            mistake=self._mistake,
            is_proven=self.progress.proven,
            lag_s=self.senses.lag.lag_s,
            is_on_time=self.senses.vouches(now_s),
            hover_thrust=self.watch.detector.hover,
            onboard_drag_per_s=self.channel.drag_per_s,
            drift=self.senses.drift.memory() if self.phase in AIRBORNE else None,
            heading=self._yaw,
            turn=self.channel.turn,
        )

    def gimbal_setpoint(self) -> GimbalSetpoint:
        tilt, yaw, tilt_rate, yaw_rate = self._reference.gimbal
        return GimbalSetpoint(vehicle=self.index, tilt=tilt, yaw=yaw, tilt_rate=tilt_rate, yaw_rate=yaw_rate)

    def _restart(self, position_m: Vec3, velocity_mps: Vec3, phase: Phase, now_s: float) -> None:
        ahead_s, unaided_s = now_s + self._lead_s, self.senses.unaided_s(now_s)
        self.pilot.restart(position_m, velocity_mps, phase, ahead_s, unaided_s)
        if self.pilot.descent.stage is DescentStage.SINK_BLIND and unaided_s > LEVEL_OUT_S:
            self.channel.hold_height(False)
        self.watch.leash.pay_out(position_m, self._limiter.setpoint(self.index, ahead_s).position_m, now_s)

    def _check_plans(self, now_s: float) -> Iterator[Fault]:
        if self.phase is Phase.AWAIT_PLAN:
            yield Fault.PLANNER_LOST
        elif self.phase is Phase.SEARCH and self._plans.slots[self.index].is_stale(now_s):
            yield Fault.PLAN_STALE

    def _check_pilot(self, now_s: float) -> Iterator[Fault]:
        if self.phase is Phase.TAKEOFF and self.progress.team_proven and self.pilot.is_at_rest(now_s):
            yield Fault.TAKEOFF_BLOCKED
        if self.pilot.descent.was_blocked:
            yield Fault.LANDING_BLOCKED
        if self.pilot.home.is_blocked:
            yield Fault.RETURN_BLOCKED

    def _check_reserve(self) -> Iterator[Fault]:
        progress, onboard = self.progress, self.channel.onboard
        is_out = progress.climbed and not (progress.search_over or progress.recalled or self.phase in LANDING)
        if progress.homeward and is_out and onboard is not None:
            self._reserve.take(onboard)
            if self._reserve.left_s <= self.pilot.home.duration_s(np.array(self._reference.position_m)):
                yield Fault.BATTERY_RESERVE

    def _note_progress(self, now_s: float) -> None:
        progress, phase = self.progress, self.phase
        progress.recalled |= Fault.BATTERY_RESERVE in self._faults.raised_s
        progress.at_home = self.pilot.home.has_arrived
        if phase in PLANNED:
            progress.plan_begun = now_s >= self._plans.slots[self.index].begins_s
        elif phase in LANDING:
            progress.on_ground = self._is_down(now_s)
        elif phase in AIRBORNE:
            progress.at_rest = self.pilot.is_at_rest(now_s)
            progress.climbed = self.pilot.has_climbed and self._airspace.is_aloft(self._reference.position_m)
        elif phase is Phase.TOUCHDOWN:
            # Going quiet while the firmware still counts the vehicle as flying would lock it.
            agrees = self.watch.has_landed(now_s) and self._is_disarmed
            progress.settled = now_s - self._stopped_s >= _SETTLE_S[0 if agrees else 1]

    def _is_down(self, now_s: float) -> bool:
        if self._bench or (
            self.pilot.descent.is_sinking and self.watch.is_down(self._reference.position_m, now_s)
        ):
            return True
        return self.pilot.descent.has_run_out(
            self.watch.detector.is_still_flying(now_s), now_s + self._lead_s
        )

    def _judge_landing(self, now_s: float) -> None:
        watch = self.watch
        was_cut = self.outcome is Outcome.EMERGENCY_STOP or (
            watch.leash.has_timed_out and watch.firmware_has_cut(now_s)
        )
        self.landing = watch.arrival.landing(was_cut, self.senses.is_seen(now_s)) or self.landing
        if Fault.TUMBLE in self._faults.raised_s:
            self.landing = Landing.FELL
        self.outcome = machine.outcome_after(self.landing, was_cut, self.outcome)

    def _shut_down(self, now_s: float) -> None:
        channel = self.channel
        if self.landing is not None and self.senses.is_seen(now_s):
            self.watch.follow_down(self.tracked.position_m, now_s)
            if self.watch.arrival.was_hard and self.landing is not Landing.FELL:
                self.landing = Landing.FELL
                self.outcome = machine.outcome_after(
                    Landing.FELL, self.outcome is Outcome.EMERGENCY_STOP, self.outcome
                )
        if Fault.OPERATOR_STOP in self.standing_causes:
            self.outcome = Outcome.EMERGENCY_STOP
        if self.outcome is Outcome.EMERGENCY_STOP:
            channel.order(Order.EMERGENCY_STOP)
        channel.order(Order.MOTORS_OFF)
        if now_s - channel.answered_s() > TELEMETRY_SILENT_S:  # an outage may be holding the order up
            self._stopped_s = min(now_s, self._entered_s + FIRMWARE_CUTOFF_S)
        if self.watch.leash.is_heard and not channel.is_height_held:
            channel.hold_height(True)
        # Not sooner: a brushed vehicle arms itself again, and would count as flying once more.
        if not self._is_disarmed and (self.watch.has_landed(now_s) or now_s - self._stopped_s > _DISARM_BY_S):
            channel.order(Order.DISARM)
            self._is_disarmed = self.watch.has_landed(now_s) and not channel.has_bit(SupervisorBits.ARMED)

    def _fly(self, now_s: float) -> None:
        ahead_s = now_s + self._lead_s
        if self.progress.team_proven or self.phase in LANDING:
            self.pilot.steer(self.phase, self.watch.leash.is_unheard, ahead_s)
        if self.phase is not Phase.SEARCH:  # the pilot may have changed it
            self._reference = self._limiter.setpoint(self.index, now_s)
        setpoint = self._limiter.for_vehicle(self.index, self.senses.drift.drag_per_s, ahead_s)
        setpoint = self.watch.leash.eased(setpoint, now_s)
        here = self.senses.steered_by(now_s)
        is_clear = self.senses.is_aloft and not (self.phase in LANDING and self.watch.detector.may_be_down)
        if here and is_clear and now_s - self.channel.height_held_s < _LETTING_GO_S:
            setpoint = self.watch.leash.softened(setpoint, here, now_s)
        # It turns only while it reports: after an outage, a step in heading would cost it its thrust.
        may_turn = self.progress.team_proven and self.senses.reckoned(now_s) is not None
        if self._yaw and may_turn and self._airspace.is_aloft(setpoint.position_m):
            self._yaw -= math.copysign(min(abs(self._yaw), self._turn_per_tick), self._yaw)
        drift = self.senses.uncorrected(now_s)  # aim the estimate so that the vehicle itself is on course
        setpoint = Setpoint(
            *(moved(wish, error, -1.0) for wish, error in zip(setpoint[:3], drift, strict=True))
        )
        self.channel.fly(setpoint, self._yaw, now_s)
        self.channel.distrust_poses(Fault.MOCAP_LATE in self._faults.raised_s)
        for plan in self._plans.slots[self.index].begun_by(ahead_s):
            self.channel.meter.plan_begun(now_s - plan.state_time_s)

    def _announce(self, fault: Fault, detail: str | None) -> Event:
        if fault in _OPERATOR_NEWS:
            return Event(vehicle=self.index, service="streamer", level="info", text=_OPERATOR_NEWS[fault])
        action = RULES[fault].action
        detail = "just enough is left to go home" if fault is Fault.BATTERY_RESERVE else detail
        detail = self.channel.failure if fault is Fault.RADIO_BLOCKED else detail
        text = f"{fault}: {detail or action.name.lower()}"
        is_grave = action > Action.HOLD and fault is not Fault.OPERATOR_STOP
        return Event(
            vehicle=self.index, service="streamer", level="error" if is_grave else "warning", text=text
        )
