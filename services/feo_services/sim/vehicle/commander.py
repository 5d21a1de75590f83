"""The firmware's commander: which setpoint is in force, the streamed one or the high-level one."""

import math
from collections import deque
from typing import NamedTuple

from feo_rt.arrays import Vec3

_STILL = (0.0, 0.0, 0.0)


class OnboardSetpoint(NamedTuple):
    position_m: Vec3
    velocity_mps: Vec3 = _STILL
    acceleration_mps2: Vec3 = _STILL
    yaw: float = 0.0


class _Climb(NamedTuple):
    """A high-level takeoff or landing: straight up or down, from rest to rest."""

    origin: OnboardSetpoint
    height_m: float
    start_s: float
    duration_s: float
    lands: bool

    def setpoint(self, now_s: float) -> OnboardSetpoint | None:
        done = min((now_s - self.start_s) / self.duration_s, 1.0)
        if done == 1.0 and self.lands:
            return None  # the motors stop, at whatever height
        x, y, z = self.origin.position_m
        rise_m = self.height_m - z
        speed_mps = rise_m * 0.5 * math.pi * math.sin(math.pi * done) / self.duration_s
        z += rise_m * 0.5 * (1 - math.cos(math.pi * done))
        return OnboardSetpoint((x, y, z), (0.0, 0.0, speed_mps), yaw=self.origin.yaw)


class Commander:
    """A setpoint of None asks for the motors to be off."""

    def __init__(self, delay_s: float) -> None:
        self.setpoint: OnboardSetpoint | None = None
        self.setpoint_time_s = 0.0
        self._delay_s = delay_s
        self._in_transit: deque[tuple[float, OnboardSetpoint | None]] = deque()
        self._streaming = False  # outranks the high-level commander, and never lapses by itself
        self._climb: _Climb | None = None

    def stream(self, setpoint: OnboardSetpoint | None, now_s: float) -> None:
        self._in_transit.append((now_s + self._delay_s, setpoint))

    def end_stream(self) -> None:
        self._in_transit.clear()
        self._streaming = False

    def climb(
        self, origin: OnboardSetpoint, height_m: float, duration_s: float, lands: bool, now_s: float
    ) -> bool:
        busy = self._climb is not None and self._climb.setpoint(now_s) is not None
        if (busy and not lands) or not (duration_s > 0 and math.isfinite(height_m)):
            return False
        self._climb = _Climb(origin, height_m, now_s, duration_s, lands)
        return True

    def update(self, now_s: float) -> None:
        while self._in_transit and self._in_transit[0][0] <= now_s + 1e-9:
            self.setpoint_time_s, self.setpoint = self._in_transit.popleft()
            self._streaming, self._climb = True, None
        if not self._streaming:
            self.setpoint = self._climb.setpoint(now_s) if self._climb else None
            self.setpoint_time_s = now_s
