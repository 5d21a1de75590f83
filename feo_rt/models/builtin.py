"""The models that come with feo-rt. Both follow exact circular arcs, and plan on compiled kernels."""

import math
from dataclasses import dataclass, fields
from numbers import Real

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError


@dataclass(frozen=True)
class Unicycle:
    """A wheeled robot that drives forwards and can turn on the spot. Its sensor is `height_m` above z = 0.

    The state is x, y and heading (radians from x towards y). The controls are speed and rate of turn.
    """

    speed_mps: float = 1.0
    turn_rate_radps: float = 3.0
    height_m: float = 0.5
    start_heading_rad: float = 0.0

    def __post_init__(self) -> None:
        _check_numbers(self, positive=("speed_mps", "turn_rate_radps"))

    @property
    def control_bounds(self) -> tuple[FloatArray, FloatArray]:
        return np.array([0.0, -self.turn_rate_radps]), np.array([self.speed_mps, self.turn_rate_radps])

    def initial_state(self, position_m: FloatArray) -> FloatArray:
        return np.array([position_m[0], position_m[1], self.start_heading_rad], dtype=float)

    def step(self, state: FloatArray, control: FloatArray, dt_s: float) -> FloatArray:
        (x, y, heading), (speed, turn_rate) = state, control
        return np.array(_along_arc(x, y, heading, speed * dt_s, turn_rate * dt_s))

    def pose(self, state: FloatArray) -> FloatArray:
        return np.array([state[0], state[1], self.height_m])


@dataclass(frozen=True)
class FixedWing:
    """An aircraft in still air that cannot fly slower than `least_speed_mps`, nor turn tighter than a radius.

    The state is x, y, z and heading (radians from x towards y). The controls are level speed, curvature
    (1/m, positive to the left) and rate of climb.
    """

    least_speed_mps: float
    most_speed_mps: float
    turn_radius_m: float
    climb_mps: float = 0.0
    start_heading_rad: float = 0.0

    def __post_init__(self) -> None:
        _check_numbers(self, positive=("least_speed_mps", "most_speed_mps", "turn_radius_m"))
        if self.most_speed_mps < self.least_speed_mps:
            raise InputError("it is below least_speed_mps", "Swap them.", place="FixedWing.most_speed_mps")
        if self.climb_mps < 0:
            raise InputError("it is negative", "Give 0 or more.", place="FixedWing.climb_mps")

    @property
    def control_bounds(self) -> tuple[FloatArray, FloatArray]:
        curvature = 1.0 / self.turn_radius_m
        return (
            np.array([self.least_speed_mps, -curvature, -self.climb_mps]),
            np.array([self.most_speed_mps, curvature, self.climb_mps]),
        )

    def initial_state(self, position_m: FloatArray) -> FloatArray:
        return np.array([*position_m, self.start_heading_rad], dtype=float)

    def step(self, state: FloatArray, control: FloatArray, dt_s: float) -> FloatArray:
        (x, y, z, heading), (speed, curvature, climb) = state, control
        x, y, heading = _along_arc(x, y, heading, speed * dt_s, curvature * speed * dt_s)
        return np.array([x, y, z + climb * dt_s, heading])

    def pose(self, state: FloatArray) -> FloatArray:
        return np.array(state[:3], dtype=float)


def _along_arc(
    x: float, y: float, heading: float, length_m: float, turn: float
) -> tuple[float, float, float]:
    half = turn / 2
    chord_m = length_m * (math.sin(half) / half if half else 1.0)
    return x + chord_m * math.cos(heading + half), y + chord_m * math.sin(heading + half), heading + turn


def _check_numbers(model: Unicycle | FixedWing, positive: tuple[str, ...]) -> None:
    for name in (entry.name for entry in fields(model)):
        value, least = getattr(model, name), 0.0 if name in positive else -math.inf
        if not (isinstance(value, Real) and least < float(value) < math.inf):
            fix = "Give a finite number" + " above 0" * (name in positive) + "."
            raise InputError(f"found {value!r}", fix, place=f"{type(model).__name__}.{name}")
