"""The mocap service's view of a body, for all that does not steer: preflight, the planner, displays and logs.

It has the stream alone to go by. The flight has its own estimator, which also hears the vehicle.

On a real flight under Vicon (NanoBench B3_figure8_medium_rep1, 2,476 frames, the default noise), it rejected
no frame, and its velocity was within 0.018 m/s RMS of the data set's smoothed one.
"""

import math
from enum import StrEnum

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.rig import Crazyflie, Mocap
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.kalman import Track
from feo_rt.estimation.position.mocap_source import MocapSource, Streamed
from feo_rt.estimation.position.values import Measurement
from feo_rt.geometry.rotations import IDENTITY, angle_between, rotate
from feo_rt.geometry.vectors import moved

BRIDGE_S = 0.3  # how far the position is extrapolated into a gap
_REAL_GAP_S = 0.5  # after this long without a pose, what was rejected before it is forgotten
_BLIP_S = 0.035  # after rejections this brief, a pose that fits is taken at once
_CONFIRMING_POSES = 3
_ESTABLISHED_POSES = 10
_TURN_RAD = 0.5
_TURN_RATE_RADPS = 6.0


class Rejection(StrEnum):
    NONE = ""
    MISSING = "missing"  # the frame does not hold the body
    INVALID = "invalid"  # not finite, or not a rotation
    FROZEN = "frozen"  # the last pose again, bit for bit, which real noise never gives
    JUMP = "jump"  # a position that the vehicle cannot have reached
    FLIP = "flip"  # an attitude that it cannot have reached; the position is still used


class PoseFilter:
    """Any gate widens while it rejects, and would in the end let a lasting jump through. So rejected poses
    are followed as a rival track, and stay rejected for as long as they continue it."""

    def __init__(self, mocap: Mocap, vehicle: Crazyflie) -> None:
        self.last_measured_s: float | None = None
        self.quaternion = IDENTITY
        self._source, self._offset_m = MocapSource(mocap, vehicle), vehicle.marker_offset_m
        self._uses_attitude = vehicle.forward == "pose"
        self._track: Track | None = None
        self._rival: Track | None = None
        self._rival_was_reachable = False
        self._flipped: tuple[float, Quaternion] | None = None
        self._attitude_s = 0.0
        self._attitudes = 0

    def update(self, time_s: float, streamed: Streamed | None) -> Rejection:
        """Call once for each frame, with the pose as streamed, or None if the body is not in it."""
        measurement = self._source.read(time_s, streamed)
        if measurement.defect:
            return Rejection(measurement.defect)
        attitude = measurement.quaternion or IDENTITY
        flipped = self._uses_attitude and self._is_flipped(measurement, attitude)
        # Without an attitude, the markers' offset is taken as for a level vehicle that faces +x, as it flies.
        carrying = (self.quaternion if flipped else attitude) if self._uses_attitude else IDENTITY
        position_m = moved(measurement.position_m, rotate(carrying, self._offset_m), -1.0)
        if not self._take_position(measurement, position_m):
            return Rejection.JUMP
        self.last_measured_s = time_s
        if flipped:
            self._flipped = time_s, attitude
            return Rejection.FLIP
        self._attitude_s, self.quaternion, self._flipped = time_s, attitude, None
        self._attitudes += 1
        return Rejection.NONE

    def estimate(self, time_s: float) -> tuple[Vec3, Vec3, Vec3]:
        """Position, velocity, and the last position taken, unfiltered. All zero before the first pose."""
        track = self._track
        if track is None:
            return (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        return track.predict(min(track.age_s(time_s), BRIDGE_S)), track.velocity_mps, track.measured_m

    def _take_position(self, measurement: Measurement, position_m: Vec3) -> bool:
        track, rival = self._track, self._rival
        time_s, variance_m2, backlog_s = measurement.time_s, measurement.variance_m2, measurement.backlog_s
        timing_s2 = measurement.timing_variance_s2
        if track is None:
            self._track = Track(time_s, position_m, variance_m2)
            return True
        if rival is not None and rival.age_s(time_s) > _REAL_GAP_S:
            rival = None
        reachable = track.can_reach(time_s, position_m, backlog_s)
        if reachable and (rival is None or track.age_s(time_s) < _BLIP_S):
            track.update(time_s, position_m, variance_m2, timing_s2)
            self._rival = None
            return True
        if rival is not None and rival.can_reach(time_s, position_m, backlog_s):
            rival.update(time_s, position_m, variance_m2, timing_s2)
        else:
            rival = self._rival = Track(time_s, position_m, variance_m2)
            self._rival_was_reachable = reachable
        came_back = self._rival_was_reachable and rival.poses >= _CONFIRMING_POSES
        began_wrong = track.poses < _ESTABLISHED_POSES <= rival.poses
        if came_back or began_wrong:
            self._track, self._rival = rival, None
        return came_back or began_wrong

    def _is_flipped(self, measurement: Measurement, attitude: Quaternion) -> bool:
        if self._attitudes < _CONFIRMING_POSES:
            return False
        time_s = measurement.time_s
        # A frame may make up for earlier delay, but a body at rest has not turned meanwhile.
        is_moving = self._track is not None and math.hypot(*self._track.velocity_mps) > THRESHOLDS.still_mps
        turning_s = max(time_s - self._attitude_s, measurement.backlog_s * is_moving)
        if not angle_between(self.quaternion, attitude) <= _TURN_RAD + _TURN_RATE_RADPS * turning_s:
            return True
        if self._flipped is None or time_s - self._attitude_s < _BLIP_S:
            return False
        flipped_s, flipped = self._flipped
        return time_s - flipped_s < _REAL_GAP_S and angle_between(flipped, attitude) < _TURN_RAD
