"""One run of `feo inspect`, from its arguments to its files."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from feo_rt.config.caps import MAX_MAGNITUDE
from feo_rt.errors import InputError
from feo_rt.files.mesh import Mesh, load_mesh
from feo_rt.objects.basis import MeshBasis
from feo_rt.objects.inspection import MODES, Settings, focus_density, plan_inspection
from feo_rt.objects.mesh import MeshSurface
from feo_tools.command_line.scenario_choice import check_picture_name

_MOST_STEPS = 5_000
_DISTANCES = {"p50": 0.5, "p95": 0.95, "max": 1.0}
_ENOUGH = 0.97
_TO_Z_UP = {"y": np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]]), "z": np.eye(3)}


def inspect_mesh(arguments: argparse.Namespace, out: Path | None, plot: Path | None) -> dict[str, Any]:
    _check_arguments(arguments)
    turn, (vertices_m, faces) = _TO_Z_UP[arguments.up_axis], load_mesh(arguments.mesh)
    try:
        surface = MeshSurface(Mesh(vertices_m @ turn, faces))
    except InputError as error:
        raise InputError(error.cause, error.fix, error.file or arguments.mesh) from None
    settings = _settings(arguments, surface.size_m)
    basis = MeshBasis(surface.mesh, surface.vertex_areas_m2, MODES)
    density = focus_density(surface, basis, [[*(focus[:3] @ turn), focus[3]] for focus in arguments.focus])
    left_out = 1.0 - basis.area_m2 / surface.vertex_areas_m2.sum()
    if left_out > 1e-3:
        print(
            f"note: {left_out:.1%} of the area is in loose pieces, avoided but not searched", file=sys.stderr
        )
    result = plan_inspection(surface, basis, density, arguments.method, settings)
    if result.sightings.seen < _ENOUGH:
        fix = "Unless no camera can see it, raise --steps, --half-angle-deg or --view-distance"
        print(f"note: {1 - result.sightings.seen:.0%} of the surface was not seen. {fix}", file=sys.stderr)
    if out:
        table = np.column_stack([settings.dt_s * np.arange(len(result.poses)), result.poses])
        np.savetxt(out, table, fmt="%.17g", delimiter=",", header="t,x,y,z,tilt,yaw", comments="")
    if plot:
        from feo_tools.objects.picture import draw_inspection

        draw_inspection(surface, basis, density, result, settings).savefig(plot)
    return {
        "status": "converged" if result.converged else "iteration_limit",
        "method": arguments.method,
        "ergodicity": result.ergodicity,
        "initial_ergodicity": result.initial_ergodicity,
        "camera_ergodicity": result.camera_ergodicity,
        "seen": result.sightings.seen,
        "seen_from": {name: result.sightings.distance_m(share) for name, share in _DISTANCES.items()},
        "view_distance": result.view_distance_m,
        "missed_rays": result.missed_share,
        "clearance": result.clearance_m,
        "standoff": settings.standoff_m,
        "speed": settings.speed_mps,
        "faces": len(faces),
        "iterations": result.iterations,
        "solve_ms": result.solve_ms,
    }


def _check_arguments(arguments: argparse.Namespace) -> None:
    if arguments.plot:
        check_picture_name(arguments.plot)
        if arguments.out and arguments.out.resolve() == arguments.plot.resolve():
            raise InputError("--out and --plot name the same file", "Choose two names.", arguments.out)
    _check_range("--steps", arguments.steps, 10, _MOST_STEPS)
    _check_range("--dt", arguments.dt, 1e-3, 1e3)
    _check_range("--half-angle-deg", arguments.half_angle_deg, 0.1, 80.0)
    _check_range("--angular-rate", arguments.angular_rate, 1e-3, 1e3)
    for *centre_m, sigma_m in arguments.focus:
        _check_range("--focus SIGMA", sigma_m, 1 / MAX_MAGNITUDE, MAX_MAGNITUDE)
        for coordinate_m in centre_m:
            _check_range("--focus", coordinate_m, -MAX_MAGNITUDE, MAX_MAGNITUDE)


def _settings(arguments: argparse.Namespace, size_m: float) -> Settings:
    standoff_m = size_m / 40 if arguments.standoff is None else arguments.standoff
    speed_mps = size_m / 28 / arguments.dt if arguments.speed is None else arguments.speed
    why = f" The object measures {size_m:.4g} across, in the mesh's own unit."
    _check_range("--standoff", standoff_m, 1e-3 * size_m, 10.0 * size_m, why)
    _check_range("--speed", speed_mps, 1e-4 * size_m / arguments.dt, size_m / arguments.dt, why)
    if arguments.view_distance is not None:
        _check_range("--view-distance", arguments.view_distance, 1e-3 * size_m, 10.0 * size_m, why)
    return Settings(
        standoff_m,
        speed_mps,
        arguments.steps,
        arguments.dt,
        arguments.half_angle_deg,
        arguments.angular_rate,
        arguments.view_distance,
    )


def _check_range(flag: str, value: float, lowest: float, highest: float, why: str = "") -> None:
    if not lowest <= value <= highest:
        raise InputError(
            f"{value:g} is out of range", f"Give {lowest:.4g} to {highest:.4g}.{why}", place=flag
        )
