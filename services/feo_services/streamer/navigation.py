"""One vehicle's source, estimator and trust table, and the poses that they let through to the radio."""

import math
from collections.abc import Iterable

from feo_rt.arrays import Vec3
from feo_rt.config.rig import Rig
from feo_rt.config.thresholds import Thresholds
from feo_rt.estimation.position.deck_source import DeckSource
from feo_rt.estimation.position.estimator import Alignment, Estimator
from feo_rt.estimation.position.heading import Turn
from feo_rt.estimation.position.mocap_source import MocapSource
from feo_rt.estimation.position.values import Fix, Onboard, Verdict
from feo_rt.safety.airspace import Airspace
from feo_rt.safety.phases import Trust
from feo_rt.safety.trust import Activity, Position, assess
from feo_services.messages.mocap import Frame, State
from feo_services.messages.streamer import Status
from feo_services.streamer.channel import Channel


class Navigation:
    """`position` is as of the last tick. The flight keeps `activity` and `height_m` up to date."""

    def __init__(self, index: int, rig: Rig, channel: Channel, airspace: Airspace) -> None:
        craft = rig.vehicles[index]
        self._source: MocapSource | DeckSource
        if deck := rig.deck:
            self._source, self.thresholds, delay_s = DeckSource(deck), Thresholds.for_deck(deck), None
        else:
            mocap = rig.needed_mocap()
            self._source, delay_s = MocapSource(mocap, craft), mocap.delay_s
            self.thresholds = Thresholds.for_source(mocap.arriving_hz, mocap.noise_m)
        self._index, self._body, self._channel = index, craft.body, channel
        self.estimator = Estimator(craft, delay_s, self.thresholds, airspace.ground_at)
        self.activity, self.height_m = Activity.STANDING, 0.0  # of the reference
        self.position = self._assess(0.0)

    def take_frame(self, frame: Frame, others_m: Iterable[Vec3], now_s: float) -> None:
        """Forwards the pose at once, if it may go. `others_m`: where the rest of the team should be."""
        if isinstance(self._source, DeckSource):
            return
        body = frame.bodies.get(self._body)
        measurement = self._source.read(frame.time_s, (body.position, body.quaternion) if body else None)
        before = self.estimator.fix
        self.estimator.take_measurement(measurement, others_m, now_s)
        if self.estimator.fix is not before and not self._would_jump(now_s) and self._assess(now_s).may_send:
            self._send(now_s)

    def tick(self, reports: Iterable[Onboard], now_s: float) -> tuple[bool, list[State]]:
        """Returns whether what is known of the position has jumped, and with a deck each report's state."""
        estimator, has_jumped, states = self.estimator, False, []
        estimator.reckoning.drift.assumed_drag_per_s = self._channel.drag_per_s
        for onboard in reports:
            own = self._source.read(onboard) if isinstance(self._source, DeckSource) else None
            has_jumped |= estimator.take_report(onboard, own)
            if own and onboard.is_sound():
                states.append(self._state(onboard))
        self.position = self._assess(now_s)
        is_newest = self.position.estimate.verdict in (Verdict.ACCEPTED, Verdict.FLIPPED)
        if self.position.may_send and is_newest and self._would_jump(now_s) and self._send(now_s):
            self.position, has_jumped = self._assess(now_s), True
        return has_jumped, states

    def prove(self, turn: Turn, now_s: float) -> None:
        """The take-off test has passed, and found this turn from the vehicle's frame to the arena's."""
        self._channel.turn = turn
        self.estimator.align(turn.angle, now_s)

    def inherit(self, last: Status) -> None:
        """From a streamer that has died. Call it before the first pose, which must be in the right frame."""
        estimator, channel = self.estimator, self._channel
        estimator.alignment = Alignment.FULL if last.is_proven else Alignment.POSITION
        channel.turn, channel.drag_per_s = Turn(*last.turn), last.onboard_drag_per_s
        unaided_s = max(last.unaided_s, self.thresholds.position_stale_s)
        estimator.reckoning.sent = Fix(last.position_m, None, last.time_s - unaided_s)
        estimator.frames.inherit(last.frame_period_s, last.queued_s)
        if last.drift and last.drift_states:
            estimator.reckoning.drift.inherit(last.drift, last.drift_states, last.time_s, last.velocity_mps)

    def is_on_time(self) -> bool:
        """Whether poses are coming, and with the rig's lag. Any other may end unseen."""
        estimate = self.position.estimate
        is_fresh = self.position.trust in (Trust.TRACKED, Trust.UNPROVEN)
        return is_fresh and not (estimate.lag_doubt_s or estimate.is_late)

    def is_located(self) -> bool:
        """Whether it is seen, or with a deck was so within a routine gap."""
        estimate = self.position.estimate
        is_bridged = estimate.is_own and estimate.age_s <= self.thresholds.position_stale_s
        return self.position.seen is not None or (is_bridged and estimate.reckoned is not None)

    def whereabouts_m(self) -> list[Vec3]:
        """Where the vehicle last reported itself, and where it was last measured."""
        onboard, fix = self.estimator.reckoning.onboard, self.estimator.fix
        return [each.position_m for each in (onboard, fix) if each and math.isfinite(each.time_s)]

    def _state(self, onboard: Onboard) -> State:
        """What the mocap service would tell the planner and the displays. Routine gaps are bridged."""
        estimate = self.estimator.estimate(onboard.time_s)
        fix, motion = estimate.fix, estimate.reckoned
        if motion is None or not math.isfinite(fix.time_s):
            return State(
                vehicle=self._index, time_s=onboard.time_s, measured=False, rejection=Verdict.MISSING.value
            )
        is_measured = estimate.verdict is Verdict.ACCEPTED
        return State(
            vehicle=self._index,
            time_s=onboard.time_s,
            measured=is_measured,
            rejection="" if is_measured else estimate.verdict.value,
            last_measured_s=fix.time_s
            if estimate.age_s > self.thresholds.position_stale_s
            else onboard.time_s,
            position_m=motion.position_m,
            velocity_mps=motion.velocity_mps,
            measured_position_m=fix.position_m,
            quaternion=onboard.quaternion,
        )

    def _assess(self, now_s: float) -> Position:
        return assess(self.estimator.estimate(now_s), self.activity, self.height_m, self.thresholds)

    def _would_jump(self, now_s: float) -> bool:
        """Such a pose waits for the tick, so that a setpoint to match goes out with it."""
        return self.estimator.reckoning.unaided_s(now_s) > self.thresholds.position_stale_s

    def _send(self, now_s: float) -> bool:
        fix = self.estimator.fix
        has_gone = self._channel.forward(fix, fix.time_s, now_s)
        if has_gone:
            self.estimator.take_sent(self._channel.pose_deviation_m, now_s)
        return has_gone
