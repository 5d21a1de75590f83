"""The paper's four baselines. Each flies level, at whichever of a few heights serves it best."""

import dataclasses
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from feo_rt.arrays import FloatArray
from feo_rt.baselines.hedac import hedac_flights
from feo_rt.config.scenario import Sensor
from feo_rt.geometry.columns import (
    MOTION,
)
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.planning.formulate import start_states
from feo_rt.planning.governor import follow
from feo_rt.planning.multi_start import solve
from feo_rt.sensing.disk import FactoredDisk, disk_spectrum, wavenumbers

_HEIGHT_SHARES = (0.0, 0.25, 0.5, 0.8)  # of the range allowed; the paper uses 0.5
_STARTS = 8  # at each height


class Attempt(NamedTuple):
    trajectories: list[Trajectory]
    objective: float  # what the method itself minimises
    iterations: int
    solve_ms: float


def baseline_attempts(
    scenario: Scenario, method: str, solver: str, starts: int | None, seed: int
) -> Iterator[Attempt]:
    limits = scenario.spec.limits
    lowest_m = max(limits.lower[2], scenario.surface.highest_m + 1.1 * (limits.clearance or 0.0))
    for share in _HEIGHT_SHARES:
        level = _level_scenario(
            scenario, min(lowest_m + share * (limits.upper[2] - lowest_m), limits.upper[2])
        )
        if method == "hedac":
            began_s = time.thread_time()
            for flight, error in hedac_flights(level):
                spent_ms = 1e3 * (time.thread_time() - began_s)
                yield Attempt(
                    _from_true_starts(scenario, flight), error, scenario.spec.planner.steps, spent_ms
                )
                began_s = time.thread_time()
        else:
            found = solve(
                level, solver, starts or _STARTS, seed, lambda level: fixed_footprint(level, method)
            )
            flight = _from_true_starts(scenario, found.best.trajectories)
            yield Attempt(flight, found.best.cost, found.iterations, found.solve_ms)


def fixed_footprint(level: Scenario, method: str) -> FactoredDisk:
    """A point, the sampled disk at the start height, or a Gaussian with that disk's second moment."""
    height_m = level.spec.vehicle.start[2] - level.mean_ground_m
    sigma_m = 0.5 * level.camera.radius_per_height * height_m if method == "gaussian" else 0.0
    passed = np.exp(-0.5 * (sigma_m * wavenumbers(level.basis)) ** 2)
    if method == "fixed":
        passed = disk_spectrum(level)(np.array([height_m]))[0][0]

    def spectrum(heights_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        value = np.tile(passed, (len(heights_m), 1, 1))
        return value, np.zeros_like(value)

    return FactoredDisk(level, spectrum)


def _level_scenario(scenario: Scenario, height_m: float) -> Scenario:
    """The same search, begun and held at one height, with a camera that looks straight down."""
    spec, sensor = scenario.spec, scenario.spec.sensor
    if sensor.footprint == "cone":
        sensor = Sensor(radius_per_height=scenario.camera.radius_per_height, sampling="polar")
    first, *others = [(x, y, height_m) for x, y, _ in scenario.starts_m.tolist()]
    limits = replace(
        spec.limits, lower=(*spec.limits.lower[:2], height_m), upper=(*spec.limits.upper[:2], height_m)
    )
    vehicle, team = (
        replace(spec.vehicle, start=first, gimbal=False),
        replace(spec.team, other_starts=tuple(others)),
    )
    return dataclasses.replace(
        scenario, spec=replace(spec, sensor=sensor, limits=limits, vehicle=vehicle, team=team)
    )


def _from_true_starts(scenario: Scenario, flight: list[Trajectory]) -> list[Trajectory]:
    """Climb or sink to the level flight while following it."""
    envelope, joined = scenario.envelope, []
    for state, level in zip(start_states(scenario), flight, strict=True):
        stages = np.zeros((len(level.controls), 2 * len(state) - 3))
        stages[:, MOTION], stages[:, len(state) : len(state) + 3] = level.states[1:], level.controls
        joined.append(Trajectory.integrate(state, follow(envelope, level.dt_s, state, stages), level.dt_s))
    return joined
