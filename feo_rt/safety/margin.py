"""How far outside the fence a vehicle may come down."""

from typing import NamedTuple

from feo_rt.config.airframes import Airframe
from feo_rt.safety.airspace import Airspace


class Margin(NamedTuple):
    distance_m: float
    advice: str  # what would shrink it


def margin(airspace: Airspace, airframe: Airframe, knows_drag: bool) -> Margin:
    return Margin(0.5 if knows_drag else 1.0, "")
