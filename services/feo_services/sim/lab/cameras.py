"""What the mocap system sees: late, noisy, in its own frame, and sometimes wrong or wrongly named."""

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from feo_rt.arrays import Quaternion, Vec3
from feo_services.messages.mocap import Body
from feo_services.sim.faults import InjectedFault
from feo_services.sim.setup import MocapSetup, body_name
from feo_services.sim.vehicle.crazyflie import SimulatedCrazyflie
from feo_services.sim.vehicle.noise import Noise
from feo_services.sim.vehicle.spatial import UP, ZERO, add, compose, inverse, rotate, turn

NAMING_KINDS = ("spare-body", "crossed-bodies", "marker-swap")

_LEVEL = (0.0, 0.0, 0.0, 1.0)
_Z_UP_TO_Y_UP = turn((1.0, 0.0, 0.0), -math.pi / 2)
_FLICKER_SPELLS_S = (0.14, 0.06)  # the mean stay with the right solution, and with the wrong one


class Cameras:
    """One more name than there are vehicles is kept for a spare, which is stood up if a fault needs it."""

    def __init__(
        self,
        setup: MocapSetup,
        vehicles: Sequence[SimulatedCrazyflie],
        make_spare: Callable[[], SimulatedCrazyflie],
        random: np.random.Generator,
    ) -> None:
        self.names = [body_name(index) for index in range(len(vehicles) + 1)]
        self._setup, self._make_spare, self._random = setup, make_spare, random
        self._vehicle_count = len(vehicles)
        self._trackers = [Tracker(setup, vehicle, random.spawn(1)[0]) for vehicle in vehicles]
        self._given_names = list(self.names)  # to each tracker

    @property
    def is_held_up(self) -> bool:
        """The last frame was late for every body, so none is sent."""
        return all(tracker.is_held_up for tracker in self._trackers)

    def capture(self) -> dict[str, Body]:
        seen = zip(self._given_names, [tracker.capture() for tracker in self._trackers], strict=False)
        return {name: body for name, body in seen if body is not None}

    def mix_up(self, fault: InjectedFault) -> None:
        """Two bodies vanish for the fault's duration, if it has one, and then have each other's names."""
        one, count = max(fault.vehicle, 0), self._vehicle_count
        other = count if fault.kind == "spare-body" or count == 1 else (one + 1) % count
        if other == len(self._trackers):
            self._trackers.append(Tracker(self._setup, self._make_spare(), self._random.spawn(1)[0]))
        names = self._given_names
        names[one], names[other] = names[other], names[one]
        if math.isfinite(fault.duration_s):
            for index in (one, other):
                self._trackers[index].hide(fault.duration_s)


class Tracker:
    def __init__(self, setup: MocapSetup, vehicle: SimulatedCrazyflie, random: np.random.Generator) -> None:
        self._setup, self._vehicle, self._random = setup, vehicle, random
        self._noise = Noise(random.spawn(1)[0], 6)
        self._to_streamed = inverse(setup.rotation)
        if setup.up_axis == "y":
            self._to_streamed = compose(_Z_UP_TO_Y_UP, self._to_streamed)
        self._is_mounted_plainly = (vehicle.setup.marker_offset_m, vehicle.setup.marker_rotation) == (
            ZERO,
            _LEVEL,
        )
        heading = random.uniform(0, 2 * math.pi)
        self._jump_way = (math.cos(heading), math.sin(heading), 0.0)
        self._pipeline: deque[Body] = deque()
        self._last: Body | None = None
        self._hidden_frames = 0
        self.is_held_up = False  # the last frame was, by a delay that has grown
        self._has_wrong_solution = False

    def hide(self, duration_s: float) -> None:
        self._hidden_frames = math.ceil(duration_s * self._setup.rate_hz - 1e-6)

    def capture(self) -> Body | None:
        """Call once a frame. None: the body is not in this frame."""
        faults, setup = self._vehicle.faults, self._setup
        delay_s = faults.get("slow-mocap", setup.delay_s) + faults.get("mocap-delay", 0.0)
        late_frames, remainder = divmod(delay_s * setup.rate_hz + 1e-9, 1)
        self._pipeline.append(self._streamed(*self._marker_pose(remainder / setup.rate_hz)))
        body = None
        while len(self._pipeline) > late_frames:  # a growing delay leaves a gap; a shrinking one skips
            body = self._pipeline.popleft()
        self._hidden_frames, self.is_held_up = self._hidden_frames - 1, body is None
        if "mocap-loss" in faults or self._hidden_frames >= 0:
            return None
        if "mocap-freeze" in faults:
            return self._last
        self._last = body or self._last
        return body

    def _marker_pose(self, age_s: float) -> tuple[Vec3, Quaternion]:
        vehicle, record, noise = self._vehicle, self._vehicle.record, self._noise.draw()
        position_m = add(vehicle.position_m, record["velocity_mps"].tolist(), -age_s)
        position_m = add(position_m, (noise[0], noise[1], noise[2]), self._setup.noise_m)
        blur = add(ZERO, (noise[3], noise[4], noise[5]), self._setup.angle_noise)
        attitude = compose(
            record["attitude"].tolist(), turn(add(blur, record["body_rate"].tolist(), -age_s), 1.0)
        )
        if not self._is_mounted_plainly:
            position_m = add(position_m, rotate(attitude, vehicle.setup.marker_offset_m), 1.0)
            attitude = compose(attitude, vehicle.setup.marker_rotation)
        return self._spoiled(position_m, attitude) if vehicle.faults else (position_m, attitude)

    def _spoiled(self, position_m: Vec3, attitude: Quaternion) -> tuple[Vec3, Quaternion]:
        faults = self._vehicle.faults
        position_m = add(position_m, self._jump_way, faults.get("mocap-jump", 0.0))
        if "single-marker" in faults:
            return position_m, turn(UP, math.radians(faults["single-marker"]))
        turned_deg = faults.get("body-turned", 0.0) + 180.0 * ("mocap-flip" in faults)
        if "attitude-flicker" in faults:
            spell_frames = _FLICKER_SPELLS_S[self._has_wrong_solution] * self._setup.rate_hz
            self._has_wrong_solution ^= self._random.random() * spell_frames < 1
            turned_deg += self._has_wrong_solution * faults["attitude-flicker"]
        return position_m, compose(attitude, turn(UP, math.radians(turned_deg))) if turned_deg else attitude

    def _streamed(self, position_m: Vec3, attitude: Quaternion) -> Body:
        setup = self._setup
        position_m = add(position_m, setup.translation_m, -1.0)
        if self._to_streamed != _LEVEL:
            position_m, attitude = rotate(self._to_streamed, position_m), compose(self._to_streamed, attitude)
        if setup.up_axis == "y":  # such a system gives its bodies an upward y axis too
            attitude = compose(attitude, inverse(_Z_UP_TO_Y_UP))
        if setup.euler_order != "xyz":
            attitude = _misread(attitude, setup.euler_order)
        return Body(add(ZERO, position_m, 1 / setup.scale), attitude)


def _misread(attitude: Quaternion, euler_order: str) -> Quaternion:
    """What a client makes of Euler angles in that order, if it takes them to be about x, y and z."""
    from scipy.spatial.transform import Rotation  # slow to load, and seldom needed

    angles = Rotation.from_quat(attitude).as_euler(euler_order.upper())
    x, y, z, w = Rotation.from_euler("XYZ", angles).as_quat().tolist()
    return x, y, z, w
