"""From the limits as written to the envelope that the planner keeps."""

import numpy as np

from feo_rt.config.scenario import ScenarioSpec
from feo_rt.geometry.envelope import Envelope

_INSIDE = 1.0 - 1e-9  # rounding must never carry a plan over a limit
_FREE_ANGULAR_RATE = np.pi  # rad/s, where a scenario sets none
_MARGIN_BY_AXIS = np.array([1.0, 1.0, 0.6])  # height is tracked better: thrust needs no tilting first
_FREE_TILT = np.radians(85.0)


def envelope_of(spec: ScenarioSpec, is_flat: bool, margin_m: float) -> Envelope:
    """Over a floor that `is_flat`, the clearance and the ceiling are faces of the box."""
    limits, workspace = spec.limits, spec.workspace
    lower_m, upper_m = np.array(limits.lower, dtype=float), np.array(limits.upper, dtype=float)
    if is_flat:
        lower_m[2] = max(lower_m[2], -np.inf if limits.clearance is None else limits.clearance)
        upper_m[2] = min(upper_m[2], limits.ceiling or np.inf)
    extent_m = upper_m - lower_m
    inset_m = np.minimum(margin_m * _MARGIN_BY_AXIS, 0.25 * extent_m) + (1.0 - _INSIDE) * extent_m
    rates = [limits.angular_rate or _FREE_ANGULAR_RATE] * (2 if spec.vehicle.gimbal else 0)
    fastest_mps = float(np.sqrt(extent_m @ np.array(limits.acceleration)))  # and still stop in the box
    size_m = np.subtract(workspace.upper, workspace.lower)
    return Envelope(
        lower_m=lower_m + inset_m,
        upper_m=upper_m - inset_m,
        control=_INSIDE * np.array([*limits.acceleration, *rates], dtype=float),
        speed_mps=_INSIDE * min(limits.speed or np.inf, fastest_mps),
        tilt_rad=_INSIDE * (_FREE_TILT if limits.tilt_deg is None else np.radians(limits.tilt_deg)),
        detail_m=float(np.sqrt(size_m.prod())) / max(workspace.modes, 10),
        margin_m=margin_m,
        vertical_mps=(_INSIDE * (limits.climb or np.inf), _INSIDE * (limits.descent or np.inf)),
    )
