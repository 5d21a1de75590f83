"""The speed of each leg, and what corners cost. A change of speed is an item, so neighbours share one."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.mission import Mission
from feo_rt.missions.heights import SLOWEST_MPS, Rates

_ACCEPTANCE_RADIUS_M = 2.0
_WORTH_AN_ITEM_S = 0.5


def choose_speeds(
    waypoints_m: FloatArray, least_times_s: FloatArray, rates: Rates, duration_s: float, most_runs: int
) -> FloatArray:
    """Over the ground. Runs of legs are joined at the slower one's speed, where that costs the least time."""
    legs_m = np.diff(waypoints_m, axis=0)
    lengths_m, by_limits_s = np.hypot(legs_m[:, 0], legs_m[:, 1]), rates.least_times_s(legs_m)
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


def cornering_time_s(mission: Mission, acceleration_mps2: float) -> float:
    """What slowing down for its waypoints adds to a mission. An estimate, with no wind and no limit on jerk.

    It takes each corner as PX4 does: on the circle that touches both legs at the acceptance radius.
    """
    legs_m, lengths_m = np.diff(mission.waypoints_m[:, :2], axis=0), mission.lengths_m
    tops = mission.speeds_mps**2  # Speeds are squared here, since those change evenly along a leg.
    turns = np.abs(np.diff(np.unwrap(np.arctan2(legs_m[:, 1], legs_m[:, 0]))))
    in_turns = acceleration_mps2 * _ACCEPTANCE_RADIUS_M / (np.tan(turns / 2) + 1e-12)
    passing = np.r_[0.0, np.minimum(in_turns, np.minimum(tops[:-1], tops[1:])), 0.0]
    gained = 2 * acceleration_mps2 * np.append(0.0, np.cumsum(lengths_m))
    passing = np.minimum.accumulate(passing - gained) + gained
    passing = (np.minimum.accumulate((passing + gained)[::-1])[::-1] - gained).clip(0.0)
    peaks = np.minimum(tops, (passing[:-1] + passing[1:]) / 2 + acceleration_mps2 * lengths_m) + 1e-12
    peaks_mps, passing_mps = np.sqrt(peaks), np.sqrt(passing)
    lost = (peaks_mps - passing_mps[:-1]) ** 2 + (peaks_mps - passing_mps[1:]) ** 2
    return float(((lengths_m + lost / (2 * acceleration_mps2)) / peaks_mps).sum() - np.ptp(mission.times_s))
