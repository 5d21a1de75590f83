"""The firmware's log variables behind a `Report`, and their units."""

import math
from collections import deque
from collections.abc import Mapping

from feo_rt.arrays import Vec3
from feo_rt.errors import FeoError
from feo_services.streamer.radio import Report

_G_MPS2 = 9.81
_FULL_COMMAND = 65535
_CLOCK_WRAP_MS = 2**24
_OFFSETS_KEPT = 40  # more than the reports of the 1 s for which the firmware holds them back
# With their struct formats. Each fills the 26 bytes of a log block; the firmware rounds on request.
_SENSORS = {
    **{f"{sensor}.{axis}": "e" for sensor in ("acc", "gyro") for axis in "xyz"},
    "stabilizer.thrust": "f",
    "pm.vbat": "e",
    "kalman.varX": "f",  # y is measured as x is; `varPX` would be the velocity's
    "kalman.varZ": "f",
}
_ESTIMATE = {
    **{f"stateEstimate.{axis}": "f" for axis in "xyz"},
    **{f"stateEstimate.{name}": "e" for name in ("vx", "vy", "vz", "roll", "pitch", "yaw")},
    "supervisor.info": "H",
}
BLOCKS = (_SENSORS, _ESTIMATE)  # to be started in this order, so that a report's sensors are fresh


class ReportReader:
    def __init__(self) -> None:
        self._values: dict[str, float] = {}
        self._clock_ms = 0
        self._offsets_s: deque[float] = deque(maxlen=_OFFSETS_KEPT)

    def take(self, clock_ms: int, values: Mapping[str, float], now_s: float) -> Report | None:
        """One block's values. The estimate's block completes a report. Raises if the clock ran back."""
        self._values.update(values)
        if "supervisor.info" not in values or "pm.vbat" not in self._values:
            return None
        step_ms = (clock_ms - self._clock_ms) % _CLOCK_WRAP_MS
        if self._offsets_s and step_ms > _CLOCK_WRAP_MS // 2:
            raise FeoError("the vehicle was restarted, and has lost its settings")
        self._clock_ms += step_ms
        clock_s = 1e-3 * self._clock_ms
        self._offsets_s.append(now_s - clock_s)
        degrees = (values[f"stateEstimate.{name}"] for name in ("roll", "pitch", "yaw"))
        roll, nose_up, yaw = (math.radians(angle) if math.isfinite(angle) else math.nan for angle in degrees)
        return Report(
            position_m=self._vector("stateEstimate."),
            tilt=math.acos(math.cos(roll) * math.cos(nose_up)),
            yaw=yaw,
            variance_m2=max(self._values["kalman.varX"], self._values["kalman.varZ"]),
            battery_v=self._values["pm.vbat"],
            supervisor_bits=int(values["supervisor.info"]),
            velocity_mps=self._vector("stateEstimate.v"),
            roll=roll,
            pitch=-nose_up,
            specific_force_mps2=self._vector("acc.", _G_MPS2),
            body_rate=self._vector("gyro.", math.radians(1)),
            thrust_share=self._values["stabilizer.thrust"] / _FULL_COMMAND,
            clock_s=clock_s,
            received_s=now_s,
            sampled_s=clock_s + min(self._offsets_s),
        )

    def _vector(self, prefix: str, unit: float = 1.0) -> Vec3:
        x, y, z = (unit * self._values[prefix + axis] for axis in "xyz")
        return x, y, z
