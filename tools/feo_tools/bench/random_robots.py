"""Seeded rooms, mazes and fields, each with a robot: a built-in model, or one written as a user would."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from feo_rt import Dynamics, FixedWing, Scenario, Unicycle
from feo_rt.arrays import FloatArray

PLACES = ("room", "maze", "field")
MODELS = ("unicycle", "fixed wing", "python")

Box = tuple[float, float, float, float]  # west, south, east, north


@dataclass(frozen=True)
class PythonRobot:
    """Integrated by Euler's method. The state is x, y, heading and speed.

    A "skid" robot sets its speed and rate of turn, and a "tank" its acceleration and rate of turn. A "car"
    sets its speed and curvature, and so does a "boat", which cannot stop.
    """

    kind: str
    speed_mps: float
    turn_rate_radps: float
    height_m: float
    start_heading_rad: float

    @property
    def control_bounds(self) -> tuple[list[float], list[float]]:
        least = {"tank": -1.0, "boat": 0.6}.get(self.kind, 0.0) * self.speed_mps
        return [least, -self.turn_rate_radps], [self.speed_mps, self.turn_rate_radps]

    @property
    def state_bounds(self) -> tuple[list[float], list[float]]:
        return [-math.inf] * 3 + [0.0], [math.inf] * 3 + [self.speed_mps]

    def initial_state(self, position_m: FloatArray) -> list[float]:
        return [position_m[0], position_m[1], self.start_heading_rad, 0.0]

    def step(self, state: FloatArray, control: FloatArray, dt_s: float) -> list[float]:
        (x, y, heading, speed), (drive, turn) = state.tolist(), control.tolist()
        moving, after = (speed, speed + dt_s * drive) if self.kind == "tank" else (drive, 0.0)
        turn *= moving / self.speed_mps if self.kind in ("car", "boat") else 1.0
        return [
            x + dt_s * moving * math.cos(heading),
            y + dt_s * moving * math.sin(heading),
            heading + dt_s * turn,
            after,
        ]

    def pose(self, state: FloatArray) -> list[float]:
        return [state[0], state[1], self.height_m]


def random_case(seed: int) -> tuple[str, Scenario, Dynamics]:
    """Its name, scenario and model. Seeds take the places, models and goals in turn."""
    rng, place, kind = np.random.default_rng(seed), PLACES[seed % 3], MODELS[seed // 3 % 3]
    size_m = float(rng.uniform(*{"room": (6, 16), "maze": (8, 20), "field": (140, 400)}[place]))
    unit_m = size_m / 12 if place == "field" else 1.0
    boxes, passage_m = {"room": _room, "maze": _maze, "field": _field}[place](size_m, rng)
    margin_m = min(rng.uniform(0.1, 0.3) * unit_m, passage_m / 4)
    speed_mps, dt_s = _log_uniform(rng, 0.3, 3.0) * unit_m, _log_uniform(rng, 0.1, 2.0)
    turn_rate, heading, height_m = _log_uniform(rng, 0.3, 6.0), rng.uniform(-math.pi, math.pi), 1.0 * unit_m
    kind = str(rng.choice(["skid", "tank", "car", "boat"])) if kind == "python" else kind
    radius_m = rng.uniform(0.1, 0.9) * (passage_m / 2 - margin_m)
    if kind in ("fixed wing", "car", "boat"):
        turn_rate, dt_s = (
            speed_mps / radius_m,
            min(dt_s, (2.0 if kind == "fixed wing" else 0.7) * radius_m / speed_mps),
        )
    model: Any = PythonRobot(kind, speed_mps, turn_rate, height_m, heading)
    if kind == "unicycle":
        model = Unicycle(speed_mps, turn_rate, height_m, heading)
    if kind == "fixed wing":
        model = FixedWing(0.67 * speed_mps, speed_mps, radius_m, 0.1 * speed_mps * rng.integers(2), heading)
    while _distance_m(start_m := rng.uniform(0.0, size_m, 2), boxes) < margin_m:
        pass
    peaks = [
        {"weight": 1.0, "mean": rng.uniform(0.0, size_m, 2).tolist(), "sigma": rng.uniform(0.1, 0.5) * size_m}
        for _ in range(rng.integers(1, 4))
    ]
    tables = {
        "workspace": {"lower": [0, 0], "upper": [size_m, size_m]},
        "map": {"gaussians": peaks},
        "sensor": {"radius_per_height": rng.uniform(0.4, 1.0)},
        "belief": {"half_detection_radius": unit_m},
        "vehicle": {"start": [*start_m.tolist(), height_m]},
        "limits": {
            "lower": [0, 0, 0.5 * height_m],
            "upper": [size_m, size_m, 1.5 * height_m],
            "acceleration": [2, 2, 2],
        },
        "planner": {
            "steps": int(rng.integers(60, 200)),
            "dt": dt_s,
            "goal": ("ergodic", "find")[seed // 9 % 2],
        },
        "keep_out": {
            "margin": margin_m,
            "boxes": [
                {"lower": [west, south, 0], "upper": [east, north, 9 * height_m]}
                for west, south, east, north in boxes
            ],
        },
    }
    return f"{kind} in a {place}", Scenario.from_dict(tables), model


def _room(size_m: float, rng: np.random.Generator) -> tuple[list[Box], float]:
    """Its boxes, and the width of its narrowest passage: two walls with a door in each part, and pillars."""
    door_m, (x, y), boxes = rng.uniform(1.0, 2.0), rng.uniform(0.35, 0.65, 2) * size_m, list[Box]()
    for low, high in ((0.0, y), (y, size_m)):
        at = rng.uniform(low + 0.1, high - door_m - 0.1) if high - low > door_m + 0.2 else low
        boxes += [(x, low - 0.01, x + 0.1, at), (x, min(at + door_m, high), x + 0.1, high + 0.01)]
    at = rng.uniform(0.0, max(x - door_m - 0.1, 0.01))
    boxes += [(-0.01, y, at, y + 0.1), (at + door_m, y, max(x, at + door_m + 0.01), y + 0.1)]
    boxes += [(a, b, a + 0.4, b + 0.4) for a, b in rng.uniform(0.0, size_m, (rng.integers(4), 2))]
    return boxes, door_m


def _maze(size_m: float, rng: np.random.Generator) -> tuple[list[Box], float]:
    """By depth-first search, so every cell is joined to every other."""
    cells = int(size_m / rng.uniform(1.3, 2.6))
    cell_m, trail, seen = size_m / cells, [(0, 0)], {(0, 0)}
    walls = {((i, j), (i + a, j + b)) for i, j in np.ndindex(cells, cells) for a, b in ((1, 0), (0, 1))}
    while trail:
        (i, j), inside = trail[-1], range(cells)
        onward = [
            (a, b) for a, b in ((i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1)) if a in inside and b in inside
        ]
        if onward := [cell for cell in onward if cell not in seen]:
            seen.add(cell := onward[rng.integers(len(onward))])
            walls.discard((min((i, j), cell), max((i, j), cell)))
            trail.append(cell)
        else:
            trail.pop()
    boxes = [
        (a * cell_m - 0.05, b * cell_m - 0.05, (i + 1) * cell_m + 0.05, (j + 1) * cell_m + 0.05)
        for (i, j), (a, b) in sorted(walls)
        if max(a, b) < cells
    ]
    return boxes, cell_m - 0.1


def _field(size_m: float, rng: np.random.Generator) -> tuple[list[Box], float]:
    corners_m, sides_m = rng.uniform(0.0, 0.9 * size_m, (4, 2)), rng.uniform(0.03, 0.2, (4, 2)) * size_m
    boxes = [(a, b, a + c, b + d) for (a, b), (c, d) in zip(corners_m, sides_m, strict=True)]
    return boxes[: rng.integers(5)], 0.6 * size_m


def _distance_m(place_m: FloatArray, boxes: list[Box]) -> float:
    x, y = place_m
    return min(
        (math.hypot(max(w - x, 0, x - e), max(s - y, 0, y - n)) for w, s, e, n in boxes), default=math.inf
    )


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
