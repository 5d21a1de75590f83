"""All the evidence about one vehicle: where it is, what is wrong, and whether it is down."""

import math
from collections.abc import Iterable, Iterator
from functools import partial

from feo_rt.arrays import Vec3
from feo_rt.config.rig import Rig
from feo_rt.safety import checks
from feo_rt.safety.faults import Fault
from feo_rt.safety.leash import STALL_S, Leash
from feo_rt.safety.limiter import Limiter
from feo_rt.safety.senses.judge import Fix, Pose, Senses
from feo_rt.safety.takeoff import TakeoffTest
from feo_rt.safety.touchdown import LOW_M, Arrival, LandDetector, Witness
from feo_services.messages.base import Message
from feo_services.messages.mocap import State
from feo_services.streamer.channel import Channel
from feo_services.streamer.radio import SupervisorBits

_STEERED_MPS = 0.02
_AFTER_HOP_S = 0.7


class Watch:
    def __init__(self, index: int, rig: Rig, channel: Channel, limiter: Limiter) -> None:
        craft = rig.vehicles[index]
        self.senses = Senses(
            rig.mocap.delay_s, craft.profile.drag_ns_per_m / craft.mass_kg, craft.forward == "pose"
        )
        self.leash, self.detector, self.arrival = Leash(), LandDetector(), Arrival()
        self.test: TakeoffTest | None = None  # while it runs
        self.least_separation = math.inf
        self._channel, self._airspace, self._settings = channel, limiter.airspace, rig.safety
        self._awake_s, self._too_late = math.inf, checks.Tracked()
        self._tested_s = -math.inf
        self._first_fix: tuple[Fix, float] | None = None  # after a gap, and when it arrived
        self._reference_at = partial(limiter.setpoint, index)

    def take_state(self, state: State, others_m: Iterable[Vec3], now_s: float) -> None:
        """Forwards the pose, if it is believed. `others_m`: where the rest of the team should be."""
        self._wake(now_s)
        senses = self.senses
        motion = state.measured_position_m, state.position_m, state.velocity_mps, state.quaternion
        ground_m = self._airspace.ground_at(state.position_m)
        pose = Pose(state.time_s, state.rejection, *motion, state.run, ground_m, state.resumed_s)
        if self.test is not None:
            self.test.take_pose(pose)
            self._tested_s = now_s
        fix = senses.take_pose(pose, others_m, now_s)
        if senses.tracked.rejection == "late":
            self._too_late = checks.Tracked(state.time_s, state.position_m)
        if fix is not None and senses.is_flying and senses.unaided_s(now_s) > checks.POSITION_STALE_S:
            self._first_fix = fix, state.time_s  # the estimate will jump, so it waits for a setpoint to match
        elif fix is not None:
            self._forward(fix, state.time_s, now_s)

    def poll(self, now_s: float) -> list[Message]:
        self._wake(now_s)
        senses, messages = self.senses, self._channel.poll(now_s)
        senses.drift.assumed_drag_per_s = self._channel.drag_per_s
        for onboard in self._channel.take_reports():
            if senses.onboard and onboard.time_s - senses.onboard.time_s > checks.TELEMETRY_SILENT_S:
                self.leash.expect_jump(now_s)  # in the drift that is worked out
            senses.take_report(onboard, now_s)
            self.detector.take_report(onboard, is_cruising=senses.is_aloft and senses.is_seen(now_s))
            if self.test is not None:
                self.test.take_report(onboard)
        first_fix, self._first_fix = self._first_fix, None
        if first_fix is not None and self._forward(*first_fix, now_s):
            self.leash.expect_jump(now_s)
        return messages

    def follow(self, reference_m: Vec3, now_s: float) -> tuple[Vec3, Vec3] | None:
        """Call on each tick of a flight. Returns its position and velocity if the reference has lost it."""
        self.leash.update(self._channel.answered_s(), self._reference_at, now_s)
        velocity_mps = self._reference_at(now_s).velocity_mps
        self.senses.is_steered = math.hypot(*velocity_mps) > _STEERED_MPS
        if self.detector.is_thrusting and self._height_m(reference_m) < 0:
            self.arrival.follow_asked(-velocity_mps[2])
        here = self.senses.whereabouts(now_s)
        self.follow_down(here[0] if here else reference_m, now_s)
        return self.leash.slack(self.senses.steered_by(now_s), reference_m, now_s)

    def follow_down(self, position_m: Vec3, now_s: float) -> None:
        """This goes on once the motors are off, so that a cut in the air shows as the fall that it is."""
        senses, onboard, height_m = self.senses, self._channel.onboard, self._height_m(position_m)
        senses.is_aloft = height_m > LOW_M
        velocity_mps = senses.tracked.velocity_mps if senses.is_seen(now_s) else None
        is_powered = onboard is not None and onboard.is_fresh(now_s) and not onboard.locked
        self.arrival.follow(height_m, velocity_mps, is_powered, now_s)

    def causes(self, reference_m: Vec3, is_landing: bool, now_s: float) -> Iterator[Fault]:
        tracked, onboard = self.senses.tracked, self._channel.onboard
        yield from checks.check_mocap(tracked, self._height_m(reference_m), now_s)
        if onboard is not None:
            yield from checks.check_onboard(onboard, self._settings, now_s)
        if self.senses.is_seen(now_s):
            yield from checks.check_fence(tracked, self._airspace.limits, self._settings)
            yield from checks.check_separation(self.least_separation)
            if onboard is not None and onboard.is_fresh(now_s):
                yield from checks.check_estimate(tracked, onboard)
            if not is_landing:
                error_m = math.dist(tracked.position_at(now_s), reference_m)
                yield from checks.check_tracking(error_m, self._settings)
        elif self._too_late.is_fresh(now_s):  # no good to steer by, but it has been there
            yield from checks.check_fence(self._too_late, self._airspace.limits, self._settings)
        if self._channel.is_blocked:
            yield Fault.RADIO_BLOCKED

    def is_down(self, reference_m: Vec3, now_s: float) -> bool:
        """For a reference that is sinking."""
        here = self.senses.whereabouts(now_s) if self.leash.is_heard else None
        witness = here and Witness(self._height_m(here[0]), here[1][2], self.senses.is_seen(now_s))
        return self.detector.is_down(witness, self._height_m(reference_m), now_s)

    def has_landed(self, now_s: float) -> bool:
        """By the firmware's account."""
        onboard = self._channel.onboard
        return onboard is not None and onboard.is_fresh(now_s) and not onboard.flying

    def firmware_has_cut(self, now_s: float) -> bool:
        is_deaf = now_s - self._channel.heard_s() > checks.FIRMWARE_CUTOFF_S
        return is_deaf or self._channel.has_bit(SupervisorBits.LOCKED)

    def is_just_tested(self, now_s: float) -> bool:
        """The hop is meant to be unaided, so its drift is no fault."""
        return now_s - self._tested_s < _AFTER_HOP_S

    def _forward(self, fix: Fix, arrival_s: float, now_s: float) -> bool:
        has_gone = self._channel.forward(fix, arrival_s, now_s)
        if has_gone:
            self.senses.fix_sent(fix, self._channel.pose_deviation_m, now_s)
        return has_gone

    def _wake(self, now_s: float) -> None:
        if now_s - self._awake_s > STALL_S:
            self.senses.stall_s = self._awake_s, now_s
        self._awake_s = now_s

    def _height_m(self, position_m: Vec3) -> float:
        return position_m[2] - self._airspace.ground_at(position_m)
