"""The paper's terrain model in array code, for the rivals. `xp` is numpy, or JAX's version of it."""

from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import (
    POSITION,
)
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.cones.height_tables import HeightTable, height_table
from feo_rt.sensing.footprint import Footprint
from feo_rt.sensing.samples import GRAZING, REACH, cone_pattern, sensor_frames

Array = Any


def ground(xp: Any, table: HeightTable, points_m: Array) -> tuple[Array, Array]:
    """The height under `points_m`, and the normal there, scaled to a z of 1."""
    firsts, weights, rates = [], [], []
    for axis, (lower_m, per_m) in enumerate(
        [(table.lower_x_m, table.cells_per_m_x), (table.lower_y_m, table.cells_per_m_y)]
    ):
        cells, unclipped = table.nodes.shape[axis] - 2, (points_m[..., axis] - lower_m) * per_m
        position = xp.clip(unclipped, 0.0, cells)
        first = xp.minimum(xp.floor(position), cells - 1)
        offset = position - first - 0.5
        turned = xp.clip(offset / table.rounding + 0.5, 0.0, 1.0)
        after = turned * (offset + 0.5 * table.rounding * (1.0 - turned))
        firsts.append(first.astype(int)[..., None] + xp.arange(3))
        weights.append(xp.stack([after - offset, 1.0 - 2.0 * after + offset, after], axis=-1))
        rates.append(
            xp.stack([turned - 1.0, 1.0 - 2.0 * turned, turned], axis=-1)
            * (per_m * (position == unclipped))[..., None]
        )
    nodes = xp.asarray(table.nodes)[firsts[0][..., :, None], firsts[1][..., None, :]]
    rows, row_rates = (
        (nodes * weights[1][..., None, :]).sum(axis=-1),
        (nodes * rates[1][..., None, :]).sum(axis=-1),
    )
    slope_x, slope_y = (rows * rates[0]).sum(axis=-1), (row_rates * weights[0]).sum(axis=-1)
    return (rows * weights[0]).sum(axis=-1), xp.stack([-slope_x, -slope_y, xp.ones_like(slope_x)], axis=-1)


def tangent_planes(xp: Any, table: HeightTable, positions_m: Array, axes: Array) -> tuple[Array, Array]:
    """Where each axis first meets the ground, and the normal there: eight samples, then Newton's method."""
    drop = xp.maximum(-axes[:, 2], GRAZING)
    levels_m = np.linspace(table.highest_m, table.nodes.min() - 1e-6, 8)
    lengths_m = xp.maximum(positions_m[:, 2:] - levels_m, 0.0) / drop[:, None]
    samples_m = positions_m[:, None] + lengths_m[..., None] * axes[:, None]
    under = xp.argmax(samples_m[..., 2] <= ground(xp, table, samples_m)[0], axis=1)
    far_m, near_m = (lengths_m[xp.arange(len(axes)), xp.maximum(under - back, 0)] for back in (0, 1))
    length_m = 0.5 * (near_m + far_m)
    for _ in range(4):
        contacts_m = positions_m + length_m[:, None] * axes
        height_m, normals = ground(xp, table, contacts_m)
        approach = xp.maximum(-(normals * axes).sum(axis=1), GRAZING)
        length_m = xp.clip(length_m + (contacts_m[:, 2] - height_m) / approach, near_m, far_m)
    return positions_m + length_m[:, None] * axes, normals


def meet_planes(
    xp: Any, positions_m: Array, rays: Array, planes: tuple[Array, Array], reach_m: float
) -> tuple[Array, Array, Array]:
    """For rays (n, M, 3): each one's length, the paper's D, and its credit, which is 0 for a miss."""
    contacts_m, normals = planes
    approach = -(rays * normals[:, None]).sum(axis=2)
    facing = approach > GRAZING * xp.linalg.norm(normals, axis=1)[:, None]
    approach = xp.maximum(approach, GRAZING)
    length_m = ((positions_m - contacts_m) * normals).sum(axis=1)[:, None] / approach
    return length_m, approach, (facing & (length_m < reach_m)) / rays.shape[1]


class AnalyticCone(Footprint):
    """The paper's analytic Jacobians in numpy.

    Without `reuse`, each sample works out its own ray table entry, sensor frame and axis-to-angle Jacobian,
    which are what the paper computes once.
    """

    def __init__(self, scenario: Scenario, reuse: bool) -> None:
        self._sensor, self._basis, self._reuse = (
            scenario.spec.sensor,
            scenario.basis,
            reuse,
        )
        self._table, self._reach_m = height_table(scenario.surface), REACH * scenario.camera.width_m
        self._pattern = cone_pattern(self._sensor.half_angle_deg, self._sensor.rings, self._sensor.spokes)

    def evaluate(self, poses: FloatArray, coefficients: FloatArray, overhang: FloatArray) -> None:
        unit, credit, *_ = self._land(poses, self._pattern @ sensor_frames(poses))
        along_x, along_y = self._basis.cosines(unit[..., 0]), self._basis.cosines(unit[..., 1])
        coefficients[:] = ((credit[..., None] * along_x).mT @ along_y).reshape(len(poses), -1)
        overhang[:, 0::2], overhang[:, 1::2] = -unit.min(axis=1), unit.max(axis=1) - 1.0

    def linearize(self, poses: FloatArray, jacobian: FloatArray, overhang_jacobian: FloatArray) -> None:
        rays, turns = self._rays_and_turns(poses)
        unit, credit, length_m, approach, normals = self._land(poses, rays)
        by_position = np.eye(2, 3) + (rays[..., :2] / approach[..., None])[..., None] * normals[:, None, None]
        by_angles = length_m[..., None, None] * by_position @ turns
        motion = np.concatenate([by_position, by_angles], axis=3) / self._basis.size_m[:, None]
        waves, phases = self._basis.cosines(unit), np.pi * self._basis.orders
        slopes = -self._basis.gain * phases * np.sin(unit[..., None] * phases)
        for coordinate in range(poses.shape[1]):
            moved = slopes * (credit[..., None] * motion[..., coordinate])[..., None]
            by_mode = moved[:, :, 0].mT @ waves[:, :, 1] + waves[:, :, 0].mT @ moved[:, :, 1]
            jacobian[:, coordinate] = by_mode.reshape(len(poses), -1)
        each, axes = np.arange(len(poses))[:, None], np.arange(2)
        overhang_jacobian[:, 0::2] = -motion[each, unit.argmin(axis=1), axes]
        overhang_jacobian[:, 1::2] = motion[each, unit.argmax(axis=1), axes]

    def _rays_and_turns(self, poses: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each ray (n, M, 3), and its derivatives by tilt and yaw (n, M, 3, 2)."""
        if self._reuse:
            pattern, frames = self._pattern[:, None], sensor_frames(poses)[:, None]
        else:
            pattern = np.array(
                [
                    cone_pattern(self._sensor.half_angle_deg, self._sensor.rings, self._sensor.spokes)
                    for _ in poses
                ]
            )[:, :, None]
            frames = sensor_frames(np.repeat(poses, len(self._pattern), axis=0)).reshape(len(poses), -1, 3, 3)
        by_tilt, by_yaw = np.cross(frames, frames[:, :, 2:]), np.cross([0.0, 0.0, 1.0], frames)
        return (pattern @ frames)[:, :, 0], np.concatenate([pattern @ by_tilt, pattern @ by_yaw], axis=2).mT

    def _land(self, poses: FloatArray, rays: FloatArray) -> tuple[FloatArray, ...]:
        planes = tangent_planes(np, self._table, poses[:, POSITION], rays[:, 0])
        length_m, approach, credit = meet_planes(np, poses[:, POSITION], rays, planes, self._reach_m)
        unit = self._basis.to_unit(poses[:, None, :2] + length_m[..., None] * rays[..., :2])
        return unit, credit, length_m, approach, planes[1]
