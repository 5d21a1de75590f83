"""The take-off test. The vehicle hops to a hand's height on its own sensors, and is told no pose meanwhile.

So no mistake in the tracking can steer it, and the two accounts of the hop are independent. They must show
the same rise, the same sway in the same direction, the same tilts, and all at the same time.

A vehicle that positions itself has only one account. Its hop shows that it lifts off and stays over its pad,
and that its stations still agree in the air.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feo_rt.arrays import FloatArray, Quaternion, Vec3
from feo_rt.config.decks import Deck
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.estimation.position.values import Onboard
from feo_rt.geometry.rotations import inverse, multiply
from feo_rt.safety.checks import angle_apart

FLICKER_FIX = 'Place its markers less symmetrically, or set forward = "position"'
MOVED_STATION_FIX = (
    "If a base station has moved, estimate the geometry again in cfclient. Cover mirrors and glass."
)

_SHIFTS_S = np.arange(-0.32, 0.5, 0.005)
_TINY = 1e-9


class Finding(NamedTuple):
    mistake: str = ""  # empty if the vehicle may go on
    heading_error: float = 0.0  # to add to the onboard heading, which was a guess if no attitude is tracked


class TakeoffTest:
    """`delay_s` is the rig's."""

    def __init__(self, body: str, delay_s: float, uses_attitude: bool) -> None:
        self._body, self._delay_s, self._uses_attitude = repr(body), delay_s, uses_attitude
        self._felt: list[tuple[float, ...]] = []  # time, position and quaternion, as are those seen
        self._seen: list[tuple[float, ...]] = []
        self._flips = 0

    def take_report(self, onboard: Onboard) -> None:
        if onboard.is_sound():
            self._felt.append((onboard.time_s, *onboard.position_m, *onboard.quaternion))

    def take_pose(self, time_s: float, position_m: Vec3, quaternion: Quaternion, has_flipped: bool) -> None:
        """`quaternion`: the last that had not flipped."""
        self._flips += has_flipped
        self._seen.append((time_s - self._delay_s, *position_m, *quaternion))

    def finding(self, duration_s: float, movers: Sequence[str]) -> Finding:
        """`movers`: the other bodies that have moved meanwhile."""
        felt, seen, body = (
            np.array(self._felt).reshape(-1, 8),
            np.array(self._seen).reshape(-1, 8),
            self._body,
        )
        if _covered_s(felt[:, 0]) < THRESHOLDS.hop_seen_ratio * duration_s:
            return Finding(f"too few reports came to test {body} by. Check the radio, and try again")
        felt_m = felt[-1, 3] - felt[0, 3]
        if not THRESHOLDS.least_rise_m <= felt_m <= THRESHOLDS.most_rise_m:
            fix = "Check the propellers, and mass_kg and airframe in the rig"
            return Finding(f"the vehicle of {body} felt a rise of {felt_m:.2f} m, not a hand's height. {fix}")
        if _covered_s(seen[:, 0]) < THRESHOLDS.hop_seen_ratio * duration_s:
            return Finding(f"{body} was lost as the vehicle rose. Check the cameras' view of the pad")
        if np.ptp(seen[:, 1:4], axis=0).max() < 0.25 * felt_m:
            if movers:
                names = " and ".join(map(repr, movers))
                return Finding(f"{body} stayed on the floor and {names} rose: the rig names the wrong body")
            return Finding(f"{body} stayed on the floor as the vehicle rose: the rig names the wrong body")
        if self._flips > THRESHOLDS.flips_ratio * len(seen):
            return Finding(f"the attitude of {body} flickers between two solutions. {FLICKER_FIX}")
        return self._compare(felt, seen)

    def _compare(self, felt: FloatArray, seen: FloatArray) -> Finding:
        body, fit = self._body, _best_fit(felt, seen)
        rises_alike = fit.misfit_m <= THRESHOLDS.hop_misfit_m and _is_about_one(
            fit.rise, THRESHOLDS.rise_ratio
        )
        delay_s = max(self._delay_s + fit.late_s, 0.0)  # over a slow link, the reports are the later ones
        if rises_alike and abs(delay_s - self._delay_s) > THRESHOLDS.hop_late_s:
            return Finding(
                f"the poses of {body} are {delay_s:.3f} s late, and the rig says {self._delay_s:g}."
                " Find the cause of the delay, or set mocap.delay_s"
            )
        if not (
            rises_alike
            and _is_about_one(abs(fit.sway), THRESHOLDS.sway_ratio)
            and fit.sway_m >= THRESHOLDS.least_sway_m
        ):
            fix = "Check mocap.scale and mocap.up_axis, and run `feo check --by-hand`"
            return Finding(f"{body} did not move as the vehicle felt that it did. {fix}")
        heading_error = cmath.phase(fit.sway)
        if not self._uses_attitude and fit.stray_m > THRESHOLDS.stray_ratio * fit.sway_m:
            fix = "Check the cameras' view of the pad, stop any draught, and try again"
            return Finding(f"{body} jumped or was blown aside in the hop, so its heading is unknown. {fix}")
        if not self._uses_attitude and _has_fallen_behind(felt, seen, fit):
            fix = "Find the cause of the delay, and try again"
            return Finding(f"the poses of {body} fell behind in the hop, so its heading is unknown. {fix}")
        if not self._uses_attitude:
            return Finding(
                heading_error=heading_error if abs(heading_error) > 0.5 * THRESHOLDS.hop_aligned_rad else 0.0
            )
        turned, misfit = _tilt_fit(felt, seen, fit.late_s)
        if (
            misfit > THRESHOLDS.tilt_misfit_ratio
            and (noise := _attitude_noise(seen)) > THRESHOLDS.noisy_attitude_rad
        ):
            fix = 'Spread its markers further apart, or set forward = "position"'
            return Finding(
                f"the attitude of {body} is too noisy to test, at {math.degrees(noise):.1f}°. {fix}"
            )
        if (
            misfit > THRESHOLDS.tilt_misfit_ratio
            or angle_apart(turned, -heading_error) > THRESHOLDS.sway_aligned_rad
        ):
            fix = "Check the angle convention (mocap.euler_order) with `feo check --by-hand`"
            return Finding(f"{body} did not tilt as the vehicle did. {fix}")
        if abs(turned) > THRESHOLDS.hop_aligned_rad:
            fix = "Create it with the vehicle facing +x, or run `feo check --by-hand`"
            return Finding(f"{body} is turned {math.degrees(turned):.0f}° from the vehicle's nose. {fix}")
        return Finding()


class DeckTakeoffTest:
    def __init__(self, name: str, deck: Deck) -> None:
        self._name, self._deck = name, deck
        self._felt: list[tuple[float, ...]] = []  # time, position, and whether it refused a measurement

    def take_report(self, onboard: Onboard) -> None:
        if onboard.is_sound() and onboard.reception:
            self._felt.append((onboard.time_s, *onboard.position_m, onboard.reception.has_refused))

    def finding(self, duration_s: float, movers: Sequence[str]) -> Finding:
        felt, name, deck = np.array(self._felt).reshape(-1, 5), self._name, self._deck
        if _covered_s(felt[:, 0]) < THRESHOLDS.hop_seen_ratio * duration_s:
            return Finding(f"too few reports came to test {name} by. Check the radio, and try again")
        if felt[:, 4].mean() > THRESHOLDS.hop_seen_ratio:
            return Finding(f"the {deck.stations} disagreed as {name} rose. {MOVED_STATION_FIX.rstrip('.')}")
        rise_m = felt[:, 3].max() - felt[0, 3]
        if (
            not THRESHOLDS.least_rise_m - deck.error_m
            <= rise_m
            <= THRESHOLDS.most_rise_m + deck.worst_error_m
        ):
            fix = "Check the propellers, and mass_kg and airframe in the rig"
            return Finding(f"{name} rose by {rise_m:.2f} m, not a hand's height. {fix}")
        if (stray_m := math.dist(felt[0, 1:3], felt[-1, 1:3])) > THRESHOLDS.adrift_m + deck.worst_error_m:
            fix = f"Check its heading and the {deck.stations}' positions, and stop any draught"
            return Finding(f"{name} strayed {stray_m:.2f} m from its pad in the hop. {fix}")
        return Finding()


class _Fit(NamedTuple):
    misfit_m: float
    late_s: float
    rise: float  # seen, per felt
    sway: complex  # the same sideways, with x real: its angle is that between the two headings
    sway_m: float
    stray_m: float  # RMS, of the sideways path that neither the sway nor noise explains


def _is_about_one(ratio: float, tolerance: float) -> bool:
    return 1 / tolerance < ratio < tolerance


def _covered_s(times_s: FloatArray) -> float:
    steps_s = np.diff(times_s)
    return float(steps_s[steps_s <= THRESHOLDS.report_gap_s].sum())


def _best_fit(felt: FloatArray, seen: FloatArray) -> _Fit:
    """What is smooth is put down to the vehicle's sensors and, sideways, to the air."""
    seen = seen[seen[:, 0] <= felt[-1, 0]]
    at_s, since_s = seen[:, 0] - _SHIFTS_S[:, None], np.maximum(seen[:, 0] - felt[0, 0], 0.0)

    def both(own: FloatArray, tracked: FloatArray, powers: list[int]) -> tuple[FloatArray, FloatArray]:
        smooth = np.linalg.qr(since_s[:, None] ** powers)[0]
        shifted = np.interp(at_s, felt[:, 0], own)
        return shifted - shifted @ smooth @ smooth.T, tracked - tracked @ smooth @ smooth.T

    felt_rise, seen_rise = both(felt[:, 3], seen[:, 3], [0, 2])
    felt_sway, seen_sway = both(_level(felt[:, 1:3]), _level(seen[:, 1:3]), [0, 1, 2, 3])
    sways = _gain(felt_sway, seen_sway)
    # The rise is held to its size, since a shift could otherwise pass for a change of scale.
    misfits_m = np.hypot(_rms(seen_rise - felt_rise), _rms(seen_sway - sways[:, None] * felt_sway))
    best = int(misfits_m.argmin())
    rise, sway_m = float(_gain(felt_rise[best], seen_rise)), float(_rms(felt_sway[best]))
    left_m = seen_sway - sways[best] * felt_sway[best]
    noise_m2 = float(np.median(np.abs(np.diff(left_m)) ** 2)) / (2 * math.log(2))  # a jump leaves this alone
    stray_m = math.sqrt(max(float(_rms(left_m)) ** 2 - noise_m2, 0.0))
    return _Fit(float(misfits_m[best]), float(_SHIFTS_S[best]), rise, complex(sways[best]), sway_m, stray_m)


def _has_fallen_behind(felt: FloatArray, seen: FloatArray, fit: _Fit) -> bool:
    """Whether the longest gap was the start of a lag. Half a sway late, the heading seems reversed."""
    steps_s = np.diff(seen[:, 0])
    lag_s, closed = float(steps_s.max() - np.median(steps_s)), seen.copy()
    closed[steps_s.argmax() + 1 :, 0] -= lag_s
    return lag_s > THRESHOLDS.hop_late_s and _best_fit(felt, closed).misfit_m < fit.misfit_m


def _tilt_fit(felt: FloatArray, seen: FloatArray, late_s: float) -> tuple[float, float]:
    """By how much the body's axes are turned from the vehicle's, and the share of its tilts that is left."""
    seen = seen[seen[:, 0] - late_s <= felt[-1, 0]]
    own = np.column_stack(
        [np.interp(seen[:, 0] - late_s, felt[:, 0], axis) for axis in _turns(felt[:, 4:]).T]
    )
    own, tracked = (turns - turns.mean(axis=0) for turns in (own, _turns(seen[:, 4:])))
    turned = -cmath.phase(complex(_gain(_level(own), _level(tracked))))
    left = np.hypot(
        _rms(_level(tracked) - cmath.rect(1.0, -turned) * _level(own)), _rms((tracked - own)[:, 2])
    )
    return turned, float(left / (_rms(_level(own)) + _TINY))


def _attitude_noise(seen: FloatArray) -> float:
    """The deviation on each axis, from what changes from one frame to the next."""
    bends = np.diff(2 * _turns(seen[:, 4:]), n=2, axis=0)
    return float(np.median(np.abs(bends))) / (0.6745 * math.sqrt(6))


def _level(rows: FloatArray) -> FloatArray:
    """x and y as one complex number, so that a product turns them."""
    return rows[:, 0] + 1j * rows[:, 1]


def _rms(values: FloatArray) -> FloatArray:
    return np.sqrt((np.abs(values) ** 2).mean(axis=-1))


def _gain(own: FloatArray, tracked: FloatArray) -> FloatArray:
    return (own.conj() * tracked).mean(axis=-1) / (_rms(own) + _TINY) ** 2


def _turns(quaternions: FloatArray) -> FloatArray:
    """Half the small rotations since the first attitude, in the body frame."""
    undo = inverse(tuple(quaternions[0].tolist()))
    turns = np.array([multiply(undo, tuple(each)) for each in quaternions.tolist()])
    return turns[:, :3] * np.sign(turns[:, 3:])
