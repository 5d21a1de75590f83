"""The checks of a vehicle in flight. Each names the causes it finds; none decides anything or keeps state."""

import math
from collections.abc import Iterator

from feo_rt.arrays import Vec3
from feo_rt.config.failsafes import Safety
from feo_rt.config.scenario import Limits
from feo_rt.config.thresholds import THRESHOLDS, Thresholds
from feo_rt.estimation.position.values import Fix, Motion, Onboard, Reception, Verdict
from feo_rt.geometry.rotations import yaw_of
from feo_rt.geometry.vectors import moved
from feo_rt.safety.faults import Fault
from feo_rt.safety.phases import Trust
from feo_rt.safety.trust import Position

_WHY_NO_POSITION = {
    Verdict.FROZEN: Fault.MOCAP_FROZEN,
    Verdict.JUMP: Fault.MOCAP_JUMP,
    Verdict.LATE: Fault.MOCAP_LATE,
}


def angle_apart(a: float, b: float) -> float:
    """From 0 to pi. NaN if either is not finite."""
    return abs((a - b + math.pi) % math.tau - math.pi)


def check_position(position: Position, limits: Thresholds = THRESHOLDS) -> Iterator[Fault]:
    estimate = position.estimate
    is_stale = estimate.age_s > limits.position_stale_s
    if estimate.is_own:
        if is_stale and estimate.reckoned is not None:  # without reports, the link is to blame
            yield Fault.STATIONS_LOST
    elif estimate.measured is None:
        yield _WHY_NO_POSITION.get(estimate.verdict, Fault.MOCAP_MISSING)
    elif estimate.verdict is Verdict.FLIPPED and estimate.is_proven:  # the take-off test names its own
        yield Fault.MOCAP_FLIP
    if estimate.is_late:
        yield Fault.MOCAP_LATE
    if position.is_lag_untested:
        yield Fault.LAG_UNTESTED
    if estimate.is_disputed:
        yield Fault.STATIONS_DISAGREE
    if is_stale:
        yield Fault.POSITION_STALE
    if position.trust is Trust.LOST:
        yield Fault.POSITION_LOST


def check_onboard(onboard: Onboard, landing_battery_v: float, now_s: float) -> Iterator[Fault]:
    if not onboard.is_sound():
        yield Fault.ESTIMATE_DIVERGED
    if onboard.deck_fault:
        yield Fault.DECK_FAULT
    if onboard.locked:
        yield Fault.VEHICLE_LOCKED
    if onboard.crashed or onboard.tilt > THRESHOLDS.tumble_rad:
        yield Fault.TUMBLE
    if not onboard.is_fresh(now_s):
        yield Fault.TELEMETRY_SILENT
    elif not onboard.battery_v >= landing_battery_v:  # written so that NaN fails, as below
        yield from (Fault.BATTERY_SAG, Fault.BATTERY_LOW)
    if now_s - onboard.time_s > THRESHOLDS.link_lost_s:
        yield Fault.LINK_LOST


def check_stations(reception: Reception, enough: int) -> Iterator[Fault]:
    if reception.stations is not None and reception.stations < enough:
        yield Fault.FEW_STATIONS


def check_estimate(fix: Fix, onboard: Onboard) -> Iterator[Fault]:
    """Whether the vehicle's own filter follows its poses. Both must be fresh."""
    position_m, velocity_mps = fix.smoothed
    allowed_m = THRESHOLDS.diverged_m + THRESHOLDS.diverged_skew_s * math.hypot(*velocity_mps)
    miss_m = math.dist(moved(position_m, velocity_mps, onboard.time_s - fix.time_s), onboard.position_m)
    turned = angle_apart(yaw_of(fix.quaternion), onboard.yaw) if fix.quaternion else 0.0
    if not (miss_m <= allowed_m and turned <= THRESHOLDS.diverged_yaw_rad):
        yield Fault.ESTIMATE_DIVERGED


def check_tracking(seen: Motion, reference_m: Vec3, settings: Safety) -> Iterator[Fault]:
    error_m = math.dist(seen.position_m, reference_m)
    if error_m > settings.tracking_error_m:
        yield Fault.TRACKING_ERROR
    if error_m > 2 * settings.tracking_error_m:
        yield Fault.TRACKING_LOST


def check_fence(seen: Motion, limits: Limits, settings: Safety, error_m: float = 0.0) -> Iterator[Fault]:
    """The walls and the ceiling, against where the vehicle could stop. It lands through the floor.

    `error_m`: how far a good position may jump.
    """
    outside_m = stopping_outside_m = 0.0
    lowers = limits.lower[0], limits.lower[1], -math.inf
    for at, speed, lower, upper, braking in zip(
        *seen, lowers, limits.upper, limits.acceleration, strict=True
    ):
        stop = at + speed * abs(speed) / (2 * THRESHOLDS.braking_ratio * braking)
        outside_m = max(outside_m, lower - at, at - upper)
        stopping_outside_m = max(stopping_outside_m, lower - stop, stop - upper)
    if max(outside_m, stopping_outside_m) > THRESHOLDS.fence_slack_m + error_m:
        yield Fault.FENCE
    if outside_m > settings.hard_fence_m:
        yield Fault.HARD_FENCE
