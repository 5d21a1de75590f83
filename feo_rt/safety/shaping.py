"""Turns a sample of the reference into the setpoint that makes a real vehicle fly it. The limiter follows."""

import math

from feo_rt.arrays import Vec3
from feo_rt.config.firmware import HEIGHT_DAMPING_NS_PER_M, HEIGHT_STIFFNESS_N_PER_M
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.values import Motion
from feo_rt.geometry.vectors import STILL, moved
from feo_rt.safety.limiter import RELIEF_MPS2, Setpoint

TILTING_S = 0.2  # the mean acceleration over this span leads by half of it

_EASING_MPS = 0.4  # slow enough to land meanwhile
_EASED_M = 0.002
_MOST_PULL_MPS2 = 2.5
_SLACK_SHARE = 0.25  # with none, a vehicle that is lighter than its rig says would hardly sink
_TURN_RADPS = 0.6


def lead_tilt(setpoint: Setpoint, later_mps: Vec3, drag_per_s: float, most_mps2: Vec3) -> Setpoint:
    """A quadrotor has to tilt before it accelerates, and to lean against the drag of its rotors.

    `later_mps` is the reference's velocity `TILTING_S` later.
    """
    ax, ay = (
        min(max((later - now) / TILTING_S + drag_per_s * now, -most), most)
        for now, later, most in zip(setpoint.velocity_mps[:2], later_mps, most_mps2, strict=False)
    )
    return setpoint._replace(acceleration_mps2=(ax, ay, setpoint.acceleration_mps2[2]))


def offset_to_ease(vehicle_m: Vec3, reference_m: Vec3) -> Vec3:
    """A new reference keeps to the fence and the zones, so the vehicle may still be far from it."""
    x, y, _ = moved(vehicle_m, reference_m, -1.0)
    return x, y, 0.0


def ease(setpoint: Setpoint, offset_m: Vec3, step_s: float) -> tuple[Setpoint, Vec3]:
    """Brings a vehicle in from that offset gently. Returns the offset for the next step too."""
    length_m = math.hypot(*offset_m)
    if length_m < _EASED_M:
        return setpoint, STILL
    speed_mps = _EASING_MPS * min(length_m / THRESHOLDS.adrift_m, 1.0)
    eased = setpoint._replace(
        position_m=moved(setpoint.position_m, offset_m, 1.0),
        velocity_mps=moved(setpoint.velocity_mps, offset_m, -speed_mps / length_m),
    )
    return eased, moved(offset_m, offset_m, -speed_mps * step_s / length_m)


def soften(setpoint: Setpoint, vehicle: Motion, mass_kg: float) -> Setpoint:
    """Offsets a hard pull on the height: with little thrust, or with all of it, a vehicle tips over."""
    x, y, z = setpoint.acceleration_mps2
    pull_n = HEIGHT_STIFFNESS_N_PER_M * (setpoint.position_m[2] - vehicle.position_m[2])
    pull_n += HEIGHT_DAMPING_NS_PER_M * (setpoint.velocity_mps[2] - vehicle.velocity_mps[2])
    excess_mps2 = min(max(abs(pull_n) / mass_kg - _MOST_PULL_MPS2, 0.0), RELIEF_MPS2)
    return setpoint._replace(acceleration_mps2=(x, y, z - math.copysign(excess_mps2, pull_n)))


def landing_stiffness(reference: Setpoint, height_m: float, may_be_down: bool) -> float:
    """Of the height with a deck, as a share of the usual. On the ground, the whole of it presses down."""
    is_sinking = reference.velocity_mps[2] < -THRESHOLDS.moving_mps
    is_slack = is_sinking and height_m < THRESHOLDS.slack_height_m and not may_be_down
    return _SLACK_SHARE if is_slack else 1.0


def cancel_drift(setpoint: Setpoint, drift: tuple[Vec3, Vec3, Vec3]) -> Setpoint:
    """Aims the vehicle's estimate so that the vehicle itself is on course."""
    position_m, velocity_mps, acceleration_mps2 = (
        moved(wish, error, -1.0) for wish, error in zip(setpoint[:3], drift, strict=True)
    )
    return Setpoint(position_m, velocity_mps, acceleration_mps2, setpoint.gimbal)


def turn_to_zero(heading: float, step_s: float) -> float:
    """Every firmware's estimator is sound at a heading of zero."""
    return heading - math.copysign(min(abs(heading), _TURN_RADPS * step_s), heading)
