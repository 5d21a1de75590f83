"""One vehicle's flight: applies checks, policy and state machine to the evidence, and sends setpoints."""

import math
from collections.abc import Iterator, Mapping

import msgspec

from feo_rt.arrays import Vec3
from feo_rt.config.rig import Rig
from feo_rt.geometry.rotations import tilt_of, yaw_of
from feo_rt.safety import checks
from feo_rt.safety.faults import RULES, Action, Fault, FaultTracker, worst_action
from feo_rt.safety.lag import LagWatch
from feo_rt.safety.limiter import Limiter, Setpoint
from feo_rt.safety.machine import AIRBORNE, BEFORE_FLIGHT, LANDING, PLANNED, Progress, next_phase, outcome_of
from feo_rt.safety.phases import Outcome, Phase
from feo_rt.safety.pilot import Pilot
from feo_rt.safety.probation import Probation, needs_probation
from feo_services.messages.base import Event, Message
from feo_services.messages.mocap import State
from feo_services.messages.streamer import GimbalSetpoint, Status
from feo_services.streamer.channel import Channel
from feo_services.streamer.plans import PlanInbox
from feo_services.streamer.radio import Order, SupervisorBits

_TURN_RADPS = 0.6  # towards a heading of zero, where every firmware's estimator is sound
_ADRIFT_M = 0.15
_DIVE_M = 0.08
_RESTART_PERIOD_S = 0.1
_SETTLE_S = (1.0, 4.0)  # least and most; the firmware takes just over 2 s to see that it has landed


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
        self.progress = Progress()
        self.tracked = checks.Tracked()
        self.standing_causes: set[Fault] = set()  # the operator's, and others that no check finds
        self.least_separation = math.inf
        self._limiter, self._plans, self._bench = limiter, plans, bench
        self._settings, self._lead_s = rig.safety, rig.vehicles[index].command_delay_s
        self._turn_per_tick = _TURN_RADPS / rig.rates.setpoint_hz
        self._faults, self._lag = FaultTracker(), LagWatch()
        self._reference = Setpoint((0.0, 0.0, 0.0))
        self._yaw = 0.0
        self._last_gated: State | None = None  # the last whose position the mocap service passed
        self._probation: Probation | None = None
        self._entered_s = self._restarted_s = -math.inf

    def take_state(self, state: State, now_s: float) -> None:
        state, tracked = self._vetted(state, now_s), self.tracked
        tracked.rejection, tracked.heard_s = state.rejection, now_s
        has_position = state.measured or state.rejection == "flip"
        # A time in the future would keep a position fresh for ever.
        if has_position and tracked.time_s < state.time_s <= now_s + checks.POSE_GAP_S:
            self._rejoin_if_found_higher(state, now_s)
            self._lag.take_position(state.time_s, state.measured_position_m, state.velocity_mps)
            self.channel.forward(state, self._lag.lag_s, now_s)
            tracked.time_s, tracked.lag_s = state.time_s, self._lag.lag_s
            tracked.tilt, tracked.yaw = tilt_of(state.quaternion), yaw_of(state.quaternion)
            tracked.position_m, tracked.velocity_mps = state.position_m, state.velocity_mps

    def stand(self, position_m: Vec3, now_s: float) -> None:
        self.pilot.stand(position_m, now_s - 1.0)  # at rest already, so the climb begins on this tick
        self._yaw = self.tracked.yaw

    def take_over(self, position_m: Vec3, velocity_mps: Vec3, now_s: float) -> None:
        """Begin in mid-air, in place of a streamer that has died."""
        self.pilot.restart(position_m, velocity_mps, now_s + self._lead_s)
        self._yaw = self.tracked.yaw

    def decide(self, team_causes: Mapping[Fault, str], now_s: float) -> list[Message]:
        """Update the faults, and move to the phase that they and the progress call for."""
        details = {**team_causes, **self._plans.take_refusals(self.index)}
        causes = {*self.standing_causes, *details}
        if self.phase in AIRBORNE:
            self._reference = self._limiter.setpoint(self.index, now_s)
            causes.update(self._check_plans(now_s), () if self._bench else self._check_vehicle(now_s))
        self._faults.update(causes, now_s)
        self._note_progress(now_s)
        action = worst_action(self._faults.raised_s, now_s)
        phase = next_phase(self.phase, action, self.progress)
        if phase is not self.phase:
            self.outcome = outcome_of(phase, action, self.progress, self.outcome)
            self.enter(phase, now_s)
        raised = (fault for fault, since_s in self._faults.raised_s.items() if since_s == now_s)
        return [self._announce(fault, details.get(fault)) for fault in raised]

    def enter(self, phase: Phase, now_s: float) -> None:
        if phase is Phase.AWAIT_PLAN:
            self._plans.open(self.index)
        elif phase not in PLANNED:
            self._plans.close(self.index)
        if phase is Phase.TOUCHDOWN:
            is_seen = self.tracked.is_fresh(now_s)
            self._limiter.release(
                self.index, self.tracked.position_m if is_seen else self._reference.position_m
            )
        if phase is Phase.DONE and self.phase is Phase.TOUCHDOWN and self._firmware_has_cut(now_s):
            self.outcome = Outcome.EMERGENCY_STOP
        self.channel.light(phase is Phase.SEARCH)
        self.phase, self._entered_s = phase, now_s

    def act(self, now_s: float) -> None:
        """Send what the phase calls for."""
        if self.phase in AIRBORNE:
            self._fly(now_s)
        elif self.phase is Phase.TOUCHDOWN:
            if Fault.OPERATOR_STOP in self.standing_causes:
                self.outcome = Outcome.EMERGENCY_STOP
            if self.outcome is Outcome.EMERGENCY_STOP:
                self.channel.order(Order.EMERGENCY_STOP)
            self.channel.order(Order.MOTORS_OFF)
        self.channel.keep_alive(
            self.phase not in BEFORE_FLIGHT and self.outcome is not Outcome.REFUSED, now_s
        )

    def status(self, search_elapsed_s: float, search_duration_s: float | None, now_s: float) -> Status:
        slot = self._plans.slots[self.index]
        reference = self._reference
        if self.phase not in AIRBORNE:
            reference = Setpoint(self.tracked.position_m, gimbal=reference.gimbal)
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
        )

    def gimbal_setpoint(self) -> GimbalSetpoint:
        tilt, yaw, tilt_rate, yaw_rate = self._reference.gimbal
        return GimbalSetpoint(vehicle=self.index, tilt=tilt, yaw=yaw, tilt_rate=tilt_rate, yaw_rate=yaw_rate)

    def _vetted(self, state: State, now_s: float) -> State:
        if state.rejection not in ("", "flip"):
            return state
        last, self._last_gated = self._last_gated, state
        if last is not None and self.phase in AIRBORNE:
            gap_s = state.time_s - last.time_s
            if needs_probation(state.run != last.run, gap_s, self.channel.onboard, now_s):
                self._probation = Probation(self._reference.velocity_mps)
        if self._probation is None:
            return state
        attitude = tilt_of(state.quaternion), yaw_of(state.quaternion)
        objection = self._probation.objection(state.measured_position_m, *attitude, self.channel.onboard)
        return msgspec.structs.replace(state, measured=False, rejection=objection) if objection else state

    def _check_plans(self, now_s: float) -> Iterator[Fault]:
        if self.phase is Phase.AWAIT_PLAN:
            yield Fault.PLANNER_LOST
        elif self.phase is Phase.SEARCH and self._plans.slots[self.index].is_stale(now_s):
            yield Fault.PLAN_STALE

    def _check_vehicle(self, now_s: float) -> Iterator[Fault]:
        tracked, onboard = self.tracked, self.channel.onboard
        reference_m = self._reference.position_m
        height_m = reference_m[2] - self._limiter.airspace.ground_at(reference_m)
        yield from checks.check_mocap(tracked, height_m, now_s)
        if onboard is not None:
            yield from checks.check_onboard(onboard, self._settings, now_s)
        if tracked.is_fresh(now_s):
            yield from checks.check_fence(tracked, self._limiter.airspace.limits, self._settings)
            yield from checks.check_separation(self.least_separation)
            if onboard is not None and onboard.is_fresh(now_s):
                yield from checks.check_estimate(tracked, onboard)
                if onboard.time_s == now_s and not tracked.rejection:
                    self._lag.take_tilts(onboard.time_s, onboard.tilt, tracked.time_s, tracked.tilt)
            if self.phase not in LANDING:
                yield from checks.check_tracking(self._tracking_error_m(now_s), self._settings)
        if self.channel.is_blocked:
            yield Fault.RADIO_BLOCKED
        if self.phase is Phase.TAKEOFF and self.pilot.is_at_rest(now_s):
            yield Fault.TAKEOFF_BLOCKED
        if self.pilot.landing_was_blocked:
            yield Fault.LANDING_BLOCKED

    def _tracking_error_m(self, now_s: float) -> float:
        return math.dist(self.tracked.position_at(now_s), self._reference.position_m)

    def _note_progress(self, now_s: float) -> None:
        progress, phase = self.progress, self.phase
        if phase in PLANNED:
            progress.plan_begun = now_s >= self._plans.slots[self.index].begins_s
        elif phase in LANDING:
            evidence = self._reference, self.tracked, self.channel.onboard
            progress.on_ground = self._bench or self.pilot.has_touched_down(*evidence, now_s)
        elif phase in AIRBORNE:
            progress.at_rest = self.pilot.is_at_rest(now_s)
            progress.climbed = self._limiter.airspace.is_aloft(self._reference.position_m)
        elif phase is Phase.TOUCHDOWN:
            # Going quiet while the firmware still counts the vehicle as flying would lock it.
            onboard, waited_s = self.channel.onboard, now_s - self._entered_s
            is_heard = onboard is not None and onboard.is_fresh(now_s)
            agrees = is_heard and not self.channel.has_bit(SupervisorBits.FLYING)
            progress.settled = waited_s >= _SETTLE_S[0 if agrees else 1]

    def _firmware_has_cut(self, now_s: float) -> bool:
        is_deaf = now_s - self.channel.heard_s() > checks.FIRMWARE_CUTOFF_S
        return not self._bench and (is_deaf or self.channel.has_bit(SupervisorBits.LOCKED))

    def _fly(self, now_s: float) -> None:
        ahead_s = now_s + self._lead_s
        if self.phase not in PLANNED:
            self._follow_if_adrift(now_s)
        self.pilot.steer(self.phase, ahead_s)
        if self.phase is not Phase.SEARCH:  # the pilot may have changed it
            self._reference = self._limiter.setpoint(self.index, now_s)
        setpoint = self._limiter.for_vehicle(self.index, ahead_s)
        if self._yaw and self._limiter.airspace.is_aloft(setpoint.position_m):
            self._yaw -= math.copysign(min(abs(self._yaw), self._turn_per_tick), self._yaw)
        self.channel.fly(setpoint, self._yaw, now_s)
        self.channel.distrust_poses(Fault.MOCAP_LATE in self._faults.raised_s)
        unbegun = self._plans.slots[self.index].unbegun
        while unbegun and unbegun[0].start_time_s <= ahead_s:
            self.channel.meter.plan_begun(now_s - unbegun.pop(0).state_time_s)

    def _rejoin_if_found_higher(self, state: State, now_s: float) -> None:
        """When poses return during a blind descent, the controller would dive to make up the drift."""
        if self.phase is Phase.DESCEND and state.time_s - self.tracked.time_s > checks.POSITION_STALE_S:
            position_m = state.measured_position_m
            below_m = max(self._reference.position_m[2], self._limiter.airspace.ground_at(position_m))
            if position_m[2] > below_m + _DIVE_M:
                self.pilot.restart(position_m, self._reference.velocity_mps, now_s + self._lead_s)

    def _follow_if_adrift(self, now_s: float) -> None:
        """A vehicle that cannot hear us coasts. Keep the reference near it, lest it be yanked back later."""
        tracked, onboard = self.tracked, self.channel.onboard
        if onboard is None or self._bench or now_s < self._restarted_s + _RESTART_PERIOD_S:
            return
        is_unheard = checks.TELEMETRY_SILENT_S < now_s - onboard.time_s < checks.FIRMWARE_CUTOFF_S
        if is_unheard and tracked.is_fresh(now_s) and self._tracking_error_m(now_s) > _ADRIFT_M:
            self._restarted_s = now_s
            self.pilot.restart(tracked.position_at(now_s), tracked.velocity_mps, now_s + self._lead_s)

    def _announce(self, fault: Fault, detail: str | None) -> Event:
        action = RULES[fault].action
        detail = self.channel.failure if fault is Fault.RADIO_BLOCKED else detail
        text = f"{fault}: {detail or action.name.lower()}"
        is_grave = action > Action.HOLD and not fault.startswith("operator")
        return Event(
            vehicle=self.index, service="streamer", level="error" if is_grave else "warning", text=text
        )
