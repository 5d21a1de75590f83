"""What an autopilot flies: up from a pad, along straight legs, and down again."""

from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Mission:
    """In a site's local frame. The first waypoint and the last are above the pad."""

    pad_m: FloatArray
    waypoints_m: FloatArray  # (legs + 1, 3)
    speeds_mps: FloatArray  # (legs,): over the ground
    climb_mps: float  # of the take-off
    descent_mps: float  # of the landing
    hold_s: float = 0.0  # at the first waypoint

    @property
    def lengths_m(self) -> FloatArray:
        """Of each leg, over the ground."""
        return np.linalg.norm(np.diff(self.waypoints_m[:, :2], axis=0), axis=1)

    @property
    def times_s(self) -> FloatArray:
        """At which it leaves each waypoint, since it reached the first."""
        return self.hold_s + np.append(0.0, np.cumsum(self.lengths_m / self.speeds_mps))

    @property
    def speed_changes(self) -> np.ndarray:
        """The legs that begin with an order to change speed. The first always does."""
        return np.flatnonzero(np.diff(self.speeds_mps, prepend=np.nan) != 0.0)

    @property
    def item_count(self) -> int:
        """In a mission file: home, the take-off, the waypoints, the changes of speed and the landing."""
        return len(self.waypoints_m) + len(self.speed_changes) + 3

    @property
    def flight(self) -> tuple[FloatArray, FloatArray]:
        """Times since lift-off, and the corners of the whole flight from the pad to the pad."""
        up_m, down_m = self.waypoints_m[[0, -1], 2] - self.pad_m[2]
        times_s = up_m / self.climb_mps + np.append(0.0, self.times_s)
        corners_m = np.vstack([self.pad_m, self.waypoints_m[0], self.waypoints_m, self.pad_m])
        return np.r_[0.0, times_s, times_s[-1] + down_m / self.descent_mps], corners_m
