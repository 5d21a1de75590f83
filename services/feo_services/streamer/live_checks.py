"""The preflight checks of what motion capture and the vehicle are saying now. Each failure names its fix."""

import math
import statistics
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from feo_rt.arrays import Vec3
from feo_rt.config import firmware
from feo_rt.config.rig import Crazyflie, Mocap, Rig
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.geometry.rotations import tilt_of, yaw_of
from feo_rt.safety.airspace import Airspace
from feo_rt.safety.checks import angle_apart
from feo_rt.safety.takeoff import FLICKER_FIX
from feo_services.messages.mocap import State
from feo_services.messages.streamer import Check
from feo_services.streamer.channel import Channel
from feo_services.streamer.radio import Connected, Report, SupervisorBits
from feo_services.streamer.rig_checks import verdict

WINDOW_S = 0.8  # of poses and echoes, to judge rates and noise by

_LEAST_RATE_HZ = 25.0
_MOST_NOISE_M = 0.003
_ON_FLOOR_M = 0.1
_FENCE_TOLERANCE_M = 0.05
_LEVEL, _ASKEW = math.radians(10.0), math.radians(5.0)
_CONVERGED_M, _CONVERGED_M2, _CONVERGED_ANGLE = 0.05, 0.01, math.radians(10.0)
_LAST_PROTOCOL_WITH_POSE_BUG = 10
_SAFE_HEADING_WITH_POSE_BUG = math.radians(60.0)


def body_check(craft: Crazyflie, mocap: Mocap, names: Collection[str] | None, is_tracked: bool) -> Check:
    """`names`: of every body seen, or None if no frame has come."""
    if is_tracked:
        return Check("body", True, f"{craft.body!r} is tracked")
    if names is None:
        fix = "Check that the system is streaming, and mocap.hostname and the firewall."
        return Check("body", False, f"no frames from {mocap.system} at {mocap.hostname}", fix)
    seen = ", ".join(map(repr, sorted(names))) or "none"
    fix = "Set body in the rig to the vehicle's rigid body, and check that the cameras see its markers."
    return Check("body", False, f"{craft.body!r} is not tracked; bodies seen: {seen}", fix)


def mocap_checks(states: Sequence[State], craft: Crazyflie, mocap: Mocap, now_s: float) -> list[Check]:
    """`states`: those of the last `WINDOW_S`."""
    good = [state for state in states if state.measured]
    rate_hz, least_hz = len(good) / WINDOW_S, max(_LEAST_RATE_HZ, 0.5 * mocap.arriving_hz)
    rejected = Counter(state.rejection for state in states if not state.measured)
    detail = f"{rate_hz:.0f} good poses a second of {mocap.arriving_hz:g}"
    detail += "".join(f", {count} {reason}" for reason, count in rejected.items())
    fix = "Check mocap.rate_hz, the markers, and the cameras' view of them."
    checks = [verdict("mocap rate", rate_hz >= least_hz, detail, fix)]
    if (flips := rejected["flip"]) > THRESHOLDS.flips_ratio * len(states):
        detail = f"that of {craft.body!r} flickers between two solutions, in {flips} of {len(states)} poses"
        checks.append(Check("attitude", False, detail, f"{FLICKER_FIX}."))
    if len(good) < 2:
        return checks
    gaps_s = [b.time_s - a.time_s for a, b in pairwise(good)]
    longest_s = max(*gaps_s, now_s - good[-1].time_s)
    detail = f"{1e3 * np.std(gaps_s):.1f} ms; the longest wait for a pose was {1e3 * longest_s:.0f} ms"
    fix = "Use a cable rather than Wi-Fi, and close programs that load this computer."
    checks.append(verdict("mocap jitter", longest_s <= THRESHOLDS.pose_gap_s, detail, fix))
    noise_m = float(np.std([state.measured_position_m for state in good], axis=0).max())
    allowed_m = max(_MOST_NOISE_M, 2 * mocap.noise_m)
    detail = f"{1e3 * noise_m:.2f} mm (at most {1e3 * allowed_m:g})"
    fix = "Leave the vehicle still. Check mocap.scale, mask reflections and recalibrate the cameras."
    return [*checks, verdict("mocap noise", noise_m <= allowed_m, detail, fix)]


def placement_checks(position_m: Vec3, tilt: float, airspace: Airspace) -> list[Check]:
    """Wrong units or a wrong up axis show as a vehicle that is not where one could stand."""
    x, y, z = position_m
    where = f"({x:.2f}, {y:.2f}, {z:.2f}) m"
    slope = math.atan(math.hypot(*airspace.surface.slope(x, y)))
    is_inside, is_on_floor = _is_inside(position_m, airspace), _is_on_floor(position_m, airspace)
    in_metres = x / 1e3, y / 1e3, z / 1e3
    is_in_mm = (
        math.hypot(x, y, z) > 10 and _is_inside(in_metres, airspace) and _is_on_floor(in_metres, airspace)
    )
    is_y_up = any(_is_on_floor((x, -sign * z, sign * y), airspace) for sign in (1, -1))
    axis_fix = "If the vehicle is on the floor, mocap.up_axis is wrong: Motive's default is Y-up."
    floor_fix = "Stand the vehicle on the floor. If it is there, run `feo calibrate frame`."
    level_fix = "Stand it level. If it is, run `feo check --by-hand`, or `feo calibrate marker`."
    tilted = f"tilted by {math.degrees(tilt):.0f}°"
    if _ASKEW < tilt - slope <= _LEVEL:
        tilted += ", which may make a landing without a position harder than 1 m/s: run `feo check --by-hand`"
    frame = verdict(
        "units and up axis",
        is_on_floor or not (is_in_mm or is_y_up),
        f"the vehicle is at {where}",
        "That looks like millimetres: set mocap.scale = 0.001." if is_in_mm else axis_fix,
    )
    return [
        frame,
        verdict(
            "on the floor", is_on_floor, f"{z - airspace.ground_at(position_m):.2f} m above it", floor_fix
        ),
        verdict("level", tilt <= _LEVEL + slope, tilted, level_fix),
        verdict("inside the fence", is_inside, where, "Stand the vehicle inside the scenario's [limits]."),
    ]


def firmware_check(connection: Connected, needed: Collection[str], craft: Crazyflie, yaw: float) -> Check:
    protocol, build = connection.protocol, connection.build
    detail = f"{build.release}, protocol {protocol}" if build.release else f"protocol {protocol}"
    if curve := firmware.thrust_curve(craft.profile, protocol, build):
        detail += f", with the thrust curve of a {curve.made_for}"
    detail += f", facing {math.degrees(yaw):.0f}° from +x" if craft.forward == "pose" else ""
    if missing := sorted(set(needed) - set(connection.parameters)):
        fix = "Flash a stock firmware, 2023.11 or later."
        return Check("firmware", False, f"{detail}, without {', '.join(missing)}", fix)
    if connection.protocol > _LAST_PROTOCOL_WITH_POSE_BUG or craft.forward == "position":
        return Check("firmware", True, detail)
    fix = "Up to 2025.09, full poses upset the estimator beyond 90° of yaw. Face +x, or update."
    return Check("firmware", abs(yaw) <= _SAFE_HEADING_WITH_POSE_BUG, detail, fix)


def round_trip_check(channel: Channel, allowed_ms: float, now_s: float) -> Check:
    trips_s = [
        reply.received_s - reply.sent_s for reply in channel.meter.replies if now_s - reply.sent_s < WINDOW_S
    ]
    fix = "Move the Crazyradio into the open, try another channel, and plug it in without a hub."
    if len(trips_s) < 4:
        return Check("round trip", False, f"only {len(trips_s)} echoes came back in {WINDOW_S:g} s", fix)
    trip_ms = 1e3 * statistics.median(trips_s)
    return verdict("round trip", trip_ms <= allowed_ms, f"{trip_ms:.1f} ms (at most {allowed_ms:g})", fix)


def onboard_checks(report: Report, rig: Rig) -> list[Check]:
    bits, least_v = SupervisorBits(report.supervisor_bits), rig.safety.takeoff_battery_v
    if SupervisorBits.DECK_FAULT in bits:
        fix = "Seat the deck firmly or take it off, and switch the vehicle off and on."
        lock = Check("lock", False, "a deck has reported a hardware fault", fix)
    elif SupervisorBits.LOCKED in bits:
        detail = "locked by an emergency stop, the watchdog, or setpoints that ended in flight"
        lock = Check("lock", False, detail, "Switch the vehicle off and on again.")
    elif bits & (SupervisorBits.CRASHED | SupervisorBits.TUMBLED):
        lock = Check(
            "lock", False, "it has crashed or lies tumbled", "Stand it up, and switch it off and on."
        )
    else:
        lock = Check("lock", True, "not locked")
    detail = f"{report.battery_v:.2f} V (at least {least_v:g})"
    return [lock, verdict("battery", report.battery_v >= least_v, detail, "Charge or change the battery.")]


def estimate_check(report: Report, state: State, uses_attitude: bool) -> Check:
    """A steady variance proves nothing, so the estimate itself is compared with motion capture."""
    distance_m = math.dist(report.position_m, state.position_m)
    yaw, tilt = (
        angle_apart(report.yaw, yaw_of(state.quaternion)),
        abs(report.tilt - tilt_of(state.quaternion)),
    )
    is_aligned = not uses_attitude or (yaw <= _CONVERGED_ANGLE and tilt <= _CONVERGED_ANGLE)
    angles = (
        f", {math.degrees(yaw):.0f}° of yaw and {math.degrees(tilt):.0f}° of tilt" if uses_attitude else ""
    )
    return verdict(
        "onboard estimate",
        distance_m <= _CONVERGED_M and is_aligned and report.variance_m2 <= _CONVERGED_M2,
        f"{distance_m:.3f} m{angles} from mocap; variance {report.variance_m2:.1g} m²",
        "Check that the URI and the body are the same vehicle, and remove any other positioning deck."
        if is_aligned
        else "The body's axes are not the vehicle's. Create it facing +x, or run `feo calibrate marker`.",
    )


def _is_inside(position_m: Vec3, airspace: Airspace) -> bool:
    lower, upper = airspace.limits.lower, airspace.limits.upper
    return all(
        lower[i] - _FENCE_TOLERANCE_M <= position_m[i] <= upper[i] + _FENCE_TOLERANCE_M for i in (0, 1)
    )


def _is_on_floor(position_m: Vec3, airspace: Airspace) -> bool:
    return abs(position_m[2] - airspace.ground_at(position_m)) <= _ON_FLOOR_M
