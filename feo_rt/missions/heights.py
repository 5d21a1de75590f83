"""Chooses the heights of a mission's waypoints by a linear programme.

A leg is straight, and the ground under it is not. So the heights of the smooth path are only a wish, and the
limits are imposed at every place under each leg.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression, linprog

from feo_rt.arrays import FloatArray

SLOWEST_MPS = 0.2

# Costs, in units of one metre of path flown one metre from its wished height.
_PER_SECOND = 300.0  # so a slope that can be flown at full speed usually is
_PER_METRE_OF_CROSSING = 3e3
_PER_SECOND_LATE = 1e4
_PER_METRE_OF_LIMIT = 1e7


class Bound(NamedTuple):
    """`sign` x the height at each share of a leg's length is at most `most_m`."""

    sign: float
    shares: FloatArray
    most_m: FloatArray
    is_limit: bool  # Otherwise it keeps the leg clear of another vehicle's, and may be given up.


class Rates(NamedTuple):
    speed_mps: float
    climb_mps: float
    descent_mps: float

    def least_times_s(self, legs_m: FloatArray) -> FloatArray:
        """To fly along each of the offsets (n, 3)."""
        vertical_s = np.maximum(legs_m[:, 2] / self.climb_mps, -legs_m[:, 2] / self.descent_mps)
        return np.maximum(np.linalg.norm(legs_m, axis=1) / self.speed_mps, vertical_s)


class Heights(NamedTuple):
    z_m: FloatArray
    excess_m: FloatArray  # of each leg, over its limits
    overlap_m: FloatArray  # of each leg, with other vehicles' legs


def bound_of(sign: float, limit_m: FloatArray, is_limit: bool) -> Bound:
    """From a limit at evenly spaced places, NaN where there is none. A line can touch only its hull."""
    shares, most_m = np.linspace(0.0, 1.0, len(limit_m)), sign * limit_m
    shares, most_m = shares[~np.isnan(most_m)], most_m[~np.isnan(most_m)]
    if len(shares) > 2:
        slopes = (np.diff(most_m) / np.diff(shares)).round(9)
        corners = isotonic_regression(slopes, weights=np.diff(shares)).blocks
        shares, most_m = shares[corners], most_m[corners]
    return Bound(sign, shares, most_m, is_limit)


def fit_heights(
    wished_m: FloatArray,
    bounds: Sequence[Sequence[Bound]],
    least_times_s: FloatArray,
    rates: Rates,
    pad_z_m: float,
    duration_s: float,
) -> Heights:
    """`wished_m` (legs + 1, 3) are the waypoints on the smooth path. Each leg has a list of `bounds`."""
    count, lengths_m = len(wished_m), np.linalg.norm(np.diff(wished_m[:, :2], axis=0), axis=1)
    legs, rows = np.arange(count - 1), _Rows()
    # The unknowns: each waypoint's height and its distance from the wish, each leg's time, excess and
    # overlap, and the time by which the flight is too long.
    z, off = np.arange(count), count + np.arange(count)
    time, excess, overlap = (2 * count + block * len(legs) + legs for block in range(3))
    late = overlap[-1] + 1
    for sign, rate_mps in ((1.0, rates.climb_mps), (-1.0, rates.descent_mps)):
        rows.add(sign * wished_m[:, 2], (z, sign), (off, -1.0))
        rows.add(0.0 * lengths_m, (z[1:], sign), (z[:-1], -sign), (time, -rate_mps))
        rows.add(0.9 * rate_mps * lengths_m / SLOWEST_MPS, (z[1:], sign), (z[:-1], -sign))
    flat = [(leg, bound) for leg, its in enumerate(bounds) for bound in its]
    sizes = [len(bound.shares) for _, bound in flat]
    at, signs = (
        np.repeat([leg for leg, _ in flat], sizes),
        np.repeat([bound.sign for _, bound in flat], sizes),
    )
    slack = np.repeat([(excess if bound.is_limit else overlap)[leg] for leg, bound in flat], sizes)
    shares, most_m = (np.concatenate([bound[field] for _, bound in flat]) for field in (1, 2))
    rows.add(most_m, (at, signs * (1.0 - shares)), (at + 1, signs * shares), (slack, -1.0))

    whole_time, costs = np.zeros((2, late + 1))
    whole_time[time], whole_time[late] = 1.0, -1.0
    whole_time[z[0]], whole_time[z[-1]] = 1.0 / rates.climb_mps, 1.0 / rates.descent_mps
    costs[off] = 1.0 + np.convolve(lengths_m, [0.5, 0.5])
    costs[time], costs[late] = _PER_SECOND, _PER_SECOND_LATE
    costs[excess], costs[overlap] = _PER_METRE_OF_LIMIT, _PER_METRE_OF_CROSSING
    ranges = np.tile([0.0, np.inf], (late + 1, 1))
    ranges[z, 0], ranges[time, 0] = -np.inf, least_times_s
    matrix = sparse.vstack([rows.matrix(late + 1), sparse.csr_array(whole_time[None])])
    spare_s = duration_s + pad_z_m * whole_time[z].sum()
    solved = linprog(costs, matrix, np.concatenate([*rows.most, [spare_s]]), bounds=ranges)
    if not solved.success:  # Every row can be met, so this is numerical trouble. The checks judge the wish.
        return Heights(wished_m[:, 2], np.zeros(len(legs)), np.zeros(len(legs)))
    return Heights(solved.x[z], solved.x[excess], solved.x[overlap])


class _Rows:
    """Inequalities, added in blocks: in each row, the sum of factor x unknown is at most a number."""

    def __init__(self) -> None:
        self.most: list[FloatArray] = []
        self._entries: list[Sequence[np.ndarray]] = []

    def add(self, most: FloatArray, *terms: tuple[np.ndarray, FloatArray | float]) -> None:
        rows = sum(map(len, self.most)) + np.arange(len(most))
        self._entries += [np.broadcast_arrays(factors, rows, unknowns) for unknowns, factors in terms]
        self.most.append(most)

    def matrix(self, unknowns: int) -> sparse.csr_array:
        factors, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csr_array((factors, (rows, columns)), shape=(sum(map(len, self.most)), unknowns))
