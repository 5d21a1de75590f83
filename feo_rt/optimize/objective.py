"""The ergodic cost, its gradient, and the low-rank model of its curvature that Gauss-Newton uses."""

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.compiled import kernel
from feo_rt.lanes import WIDTH, lane_sum, load_run, spread

_CHECKPOINT_MODES = 8
_SHARE_AT_END = 0.5  # of the running weight: the curvature that it lends to modes without a checkpoint


class Objective:
    """The sum over rows of `weight` x the squared, Λ-weighted surplus of coverage up to that row.

    The surplus starts at `surplus`, and each row adds `share` x (its coefficients - `target`). As built, only
    the last row has weight, and the cost is the plain ergodic metric.

    Column c of the curvature model is mode `mode[c]`, summed over the first `counted[c]` rows and multiplied
    by `scale[c]`. The first modes² columns take all rows, and are exact for the plain metric. Each checkpoint
    adds the lowest modes at an earlier row, standing in for the weight on the rows around it.
    """

    def __init__(self, mode_weights: FloatArray, target: FloatArray, rows: int, checkpoints: int = 0) -> None:
        self._mode_weights = mode_weights.ravel()
        self.target = target.ravel().copy()
        self.surplus = np.zeros_like(self.target)
        self.final_surplus = np.zeros_like(self.target)
        self._scratch = np.zeros((2, len(self.target)))
        self._checkpoints = checkpoints
        self._lowest = np.argsort(-self._mode_weights, kind="stable")[1 : 1 + _CHECKPOINT_MODES]
        self.mode = np.concatenate([np.arange(len(self.target)), np.tile(self._lowest, checkpoints)])
        self.counted = np.zeros_like(self.mode)
        self.scale = np.zeros(len(self.mode))
        self.weigh(np.full(rows, 1.0 / rows), np.eye(1, rows, rows - 1)[0])
        self.is_plain = True

    def weigh(self, share: FloatArray, weight: FloatArray) -> None:
        self.share, self.weight, self.is_plain = share, weight, False
        _model_curvature(
            weight, share[0], self._mode_weights, self._checkpoints, self.mode, self.counted, self.scale
        )

    def evaluate(self, coefficients: FloatArray) -> float:
        self.final_surplus[:] = self.surplus
        return _cost(
            coefficients, self.target, self._mode_weights, self.share, self.weight, self.final_surplus
        )

    def evaluate_sum(self, total: FloatArray) -> float:
        """For the plain metric, from the sum of all rows' coefficients."""
        return _plain_cost(
            total, len(self.share), self.target, self._mode_weights, self.surplus, self.final_surplus
        )

    def pull(self) -> FloatArray:
        """The plain metric's gradient by any one row's coefficients, as last evaluated."""
        return 2.0 / len(self.share) * self._mode_weights * self.final_surplus

    def add_gradient(
        self,
        coefficients: FloatArray,
        jacobian: FloatArray,
        pose_columns: NDArray[np.intp],
        gradient: FloatArray,
    ) -> None:
        """For the coefficients last evaluated."""
        self._scratch[0], self._scratch[1] = self.final_surplus, 0.0
        terms = (self.target, self._mode_weights, self.share, self.weight)
        _add_gradient(coefficients, *terms, self._scratch, jacobian, pose_columns, gradient)


@kernel
def _cost(
    coefficients: FloatArray,
    target: FloatArray,
    mode_weights: FloatArray,
    share: FloatArray,
    weight: FloatArray,
    surplus: FloatArray,
) -> float:
    cost = 0.0
    for row in range(len(coefficients)):
        row_share, squares = share[row], 0.0
        for k in range(len(target)):
            surplus[k] += row_share * (coefficients[row, k] - target[k])
        if weight[row] > 0.0:
            for k in range(len(target)):
                squares += mode_weights[k] * surplus[k] ** 2
        cost += weight[row] * squares
    return cost


@kernel
def _plain_cost(
    total: FloatArray,
    rows: int,
    target: FloatArray,
    mode_weights: FloatArray,
    surplus: FloatArray,
    final_surplus: FloatArray,
) -> float:
    cost = 0.0
    for k in range(len(target)):
        final_surplus[k] = surplus[k] + total[k] / rows - target[k]
        cost += mode_weights[k] * final_surplus[k] ** 2
    return cost


@kernel
def _add_gradient(
    coefficients: FloatArray,
    target: FloatArray,
    mode_weights: FloatArray,
    share: FloatArray,
    weight: FloatArray,
    scratch: FloatArray,
    jacobian: FloatArray,
    pose_columns: NDArray[np.intp],
    gradient: FloatArray,
) -> None:
    surplus, pull, first_weighted = scratch[0], scratch[1], 0
    while first_weighted < len(weight) and weight[first_weighted] == 0.0:
        first_weighted += 1
    for row in range(len(coefficients) - 1, -1, -1):
        row_share, row_weight = share[row], weight[row]
        for k in range(len(target) if row >= first_weighted else 0):
            pull[k] += 2.0 * row_weight * mode_weights[k] * surplus[k]
            surplus[k] -= row_share * (coefficients[row, k] - target[k])
        for j in range(len(pose_columns)):
            first, products = (row * len(pose_columns) + j) * len(target), spread(0.0)
            for k in range(0, len(target), WIDTH):
                products = products + load_run(jacobian, first + k, len(target) - k) * load_run(
                    pull, k, len(target) - k
                )
            gradient[row, pose_columns[j]] += row_share * lane_sum(products)


@kernel
def _model_curvature(
    weight: FloatArray,
    share: float,
    mode_weights: FloatArray,
    checkpoints: int,
    mode: NDArray[np.intp],
    counted: NDArray[np.intp],
    scale: FloatArray,
) -> None:
    modes, last = len(mode_weights), len(weight) - 1
    running = 0.0
    for row in range(last):
        running += weight[row]
    for k in range(modes):
        counted[k], scale[k] = (
            last + 1,
            share * np.sqrt(mode_weights[k] * (weight[last] + _SHARE_AT_END * running)),
        )
    row, passed, width = 0, 0.0, (len(mode) - modes) // max(checkpoints, 1)
    for checkpoint in range(checkpoints):  # each stands in the middle of an equal part of the running weight
        while row < last and passed < (checkpoint + 0.5) * running / checkpoints:
            passed += weight[row]
            row += 1
        for c in range(modes + checkpoint * width, modes + (checkpoint + 1) * width):
            counted[c], scale[c] = row, share * np.sqrt(mode_weights[mode[c]] * running / checkpoints)
