"""Flights that find tags through rendered frames, with a crooked camera that one flight has calibrated."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from feo_rt import load_scenario, plan
from feo_rt.config.camera import VehicleCamera
from feo_rt.config.rig import Rig
from feo_rt.files.settings import convert
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.load import with_overrides
from feo_rt.model.scenario import Scenario
from feo_services.log.reader import LogReader
from feo_services.sim.setup import CameraSetup, Setup, fitted_rig, simulator_rig
from feo_services.sim.stepped.dash import DashPlanner
from feo_services.sim.stepped.flight import SimulatedFlight, fly_simulated
from feo_tools.calibrate.camera import calibrate_camera
from feo_tools.calibrate.sources import Source
from feo_tools.target_search.maps import figures_of

Row = dict[str, Any]

_CAMERA = CameraSetup(
    enabled=True,
    calibrated=False,
    distortion=(-0.08, 0.0),
    rotation=(0.719, -0.6944, 0.02, -0.02),
    offset_m=(0.02, 0.0, -0.01),
    delay_s=0.12,
)
_SEARCH_S, _TABLE_SEARCH_S = 60.0, 20.0
_NEAR_M = 0.1
_WANDER_MPS = 0.1
_SEARCH = {"belief.enabled": True, "planner.goal": "find"}
_TABLE = {"map.gaussians": [{"weight": 1.0, "mean": [-0.9, 0.9], "sigma": 0.25}]}


def still_study(quick: bool) -> Iterator[Row]:
    scenario, flights = _lab(quick), 1 if quick else 100
    for name, pattern in (("find", None), ("lawnmower", _lawnmower(scenario))):
        planned = pattern or plan(scenario, starts=1 if quick else None).trajectory
        forecast = {"forecast_s": figures_of(scenario, [planned]).mean_time_s}
        yield {"search": name} | forecast | _first_finds(scenario, flights, 0.0, pattern)


def moving_study(quick: bool) -> Iterator[Row]:
    still, flights = _lab(quick), 1 if quick else 200
    moving = with_overrides(still, {"belief.target_speed": _WANDER_MPS})
    yield {"search": "moving belief"} | _first_finds(moving, flights, _WANDER_MPS, None)
    yield {"search": "still belief"} | _first_finds(still, flights, _WANDER_MPS, None)
    yield {"search": "lawnmower"} | _first_finds(still, flights, _WANDER_MPS, _lawnmower(still))


def table_study(quick: bool) -> Iterator[Row]:
    """The map lies on a table. A flight's own forecast is that of the path flown while nothing is found."""
    for top_m, has_camera in ((0.6, True),) if quick else ((0.75, True), (0.85, False), (0.6, True)):
        table = {"keep_out.boxes": [{"lower": [-1.6, 0.2, 0.0], "upper": [-0.2, 1.6, top_m]}]}
        room = _lab(quick) if has_camera else load_scenario("lab", _SEARCH)
        duration_s, camera = 2.0 if quick else _TABLE_SEARCH_S, replace(_CAMERA, enabled=has_camera)
        scenario = with_overrides(room, _TABLE | table | {"planner.steps": round(10 * duration_s)})
        empty = [
            Setup(seed=seed, camera=camera, targets_m=((1e3, 1e3),)) for seed in range(1 if quick else 3)
        ]
        flown = [
            _until_found(scenario, Setup(seed=seed, camera=camera)) for seed in range(1 if quick else 50)
        ]
        yield {
            "table_m": top_m,
            "detector": "frames" if has_camera else "chances",
            "flights": len(flown),
            "found_planned": figures_of(
                scenario, plan(scenario, starts=1 if quick else None).trajectories
            ).found,
            "found_flown": float(np.mean([_until_found(scenario, setup)["found"] for setup in empty])),
            "confirmed": float(np.mean([len(result["finds"]) > result["false_finds"] for result in flown])),
        }


@cache
def _calibration() -> tuple[VehicleCamera, dict[str, Any]]:
    """The rig's camera, and the scenario's keys."""
    with tempfile.TemporaryDirectory() as folder:
        path, setup = Path(folder, "over.mcap"), Setup(targets_m=((0.0, 0.0),), camera=_CAMERA)
        fly_simulated(load_scenario("over-tag"), 60.0, setup=setup, log_path=path)
        fit, tables = calibrate_camera(Source(None, 0, None, LogReader(path)), (0.0, 0.0))
    keys = {f"belief.{key}": value for key, value in tables["belief"].items()} | {"sensor": tables["sensor"]}
    return convert(fit.values | {"source": "simulated"}, VehicleCamera), keys


def _lab(quick: bool) -> Scenario:
    steps = {"planner.steps": 50 if quick else round(10 * _SEARCH_S)}
    return load_scenario("lab", _calibration()[1] | _SEARCH | steps)


def _rig(scenario: Scenario, setup: Setup) -> Rig:
    rig = fitted_rig(simulator_rig(scenario), setup)
    camera = _calibration()[0] if setup.camera.enabled else None
    return replace(rig, vehicles=(replace(rig.vehicles[0], camera=camera),))


def _lawnmower(scenario: Scenario) -> Trajectory:
    """At its best height, spacing and layout."""
    return plan(scenario, method="lawnmower").trajectory


def _until_found(scenario: Scenario, setup: Setup, pattern: Trajectory | None = None) -> Row:
    duration_s = scenario.spec.planner.steps * scenario.spec.planner.dt
    planner = None if pattern is None else partial(DashPlanner, opening=pattern.controls)
    flight = SimulatedFlight(scenario, duration_s, setup, _rig(scenario, setup), planner)
    return flight.run(until=partial(bool, flight.summary.found.finds))


def _first_finds(scenario: Scenario, flights: int, speed_mps: float, pattern: Trajectory | None) -> Row:
    """A seed hides the same target from every search. One never found counts as the whole search."""
    duration_s = scenario.spec.planner.steps * scenario.spec.planner.dt
    setups = (Setup(seed=seed, camera=_CAMERA, target_speed_mps=speed_mps) for seed in range(flights))
    results = [_until_found(scenario, setup, pattern) for setup in setups]
    errors_m = [error_m for result in results for error_m in result["truth"]["find_errors_m"][:1]]
    firsts: list[Row] = [result["finds"][0] if result["finds"] else {} for result in results]
    return {
        "flights": flights,
        "within_10_cm": sum(error_m <= _NEAR_M for error_m in errors_m),
        "false_finds": sum(result["false_finds"] for result in results),
        "with_faults": sum(bool(result["faults"]) for result in results),
        "worst_error_m": max(errors_m, default=None),
        **_mean("detected", [find.get("first_seen_s", duration_s) for find in firsts]),
        **_mean("confirmed", [find.get("time_s", duration_s) for find in firsts]),
    }


def _mean(name: str, times_s: Sequence[float]) -> Row:
    """With its standard error."""
    error_s = float(np.std(times_s)) / math.sqrt(max(len(times_s) - 1, 1))
    return {f"{name}_s": float(np.mean(times_s)), f"{name}_error_s": error_s}
