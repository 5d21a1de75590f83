"""A scenario's limits as the planner uses them: all finite, and drawn in by a margin."""

import math
from dataclasses import dataclass

from feo_rt.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Envelope:
    lower_m: FloatArray
    upper_m: FloatArray
    control: FloatArray  # accelerations, then angular rates with a gimbal
    speed_mps: float
    tilt_rad: float
    detail_m: float  # about the finest feature that the basis resolves: the solver's unit of length
    margin_m: float  # room left for tracking error
    zone_probing: tuple[float, int] = (2.0, 4)  # margins flown between two probes, and the most in a step
    vertical_mps: tuple[float, float] = (math.inf, math.inf)  # the fastest climb, and descent

    @property
    def gimbal(self) -> bool:
        return len(self.control) > 3
