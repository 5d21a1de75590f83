"""A Kalman filter on the sideways errors of the vehicle's own filter, and on what causes them.

Each state is a level vector, held as one complex number with x real. The accelerometer feels the rotors'
drag, and so the true airspeed: that bounds the error of the velocity while no pose comes. A gust looks the
same but comes as a step, so it is found by a likelihood ratio test over the recent onsets (Willsky and
Jones, "A generalized likelihood ratio approach to the detection and estimation of jumps in linear systems").
"""

import cmath
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray, Vec3

ComplexArray = NDArray[Any]  # numpy's stubs lose the complex type in products

# The states. The first three are truth minus estimate.
POSITION = 0  # m
VELOCITY = 1  # m/s
TILT = 2  # as the acceleration that the estimate wrongly has, in m/s²
TRAVEL = 3  # the true position less the integral of the estimated velocity, in m
DRAUGHT = 4  # its push, in m/s²
WIND = 5  # the same for a lasting one
BIAS = 6  # of the accelerometer, in m/s²
MARKERS = 7  # the tilt of the tracked body on the vehicle, in the unit of TILT
DRAG = 8  # beyond the airframe's, per second; a factor, not a vector

_DRAUGHT_MPS2, _DRAUGHT_S = 0.045, 1.0  # air at 0.1 m/s; real recordings leave half of this unexplained
# Each state's deviation at first, and how far it wanders in a second.
_DEVIATIONS = {
    POSITION: (0.005, 0.0),
    VELOCITY: (0.02, 0.01),
    TILT: (0.1, 0.03),  # by the gyro's bias and scale
    TRAVEL: (1.0, 0.002),
    DRAUGHT: (_DRAUGHT_MPS2, _DRAUGHT_MPS2 * (2 / _DRAUGHT_S) ** 0.5),
    WIND: (0.03, 0.01),
    BIAS: (0.08, 0.003),
    MARKERS: (0.2, 0.0),  # about 1°
    DRAG: (0.06, 0.003),  # 15%
}
_FIRST_VARIANCES, _GROWTH_PER_S = (
    np.diag(np.square(each)) for each in zip(*_DEVIATIONS.values(), strict=True)
)
_ONSETS = 30  # one for each report, so 1.5 s
_GUST_MPS2 = 0.6  # the deviation of a gust's push
_GUST_EVIDENCE = 20.0  # twice the log of the likelihood ratio; noise reaches it once in 20,000 tries
_KNOWN, _BEST, _GUSTS = 0, 1, slice(2, None)
_EYE = np.eye(len(_DEVIATIONS), dtype=complex)


class LevelErrors:
    def __init__(self, drag_per_s: float) -> None:
        self._drag_per_s = drag_per_s
        # `known`, `best`, and a column for each onset: the error that a unit gust from then would have left.
        self._columns: ComplexArray = np.zeros((len(_DEVIATIONS), 2 + _ONSETS), complex)
        self.revised_m = 0j  # the sum of what measurements have added to the position
        self._covariance: ComplexArray = _FIRST_VARIANCES.astype(complex)
        self._matches: ComplexArray = np.zeros(_ONSETS, complex)  # of each onset with the innovations
        self._information = np.zeros(_ONSETS)
        self._onsets = 0

    @property
    def known(self) -> ComplexArray:
        """What the stated drag alone explains."""
        return self._columns[:, _KNOWN]

    @property
    def best(self) -> ComplexArray:
        return self._columns[:, _BEST]

    def states(self) -> tuple[Vec3, ...]:
        """Of each: x, y and its variance."""
        rows = np.column_stack([self.best.real, self.best.imag, self._covariance.diagonal().real])
        return tuple(map(tuple, rows.tolist()))

    def inherit(self, states: Sequence[Vec3]) -> None:
        """A filter that began afresh would take the accelerometer's bias for a drift, and steer by it."""
        x, y, variances = np.array(states).T
        self.best[:], self._covariance = x + 1j * y, np.diag(variances).astype(complex)

    def air_force(self, velocity_mps: complex) -> ComplexArray:
        """The row that gives the push of the air, apart from the stated drag at this estimated velocity."""
        return _EYE[DRAUGHT] + _EYE[WIND] - self._drag_per_s * _EYE[VELOCITY] - velocity_mps * _EYE[DRAG]

    def mark_onset(self) -> None:
        """A gust may begin now. This takes the place of the oldest such time."""
        onset, self._onsets = self._onsets % _ONSETS, self._onsets + 1
        self._columns[:, _GUSTS][:, onset] = _EYE[WIND]
        self._matches[onset] = self._information[onset] = 0.0

    def predict(self, force: ComplexArray, known_mps2: complex, step_s: float) -> None:
        """The onboard filter misses `known_mps2`, and what the row `force` gives."""
        rates = np.zeros_like(_EYE)
        rates[POSITION, VELOCITY] = rates[TRAVEL, VELOCITY] = 1.0
        rates[VELOCITY], rates[DRAUGHT, DRAUGHT] = force - _EYE[TILT], -1 / _DRAUGHT_S
        integral = step_s * (_EYE + 0.5 * step_s * rates)
        self._transform(_EYE + integral @ rates)
        self.shift(known_mps2 * integral[:, VELOCITY])
        self._covariance += step_s * _GROWTH_PER_S

    def shift(self, change: ComplexArray) -> None:
        self._columns[:, (_KNOWN, _BEST)] += change[:, None]

    def turn(self, states: slice, angle: float) -> None:
        turning = _EYE.copy()
        turning[states] *= cmath.rect(1.0, angle)
        self._transform(turning)

    def correct(self, gain: FloatArray, row: ComplexArray, variance: float) -> None:
        """The onboard filter has taken in a measurement, whose innovation is `row` plus noise."""
        gain = np.append(gain, np.zeros(len(_DEVIATIONS) - len(gain)))
        self._transform(_EYE - np.outer(gain, row))
        self._covariance += variance * np.outer(gain, gain)

    def doubt(self, state: int, deviation: float) -> None:
        self._covariance[state, state] += deviation**2

    def measure(self, row: ComplexArray, value: complex, variance: float) -> None:
        shared = self._covariance @ row.conj()
        variance += float((row @ shared).real)
        innovations = -row @ self._columns
        innovations[_KNOWN], innovations[_BEST] = 0.0, innovations[_BEST] + value
        before_m = self.best[POSITION]
        self._columns += np.outer(shared / variance, innovations)
        self._covariance -= np.outer(shared, shared.conj()) / variance
        self._matches -= innovations[_GUSTS].conj() * innovations[_BEST] / variance
        self._information += np.abs(innovations[_GUSTS]) ** 2 / variance
        self._look_for_gust()
        self.revised_m += self.best[POSITION] - before_m

    def _look_for_gust(self) -> None:
        """Once one is sure, every onset counts by its likelihood, and their scatter adds to the doubt."""
        information = self._information + _GUST_MPS2**-2
        evidence = np.abs(self._matches) ** 2 / information
        if evidence.max() < _GUST_EVIDENCE:
            return
        weights = np.exp(0.5 * (evidence - evidence.max())) / information
        weights /= weights.sum()
        units = self._columns[:, _GUSTS]
        errors = units * (self._matches / information)
        mean = errors @ weights
        errors -= mean[:, None]
        self.best[:] += mean
        self._covariance += (units * (weights / information)) @ units.conj().T
        self._covariance += 0.5 * (errors * weights) @ errors.conj().T  # half on each axis
        units[:] = self._matches[:] = self._information[:] = 0.0

    def _transform(self, matrix: ComplexArray) -> None:
        self._columns[:] = matrix @ self._columns
        self._covariance = matrix @ self._covariance @ matrix.conj().T


def unit(state: int) -> ComplexArray:
    """The row that picks this state."""
    return np.asarray(_EYE[state])
