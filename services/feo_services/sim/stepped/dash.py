"""The worst planner that the streamer must still accept: it dashes from corner to corner at the limits."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.arrays import FloatArray
from feo_rt.config.rig import Rig
from feo_rt.config.scenario import Limits
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.safety.phases import Phase
from feo_services.messages.base import Message
from feo_services.messages.planner import Plan
from feo_services.messages.streamer import Status

DT_S = 0.1


def dash(limits: Limits, offset_m: FloatArray) -> FloatArray:
    """Accelerations for a straight leg from rest to rest, as fast as whole steps allow."""
    cruise_s = float(np.linalg.norm(offset_m)) / (limits.speed or math.inf)
    squared_s2 = (np.abs(offset_m) / limits.acceleration).max()
    ramp = max(1, math.ceil(squared_s2 / max(cruise_s, math.sqrt(squared_s2), DT_S) / DT_S))
    steps = max(ramp, math.ceil(cruise_s / DT_S), math.ceil(squared_s2 / (ramp * DT_S**2)))
    signs = np.repeat([1.0, 0.0, -1.0], [ramp, steps - ramp, ramp])
    return signs[:, None] * offset_m / (ramp * steps * DT_S**2)


def as_plan(
    trajectory: Trajectory, vehicle: int = 0, plan_id: int = 0, epoch: int = 1, search_steps: int = 10
) -> Plan:
    return Plan(
        vehicle=vehicle,
        plan_id=plan_id,
        epoch=epoch,
        start_time_s=trajectory.start_time_s,
        dt_s=trajectory.dt_s,
        state=trajectory.states[0].tolist(),
        controls=trajectory.controls.astype("<f8").tobytes(),
        search_steps=search_steps,
        state_time_s=trajectory.start_time_s - 0.1,
        certificate_excess=0.0,
    )


class DashPlanner:
    """For one vehicle, over a flat floor with no zones, or along `corners_m`.

    It first flies `opening`, the controls of a plan from the scenario's start, and brakes.
    """

    subscriptions: tuple[type[Message], ...] = (Status,)
    tick_period_s = DT_S

    def __init__(
        self,
        scenario: Scenario,
        rig: Rig,
        corners_m: Iterable[ArrayLike] | None = None,
        opening: FloatArray | None = None,
    ) -> None:
        self._opening = opening
        self._limits = limits = scenario.spec.limits
        self._lead_s = 0.05 + rig.vehicles[0].command_delay_s
        self._size = 8 if scenario.spec.vehicle.gimbal else 6
        (west, south, floor), (east, north, top) = limits.lower, limits.upper
        corners = [(east, north, top), (east, south, top), (west, south, floor), (west, north, top)]
        self._corners = itertools.cycle(np.array(corners_m or corners, dtype=float))
        self._ids = itertools.count()
        self._status: Status | None = None
        self._path: Trajectory | None = None

    def on_message(self, message: Message, now_s: float) -> Sequence[Message]:
        if isinstance(message, Status):
            self._status = message
        return ()

    def tick(self, now_s: float) -> Sequence[Message]:
        status = self._status
        if status is None or status.phase not in (Phase.AWAIT_PLAN, Phase.SEARCH):
            return ()
        if status.plan_id < 0 or self._path is None:
            state = np.array([*status.position_m, 0, 0, 0, status.tilt, status.yaw])[: self._size]
            resting = np.zeros((1, self._size - 3))
            if self._opening is not None:
                end_mps = DT_S * self._opening.sum(axis=0)
                steps = math.ceil((np.abs(end_mps) / self._limits.acceleration).max() / DT_S + 1e-9)
                resting = np.vstack([self._opening, np.tile(-end_mps / (steps * DT_S), (steps, 1))])
                self._opening = None
            self._path = Trajectory.integrate(state, resting, DT_S, now_s + self._lead_s)
        path = self._path
        knot = min(math.ceil((now_s + self._lead_s - path.start_time_s) / DT_S - 1e-6), len(path.controls))
        controls = path.controls[knot:]
        if len(controls) < 20:
            leg = dash(self._limits, next(self._corners) - path.states[-1, :3])
            controls = np.vstack([controls, np.pad(leg, ((0, 0), (0, self._size - 6)))])
        start_s = max(path.start_time_s + knot * DT_S, now_s + self._lead_s)
        self._path = Trajectory.integrate(path.states[knot], controls, DT_S, start_s)
        return [as_plan(self._path, plan_id=next(self._ids), epoch=status.epoch)]
