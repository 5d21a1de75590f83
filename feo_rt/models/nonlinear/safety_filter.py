"""Turns a nonlinear model's plans and paths into controls that keep every limit, as the governor does."""

import math
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Limits
from feo_rt.constraints.zones import blocking_zones, nearest_zone, zone_berth_m
from feo_rt.geometry.envelope import Envelope
from feo_rt.geometry.obstacles import Obstacles
from feo_rt.geometry.polyline import points_at
from feo_rt.models.nonlinear.continuation import Checks, braking_steps, circle_entry, clear_steps
from feo_rt.models.nonlinear.free_space import FreeSpace, room_m
from feo_rt.models.nonlinear.motion import Motion
from feo_rt.models.nonlinear.tracking import Pursuit, Reference, track
from feo_rt.models.nonlinear.traits import Traits
from feo_rt.sensing.cones.height_tables import height_table

_TURN_RAD = 0.4  # between two samples of a step, and between two searches for a control
_LEAST_SAMPLES, _MOST_SAMPLES = 4, 32
_MOST_HELD_STEPS = 4
_GROUND_SLACK = 1e-3  # of the envelope's detail: the kernels read the ground from a table
_QUICK_RADII, _MOST_RADII = 2.5, 30.0  # of straight flight to a circle: at every step, and as a last resort


class SafetyFilter:
    """It looks at one vehicle at a time. Controls are in the model's own units."""

    def __init__(
        self, motion: Motion, traits: Traits, obstacles: Obstacles, limits: Limits, envelope: Envelope
    ) -> None:
        self._traits, self._obstacles, self._envelope = traits, obstacles, envelope
        self._is_compiled, self._motion = motion.is_compiled, motion
        zones, stride_m = obstacles.zones, traits.top_speed_mps * traits.dt_s
        margin_m, turn_rad = zones.margin_m if zones else math.inf, traits.turn_rate_radps * traits.dt_s
        self.samples = int(
            np.clip(math.ceil(max(turn_rad / _TURN_RAD, stride_m / margin_m)), _LEAST_SAMPLES, _MOST_SAMPLES)
        )
        has_ground, speed_mps = (
            limits.clearance is not None or not obstacles.surface.is_flat,
            limits.speed or math.inf,
        )
        is_plain = obstacles.surface.is_flat and traits.top_speed_mps <= speed_mps
        bounded = np.flatnonzero(np.isfinite(traits.state_bounds).any(axis=0)).astype(np.int64)
        self._checks = Checks(self.samples, 2.2 * stride_m if is_plain else math.inf, bounded)
        chord_m, radius_m = stride_m / self.samples, traits.turn_radius_m
        slack_m = 0.15 * chord_m**2 / (radius_m or math.inf) + 0.01 * stride_m + 0.001 * radius_m
        self._space = FreeSpace(
            np.array([limits.lower, limits.upper], dtype=float),
            zones.table,
            float(zones.margin_m),
            math.inf,
            height_table(obstacles.surface),
            float(obstacles.clearance_m) if has_ground else -math.inf,
            float(speed_mps),
            math.hypot(1.03 * zones.margin_m, chord_m / 2) + slack_m,
            slack_m,
        )
        self._berth_m = zone_berth_m(obstacles, envelope) if zones else zones.margin_m
        buffer_m = min(envelope.margin_m, 0.5 * (self._berth_m - margin_m) if zones else math.inf)
        held = int(np.clip(round(_TURN_RAD / turn_rad), 1, _MOST_HELD_STEPS)) if turn_rad else 2
        circle_m, per_radius = 2.0 * radius_m * bool(len(traits.circles)), traits.circle_steps / math.tau
        size_m = float(np.ptp(self._space.fence_m, axis=0)[:2].max())
        finest = max(10.0 * turn_rad, 2.0 * stride_m / margin_m, 1.0)
        self._pursuit = Pursuit(
            points_per_step=int(np.clip(math.ceil(2.0 * stride_m / margin_m), 2, _MOST_SAMPLES)),
            held_steps=held,
            refinements=int(np.clip(math.log2(finest), 2, 6)) + 1,
            look_ahead_m=(2 * held + 1) * stride_m + traits.braking_m + 1.25 * circle_m,
            berth_m=float(
                max(0.5 * (self._berth_m + zones.margin_m), zones.margin_m + 1.5 * buffer_m * bool(zones))
            ),
            buffer_m=float(buffer_m),
            roomy_m=1.5 * (circle_m + traits.braking_m) + buffer_m if obstacles.surface.is_flat else math.inf,
            quick_straight=round(_QUICK_RADII * per_radius),
            most_straight=round(np.clip(size_m / (radius_m or 1.0), _QUICK_RADII, _MOST_RADII) * per_radius),
        )

    @property
    def has_continuation(self) -> bool:
        """Whether the model can rest or circle at all."""
        return bool(self._traits.braking_steps or len(self._traits.circles))

    def follow(
        self, state: FloatArray, points_m: FloatArray, times_s: FloatArray, steps: int, is_free: bool = False
    ) -> FloatArray:
        """Along a path with a time for each point. If it `is_free`, it ignores the limits."""
        nx, nu = len(state), len(self._traits.idle)
        path_m = self._path_m(points_m, times_s, steps)
        reference = Reference(path_m, np.zeros((0, nu)), np.zeros((0, nu, nx)), np.zeros((0, nx)))
        return self._track(state, reference, steps, is_free)

    def keep_clear(self, state: FloatArray, plan: Reference) -> FloatArray:
        """A whole plan, as it is if it keeps the limits. Its path has a point for each knot."""
        if self._clear(state, plan.controls)[2] == len(plan.controls):
            return plan.controls
        return self._track(state, self._refined(plan), len(plan.controls))

    def commit(
        self, state: FloatArray, plan: Reference, steps: int, is_final: bool = False
    ) -> FloatArray | None:
        """At least so many steps of a plan, then a safe continuation. If it `is_final`, with no buffer."""
        traits, steps = self._traits, min(steps, len(plan.controls))
        states, rooms_m, clear = self._clear(state, plan.controls[: steps + 2 * traits.circle_steps])
        buffer_m = 0.0 if is_final else 0.5 * self._pursuit.buffer_m
        if clear >= steps and rooms_m[:steps].min(initial=math.inf) >= min(buffer_m, self._room_m(state)):
            for knot in range(steps, clear + 1, 1 if is_final else 1 + traits.circle_steps // 12):
                least_m = min(buffer_m, rooms_m[knot - 1] if knot else 0.0)
                if (ending := self._easy_ending(states[knot], least_m)) is not None:
                    return np.vstack([plan.controls[:knot], ending])
        controls = self._track(state, self._refined(plan), steps)
        states, _, clear = self._clear(state, controls)
        ending = self.continuation(states[-1]) if clear == steps else None
        return None if ending is None else np.vstack([controls, ending])

    def continuation(self, state: FloatArray) -> FloatArray | None:
        """Controls that end at rest, or after one whole circle that fits. None if there are none."""
        if not self.has_continuation:
            return np.zeros((0, len(self._traits.idle)))
        braking, most = self._braking(state, 0.0), (self._traits.circle_steps, self._pursuit.most_straight)
        return self._circling(state, 0.0, most) if braking is None else braking

    def _easy_ending(self, state: FloatArray, least_m: float) -> FloatArray | None:
        """With room to spare. A model that cannot turn on the spot needs a circle, or it is cornered."""
        if not self.has_continuation:
            return self.continuation(state)
        circling = self._circling(state, least_m, (0, self._pursuit.quick_straight))
        if len(self._traits.circles) and circling is None:
            return None
        return circling if (braking := self._braking(state, least_m)) is None else braking

    def _braking(self, state: FloatArray, least_m: float) -> FloatArray | None:
        out = np.empty((self._traits.braking_steps, len(self._traits.idle)))
        count = self._call(braking_steps, self._space_from(state), np.array(state), float(least_m), out)
        return out[:count] if count else None

    def _circling(self, state: FloatArray, least_m: float, most: tuple[int, int]) -> FloatArray | None:
        """After at `most` so many steps of turning, and then of straight flight."""
        traits = self._traits
        if not len(traits.circles):
            return None
        first, turning, straight, side, steps = self._call(
            circle_entry, self._space_from(state), np.array(state), float(least_m), most
        )
        controls = [traits.circles[first], traits.straight, traits.circles[side]]
        return np.repeat(controls, [turning, straight, steps], axis=0) if steps else None

    def _clear(self, state: FloatArray, controls: FloatArray) -> tuple[FloatArray, FloatArray, int]:
        states, rooms_m = np.empty((len(controls) + 1, len(state))), np.empty(len(controls))
        states[0] = state
        space = self._space_from(state)
        return (
            states,
            rooms_m,
            self._call(clear_steps, space, np.ascontiguousarray(controls), states, rooms_m),
        )

    def _track(
        self, state: FloatArray, reference: Reference, steps: int, is_free: bool = False
    ) -> FloatArray:
        out = np.empty((steps, len(self._traits.idle)))
        least_m = -math.inf if is_free else max(min(self._pursuit.buffer_m, self._room_m(state)), 0.0)
        arguments = self._pursuit, Reference(*map(np.ascontiguousarray, reference)), np.array(state), least_m
        self._call(track, self._space_from(state), *arguments, out)
        return out

    def _refined(self, plan: Reference) -> Reference:
        times_s = self._traits.dt_s * np.arange(len(plan.path_m), dtype=float)
        return plan._replace(path_m=self._path_m(plan.path_m, times_s, len(plan.controls)))

    def _path_m(self, points_m: FloatArray, times_s: FloatArray, steps: int) -> FloatArray:
        """At even times, and moved out to where the vehicle can be."""
        envelope, per_step = self._envelope, self._pursuit.points_per_step
        path_m = points_at(
            np.nan_to_num(points_m), times_s, np.arange((steps + 3) * per_step) * self._traits.dt_s / per_step
        )
        zones, found = blocking_zones(self._obstacles, envelope), np.empty((len(path_m), 4))
        for _ in range(2 if self._obstacles.zones else 0):
            zones(path_m, found)
            path_m += np.clip(self._berth_m - found[:, :1], 0.0, self._berth_m) * found[:, 1:]
        return np.clip(path_m, envelope.lower_m, envelope.upper_m)

    def _room_m(self, state: FloatArray) -> float:
        return room_m(self._space_from(state), np.array([self._motion.position(state)] * 2), 1.0)

    def _space_from(self, state: FloatArray) -> FreeSpace:
        """A vehicle that starts nearer to an obstacle than it should be may stay that near."""
        space, place_m, found = self._space, self._motion.position(state), np.empty((1, 4))
        nearest_zone(np.array([place_m]), space.zones, found)
        clearance_m, surface = space.clearance_m, self._obstacles.surface
        if clearance_m > -math.inf:
            slack_m = _GROUND_SLACK * self._envelope.detail_m * (not surface.is_flat)
            clearance_m = min(
                clearance_m + slack_m, place_m[2] - surface.height_at(*place_m[:2]) - 1e-2 * slack_m
            )
        distance_m = float(found[0, 0])
        return space._replace(
            start_distance_m=distance_m if distance_m > 0 else math.inf, clearance_m=clearance_m
        )

    def _call(self, function: Any, space: FreeSpace, *arguments: Any) -> Any:
        if self._is_compiled:
            height_m = float(getattr(self._motion.model, "height_m", 0.0))
            return function(height_m, self._traits, self._checks, space, *arguments)
        return function.py_func(self._motion, self._traits, self._checks, space, *arguments)
