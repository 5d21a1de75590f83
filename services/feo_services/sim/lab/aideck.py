"""A simulated AI-deck: frames from a vehicle's true pose, as the bytes that a real one sends."""

import io
from collections import deque

import numpy as np
from PIL import Image

from feo_rt.arrays import FloatArray, Quaternion, Vec3
from feo_rt.geometry.rotations import multiply
from feo_rt.geometry.vectors import moved
from feo_rt.sensing.lens import Lens, mounted, rotation_matrix
from feo_services.camera.aideck import JPEG, RAW, packed
from feo_services.runtime.ticks import Schedule
from feo_services.sim.faults import CAMERA_LOSS
from feo_services.sim.lab.renderer import Renderer
from feo_services.sim.lab.world import World
from feo_services.sim.vehicle.spatial import turn

_JPEG_QUALITY = 75


class SimulatedDeck:
    def __init__(self, world: World, vehicle: int) -> None:
        self._world, self._vehicle, self._setup = world, world.vehicles[vehicle], world.setup.camera
        self._camera = self._setup.true_camera("")
        lens, self._random = Lens.of(self._camera), np.random.default_rng([world.setup.seed, 2, vehicle])
        assert lens is not None
        self._lens = lens
        self._renderer = Renderer(
            lens, world.scenario.sight, self._setup.blur_px, self._setup.noise, self._random
        )
        self._exposures = Schedule(1 / self._setup.rate_hz, 0.0)
        self._under_way: deque[tuple[float, bytes]] = deque()  # each with the time at which it arrives
        self._was_lost = False
        self._renderer.render((0.0, 0.0, 1.0), self._camera.rotation, np.zeros((1, 3)))  # compiles now

    def stream(self, now_s: float) -> list[tuple[float, bytes]]:
        """What has arrived by now, and when. Call it often: a frame that is due is exposed now."""
        if self._exposures.take(now_s + 1e-9):
            is_lost = CAMERA_LOSS in self._vehicle.faults
            if not (is_lost and self._was_lost):
                data, setup = self._frame(), self._setup
                delay_s = max(setup.delay_s + self._random.normal(0, setup.jitter_s), 0.0)
                self._under_way.append((now_s + delay_s, data[: len(data) // 2] if is_lost else data))
            self._was_lost = is_lost
        arrived = []
        while self._under_way and self._under_way[0][0] <= now_s:
            arrived.append(self._under_way.popleft())
        return arrived

    def _frame(self) -> bytes:
        record, targets = self._vehicle.record.copy(), self._world.targets
        position_m, attitude = tuple(record["position_m"].tolist()), tuple(record["attitude"].tolist())
        exposure_s = self._setup.exposure_s
        closing = (
            moved(position_m, record["velocity_mps"].tolist(), exposure_s),
            multiply(attitude, turn(tuple(record["body_rate"].tolist()), exposure_s)),
        )
        pose = mounted(self._camera, position_m, attitude)
        tags = np.column_stack([targets.at(self._world.time_s), targets.tag_turns])
        picture = self._renderer.render(*pose, tags, self._streak_px(pose, mounted(self._camera, *closing)))
        if self._setup.encoding == "raw":
            return packed(*self._lens.size_px, RAW, picture.tobytes())
        Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=_JPEG_QUALITY)
        return packed(*self._lens.size_px, JPEG, file.getvalue())

    def _streak_px(self, opening: tuple[Vec3, Quaternion], closing: tuple[Vec3, Quaternion]) -> FloatArray:
        """How far what lies in the middle of the frame moves while the shutter is open."""
        eye_m, axis = np.array(opening[0]), rotation_matrix(opening[1])[:, 2]
        below_m = min(float(self._world.scenario.sight.top_m(eye_m[:1], eye_m[1:2])[0]), eye_m[2] - 0.05)
        middle_m = eye_m + axis * (eye_m[2] - below_m) / max(-axis[2], 0.1)
        x, y, z = (middle_m - closing[0]) @ rotation_matrix(closing[1])
        return self._lens.focal_px * np.array([x, y]) / max(z, 0.01)
