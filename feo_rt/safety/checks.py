"""The checks of a vehicle in flight. Each names the causes it finds; none decides anything."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.failsafes import Safety
from feo_rt.config.scenario import Limits
from feo_rt.geometry.rotations import IDENTITY
from feo_rt.geometry.vectors import STILL, moved
from feo_rt.safety.faults import Fault

GRAVITY_MPS2 = 9.81
POSE_GAP_S = 0.08  # shorter gaps are routine
REPORT_GAP_S = 0.17  # and so are two lost reports
POSITION_STALE_S = 0.25
TELEMETRY_SILENT_S = 0.35
LINK_LOST_S = 1.5
LEVEL_OUT_S = 0.5  # without setpoints for this long, the vehicle levels out and coasts
FIRMWARE_CUTOFF_S = 2.0  # and then it stops its motors and locks

# The estimate drifts while the vehicle waits and all the way down, so from high up it waits less.
_POSITION_LOST_S, _POSITION_LOST_HIGH_S, _HIGH_M = 1.0, 0.6, 1.5
_ESTIMATE_DISTANCE_M = 0.2
_ESTIMATE_SKEW_S = 0.1  # between a report and the pose that it is compared with
_ESTIMATE_YAW = math.radians(20.0)
_FENCE_SLACK_M = 0.1  # a plan may touch the fence, and is tracked with some error
_BRAKING_RESERVE = 2.0  # the controller pulls a stray vehicle back harder than any setpoint accelerates
_TUMBLE_TILT = math.radians(80.0)
_LEAST_SEPARATION = 0.7
_ABSURD = 1e4
_MOCAP_FAULTS = {
    "frozen": Fault.MOCAP_FROZEN,
    "jump": Fault.MOCAP_JUMP,
    "late": Fault.MOCAP_LATE,
    "": Fault.MOCAP_LATE,
}


@dataclass(slots=True)
class Tracked:
    """What motion capture last said of the vehicle, brought forward by any lag."""

    time_s: float = -math.inf  # of the last position that passed the gates
    position_m: Vec3 = (0.0, 0.0, 0.0)
    velocity_mps: Vec3 = (0.0, 0.0, 0.0)
    yaw: float | None = None  # None: no attitude is tracked, or this one was not believed
    is_late: bool = False  # by more or less than the rig says
    rejection: str = "missing"  # of the newest frame; empty if it passed
    heard_s: float = -math.inf  # when that frame reached the streamer

    def is_fresh(self, now_s: float) -> bool:
        return now_s - self.time_s <= POSE_GAP_S

    def position_at(self, now_s: float) -> Vec3:
        return moved(self.position_m, self.velocity_mps, now_s - self.time_s)


@dataclass(slots=True)
class Onboard:
    """What the vehicle last said of itself."""

    time_s: float
    position_m: Vec3
    tilt: float
    yaw: float
    battery_v: float
    crashed: bool
    locked: bool
    flying: bool = False
    velocity_mps: Vec3 = STILL
    quaternion: Quaternion = IDENTITY
    specific_force_mps2: Vec3 = (0.0, 0.0, GRAVITY_MPS2)  # in the body frame
    thrust: float = 1.0  # as commanded, per that which should carry the vehicle

    def is_fresh(self, now_s: float) -> bool:
        return now_s - self.time_s <= TELEMETRY_SILENT_S

    def is_sound(self) -> bool:
        numbers = (
            *self.position_m,
            *self.velocity_mps,
            *self.quaternion,
            *self.specific_force_mps2,
            self.thrust,
        )
        return math.hypot(*numbers) < _ABSURD


def angle_apart(a: float, b: float) -> float:
    """From 0 to pi. NaN if either is not finite."""
    return abs((a - b + math.pi) % math.tau - math.pi)


def patience_s(height_m: float) -> float:
    """How long a vehicle waits for its position to come back."""
    return _POSITION_LOST_HIGH_S if height_m > _HIGH_M else _POSITION_LOST_S


def check_mocap(tracked: Tracked, height_m: float, now_s: float) -> Iterator[Fault]:
    """`height_m` is the setpoint's, above the ground."""
    age_s = now_s - tracked.time_s
    if age_s > POSE_GAP_S:
        is_silent = now_s - tracked.heard_s > POSE_GAP_S
        yield Fault.MOCAP_MISSING if is_silent else _MOCAP_FAULTS.get(tracked.rejection, Fault.MOCAP_MISSING)
    elif tracked.rejection == "flip":
        yield Fault.MOCAP_FLIP
    if tracked.is_late:
        yield Fault.MOCAP_LATE
    if age_s > POSITION_STALE_S:
        yield Fault.POSITION_STALE
    if age_s > patience_s(height_m):
        yield Fault.POSITION_LOST


def check_onboard(onboard: Onboard, settings: Safety, now_s: float) -> Iterator[Fault]:
    if onboard.locked:
        yield Fault.VEHICLE_LOCKED
    if onboard.crashed or onboard.tilt > _TUMBLE_TILT:
        yield Fault.TUMBLE
    if not onboard.is_fresh(now_s):
        yield Fault.TELEMETRY_SILENT
    elif not onboard.battery_v >= settings.landing_battery_v:  # written so that NaN fails, as below
        yield from (Fault.BATTERY_SAG, Fault.BATTERY_LOW)
    if now_s - onboard.time_s > LINK_LOST_S:
        yield Fault.LINK_LOST


def check_estimate(tracked: Tracked, onboard: Onboard) -> Iterator[Fault]:
    """Both must be fresh."""
    allowed_m = _ESTIMATE_DISTANCE_M + _ESTIMATE_SKEW_S * math.hypot(*tracked.velocity_mps)
    is_near = math.dist(tracked.position_at(onboard.time_s), onboard.position_m) <= allowed_m
    is_aligned = tracked.yaw is None or angle_apart(tracked.yaw, onboard.yaw) <= _ESTIMATE_YAW
    if not (is_near and is_aligned):
        yield Fault.ESTIMATE_DIVERGED


def check_tracking(error_m: float, settings: Safety) -> Iterator[Fault]:
    if error_m > settings.tracking_error_m:
        yield Fault.TRACKING_ERROR
    if error_m > 2 * settings.tracking_error_m:
        yield Fault.TRACKING_LOST


def check_fence(tracked: Tracked, limits: Limits, settings: Safety) -> Iterator[Fault]:
    """The walls and the ceiling, against where the vehicle could stop. It lands through the floor."""
    outside_m = stopping_outside_m = 0.0
    lowers = limits.lower[0], limits.lower[1], -math.inf
    for at, speed, lower, upper, braking in zip(
        tracked.position_m, tracked.velocity_mps, lowers, limits.upper, limits.acceleration, strict=True
    ):
        stop = at + speed * abs(speed) / (2 * _BRAKING_RESERVE * braking)
        outside_m = max(outside_m, lower - at, at - upper)
        stopping_outside_m = max(stopping_outside_m, lower - stop, stop - upper)
    if max(outside_m, stopping_outside_m) > _FENCE_SLACK_M:
        yield Fault.FENCE
    if outside_m > settings.hard_fence_m:
        yield Fault.HARD_FENCE


def check_separation(least_separation: float) -> Iterator[Fault]:
    """Measured, to the nearest vehicle in the air, in units of the team's ellipsoid."""
    if least_separation < _LEAST_SEPARATION:
        yield Fault.SEPARATION
