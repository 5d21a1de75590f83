"""What one carried vehicle shows of the rig: checks for the operator, and corrections."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from feo_rt.config.rig import Crazyflie, Mocap
from feo_rt.estimation.carried import Felt
from feo_rt.estimation.matching import UNITS_M, WORST_MISFIT, Match, Turning, find_match, has_moved
from feo_rt.estimation.stillness import Poses
from feo_services.messages.streamer import Check

_AXES_RAD = math.radians(3)
_VERTICAL_RAD = math.radians(4)  # an accelerometer's own offset is worth a degree or two
_SCALE_SHARE = 0.2
_DELAY_S = 0.015
_LONGEST_DELAY_S = 0.5
_TRIED_MPS2 = 0.4
_MARKERS_FIX = (
    'Make the marker pattern less symmetric and create the body again, or set forward = "position".'
)


@dataclass
class Findings:
    checks: list[Check] = field(default_factory=list)
    mocap: dict[str, Any] = field(default_factory=dict)  # corrections, by their keys in the rig file
    vehicle: dict[str, Any] = field(default_factory=dict)
    delay_s: float | None = None

    def add(self, name: str, passed: bool, detail: str, fix: str) -> None:
        self.checks.append(Check(name, bool(passed), detail, "" if passed else fix))

    def compare(self, name: str, detail: str, key: str, found: Any, table: Mocap | Crazyflie) -> None:
        """A check that passes if the rig has the value that was found, and else corrects it."""
        passed = found == getattr(table, key)
        if not passed:
            (self.mocap if isinstance(table, Mocap) else self.vehicle)[key] = (
                list(found) if isinstance(found, tuple) else found
            )
        self.add(name, passed, detail, f"Correct {key} in the rig.")


def judge(felt: Felt, bodies: Mapping[str, Poses], mocap: Mocap, vehicle: Crazyflie) -> Findings:
    findings = Findings()
    moved = ", ".join(repr(name) for name, poses in sorted(bodies.items()) if has_moved(poses)) or "none"
    if lacking := felt.lacking():
        detail = f"the vehicle at {vehicle.uri} was not moved enough; bodies that moved: {moved}"
        findings.add("motion", False, detail, f"Start again and {lacking}. If you did, the uri is another's.")
    elif (match := find_match(felt, bodies, mocap, vehicle)) is None:
        detail = f"no body moved as the vehicle at {vehicle.uri} did; bodies that moved: {moved}"
        fix = "Hold it from below, so that the cameras see its markers, and check that its body is streamed."
        findings.add("body", False, detail, fix)
    else:
        detail = f"{match.body!r} moves as the vehicle at {vehicle.uri} does, within {match.misfit:.0%}"
        findings.compare("body", detail, "body", match.body, vehicle)
        _judge_frame(findings, match, mocap)
        if match.turning is not None and not match.flips:  # of two solutions, either may be the one in flight
            _judge_attitude(findings, match, match.turning, mocap, vehicle)
        else:
            _judge_without_attitude(findings, match, vehicle)
        _judge_delay(findings, match.delay_s, mocap)
    return findings


def _judge_frame(findings: Findings, match: Match, mocap: Mocap) -> None:
    turning, up_axis = match.turning, match.mocap.up_axis
    if turning is not None and turning.gravity_off > _VERTICAL_RAD:
        detail = f"the arena's z axis is {math.degrees(turning.gravity_off):.0f}° from the vertical"
        findings.add(
            "up axis", False, detail, "Level the mocap's ground plane, or run `feo calibrate frame`."
        )
    else:
        findings.compare("up axis", f"the stream has {up_axis} up", "up_axis", up_axis, mocap)
    if turning is not None and turning.force_misfit > WORST_MISFIT:
        detail = f"the positions leave {turning.force_misfit:.0%} of the felt acceleration unexplained"
        fix = "An axis may be mirrored or swapped: stream positions and attitudes in one right-handed frame."
        findings.add("units", False, detail, fix)
        return
    detail = f"one streamed unit is {match.scale:.2g} m"
    units_m = [unit for unit in (mocap.scale, *UNITS_M) if abs(match.scale / unit - 1) <= _SCALE_SHARE]
    if not units_m:
        findings.add("units", False, detail, "Calibrate the cameras again, and check the wand's length.")
        return
    findings.compare("units", detail, "scale", units_m[0], mocap)
    if turning is not None and turning.least_acceleration_mps2 < _TRIED_MPS2 and findings.checks[-1].passed:
        findings.checks[-1].fix = "It hardly moved in one direction, so a mirrored axis would not have shown."


def _judge_attitude(
    findings: Findings, match: Match, turning: Turning, mocap: Mocap, vehicle: Crazyflie
) -> None:
    order = match.mocap.euler_order
    detail = "attitudes arrive as they are meant" if order == "xyz" else f"the angles are {'-'.join(order)}"
    findings.compare("angle convention", detail, "euler_order", order, mocap)
    detail = f"the body's are {math.degrees(turning.axes_off):.1f}° from the vehicle's"
    rotation = turning.marker_rotation if turning.axes_off > _AXES_RAD else vehicle.marker_rotation
    findings.compare("axes", detail, "marker_rotation", rotation, vehicle)


def _judge_without_attitude(findings: Findings, match: Match, vehicle: Crazyflie) -> None:
    if vehicle.forward == "position":
        warning = "Nothing can check its heading: stand it with its nose along +x."
        findings.checks.append(Check("attitude", True, "the rig does not use it", warning))
        return
    cause = f"jumped {match.flips} times" if match.flips else "does not follow the vehicle's"
    findings.vehicle["forward"] = "position"
    findings.add("attitude", False, f"the tracked attitude {cause}", _MARKERS_FIX)


def _judge_delay(findings: Findings, measured_s: float, mocap: Mocap) -> None:
    findings.delay_s = delay_s = round(min(max(measured_s, 0.0), _LONGEST_DELAY_S), 3)
    detail = f"poses are {1e3 * delay_s:.0f} ms late, and the rig says {1e3 * mocap.delay_s:.0f}"
    is_known = abs(delay_s - mocap.delay_s) <= _DELAY_S
    findings.compare("mocap delay", detail, "delay_s", mocap.delay_s if is_known else delay_s, mocap)
    if delay_s > mocap.delay_s + _DELAY_S:
        findings.checks[
            -1
        ].fix += " Better still, remove the cause: Wi-Fi, or smoothing in the mocap software."
