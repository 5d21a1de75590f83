"""A one-cell LiPo battery that drains with thrust and sags under it."""

import math

_HOVER_SAG_V = 0.35
_WORN_CHARGE = 0.04
_LOW_V, _LOW_FOR_S = 3.2, 5.0


class Battery:
    def __init__(self, charge: float, endurance_s: float) -> None:
        self._charge, self._endurance_s = charge, endurance_s
        self._missing_charge = 0.0
        self._low_for_s = 0.0
        self.voltage_v = 0.0
        self.drain(0.0, 0.0)

    @property
    def is_low(self) -> bool:
        return self._low_for_s > _LOW_FOR_S

    def set_failing(self, failing: bool) -> None:
        """A failing battery is all but empty. It has its charge back when the fault ends."""
        if not failing:
            self._missing_charge = 0.0
        elif not self._missing_charge:
            self._missing_charge = max(self._charge - _WORN_CHARGE, 0.0)

    def drain(self, load: float, dt_s: float) -> None:
        """`load` is thrust over weight."""
        self._charge -= load**1.5 * dt_s / self._endurance_s
        charge = self._charge - self._missing_charge
        resting_v = 3.6 + 0.55 * charge - 0.5 * math.exp(-25 * max(charge, -0.1))
        self.voltage_v = max(resting_v - _HOVER_SAG_V * load, 0.0)
        self._low_for_s = self._low_for_s + dt_s if self.voltage_v < _LOW_V else 0.0
