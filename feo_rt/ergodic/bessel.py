"""How much of a plane wave survives averaging over a disk."""

import numpy as np

from feo_rt.arrays import FloatArray

_MOST_TERMS = 1_000_000  # scipy takes as long to import as several times this many do to sum


def disk_gain(s: FloatArray) -> FloatArray:
    """2 J₁(s) / s, for `s` the disk's radius times the wavenumber."""
    if (chords := _chords(s)) is None:
        from scipy.special import j1

        s = _off_zero(s)
        return 2 * j1(s) / s
    offsets, shares = chords
    return np.cos(s[..., None] * offsets) @ shares


def disk_gain_slope(s: FloatArray) -> FloatArray:
    """The derivative of `disk_gain`."""
    if (chords := _chords(s)) is None:
        from scipy.special import j0

        s = _off_zero(s)
        return 2 * (j0(s) - disk_gain(s)) / s
    offsets, shares = chords
    return np.sin(s[..., None] * offsets) @ (-offsets * shares)


def _chords(s: FloatArray) -> tuple[FloatArray, FloatArray] | None:
    """Gauss-Chebyshev nodes on half a diameter, and their weights: exact to rounding. None if too many."""
    largest = np.abs(s).max(initial=0.0)
    count = (largest + 9.0 * largest ** (1 / 3) + 12.0) // 4
    if not count * s.size < _MOST_TERMS:  # also for NaN
        return None
    angles = np.pi / 2 * (np.arange(count) + 0.5) / count
    return np.cos(angles), 2.0 / count * np.sin(angles) ** 2


def _off_zero(s: FloatArray) -> FloatArray:
    return np.where(np.abs(s) < 1e-7, 1e-7, s)
