"""What the mocap system sees of one vehicle: late, noisy, in its own frame, and sometimes wrong."""

import math
from collections import deque

import numpy as np

from feo_rt.arrays import Quaternion, Vec3
from feo_services.messages.mocap import Body
from feo_services.sim.setup import MocapSetup
from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie
from feo_services.sim.vehicle.spatial import UP, ZERO, add, compose, inverse, rotate, turn

_JUMP_M = 0.5
_FAULTY_DELAY_S = 0.1
_Z_UP_TO_Y_UP = turn((1.0, 0.0, 0.0), -math.pi / 2)
_HALF_TURN = turn(UP, math.pi)


class Tracker:
    def __init__(self, setup: MocapSetup, vehicle: SimulatedCrazyflie, random: np.random.Generator) -> None:
        self._setup, self._vehicle, self._random = setup, vehicle, random
        self._to_streamed = inverse(setup.rotation)
        if setup.up_axis == "y":
            self._to_streamed = compose(_Z_UP_TO_Y_UP, self._to_streamed)
        heading = random.uniform(0, 2 * math.pi)
        self._jump_m = (_JUMP_M * math.cos(heading), _JUMP_M * math.sin(heading), 0.0)
        self._pipeline: deque[Body] = deque()
        self._last: Body | None = None

    def capture(self) -> Body | None:
        """Call once a frame. None: the body is not in this frame."""
        faults, setup = self._vehicle.faults, self._setup
        late_frames, remainder = divmod(setup.delay_s * setup.rate_hz, 1)
        if "mocap-delay" in faults:
            late_frames += round(_FAULTY_DELAY_S * setup.rate_hz)
        self._pipeline.append(self._streamed(*self._marker_pose(remainder / setup.rate_hz)))
        body = None
        while len(self._pipeline) > late_frames:  # a growing delay leaves a gap; a shrinking one skips
            body = self._pipeline.popleft()
        if "mocap-loss" in faults:
            return None
        if "mocap-freeze" in faults:
            return self._last
        self._last = body or self._last
        return body

    def _marker_pose(self, age_s: float) -> tuple[Vec3, Quaternion]:
        vehicle, record = self._vehicle, self._vehicle.record
        attitude = record["attitude"].tolist()
        position_m = add(vehicle.position_m, record["velocity_mps"].tolist(), -age_s)
        position_m = add(position_m, rotate(attitude, vehicle.setup.marker_offset_m), 1.0)
        if "mocap-jump" in vehicle.faults:
            position_m = add(position_m, self._jump_m, 1.0)
        if "mocap-flip" in vehicle.faults:
            attitude = compose(attitude, _HALF_TURN)
        return position_m, compose(attitude, vehicle.setup.marker_rotation)

    def _streamed(self, position_m: Vec3, attitude: Quaternion) -> Body:
        setup, noise = self._setup, self._random.standard_normal(6).tolist()
        position_m = add(add(position_m, noise[:3], setup.noise_m), setup.translation_m, -1.0)
        attitude = compose(self._to_streamed, compose(attitude, turn(noise[3:], setup.angle_noise)))
        if setup.up_axis == "y":  # such a system gives its bodies an upward y axis too
            attitude = compose(attitude, inverse(_Z_UP_TO_Y_UP))
        return Body(add(ZERO, rotate(self._to_streamed, position_m), 1 / setup.scale), attitude)
