"""The preflight checks of what the vehicle says now, and of how it stands. Each failure names its fix."""

import math
import statistics
from collections.abc import Collection
from typing import NamedTuple

from feo_rt.arrays import Vec3
from feo_rt.config import firmware
from feo_rt.config.rig import Crazyflie, Rig
from feo_rt.safety.airspace import Airspace
from feo_services.messages.streamer import Check
from feo_services.streamer.channel import Channel
from feo_services.streamer.radio import Connected, Report, SupervisorBits
from feo_services.streamer.rig_checks import verdict

WINDOW_S = 0.8  # of poses and echoes, to judge rates and noise by

_ON_FLOOR_M = 0.1
_FENCE_TOLERANCE_M = 0.05
_LEVEL, _ASKEW = math.radians(10.0), math.radians(5.0)
_SAFE_HEADING_WITH_POSE_BUG = math.radians(60.0)


class Standing(NamedTuple):
    """How a vehicle is measured to stand."""

    position_m: Vec3
    tilt: float


def felt_tilt(report: Report | None) -> float:
    x, y, z = report.specific_force_mps2 if report else (0.0, 0.0, 1.0)
    return math.atan2(math.hypot(x, y), z)


def placement_checks(
    standing: Standing, airspace: Airspace, error_m: float, floor_fix: str, level_fix: str
) -> list[Check]:
    """`error_m` is the source's, as an RMS. The fixes are for a vehicle that does stand as it should."""
    position_m, tilt = standing
    x, y, z = position_m
    slope = math.atan(math.hypot(*airspace.surface.slope(x, y)))
    tilted = f"tilted by {math.degrees(tilt):.0f}°"
    if _ASKEW < tilt - slope <= _LEVEL:
        tilted += ", which may make a landing without a position harder than 1 m/s"
        tilted += "" if error_m else ": run `feo check --by-hand`"
    return [
        verdict(
            "on the floor",
            is_on_floor(position_m, airspace, 2 * error_m),
            f"{z - airspace.ground_at(position_m):.2f} m above it",
            f"Stand the vehicle on the floor. {floor_fix}",
        ),
        verdict("level", tilt <= _LEVEL + slope, tilted, f"Stand it level. {level_fix}"),
        verdict(
            "inside the fence",
            is_inside(position_m, airspace, 2 * error_m),
            f"({x:.2f}, {y:.2f}, {z:.2f}) m",
            "Stand the vehicle inside the scenario's [limits].",
        ),
    ]


def firmware_check(
    connection: Connected, needed: Collection[str], craft: Crazyflie, yaw: float | None
) -> Check:
    """`yaw`: None unless the vehicle is sent attitudes."""
    protocol, build = connection.protocol, connection.build
    detail = f"{build.release}, protocol {protocol}" if build.release else f"protocol {protocol}"
    if curve := firmware.thrust_curve(craft.profile, protocol, build):
        detail += f", with the thrust curve of a {curve.made_for}"
    detail += f", facing {math.degrees(yaw):.0f}° from +x" if yaw is not None else ""
    if missing := sorted(set(needed) - set(connection.parameters)):
        fix = "Flash a stock firmware, 2025.02 or later."
        return Check("firmware", False, f"{detail}, without {', '.join(missing)}", fix)
    if yaw is None or not firmware.mixes_up_frames(protocol, build):
        return Check("firmware", True, detail)
    fix = "Before 2025.09.1, full poses upset the estimator beyond 90° of yaw. Face +x, or update."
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


def is_inside(position_m: Vec3, airspace: Airspace, slack_m: float = 0.0) -> bool:
    lower, upper, slack_m = airspace.limits.lower, airspace.limits.upper, slack_m + _FENCE_TOLERANCE_M
    return all(lower[i] - slack_m <= position_m[i] <= upper[i] + slack_m for i in (0, 1))


def is_on_floor(position_m: Vec3, airspace: Airspace, slack_m: float = 0.0) -> bool:
    return abs(position_m[2] - airspace.ground_at(position_m)) <= _ON_FLOOR_M + slack_m
