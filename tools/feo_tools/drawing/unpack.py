"""The arrays that the planner's messages carry for drawing."""

import math
from collections.abc import Iterable

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.safety.faults import Fault
from feo_services.messages.planner import MapState, Plan


def density_of(state: MapState) -> FloatArray | None:
    """The picture in a map message, indexed [x, y] with mean 1; None if it is malformed."""
    cells = math.isqrt(len(state.image) // 4)
    if cells == 0 or len(state.image) != 4 * cells**2:
        return None
    image = np.nan_to_num(np.frombuffer(state.image, "<f4").astype(float), posinf=0.0).clip(0.0)
    return image.reshape(cells, cells) / (image.mean() or 1.0)


def preview_of(plan: Plan) -> FloatArray:
    """(n, 3): the positions over a plan's whole horizon."""
    return np.frombuffer(plan.preview, "<f4", len(plan.preview) // 12 * 3).reshape(-1, 3).astype(float)


def unasked(faults: Iterable[str]) -> list[str]:
    """A hold or a landing that the operator ordered travels as a fault, but is none to them."""
    return [fault for fault in faults if fault not in (Fault.OPERATOR_HOLD, Fault.OPERATOR_LAND)]
