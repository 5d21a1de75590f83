"""Plans a path whose view covers a 3D object, in the paper's three ways."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.geometry.envelope import Envelope
from feo_rt.objects.basis import MeshBasis
from feo_rt.objects.footprints import AimedCone, GaussianFootprint, OrientedCone
from feo_rt.objects.mesh import MeshSurface
from feo_rt.objects.problem import SLACK, ObjectProblem, RateLimits, StandOff, single_integrator
from feo_rt.objects.tour import object_tour
from feo_rt.optimize.newton import NewtonSolver
from feo_rt.optimize.objective import Objective
from feo_rt.sensing.footprint import Footprint
from feo_rt.sensing.samples import cone_pattern

Method = Literal["aimed", "oriented", "gaussian"]
METHODS = get_args(Method)
MODES = 100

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


@dataclass(frozen=True, eq=False)
class Inspection:
    poses: FloatArray  # (steps + 1, 5): x, y, z, tilt, yaw, joined by straight steps
    converged: bool
    ergodicity: float  # by the method's own footprint
    initial_ergodicity: float
    camera_ergodicity: float  # by the view cone, whatever the method
    missed_share: float  # of the camera's rays
    clearance_m: float  # the path is nowhere nearer to the object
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
    """The best iterate that keeps to the limits. The first guess does, so there always is one."""
    cone = OrientedCone(surface, basis.values, cone_pattern(settings.half_angle_deg, rings=3, spokes=12))
    aimed, target = AimedCone(surface, basis.area_shares, cone), basis.coefficients(density)
    nearest_m = surface.vertex_distance_m(settings.standoff_m, settings.speed_mps * settings.dt_s)
    # The Gaussian has the spread of the cone's rays from a little beyond the stand-off.
    sigma_m = max(0.6 * nearest_m * np.tan(np.radians(settings.half_angle_deg)), 0.5 * surface.edge_m)
    footprints: dict[str, Footprint] = {
        "aimed": aimed,
        "oriented": cone,
        "gaussian": GaussianFootprint(surface, basis.area_shares, basis.values, sigma_m),
    }
    guess = object_tour(
        surface, basis.area_shares, density, nearest_m, settings.speed_mps * settings.dt_s, settings.steps
    )
    if method == "oriented":
        guess = _within_angular_rate(aimed.aimed(guess), settings)
    problem = _problem(
        surface,
        footprints[method],
        Objective(basis.weights, target, settings.steps),
        guess[0],
        nearest_m,
        settings,
    )
    solver = NewtonSolver(problem)
    controls = np.diff(guess, axis=0) / settings.dt_s
    solver.restart(controls)
    solver.iterate()  # compiles, which the time leaves out

    began_s = time.perf_counter()
    solver.restart(controls)
    initial = problem.ergodic_cost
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
        solver.pace.iterations,
        solve_ms,
    )


def _problem(
    surface: MeshSurface,
    footprint: Footprint,
    objective: Objective,
    start: FloatArray,
    nearest_m: float,
    settings: Settings,
) -> ObjectProblem:
    control = np.array([settings.speed_mps] * 3 + [settings.angular_rate] * (len(start) - 3))
    everywhere_m = np.full(3, np.inf)
    detail_m = float(np.sqrt(surface.vertex_areas_m2.sum() / MODES))
    envelope = Envelope(-everywhere_m, everywhere_m, control, settings.speed_mps, np.inf, detail_m, 0.0)
    constraints = [
        RateLimits(settings.steps, control),
        StandOff(settings.steps, surface, nearest_m, 2.0 * nearest_m + surface.size_m),
    ]
    return ObjectProblem(
        surface,
        single_integrator(settings.dt_s, len(start)),
        envelope,
        footprint,
        objective,
        start,
        constraints,
    )


def _descend(solver: NewtonSolver, guess: FloatArray, nearest_m: float) -> tuple[FloatArray, float, bool]:
    problem = solver.problem
    rates, stand_off = problem.constraints[-2:]
    best, lowest, to_beat, last_gain = guess.copy(), problem.ergodic_cost, np.inf, 0
    while solver.pace.iterations < _MOST_ITERATIONS:
        solver.iterate()
        feasible = (
            np.abs(rates.values) <= problem.envelope.control[2:]
        ).all() and stand_off.values.min() >= nearest_m
        if feasible and problem.ergodic_cost < lowest:
            best[1:], lowest = problem.poses, problem.ergodic_cost
        if lowest < to_beat:
            to_beat, last_gain = 0.95 * lowest, solver.pace.iterations
        settled = problem.ergodic_cost > 0.5 * lowest  # else a much better path is still being made feasible
        if lowest <= _GOOD_ENOUGH or (settled and solver.pace.iterations - last_gain >= _PATIENCE):
            return best, lowest, True
    return best, lowest, False


def _within_angular_rate(poses: FloatArray, settings: Settings) -> FloatArray:
    """Follow the poses' tilt and yaw as closely as the rate allows."""
    most = (1.0 - SLACK) * settings.angular_rate * settings.dt_s
    for before, pose in itertools.pairwise(poses):
        turn = (pose[3:] - before[3:] + np.pi) % (2.0 * np.pi) - np.pi
        pose[3:] = before[3:] + np.clip(turn, -most, most)
    return poses
