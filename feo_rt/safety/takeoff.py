"""The take-off test. The vehicle hops to a hand's height on its own sensors, and is told no pose meanwhile.

So no mistake in the tracking can steer it, and the two accounts of the hop are independent. They must show
the same rise, the same sway in the same direction, the same tilts, and all at the same time.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray, Quaternion, Vec3
from feo_rt.geometry.rotations import inverse, multiply
from feo_rt.safety.checks import REPORT_GAP_S
from feo_rt.safety.senses.judge import Pose

MOST_FLIPS = 0.05  # of the poses
FLICKER_FIX = 'Place its markers less symmetrically, or set forward = "position"'

_SHIFTS_S = np.arange(-0.32, 0.5, 0.005)
_ON_TIME_S = 0.045
_ALIGNED = math.radians(15.0)
_LEAST_RISE_M, _MOST_RISE_M = 0.06, 0.35
_LEAST_SWAY_M = 0.004  # RMS
_LEAST_SEEN = 0.6  # of the hop's time
_MOST_MISFIT_M = 0.02
_SIZE_TOLERANCE = 2.0
_MOST_TILT_MISFIT = 0.6


class Verdict(NamedTuple):
    mistake: str = ""  # empty if the vehicle may go on
    heading_error: float = 0.0  # to add to the onboard heading, which was a guess if no attitude is tracked


class TakeoffTest:
    """`delay_s` is the rig's."""

    def __init__(self, body: str, delay_s: float, uses_attitude: bool) -> None:
        self._body, self._delay_s, self._uses_attitude = repr(body), delay_s, uses_attitude
        self._felt: list[tuple[float, ...]] = []  # time, position and quaternion, as are those seen
        self._seen: list[tuple[float, ...]] = []
        self._flips = 0

    def take_report(self, time_s: float, position_m: Vec3, attitude: Quaternion) -> None:
        self._felt.append((time_s, *position_m, *attitude))

    def take_pose(self, pose: Pose) -> None:
        if pose.rejection in ("", "flip"):
            self._flips += bool(pose.rejection)
            self._seen.append((pose.time_s - self._delay_s, *pose.measured_m, *pose.quaternion))

    def verdict(self, duration_s: float, movers: Sequence[str]) -> Verdict:
        """`movers`: the other bodies that have moved meanwhile."""
        felt, seen, body = (
            np.array(self._felt).reshape(-1, 8),
            np.array(self._seen).reshape(-1, 8),
            self._body,
        )
        if _covered_s(felt[:, 0]) < _LEAST_SEEN * duration_s:
            return Verdict(f"too few reports came to test {body} by. Check the radio, and try again")
        felt_m = felt[-1, 3] - felt[0, 3]
        if not _LEAST_RISE_M <= felt_m <= _MOST_RISE_M:
            fix = "Check the propellers, and mass_kg and airframe in the rig"
            return Verdict(f"the vehicle of {body} felt a rise of {felt_m:.2f} m, not a hand's height. {fix}")
        if _covered_s(seen[:, 0]) < _LEAST_SEEN * duration_s:
            return Verdict(f"{body} was lost as the vehicle rose. Check the cameras' view of the pad")
        if np.ptp(seen[:, 1:4], axis=0).max() < 0.25 * felt_m:
            if movers:
                names = " and ".join(map(repr, movers))
                return Verdict(f"{body} stayed on the floor and {names} rose: the rig names the wrong body")
            return Verdict(f"{body} stayed on the floor as the vehicle rose: the rig names the wrong body")
        if self._flips > MOST_FLIPS * len(seen):
            return Verdict(f"the attitude of {body} flickers between two solutions. {FLICKER_FIX}")
        return self._compare(felt, seen)

    def _compare(self, felt: FloatArray, seen: FloatArray) -> Verdict:
        body, fit = self._body, _best_fit(felt, seen)
        if abs(fit.late_s) > _ON_TIME_S and fit.misfit_m <= _MOST_MISFIT_M:
            delay_s = max(self._delay_s + fit.late_s, 0.0)
            return Verdict(
                f"the poses of {body} are {delay_s:.3f} s late, and the rig says {self._delay_s:g}."
                " Find the cause of the delay, or set mocap.delay_s"
            )
        sizes = fit.rise, abs(fit.sway)
        is_alike = all(1 / _SIZE_TOLERANCE < size < _SIZE_TOLERANCE for size in sizes)
        if not is_alike or fit.misfit_m > _MOST_MISFIT_M or fit.sway_m < _LEAST_SWAY_M:
            fix = "Check mocap.scale and mocap.up_axis, and run `feo check --by-hand`"
            return Verdict(f"{body} did not move as the vehicle felt that it did. {fix}")
        turned = cmath.phase(fit.sway)
        if not self._uses_attitude:
            return Verdict(heading_error=turned if abs(turned) > 0.5 * _ALIGNED else 0.0)
        if abs(turned) > _ALIGNED:
            fix = "Create it with the vehicle facing +x, or run `feo check --by-hand`"
            return Verdict(f"{body} is turned {math.degrees(-turned):.0f}° from the vehicle's nose. {fix}")
        if _tilt_misfit(felt, seen, fit.late_s) > _MOST_TILT_MISFIT:
            fix = "Check the mocap system's angle convention, and run `feo check --by-hand`"
            return Verdict(f"{body} did not tilt as the vehicle did. {fix}")
        return Verdict()


class _Fit(NamedTuple):
    misfit_m: float
    late_s: float
    rise: float  # seen, per felt
    sway: complex  # the same sideways, with x real: its angle is that between the two headings
    sway_m: float


def _covered_s(times_s: FloatArray) -> float:
    steps_s = np.diff(times_s)
    return float(steps_s[steps_s <= REPORT_GAP_S].sum())


def _best_fit(felt: FloatArray, seen: FloatArray) -> _Fit:
    """An offset, and a steady acceleration from the start, are put down to the vehicle's sensors."""
    seen = seen[seen[:, 0] <= felt[-1, 0]]
    since_s = np.maximum(seen[:, 0] - felt[0, 0], 0.0)
    sensors = np.linalg.qr(np.column_stack([np.ones_like(since_s), since_s**2]))[0]
    at_s = seen[:, 0] - _SHIFTS_S[:, None]
    gains: list[FloatArray] = []
    misfits_m2, sizes_m2 = np.zeros(len(_SHIFTS_S)), []
    for own, tracked in (
        (felt[:, 3], seen[:, 3]),
        (felt[:, 1] + 1j * felt[:, 2], seen[:, 1] + 1j * seen[:, 2]),
    ):
        shifted = np.interp(at_s, felt[:, 0], own)
        shifted, tracked = (path - path @ sensors @ sensors.T for path in (shifted, tracked))
        size_m2 = (np.abs(shifted) ** 2).mean(axis=1) + 1e-12
        gain = (shifted.conj() * tracked).mean(axis=1) / size_m2
        # The rise is held to its size, since a shift could otherwise pass for a change of scale.
        misfits_m2 += (np.abs(tracked - (gain[:, None] if gains else 1.0) * shifted) ** 2).mean(axis=1)
        gains.append(gain)
        sizes_m2.append(size_m2)
    best = int(misfits_m2.argmin())
    misfit_m, sway_m = math.sqrt(misfits_m2[best]), math.sqrt(sizes_m2[1][best])
    return _Fit(misfit_m, float(_SHIFTS_S[best]), float(gains[0][best]), complex(gains[1][best]), sway_m)


def _tilt_misfit(felt: FloatArray, seen: FloatArray, late_s: float) -> float:
    """How unlike the two accounts of its turns are, as a share of their size."""
    own, tracked = _turns(felt[:, 4:]), _turns(seen[:, 4:])
    then = np.column_stack([np.interp(seen[:, 0] - late_s, felt[:, 0], column) for column in own.T])
    return math.sqrt((then - tracked).var(axis=0).sum() / (then.var(axis=0).sum() + 1e-12))


def _turns(quaternions: FloatArray) -> FloatArray:
    """Half the small rotations since the first attitude, in the body frame."""
    undo = inverse(tuple(quaternions[0].tolist()))
    turns = np.array([multiply(undo, tuple(each)) for each in quaternions.tolist()])
    return turns[:, :3] * np.sign(turns[:, 3:])
