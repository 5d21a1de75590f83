"""The preflight checks that need only the files: can this rig fly this scenario?"""

import math

from feo_rt.config.rig import Rig
from feo_rt.model.scenario import Scenario
from feo_services.messages.streamer import Check
from feo_services.streamer.crtp.budget import radio_budget

_GRAVITY_MPS2 = 9.81
_USABLE_THRUST = 0.9  # the rest is for steering
_PACKET_RANGE_M = 30.0  # setpoints are 16-bit millimetres, and a landing aims under the ground


def verdict(name: str, passed: bool, detail: str, fix: str) -> Check:
    return Check(name, bool(passed), detail, "" if passed else fix)


def rig_checks(scenario: Scenario, rig: Rig, vehicle: int) -> list[Check]:
    checks = [
        _thrust(scenario, rig, vehicle),
        range_check(scenario),
        radio_budget(rig, scenario.vehicle_count),
    ]
    if scenario.spec.vehicle.gimbal:
        checks.append(_gimbal(rig, vehicle))
    if rig.camera.radius_per_height is not None:
        checks.append(_camera(scenario, rig.camera.radius_per_height))
    return checks


def _thrust(scenario: Scenario, rig: Rig, vehicle: int) -> Check:
    craft, (ax, ay, az) = rig.vehicles[vehicle], scenario.spec.limits.acceleration
    usable_mps2 = _USABLE_THRUST * craft.max_thrust_n / craft.mass_kg
    share = craft.mass_kg * math.hypot(ax, ay, _GRAVITY_MPS2 + az) / craft.max_thrust_n
    fix = "Make the vehicle lighter, or check mass_kg and max_thrust_n in the rig."
    if usable_mps2 > _GRAVITY_MPS2 + 0.05:
        fitting = (math.sqrt(3 * usable_mps2**2 - 2 * _GRAVITY_MPS2**2) - _GRAVITY_MPS2) / 3
        fix = f"Lower limits.acceleration to {fitting - 0.005:.2f} on each axis, or make the vehicle lighter."
    detail = f"{1e3 * craft.mass_kg:.0f} g at the acceleration limit takes {share:.0%} of full thrust"
    if az > 0.7 * _GRAVITY_MPS2:
        detail = f"{az:g} m/s² downwards leaves too little thrust to steer with"
        return Check("thrust", False, detail, "Lower the third value of limits.acceleration to 6 or less.")
    return verdict("thrust", share <= _USABLE_THRUST, f"{detail} (at most {_USABLE_THRUST:.0%})", fix)


def range_check(scenario: Scenario) -> Check:
    limits = scenario.spec.limits
    furthest_m = max(abs(value) for value in (*limits.lower, *limits.upper))
    return verdict(
        "range",
        furthest_m <= _PACKET_RANGE_M,
        f"the limits reach {furthest_m:g} m from the origin (a setpoint carries {_PACKET_RANGE_M:g} m)",
        "Move the arena's origin nearer or scale the scenario down. `feo plan` has no such limit.",
    )


def _gimbal(rig: Rig, vehicle: int) -> Check:
    has_gimbal = rig.vehicles[vehicle].gimbal
    return verdict(
        "gimbal",
        has_gimbal,
        f"the scenario tilts the camera, and the vehicle has {'a' if has_gimbal else 'no'} gimbal",
        "To fly it looking straight down, set gimbal = false under [vehicle] in the scenario.",
    )


def _camera(scenario: Scenario, measured: float) -> Check:
    planned = float(scenario.camera.half_widths.min())  # of a rectangle: the widest disk within it
    warning = "" if math.isclose(planned, measured, rel_tol=0.1) else "Give [sensor] the measured footprint."
    return Check(
        "camera", True, f"radius per height: {planned:.3g} planned, {measured:.3g} measured", warning
    )
