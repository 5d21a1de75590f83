"""Plans a path whose view covers a 3D object, in the paper's three ways."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.costs.ergodic import ErgodicCost
from feo_rt.errors import InputError
from feo_rt.objects.basis import MeshBasis
from feo_rt.objects.footprints import AimedCone, GaussianFootprint, OrientedCone
from feo_rt.objects.mesh import MeshSurface
from feo_rt.objects.problem import SLACK, NoContact, RateLimits, StandOff, single_integrator
from feo_rt.objects.sightings import Sightings, sightings
from feo_rt.objects.tour import object_tour
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.problem import Problem
from feo_rt.optimize.progress import progress
from feo_rt.sensing.footprint import Footprint
from feo_rt.sensing.samples import cone_pattern

Method = Literal["aimed", "oriented", "gaussian"]
METHODS = get_args(Method)
MODES = 100

_OVERLAP = 1.3
_WHOLE, _LEAST_GAIN = 0.985, 0.003  # of the map seen
_MOST_DISTANCES, _FURTHER = 4, 1.4
_MOST_ITERATIONS = 500
_PATIENCE = 30  # iterations without a gain of 5% that end the search
_GOOD_ENOUGH = 1e-7  # the paper stops at 2e-6


@dataclass(frozen=True)
class Settings:
    standoff_m: float
    speed_mps: float
    steps: int
    dt_s: float
    half_angle_deg: float
    angular_rate: float  # rad/s, for the method "oriented"
    view_distance_m: float | None = None  # None: as near as still shows the whole object


@dataclass(frozen=True, eq=False)
class Inspection:
    poses: FloatArray  # (steps + 1, 5): x, y, z, tilt, yaw, joined by straight steps
    converged: bool
    ergodicity: float  # by the method's own footprint
    initial_ergodicity: float
    camera_ergodicity: float  # by the view cone, whatever the method
    missed_share: float  # of the camera's rays
    clearance_m: float  # the path is nowhere nearer to the object
    sightings: Sightings
    view_distance_m: float  # of the first guess
    iterations: int
    solve_ms: float


def focus_density(surface: MeshSurface, basis: MeshBasis, foci: Sequence[Sequence[float]]) -> FloatArray:
    """At each vertex: uniform without foci, else an equal share of the attention for each x, y, z, sigma."""
    density = np.zeros(len(surface.mesh.vertices_m)) + (not foci)
    for *centre_m, sigma_m in foci:
        squares = ((surface.mesh.vertices_m - centre_m) ** 2).sum(axis=1) / max(sigma_m, surface.edge_m) ** 2
        if squares[basis.area_shares > 0.0].min() > 9.0:
            fix = "Give a point on or near the surface, in the mesh file's own coordinates."
            raise InputError("a focus is more than three sigmas from the object", fix, place="--focus")
        bell = np.exp(-0.5 * squares)
        density += bell / (bell @ basis.area_shares)
    return density


def plan_inspection(
    surface: MeshSurface, basis: MeshBasis, density: FloatArray, method: Method, settings: Settings
) -> Inspection:
    """From further and further away, until the camera sees nearly all, or hardly more than before."""
    if settings.view_distance_m is not None:
        return _plan_from(settings.view_distance_m, surface, basis, density, method, settings)
    distance_m, tried = _sweeping_distance_m(basis, density, settings), list[Inspection]()
    for _ in range(_MOST_DISTANCES):
        tried.append(_plan_from(min(distance_m, surface.size_m), surface, basis, density, method, settings))
        seen = [0.0, *(each.sightings.seen for each in tried)]
        if seen[-1] >= _WHOLE or seen[-1] < seen[-2] + _LEAST_GAIN or distance_m >= surface.size_m:
            break
        distance_m = _FURTHER * tried[-1].view_distance_m
    best = max(tried, key=lambda each: each.sightings.seen)
    iterations, solve_ms = sum(each.iterations for each in tried), sum(each.solve_ms for each in tried)
    return replace(best, iterations=iterations, solve_ms=solve_ms)


def _sweeping_distance_m(basis: MeshBasis, density: FloatArray, settings: Settings) -> float:
    """From which the footprints along a path at full speed cover what matters `_OVERLAP` times over."""
    evenness = (basis.area_shares @ density) ** 2 / (basis.area_shares @ density**2)
    each_m2 = _OVERLAP * evenness * basis.area_m2 / settings.steps
    radius_m = max(each_m2 / (2.0 * settings.speed_mps * settings.dt_s), np.sqrt(each_m2 / np.pi))
    return float(radius_m / np.tan(np.radians(settings.half_angle_deg)))


def _plan_from(
    distance_m: float,
    surface: MeshSurface,
    basis: MeshBasis,
    density: FloatArray,
    method: Method,
    settings: Settings,
) -> Inspection:
    """The best iterate that keeps to the limits. The first guess does, so there always is one."""
    cone = OrientedCone(surface, basis.values, cone_pattern(settings.half_angle_deg, rings=3, spokes=12))
    aimed, target = AimedCone(surface, basis.area_shares, cone), basis.coefficients(density)
    nearest_m = surface.vertex_distance_m(settings.standoff_m, settings.speed_mps * settings.dt_s)
    distance_m = max(distance_m, nearest_m)
    # The Gaussian has the spread of the cone's rays from a little beyond that distance.
    sigma_m = max(0.6 * distance_m * np.tan(np.radians(settings.half_angle_deg)), 0.5 * surface.edge_m)
    footprints: dict[str, Footprint] = {
        "aimed": aimed,
        "oriented": cone,
        "gaussian": GaussianFootprint(surface, basis.area_shares, basis.values, sigma_m),
    }
    guess = object_tour(
        surface, basis.area_shares, density, distance_m, settings.speed_mps * settings.dt_s, settings.steps
    )
    if method == "oriented":
        guess = _within_angular_rate(aimed.aimed(guess), settings)
    problem = _problem(
        surface,
        footprints[method],
        (basis.weights, target),
        guess[0],
        (nearest_m, 2.0 * distance_m + surface.size_m),
        settings,
    )
    solver = NewtonSolver(problem)
    controls = np.diff(guess, axis=0) / settings.dt_s
    solver.restart(controls)
    solver.iterate()  # compiles, which the time leaves out

    began_s = time.perf_counter()
    solver.restart(controls)
    initial = problem.cost.value
    poses, ergodicity, converged = _descend(solver, guess, nearest_m)
    solve_ms = 1e3 * (time.perf_counter() - began_s)

    poses = poses if method == "oriented" else aimed.aimed(poses)
    by_camera = basis.distance(cone.coverage(poses[1:]).mean(axis=0) @ basis.values, target)
    missed = cone.missed_share(poses[1:])
    clearance_m = surface.clearance_m(poses[:, :3])
    return Inspection(
        poses,
        converged,
        ergodicity,
        initial,
        by_camera,
        missed,
        clearance_m,
        sightings(surface, density, poses[1:], settings.half_angle_deg),
        distance_m,
        solver.iterations,
        solve_ms,
    )


def _problem(
    surface: MeshSurface,
    footprint: Footprint,
    weights_and_target: tuple[FloatArray, FloatArray],
    start: FloatArray,
    distances_m: tuple[float, float],
    settings: Settings,
) -> Problem:
    control = np.array([settings.speed_mps] * 3 + [settings.angular_rate] * (len(start) - 3))
    space, steps = single_integrator(settings.dt_s, control), settings.steps
    detail_m = float(np.sqrt(surface.vertex_areas_m2.sum() / MODES))
    cost = ErgodicCost(footprint, *weights_and_target, steps, space.pose_columns, detail_m)
    limits = [
        NoContact(steps, surface, start[:3]),
        RateLimits(steps, control),
        StandOff(steps, surface, *distances_m),
    ]
    return Problem(space, cost, limits, start[None], steps)


def _descend(solver: NewtonSolver, guess: FloatArray, nearest_m: float) -> tuple[FloatArray, float, bool]:
    problem = solver.problem
    rates, stand_off = problem.constraints[-2:]
    best, lowest, to_beat, last_gain = guess.copy(), problem.cost.value, np.inf, 0
    while solver.iterations < _MOST_ITERATIONS:
        solver.iterate()
        progress().done += 1
        feasible = (
            np.abs(rates.values) <= problem.model.control_limits[2:]
        ).all() and stand_off.values.min() >= nearest_m
        if feasible and problem.cost.value < lowest:
            best[1:], lowest = problem.poses, problem.cost.value
        if lowest < to_beat:
            to_beat, last_gain = 0.95 * lowest, solver.iterations
        settled = problem.cost.value > 0.5 * lowest  # else a much better path is still being made feasible
        if lowest <= _GOOD_ENOUGH or (settled and solver.iterations - last_gain >= _PATIENCE):
            return best, lowest, True
    return best, lowest, False


def _within_angular_rate(poses: FloatArray, settings: Settings) -> FloatArray:
    """Follow the poses' tilt and yaw as closely as the rate allows."""
    most = (1.0 - SLACK) * settings.angular_rate * settings.dt_s
    for before, pose in itertools.pairwise(poses):
        turn = (pose[3:] - before[3:] + np.pi) % (2.0 * np.pi) - np.pi
        pose[3:] = before[3:] + np.clip(turn, -most, most)
    return poses
