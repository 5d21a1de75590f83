"""Heat-equation-driven area coverage: fly up the gradient of a heat field fed by what is still uncovered."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from feo_rt.config.scenario import Workspace
from feo_rt.ergodic.basis import CosineBasis
from feo_rt.geometry.columns import (
    DRIVEN,
    POSITION,
)
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.models.governor import follow
from feo_rt.planning.formulate import model_of
from feo_rt.sensing.disk import wavenumbers

_CELLS = 48
_DIFFUSION_LENGTHS = (0.03, 0.1, 0.5)  # of the workspace
_SOURCE_POWERS = (1, 2)  # of the shortfall; the published method squares it, which favours sharp peaks
_CRUISE_SHARES = (0.2, 0.35, 0.6)  # of the speed reached by accelerating over half the workspace


def hedac_flights(level: Scenario) -> Iterator[tuple[list[Trajectory], float]]:
    """One level flight for each setting of its constants, with its mean squared coverage error."""
    for setting in itertools.product(_DIFFUSION_LENGTHS, _CRUISE_SHARES, _SOURCE_POWERS):
        yield _fly(level, *setting)


def _fly(level: Scenario, diffusion: float, cruise: float, power: int) -> tuple[list[Trajectory], float]:
    workspace, planner, envelope = level.spec.workspace, level.spec.planner, level.envelope
    basis, starts = CosineBasis(Workspace(workspace.lower, workspace.upper, _CELLS)), model_of(level).starts
    size_m, cell_m = math.sqrt(basis.size_m.prod()), basis.size_m / _CELLS
    speed_mps = min(cruise * math.sqrt(envelope.control[:2].min() * size_m), envelope.speed_mps)
    radius_m = max(level.camera.radius_per_height * (starts[0, 2] - level.mean_ground_m), cell_m.max())
    # Cosines diagonalise the screened heat equation with insulated edges.
    smoothing = 1.0 / (1.0 + (diffusion * size_m * wavenumbers(basis)) ** 2)
    target, covered = level.map.image(_CELLS), np.zeros((_CELLS, _CELLS))
    (x_m, y_m), means = basis.cell_centres_m(_CELLS), basis.cell_means(_CELLS)
    states, controls = starts.copy(), np.zeros((len(starts), planner.steps, 3))
    for step, vehicle in itertools.product(range(planner.steps), range(len(starts))):
        state = states[vehicle]
        heat = smoothing * (means.T @ np.maximum(target - covered, 0.0) ** power @ means)
        around = basis.cosines(basis.to_unit(state[:2] + np.array([[-0.5], [0.0], [0.5]]) * cell_m))
        nearby = around[:, 0] @ heat @ around[:, 1].T
        uphill = np.array([nearby[2, 1] - nearby[0, 1], nearby[1, 2] - nearby[1, 0], 0.0]) / [*cell_m, 1.0]
        wanted_mps = speed_mps * uphill / (np.linalg.norm(uphill) or 1.0)
        push = (wanted_mps - state[DRIVEN]) / planner.dt
        stage = np.concatenate(
            [state[POSITION] + planner.dt * (state[DRIVEN] + wanted_mps) / 2, wanted_mps, push]
        )
        controls[vehicle, step] = follow(envelope, planner.dt, state, stage[None])[0]
        state[:] = Trajectory.integrate(state, controls[vehicle, step, None], planner.dt).states[1]
        inside_m = radius_m - np.hypot(x_m[:, None] - state[0], y_m - state[1])
        disk = np.clip(inside_m / cell_m.max() + 0.5, 0.0, 1.0)
        covered += disk / ((disk.mean() or 1.0) * planner.steps * len(starts))
    flight = [
        Trajectory.integrate(start, own, planner.dt) for start, own in zip(starts, controls, strict=True)
    ]
    return flight, float(((covered - target) ** 2).mean())
