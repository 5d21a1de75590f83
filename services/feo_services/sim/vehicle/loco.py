"""The Loco deck as the firmware uses it in mode TDoA2: differences between the distances to two anchors."""

import math

import numpy as np
from numba.extending import register_jitable

from feo_rt.arrays import FloatArray
from feo_rt.jit import kernel
from feo_services.sim.vehicle.estimator import POSITION, apply_correction, observe
from feo_services.sim.vehicle.record import Record, Records
from feo_services.sim.vehicle.spatial import add, dot, unit, vec

_TDOA2 = 2  # a value of loco.mode
_RATE_PERIOD_S = 0.5
_DEVIATION_M = 0.15
# The outlier filter shuts once it has counted enough time of small errors, and opens when that is used up.
_SMALL_M, _OUTLIER_M = 2 * _DEVIATION_M, 2.5 * _DEVIATION_M
_MOST_CREDIT_S, _OPENS_UNDER_S, _SHUTS_OVER_S = 0.3, 0.03, 0.27
_SLOT_S = 0.002  # each anchor's


class LocoDeck:
    def __init__(self, records: Records, stored_anchors_m: FloatArray) -> None:
        self._records, self._anchors_m = records, stored_anchors_m
        self.surveyed = True  # whether the anchors' packets tell their positions
        self._received = self._used = 0  # since the rates were last worked out
        self._rates_hz, self._rated_s = (0.0, 0.0), 0.0
        _fuse_distances(records.copy(), stored_anchors_m, np.zeros(len(stored_anchors_m)))  # compiles it

    def log_values(self) -> dict[str, float]:
        """`ranging.state` is not among them: the firmware sets it only for two-way ranging."""
        received_hz, used_hz = self._rates_hz
        return {"loco.mode": _TDOA2, "tdoaEngine.stRx": received_hz, "tdoaEngine.stEst": used_hz}

    def reset(self) -> None:
        """With the onboard filter."""
        self._records[0]["outlier_credit_s"], self._records[0]["outliers_shut_out"] = 0.0, False

    def take_distances(self, distances_m: FloatArray, now_s: float) -> None:
        """One round of the anchors, with NaN for those that were not heard. Only differences are used."""
        heard = int(np.isfinite(distances_m).sum())
        self._received += heard
        if self.surveyed and heard > 1:
            self._used += heard
            _fuse_distances(self._records, self._anchors_m, distances_m)
        if (span_s := now_s - self._rated_s) > _RATE_PERIOD_S:
            self._rates_hz, self._rated_s = (self._received / span_s, self._used / span_s), now_s
            self._received = self._used = 0


@kernel
def _fuse_distances(records: Records, anchors_m: FloatArray, distances_m: FloatArray) -> None:
    """Each anchor is paired with the one that was heard before it."""
    vehicle, before = records[0], 0
    for anchor in range(len(distances_m)):
        if not math.isnan(distances_m[anchor]):
            before = anchor
    for anchor in range(len(distances_m)):
        if math.isnan(distances_m[anchor]):
            continue
        position_m = add(vec(vehicle.estimated_position_m), vec(vehicle.correction), 1.0)
        from_this_m = add(position_m, vec(anchors_m[anchor]), -1.0)
        from_other_m = add(position_m, vec(anchors_m[before]), -1.0)
        predicted_m = math.sqrt(dot(from_this_m, from_this_m)) - math.sqrt(dot(from_other_m, from_other_m))
        measured_m, baseline_m = (
            distances_m[anchor] - distances_m[before],
            add(from_this_m, from_other_m, -1.0),
        )
        if measured_m**2 < dot(baseline_m, baseline_m) and _is_admitted(vehicle, measured_m - predicted_m):
            gradient = add(unit(from_this_m), unit(from_other_m), -1.0)
            observe(vehicle, POSITION, gradient, measured_m - predicted_m, _DEVIATION_M)
        before = anchor
    apply_correction(vehicle)


@register_jitable
def _is_admitted(vehicle: Record, error_m: float) -> bool:
    credit_s = vehicle.outlier_credit_s + (_SLOT_S if abs(error_m) < _SMALL_M else -_SLOT_S)
    vehicle.outlier_credit_s = min(max(credit_s, 0.0), _MOST_CREDIT_S)
    was_shut = vehicle.outliers_shut_out
    vehicle.outliers_shut_out = credit_s >= _OPENS_UNDER_S if was_shut else credit_s > _SHUTS_OVER_S
    return not was_shut or abs(error_m) < _OUTLIER_M
