"""The paper's four baselines. Each flies level, at whichever of a few heights serves it best."""

import dataclasses
import time
from collections.abc import Iterator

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
from feo_rt.models.governor import follow
from feo_rt.planning.ergodic_goal import ErgodicGoal
from feo_rt.planning.formulate import model_of
from feo_rt.planning.open_loop import Solution, solve
from feo_rt.sensing.disk import FactoredDisk, disk_spectrum, wavenumbers

_HEIGHT_SHARES = (0.0, 0.25, 0.5, 0.8)  # of the range allowed; the paper uses 0.5
_STARTS = 8  # at each height


def baseline_attempts(
    scenario: Scenario, method: str, solver: str, starts: int | None, seed: int
) -> Iterator[Solution]:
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
                yield Solution(
                    _from_true_starts(scenario, flight), error, scenario.spec.planner.steps, spent_ms
                )
                began_s = time.thread_time()
        else:
            goal = ErgodicGoal(
                level, model_of(level), make_footprint=lambda level: fixed_footprint(level, method)
            )
            found = solve(goal, solver, starts or _STARTS, seed)
            yield found._replace(trajectories=_from_true_starts(scenario, found.trajectories))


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
    for state, level in zip(model_of(scenario).starts, flight, strict=True):
        stages = np.zeros((len(level.controls), 2 * len(state) - 3))
        stages[:, MOTION], stages[:, len(state) : len(state) + 3] = level.states[1:], level.controls
        joined.append(Trajectory.integrate(state, follow(envelope, level.dt_s, state, stages), level.dt_s))
    return joined
