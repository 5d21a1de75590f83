"""Where and how fast a scenario lets a vehicle fly, and the test of a whole trajectory against that."""

import math

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.geometry.columns import (
    ACCELERATION,
    ANGLE_RATES,
    POSITION,
    TILT,
    VELOCITY,
)
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.geometry.zones import zone_distances
from feo_rt.model.scenario import Scenario

SINK_M = 5.0  # a landing aims this far under the ground, since without a position the height is unsure
MAX_SAMPLES = 50_000  # along one trajectory; bounds the time that a wild one can take to refuse
REST_MPS = 1e-4
SINK_MPS = 2.0  # a blind descent has to outrun the drift of the estimate, however gentle the limits

_LEAST_SINK_MPS2 = 1.0
_ROUNDING = 1e-5
_CLEARANCE_TOLERANCE_M = 0.01
_GROUND_TOLERANCE_M = 0.1
_DISTANCES_AT_ONCE = 200_000


class Airspace:
    def __init__(self, scenario: Scenario) -> None:
        self.limits = limits = scenario.spec.limits
        self.surface = scenario.surface
        self.lower_m, self.upper_m = np.array(limits.lower), np.array(limits.upper)
        self.acceleration_mps2 = np.array(limits.acceleration)
        self.speed_mps = math.inf if limits.speed is None else limits.speed
        self.sink_mps2 = max(limits.acceleration[2], _LEAST_SINK_MPS2)
        self.clearance_m = limits.clearance or 0.0
        self.margin_m = scenario.spec.keep_out.margin
        self._boxes_m, self._cylinders_m = scenario.zones.boxes_m, scenario.zones.cylinders_m
        self.has_zones = bool(len(self._boxes_m) or len(self._cylinders_m))
        tops_m = np.append(self._boxes_m[:, 5], self._cylinders_m[:, 4])
        self.has_low_zones = bool((tops_m + self.margin_m < limits.upper[2]).any())  # to fly over
        # Samples must keep half the margin, so at this spacing the path between them keeps a quarter.
        self.spacing_m = min(0.5 * self.margin_m, 0.05) if self.has_zones else 0.05
        self._tilt = math.inf if limits.tilt_deg is None else math.radians(limits.tilt_deg)
        self._angular_rate = math.inf if limits.angular_rate is None else limits.angular_rate

    @property
    def top_speed_mps(self) -> float:
        """The most that a vehicle can reach sideways, and still stop inside the fence."""
        span_m = (self.upper_m - self.lower_m)[:2]
        return min(self.speed_mps, float(np.hypot(*np.sqrt(span_m * self.acceleration_mps2[:2]))))

    def ground_at(self, position_m: Vec3) -> float:
        return self.surface.height_at(position_m[0], position_m[1])

    def floor_at(self, position_m: Vec3) -> float:
        """The lowest height at which a vehicle may search there."""
        return max(self.limits.lower[2], self.ground_at(position_m) + self.clearance_m)

    def is_aloft(self, position_m: Vec3) -> bool:
        """By the tolerances of `breach`, so that a plan may start there."""
        is_inside = position_m[2] >= self.limits.lower[2] - _ROUNDING
        return is_inside and position_m[2] >= self.floor_at(position_m) - _CLEARANCE_TOLERANCE_M

    def zone_distance(self, points_m: FloatArray, reach_m: float) -> FloatArray:
        """From points (n, 3) to the nearest zone. Zones further than `reach_m` may be left out."""
        lower, upper = points_m.min(axis=0) - reach_m, points_m.max(axis=0) + reach_m
        boxes = self._boxes_m[((self._boxes_m[:, :3] <= upper) & (self._boxes_m[:, 3:] >= lower)).all(axis=1)]
        if len(points_m) > 1 and len(points_m) * (len(boxes) + len(self._cylinders_m)) > _DISTANCES_AT_ONCE:
            return np.concatenate([self.zone_distance(half, reach_m) for half in np.array_split(points_m, 2)])
        return zone_distances(points_m, boxes, self._cylinders_m).min(axis=-1, initial=np.inf)

    def breach(self, trajectory: Trajectory, low: bool) -> str | None:
        """The first limit that a finite trajectory breaks, between knots too. `low`: take-off or landing.

        It has to end at rest, so one that passes can always stop inside the fence and short of every zone.
        """
        states, controls = trajectory.states, trajectory.controls
        speeds_mps = np.linalg.norm(states[:, VELOCITY], axis=1)
        lower_m = np.array([*self.lower_m[:2], -np.inf]) if low else self.lower_m
        most_mps2 = np.array([*self.acceleration_mps2[:2], self.sink_mps2]) if low else self.acceleration_mps2
        extremes_m = _extreme_positions(trajectory)
        excesses = {
            "the acceleration limit": (np.abs(controls[:, ACCELERATION]) - most_mps2).max(),
            "the speed limit": speeds_mps.max() - max(self.speed_mps, SINK_MPS * low),
            "the fence": np.maximum(lower_m - extremes_m, extremes_m - self.upper_m).max(),
            "the rule that it ends at rest": speeds_mps[-1] - REST_MPS,
            "the tilt limit": np.abs(states[:, TILT]).max(initial=0.0) - self._tilt,
            "the gimbal's rate limit": np.abs(controls[:, ANGLE_RATES]).max(initial=0.0) - self._angular_rate,
        }
        for limit, excess in excesses.items():
            if excess > _ROUNDING:
                return limit
        if self.surface.is_flat and not (low or self.has_zones):
            return self._ground_breach(extremes_m, 0.0)
        return self._sampled_breach(trajectory, float(speeds_mps.max()), low)

    def _sampled_breach(self, trajectory: Trajectory, top_speed_mps: float, low: bool) -> str | None:
        duration_s = trajectory.dt_s * len(trajectory.controls)
        count = math.ceil(duration_s * top_speed_mps / self.spacing_m) + 2
        if count > MAX_SAMPLES:
            return "the limit on length"
        points_m = positions_at(trajectory, trajectory.start_time_s + np.linspace(0.0, duration_s, count))
        if self.has_zones and self.zone_distance(points_m, self.margin_m).min() < 0.5 * self.margin_m:
            return "the margin of a keep-out zone"
        if not low:
            return self._ground_breach(points_m, 0.0)
        # Only the straight way down to where it ends may go into the ground.
        is_final_descent = np.abs(points_m[:, :2] - points_m[-1, :2]).max(axis=1) <= _ROUNDING
        depth_m = np.where(is_final_descent, SINK_M, _GROUND_TOLERANCE_M)
        return self._ground_breach(points_m, self.clearance_m + depth_m)

    def height_over_clearance(self, points_m: FloatArray) -> FloatArray:
        return points_m[:, 2] - self.surface.height(points_m[:, 0], points_m[:, 1]) - self.clearance_m

    def _ground_breach(self, points_m: FloatArray, allowance_m: FloatArray | float) -> str | None:
        is_clear = (self.height_over_clearance(points_m) + allowance_m).min() >= -_CLEARANCE_TOLERANCE_M
        return None if is_clear else "the clearance above the ground"


def positions_at(trajectory: Trajectory, times_s: FloatArray) -> FloatArray:
    """(n, 3). Outside the trajectory's span, its nearer end."""
    steps = len(trajectory.controls)
    elapsed_s = np.clip(times_s - trajectory.start_time_s, 0.0, steps * trajectory.dt_s)
    step = np.minimum((elapsed_s / trajectory.dt_s).astype(int), steps - 1)
    held_s = (elapsed_s - step * trajectory.dt_s)[:, None]
    states = trajectory.states[step]
    return states[:, POSITION] + held_s * (
        states[:, VELOCITY] + 0.5 * held_s * trajectory.controls[step, ACCELERATION]
    )


def _extreme_positions(trajectory: Trajectory) -> FloatArray:
    """Every knot, and for each step and axis the value at which the motion turns round, if it does."""
    positions, velocities = trajectory.states[:, POSITION], trajectory.states[:, VELOCITY]
    turns = velocities[:-1] * velocities[1:] < 0
    accelerations = np.where(turns, trajectory.controls[:, ACCELERATION], np.inf)
    return np.vstack([positions, positions[:-1] - 0.5 * velocities[:-1] ** 2 / accelerations])
