"""How much of a plane wave survives averaging over a disk."""

import numpy as np

from feo_rt.arrays import FloatArray


def disk_gain(s: FloatArray) -> FloatArray:
    """2 J₁(s) / s, for `s` the disk's radius times the wavenumber."""
    from scipy.special import j1  # slow to import, and the streamer never asks

    s = _off_zero(s)
    return 2 * j1(s) / s


def disk_gain_slope(s: FloatArray) -> FloatArray:
    """The derivative of `disk_gain`."""
    from scipy.special import j0

    s = _off_zero(s)
    return 2 * (j0(s) - disk_gain(s)) / s


def _off_zero(s: FloatArray) -> FloatArray:
    return np.where(np.abs(s) < 1e-7, 1e-7, s)
