"""The speed of each leg. A change of speed is an item of the mission, so neighbouring legs share one."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.missions.heights import SLOWEST_MPS, Rates

_WORTH_AN_ITEM_S = 0.5


def choose_speeds(
    waypoints_m: FloatArray, least_times_s: FloatArray, rates: Rates, duration_s: float, most_runs: int
) -> FloatArray:
    """Over the ground. Runs of legs are joined at the slower one's speed, where that costs the least time."""
    legs_m = np.diff(waypoints_m, axis=0)
    lengths_m, rises_m = np.hypot(legs_m[:, 0], legs_m[:, 1]), legs_m[:, 2]
    by_limits_s = np.max(
        [
            np.hypot(lengths_m, rises_m) / rates.speed_mps,
            rises_m / rates.climb_mps,
            -rises_m / rates.descent_mps,
        ],
        axis=0,
    )
    speeds_mps = lengths_m / np.maximum(np.maximum(by_limits_s, least_times_s), 1e-9)
    speeds_mps = np.maximum(np.floor(100 * speeds_mps + 1e-7) / 100, min(SLOWEST_MPS, rates.speed_mps))
    counts, spare_s = np.ones(len(legs_m), int), duration_s - (lengths_m / speeds_mps).sum()
    while len(counts) > 1:
        times_s, slower_mps = lengths_m / speeds_mps, np.minimum(speeds_mps[:-1], speeds_mps[1:])
        added_s = (lengths_m[:-1] + lengths_m[1:]) / slower_mps - times_s[:-1] - times_s[1:]
        run = int(added_s.argmin())
        if len(counts) <= most_runs and added_s[run] > max(min(_WORTH_AN_ITEM_S, spare_s), 1e-9):
            break
        spare_s -= added_s[run]
        speeds_mps[run] = slower_mps[run]
        lengths_m[run] += lengths_m[run + 1]
        counts[run] += counts[run + 1]
        speeds_mps, lengths_m, counts = (np.delete(each, run + 1) for each in (speeds_mps, lengths_m, counts))
    return np.repeat(speeds_mps, counts)
