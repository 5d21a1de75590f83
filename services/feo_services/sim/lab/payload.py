"""The simulated camera payload: a gimbal that follows its setpoints, and a detector that errs."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from feo_rt.arrays import FloatArray, Vec2
from feo_rt.model.scenario import Scenario
from feo_services.messages.base import Message
from feo_services.messages.flight import Assignment
from feo_services.messages.payload import GimbalAngles, Look, TargetFound
from feo_services.messages.streamer import GimbalSetpoint
from feo_services.runtime.shell import Shell
from feo_services.sim.lab.world import World

LOOK_PERIOD_S = 0.1

_TICKS_PER_LOOK = 5
_SERVO_LAG_S = 0.05
_SERVO_RATE = 3.0  # rad/s
_STALE_SETPOINT_S = 0.2  # after this the gimbal stops turning


def detect(
    scenario: Scenario, pose: FloatArray, targets_m: FloatArray, random: np.random.Generator
) -> list[Vec2]:
    """One look: each target in view may be reported, and so may a place with nothing in it."""
    belief = scenario.spec.belief
    seen_m = targets_m[random.random(len(targets_m)) < scenario.detector.probabilities(pose, targets_m)]
    places_m = (seen_m + random.normal(0, belief.position_noise, seen_m.shape)).tolist()
    if random.random() < belief.false_alarm_probability:
        points_m = scenario.camera.points(pose[None])
        if len(in_sight_m := points_m[scenario.camera.in_sight(pose[None], points_m)]):
            places_m.append(random.choice(in_sight_m).tolist())
    return [(x, y) for x, y in places_m if math.isfinite(x + y)]


@dataclass
class _Gimbal:
    """It is stabilised, so its angles do not depend on the airframe's."""

    tilt: float = 0.0
    yaw: float = 0.0
    setpoint: GimbalSetpoint | None = None

    def follow(self, now_s: float, dt_s: float) -> None:
        if (setpoint := self.setpoint) is not None:
            lead_s = min(now_s - setpoint.time_s + _SERVO_LAG_S, _STALE_SETPOINT_S)
            self.tilt += _servo_step(setpoint.tilt + lead_s * setpoint.tilt_rate - self.tilt, dt_s)
            self.yaw += _servo_step(setpoint.yaw + lead_s * setpoint.yaw_rate - self.yaw, dt_s)


def _servo_step(error: float, dt_s: float) -> float:
    return math.copysign(min(abs(error) * dt_s / (_SERVO_LAG_S + dt_s), _SERVO_RATE * dt_s), error)


class PayloadCore:
    subscriptions: tuple[type[Message], ...] = (GimbalSetpoint, TargetFound)
    tick_period_s = LOOK_PERIOD_S / _TICKS_PER_LOOK

    def __init__(self, world: World) -> None:
        self._world, self._scenario, self._random = world, world.scenario, world.new_random()
        self._gimbals = {index: _Gimbal() for index in range(len(world.vehicles))}
        self._ticks = 0

    def on_message(self, message: Message, now_s: float) -> Sequence[Message]:
        if isinstance(message, GimbalSetpoint) and message.vehicle in self._gimbals:
            self._gimbals[message.vehicle].setpoint = message
        elif isinstance(message, TargetFound):
            self._world.targets.judge(message.place_m, self._world.time_s)
        return ()

    def tick(self, now_s: float) -> Sequence[Message]:
        self._ticks += 1
        spec, messages = self._scenario.spec, list[Message]()
        has_detector = spec.belief.enabled and not self._world.setup.camera.enabled
        looking = has_detector and self._ticks % _TICKS_PER_LOOK == 0
        for index, gimbal in self._gimbals.items():
            vehicle = self._world.vehicles[index]
            if spec.vehicle.gimbal:
                gimbal.follow(now_s, self.tick_period_s)
                messages.append(GimbalAngles(vehicle=index, tilt=gimbal.tilt, yaw=gimbal.yaw))
            if looking and not vehicle.record["on_ground"]:
                pose = np.array([*vehicle.position_m, gimbal.tilt, gimbal.yaw])
                places_m = detect(
                    self._scenario, pose, self._world.targets.at(self._world.time_s), self._random
                )
                messages.append(Look(vehicle=index, detections_m=tuple(places_m)))
        return messages


def serve_in_background(core: PayloadCore, assignment: Assignment) -> Callable[[], None]:
    """Run the payload service in a thread. Returns what stops it."""
    stopping = threading.Event()

    def serve() -> None:
        with Shell(assignment) as shell:
            shell.run(core, until=stopping.is_set)

    def stop() -> None:
        stopping.set()
        thread.join(timeout=2.0)

    thread = threading.Thread(target=serve, name="payload", daemon=True)
    thread.start()
    return stop
