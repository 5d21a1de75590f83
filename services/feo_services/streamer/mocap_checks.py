"""The preflight checks of what motion capture is saying now. Each failure names its fix."""

import math
from collections import Counter, deque
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from feo_rt.arrays import Vec3
from feo_rt.config.firmware import ACCELERATION_NOISE_MPS2, ACCELERATION_NOISE_PARAMETER
from feo_rt.config.rig import Crazyflie, Mocap
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.drift import ATTITUDE_DEVIATION, POSE_DEVIATION_M
from feo_rt.geometry.rotations import tilt_of, yaw_of
from feo_rt.safety.airspace import Airspace
from feo_rt.safety.checks import angle_apart
from feo_rt.safety.takeoff import FLICKER_FIX
from feo_services.messages.mocap import State
from feo_services.messages.streamer import Check
from feo_services.streamer.channel import Channel
from feo_services.streamer.live_checks import WINDOW_S, Standing, felt_tilt, is_inside, is_on_floor
from feo_services.streamer.radio import Report
from feo_services.streamer.rig_checks import verdict

_LEAST_RATE_HZ = 25.0
_MOST_NOISE_M = 0.003
_CONVERGED_M, _CONVERGED_M2, _CONVERGED_ANGLE = 0.05, 0.01, math.radians(10.0)


class MocapGround:
    error_m = 0.0
    floor_fix = "If it is there, run `feo calibrate frame`."
    level_fix = "If it is, run `feo check --by-hand`, or `feo calibrate marker`."

    def __init__(self, mocap: Mocap, craft: Crazyflie, channel: Channel, airspace: Airspace) -> None:
        self.parameters = {
            "locSrv.extPosStdDev": POSE_DEVIATION_M,
            "locSrv.extQuatStdDev": ATTITUDE_DEVIATION,
            ACCELERATION_NOISE_PARAMETER: ACCELERATION_NOISE_MPS2,  # a flight on Loco may have changed it
        }
        self._mocap, self._craft, self._channel, self._airspace = mocap, craft, channel, airspace
        self._uses_attitude = craft.forward == "pose"
        self._states: deque[State] = deque(maxlen=2000)
        self._state: State | None = None  # the newest with a pose

    def take_state(self, state: State) -> None:
        self._states.append(state)
        if state.measured:
            self._state = state

    def is_awaited(self, names: Collection[str] | None) -> bool:
        """Whether nothing has come from the mocap service yet."""
        return names is None and not self._states and self._state is None

    def reset_pose(self) -> tuple[Vec3, float] | None:
        """Without a tracked attitude the heading is a guess, which the take-off test puts right."""
        if (state := self._state) is None:
            return None
        return state.position_m, yaw_of(state.quaternion) if self._uses_attitude else 0.0

    def standing(self) -> Standing | None:
        if (state := self._state) is None:
            return None
        tilt = tilt_of(state.quaternion) if self._uses_attitude else felt_tilt(self._channel.report)
        return Standing(state.position_m, tilt)

    def checks(self, names: Collection[str] | None, now_s: float) -> list[Check]:
        while self._states and self._states[0].time_s < now_s - WINDOW_S:
            self._states.popleft()
        body = body_check(self._craft, self._mocap, names, self._state is not None)
        return [body, *mocap_checks(self._states, self._craft, self._mocap, now_s)] if self._state else [body]

    def frame_checks(self, standing: Standing) -> list[Check]:
        """Wrong units or a wrong up axis show as a vehicle that is not where one could stand."""
        (x, y, z), airspace = standing.position_m, self._airspace
        in_metres = x / 1e3, y / 1e3, z / 1e3
        is_in_mm = (
            math.hypot(x, y, z) > 10 and is_inside(in_metres, airspace) and is_on_floor(in_metres, airspace)
        )
        is_y_up = any(is_on_floor((x, -sign * z, sign * y), airspace) for sign in (1, -1))
        axis_fix = "If the vehicle is on the floor, mocap.up_axis is wrong: Motive's default is Y-up."
        return [
            verdict(
                "units and up axis",
                is_on_floor(standing.position_m, airspace) or not (is_in_mm or is_y_up),
                f"the vehicle is at ({x:.2f}, {y:.2f}, {z:.2f}) m",
                "That looks like millimetres: set mocap.scale = 0.001." if is_in_mm else axis_fix,
            )
        ]

    def estimate_checks(self, report: Report) -> list[Check]:
        return [estimate_check(report, self._state, self._uses_attitude)] if self._state else []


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
