"""One vehicle's flight. Each tick runs `sense`, `decide` and `act`, which between them are the flight path:

estimator -> trust table -> checks -> fault table -> phase -> reference -> shaping -> limiter -> radio
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from feo_rt.arrays import Vec3
from feo_rt.config.firmware import LEVEL_OUT_AFTER_S
from feo_rt.config.rig import Rig
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.estimator import Alignment
from feo_rt.estimation.position.heading import Turn
from feo_rt.estimation.position.values import Motion
from feo_rt.geometry.vectors import STILL, moved
from feo_rt.safety import machine, shaping
from feo_rt.safety.contact import Contact, ContactMonitor, Disturbance
from feo_rt.safety.descent import DescentStage
from feo_rt.safety.faults import Fault, FaultTracker, worst_action
from feo_rt.safety.home.reserve import Reserve
from feo_rt.safety.limiter import Setpoint
from feo_rt.safety.machine import AIRBORNE, BEFORE_FLIGHT, LANDING, PLANNED, Launch, Leg, Readiness, Search
from feo_rt.safety.phases import Landing, Outcome, Phase
from feo_rt.safety.pilot import Pilot
from feo_rt.safety.references import References
from feo_rt.safety.takeoff import DeckTakeoffTest, Finding, TakeoffTest
from feo_rt.safety.tick import Tick
from feo_rt.safety.touchdown import Arrival, Height, LandDetector
from feo_rt.safety.trust import Activity
from feo_services.messages.base import Message
from feo_services.messages.streamer import GimbalSetpoint, Status
from feo_services.streamer.channel import Channel
from feo_services.streamer.navigation import Navigation
from feo_services.streamer.output import Output
from feo_services.streamer.plans import PlanInbox
from feo_services.streamer.shutdown import Shutdown
from feo_services.streamer.vehicle_checks import VehicleChecks

_LETTING_GO_S = 0.5  # after this, only the pull of the climb rate shows the ground, so it is not softened
_LONGEST_UNAIDED_S = 1e6


class VehicleFlight:
    """On a `bench` the vehicle stays on the floor, so only the plans and the operator can raise a fault."""

    def __init__(
        self,
        index: int,
        rig: Rig,
        channel: Channel,
        pilot: Pilot,
        references: References,
        plans: PlanInbox,
        bench: bool,
    ) -> None:
        self.index, self.channel, self.pilot = index, channel, pilot
        self.phase = Phase.CONNECTING
        self.outcome: Outcome | None = None
        self.landing: Landing | None = None
        self.margin_m: float | None = None
        self.progress = machine.Progress(launch=Launch.TEAM_PROVEN if bench else Launch.STANDING)
        self.standing_causes: dict[Fault, str] = {}  # the operator's, and others that no check finds
        self.test: TakeoffTest | DeckTakeoffTest | None = None  # while it runs
        self.pad_m = STILL  # where it stood when the go was given
        self.reference = Setpoint(STILL)  # as of the last tick
        self.navigation = Navigation(index, rig, channel, references.airspace)
        self._output = Output(index, rig, channel, self.navigation, references)
        self._contact = ContactMonitor(
            partial(references.setpoint, index), self.navigation.thresholds.error_m
        )
        self._references, self._airspace, self._plans = references, references.airspace, plans
        self._bench, self._deck, self._lead_s = bench, rig.deck, rig.vehicles[index].command_delay_s
        self._checks = VehicleChecks(index, rig, channel, self.navigation, references.airspace.limits)
        self._faults, self._reserve = FaultTracker(), Reserve(rig.landing_battery_v(index))
        self._detector, self._arrival = LandDetector(), Arrival(self.navigation.thresholds.error_m)
        self._shutdown: Shutdown | None = None
        self._mistake = ""

    def expected_m(self, now_s: float) -> Vec3:
        return (self.navigation.estimator.reckoning.at(now_s) or self.reference).position_m

    def note_checks(self, have_passed: bool) -> None:
        """Those of preflight."""
        if have_passed:
            self.progress.readiness = max(self.progress.readiness, Readiness.CHECKED)
        elif self.channel.connection is not None:
            self.progress.readiness = Readiness.CONNECTED

    def stand(self, position_m: Vec3, now_s: float) -> None:
        """The go has been given, and the firmware agrees."""
        self.pilot.stand(position_m, now_s - 1.0)  # at rest already, so the hop can begin at once
        self.reference = self._references.setpoint(self.index, now_s)
        self.pad_m, self.progress.readiness = position_m, Readiness.ARMED
        if not self._bench:
            self.navigation.estimator.alignment = Alignment.POSITION

    def hop(self, test: TakeoffTest | DeckTakeoffTest, now_s: float) -> float:
        """Start the motors. Returns when the hop will be over."""
        onboard = self.navigation.estimator.reckoning.onboard
        self._output.heading = onboard.yaw if onboard else 0.0
        self._detector = LandDetector()  # the rest on the pad is no evidence of a landing
        if onboard and self._deck:  # its estimate has wandered since the go
            self.pilot.stand(onboard.position_m, now_s - 1.0)
        self.test, self.progress.launch, self.navigation.activity = test, Launch.HOPPING, Activity.MOVING
        return self.pilot.hop(self._output.heading, now_s + self._lead_s)

    def conclude(self, finding: Finding, now_s: float) -> None:
        self.test, self._mistake = None, finding.mistake
        if finding.mistake:
            self.standing_causes[Fault.TAKEOFF_FAILED] = finding.mistake
            return
        turn = Turn(finding.heading_error, *self.reference.position_m[:2])
        self.navigation.prove(turn, now_s)
        self.progress.launch, self._output.heading = Launch.PROVEN, turn.yaw(self._output.heading)

    def begin_rescue(self) -> None:
        self.standing_causes[Fault.STREAMER_REPLACED], self.outcome = "", Outcome.LANDED_EARLY
        self.progress.launch, self.channel.stiffness_ratio = Launch.PROVEN, None
        self.navigation.estimator.alignment, self.navigation.activity = Alignment.FULL, Activity.MOVING

    def inherit(self, last: Status) -> None:
        """From a streamer that has died."""
        self.outcome, self.landing, self.margin_m = last.outcome or self.outcome, last.landing, last.margin_m
        self.progress.launch = Launch.PROVEN if last.is_proven else Launch.HOPPING
        self.navigation.inherit(last)
        self.reference, self._output.heading = Setpoint(last.position_m), last.heading
        self._detector.hover = last.hover_thrust

    def take_over(self, motion: Motion, was_sinking: bool, now_s: float) -> None:
        """Begin a landing in mid-air. One that was sinking goes on: a stop might lift it off the ground."""
        self._restart(motion, Phase.LAND, now_s)
        if was_sinking:
            self.pilot.descent.stage = DescentStage.SINK
            self._restart(motion, Phase.LAND, now_s)
        self._contact.expect_correction(now_s)
        self.enter(Phase.LAND, now_s)

    def sense(self, tick: Tick) -> list[Message]:
        """Take in what the vehicle has said, and settle how far its position is trusted."""
        messages, reports = self.channel.poll(tick), self.channel.take_reports()
        has_jumped, states = self.navigation.tick(reports, tick.now_s)
        if has_jumped:
            self._contact.expect_correction(tick.now_s)
        seen = self.navigation.position.seen
        is_cruising = seen is not None and self._height_m(seen.position_m) > THRESHOLDS.low_m
        for onboard in reports:
            self._detector.take_report(onboard, is_cruising)
            if self.test is not None:
                self.test.take_report(onboard)
        return [*messages, *states]

    def decide(self, team_causes: Mapping[Fault, str], tick: Tick) -> list[Message]:
        """Update the faults, and move to the phase that they and the progress call for."""
        details = {**self.standing_causes, **team_causes, **self._plans.take_refusals(self.index)}
        causes, restart, now_s = set(details), None, tick.now_s
        if self.phase in AIRBORNE:
            self.reference = self._references.setpoint(self.index, now_s)
            causes.update(self._check_plans(now_s))
            if self.progress.launch > Launch.STANDING and not self._bench:
                restart = self._follow(tick.last_s, now_s)
                tracked_m = None if self.phase in LANDING else self.reference.position_m
                causes.update(self._checks.causes(tracked_m, self._contact.is_recovering(now_s), now_s))
                causes.update(self._check_reserve(), self._check_pilot(now_s))
                if restart and (self._contact.disturbance is Disturbance.OUTAGE or self.phase in PLANNED):
                    causes.add(Fault.ADRIFT)
        elif self._has_locked_on_ground(now_s):
            causes.add(Fault.VEHICLE_LOCKED)
        self._faults.update(causes, now_s)
        self._note_progress(now_s)
        action = worst_action(self._faults.raised_s, now_s)
        phase = machine.next_phase(self.phase, action, self.progress)
        if phase is not self.phase:
            self.outcome = machine.outcome_of(phase, action, self.progress, self.outcome)
            self.enter(phase, now_s)
        if restart and phase in AIRBORNE:
            self._restart(restart, phase, now_s)
        raised = (fault for fault, since_s in self._faults.raised_s.items() if since_s == now_s)
        return [self._checks.announce(fault, details.get(fault)) for fault in raised]

    def act(self, tick: Tick) -> None:
        """Send what the phase calls for."""
        if self.phase in AIRBORNE and self.progress.launch > Launch.STANDING:
            self._fly(tick)
        elif self.phase is Phase.TOUCHDOWN and self._shutdown is not None:
            self._review_landing(tick.now_s)
            self._shutdown.act(self.outcome is Outcome.EMERGENCY_STOP, self._contact.is_heard, tick.now_s)

    def keep_alive(self, tick: Tick) -> None:
        """A standby feeds the watchdog from its first tick, before it has a position to land from."""
        has_begun = self.phase not in BEFORE_FLIGHT or Fault.STREAMER_REPLACED in self.standing_causes
        self.channel.keep_alive(has_begun and self.outcome is not Outcome.REFUSED, tick)

    def enter(self, phase: Phase, now_s: float) -> None:
        if phase is Phase.AWAIT_PLAN:
            self._plans.open(self.index)
        elif phase not in PLANNED:
            self._plans.close(self.index)
        if phase is Phase.TOUCHDOWN:
            self._references.release(self.index, (self.navigation.position.best or self.reference).position_m)
            self._shutdown = Shutdown(self.channel, not self._bench, now_s)
            self._judge_landing(self._contact.has_timed_out and self._shutdown.firmware_has_cut(now_s))
        elif self._has_locked_on_ground(now_s):
            if self._contact.has_timed_out:  # the report that proves the cut may come after the touchdown
                self._judge_landing(True)
            self.outcome = Outcome.EMERGENCY_STOP
        self.channel.light(phase is Phase.SEARCH)
        self.phase = phase

    def status(self, search_elapsed_s: float, search_duration_s: float | None, now_s: float) -> Status:
        slot, reference = self._plans.slots[self.index], self.reference
        estimator, (trust, estimate, _) = self.navigation.estimator, self.navigation.position
        if self.phase not in AIRBORNE:
            resting_m = self._references.landed_m.get(self.index, estimate.fix.smoothed.position_m)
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
            is_proven=self.progress.launch >= Launch.PROVEN,
            lag_s=estimator.lag.lag_s,
            frame_period_s=estimator.frames.period_s,
            queued_s=estimator.frames.lag_s,
            is_on_time=self.navigation.is_on_time(),
            hover_thrust=self._detector.hover,
            onboard_drag_per_s=self.channel.drag_per_s,
            drift=estimator.reckoning.drift.memory() if self.phase in AIRBORNE else None,
            drift_states=estimator.reckoning.drift.level_states() if self.phase in AIRBORNE else None,
            heading=self._output.heading,
            turn=self.channel.turn,
            trust=trust,
            deviation_m=estimate.deviation_m,
            unaided_s=min(estimate.unaided_s, _LONGEST_UNAIDED_S),
        )

    def gimbal_setpoint(self) -> GimbalSetpoint:
        tilt, yaw, tilt_rate, yaw_rate = self.reference.gimbal
        return GimbalSetpoint(vehicle=self.index, tilt=tilt, yaw=yaw, tilt_rate=tilt_rate, yaw_rate=yaw_rate)

    def _has_locked_on_ground(self, now_s: float) -> bool:
        if self._shutdown is None or self._bench or self.outcome is Outcome.EMERGENCY_STOP:
            return False
        return self._shutdown.has_locked(now_s)

    def _follow(self, last_tick_s: float, now_s: float) -> Motion | None:
        """Returns where the reference has to start again, if it has lost the vehicle."""
        navigation, (reference_m, velocity_mps, _, _) = self.navigation, self.reference
        self._contact.update(self.channel.answered_s(), last_tick_s, now_s)
        # The end of a descent is no hover: a pose that went out then would begin the descent again.
        is_moving = math.hypot(*velocity_mps) > THRESHOLDS.moving_mps or self.pilot.descent.is_sinking
        navigation.activity = Activity.MOVING if is_moving else Activity.HOVERING
        navigation.height_m = self._height_m(reference_m)
        if self._detector.is_thrusting and navigation.height_m < 0:
            self._arrival.follow_asked(-velocity_mps[2])
        seen = None if self._contact.contact is Contact.STALLED else navigation.position.seen
        self._follow_arrival((navigation.position.best or self.reference).position_m, seen, now_s)
        aimed_m = moved(reference_m, self._output.offset_m, 1.0)
        return self._contact.restart_from(
            navigation.position.steered_by, aimed_m, now_s, self.phase in LANDING
        )

    def _follow_arrival(self, position_m: Vec3, seen: Motion | None, now_s: float) -> None:
        onboard = self.channel.onboard
        is_powered = onboard is not None and onboard.is_fresh(now_s) and not onboard.locked
        self._arrival.follow(self._height_m(position_m), seen.velocity_mps if seen else None, is_powered)

    def _check_plans(self, now_s: float) -> Iterator[Fault]:
        if self.phase is Phase.AWAIT_PLAN:
            yield Fault.PLANNER_LOST
        elif self.phase is Phase.SEARCH and now_s > self._plans.slots[self.index].stale_s:
            yield Fault.PLAN_STALE

    def _check_pilot(self, now_s: float) -> Iterator[Fault]:
        may_climb = self.phase is Phase.TAKEOFF and self.progress.launch is Launch.TEAM_PROVEN
        if may_climb and self.pilot.is_at_rest(now_s):
            yield Fault.TAKEOFF_BLOCKED
        if self.pilot.descent.was_blocked:
            yield Fault.LANDING_BLOCKED
        if self.pilot.home.is_blocked:
            yield Fault.RETURN_BLOCKED

    def _check_reserve(self) -> Iterator[Fault]:
        progress, onboard = self.progress, self.channel.onboard
        is_out = progress.leg > Leg.CLIMB and progress.search is Search.RUNNING and self.phase not in LANDING
        if progress.homeward and is_out and onboard is not None:
            self._reserve.take(onboard)
            if self._reserve.left_s <= self.pilot.home.duration_s(np.array(self.reference.position_m)):
                yield Fault.BATTERY_RESERVE

    def _note_progress(self, now_s: float) -> None:
        progress, phase = self.progress, self.phase
        if Fault.BATTERY_RESERVE in self._faults.raised_s:
            progress.search = max(progress.search, Search.RECALLED)
        if phase in PLANNED:
            progress.is_phase_done = now_s >= self._plans.slots[self.index].begins_s
        elif phase in LANDING:
            progress.is_phase_done = self._bench or self._is_down(now_s)
        elif phase in AIRBORNE:
            progress.is_phase_done = self.pilot.is_at_rest(now_s)
            progress.leg = self.pilot.leg if self._airspace.is_aloft(self.reference.position_m) else Leg.CLIMB
        elif self._shutdown is not None:
            progress.is_phase_done = self._shutdown.is_over(now_s)

    def _is_down(self, now_s: float) -> bool:
        position, descent, height = self.navigation.position, self.pilot.descent, None
        if self._contact.is_heard and (best := position.best):
            is_seen = position.seen is not None and not self._deck  # a deck's height may be wrong by more
            height = Height(self._height_m(best.position_m), best.velocity_mps[2], is_seen)
        if descent.is_sinking and self._detector.is_down(height, self.navigation.height_m, now_s):
            return True
        return descent.has_run_out(self._detector.is_still_flying(now_s), now_s + self._lead_s)

    def _restart(self, motion: Motion, phase: Phase, now_s: float) -> None:
        ahead_s, unaided_s = now_s + self._lead_s, self.navigation.position.estimate.unaided_s
        unaided_s = unaided_s if math.isfinite(unaided_s) else 0.0  # a standby that has inherited nothing
        self.pilot.restart(*motion, phase, ahead_s, unaided_s)
        if self.pilot.descent.stage is DescentStage.SINK_BLIND and unaided_s > LEVEL_OUT_AFTER_S:
            self.channel.hold_height(0.0)
        reference_m = self._references.setpoint(self.index, ahead_s).position_m
        self._output.offset_m = shaping.offset_to_ease(motion.position_m, reference_m)

    def _fly(self, tick: Tick) -> None:
        now_s = tick.now_s
        ahead_s, position, is_landing = now_s + self._lead_s, self.navigation.position, self.phase in LANDING
        has_passed = self.progress.launch is Launch.TEAM_PROVEN
        if has_passed or is_landing:
            self.pilot.steer(self.phase, self._contact.contact is Contact.SILENT, tick.ahead(self._lead_s))
        if Fault.LAG_UNTESTED in self._faults.raised_s and not is_landing and position.is_lag_untested:
            self.pilot.bob(ahead_s)
        if self.phase is not Phase.SEARCH:  # the pilot may have changed it
            self.reference = self._references.setpoint(self.index, now_s)
        # It turns only while it reports: after an outage, a step in heading would cost it its thrust.
        may_turn = has_passed and position.estimate.reckoned is not None
        soften_for = position.steered_by if self._may_soften(now_s) else None
        self._output.send(is_landing, may_turn, soften_for, now_s)
        if self._deck and is_landing and self.pilot.descent.stage is not DescentStage.SINK_BLIND:
            self.channel.hold_height(
                shaping.landing_stiffness(
                    self.reference, self.navigation.height_m, self._detector.may_be_down
                )
            )
        self.channel.distrust_poses(Fault.MOCAP_LATE in self._faults.raised_s)
        for plan in self._plans.slots[self.index].begun_by(ahead_s):
            self.channel.meter.plan_begun(now_s - plan.state_time_s)

    def _may_soften(self, now_s: float) -> bool:
        """Not where the ground may be, which only a pull against it shows."""
        if not self._contact.is_recovering(now_s) or now_s - self.channel.height_held_s >= _LETTING_GO_S:
            return False
        position = self.navigation.position
        least_m = THRESHOLDS.harmless_drop_m if position.seen else THRESHOLDS.low_m
        may_be_down = self.phase in LANDING and self._detector.may_be_down
        return (
            position.best is not None
            and self._height_m(position.best.position_m) > least_m
            and not may_be_down
        )

    def _judge_landing(self, has_timed_out: bool) -> None:
        was_cut = self.outcome is Outcome.EMERGENCY_STOP or has_timed_out
        self.landing = self._arrival.landing(was_cut, self.navigation.is_located()) or self.landing
        if Fault.TUMBLE in self._faults.raised_s:
            self.landing = Landing.FELL
        self.outcome = machine.outcome_after(self.landing, was_cut, self.outcome)

    def _review_landing(self, now_s: float) -> None:
        """The vehicle is followed once its motors are off, so that a cut in the air shows as a fall."""
        if self.landing is not None and (seen := self.navigation.position.seen):
            self._follow_arrival(seen.position_m, seen, now_s)
            if self._arrival.was_hard and self.landing is not Landing.FELL:
                self.landing, was_cut = Landing.FELL, self.outcome is Outcome.EMERGENCY_STOP
                self.outcome = machine.outcome_after(Landing.FELL, was_cut, self.outcome)
        if Fault.OPERATOR_STOP in self.standing_causes:
            self.outcome = Outcome.EMERGENCY_STOP

    def _height_m(self, position_m: Vec3) -> float:
        return position_m[2] - self._airspace.ground_at(position_m)
