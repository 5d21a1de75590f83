"""How much command one vehicle's firmware needs for a newton of thrust."""

from feo_rt.config import firmware
from feo_rt.config.airframes import Airframe
from feo_services.streamer.radio import TELEMETRY_PERIOD_S, Report

_HOVER_SAG_V = 0.35  # assumed only until the vehicle hovers
_BATTERY_LAG_S = 2.0
_CELL_V = 2.5, 4.5  # a reading outside these is not a battery's
_MOST_LOAD = 1.5


class ThrustScale:
    """It is constant if the firmware makes up for the battery's voltage. Otherwise it follows the battery."""

    def __init__(self, airframe: Airframe, protocol: int, build: firmware.Build) -> None:
        self.follows_battery = not firmware.compensates_battery(airframe, protocol, build)
        self._nominal = firmware.command_per_newton(airframe, protocol, build)
        self._weight_n = airframe.weight_n
        self._hover_v: float | None = None

    @property
    def command_per_newton(self) -> float:
        return self._nominal * firmware.NOMINAL_BATTERY_V / (self._hover_v or firmware.NOMINAL_BATTERY_V)

    @property
    def hover_share(self) -> float:
        """Of the full command."""
        return self.command_per_newton * self._weight_n / firmware.FULL_COMMAND

    def take(self, report: Report) -> None:
        load = report.thrust_share / self.hover_share
        if self.follows_battery and _CELL_V[0] < report.battery_v < _CELL_V[1] and load <= _MOST_LOAD:
            hover_v = report.battery_v + _HOVER_SAG_V * (max(load, 0.0) - 1.0)
            before_v = self._hover_v or hover_v
            self._hover_v = before_v + (hover_v - before_v) * TELEMETRY_PERIOD_S / _BATTERY_LAG_S
