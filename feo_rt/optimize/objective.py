"""The ergodic cost, its gradient, and the low-rank model of its curvature that Gauss-Newton uses."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.compiled import bare_kernel
from feo_rt.lanes import WIDTH, lane_sum, load_run, spread
from feo_rt.optimize.constraint import ERGODIC_COST

# The curvature costs rows x the fourth power of its modes along each axis.
_MOST_EXACT_MODES, _MOST_KEPT_MODES, _MOST_WORK = 16, 8, 1e8
_CHECKPOINT_MODES = 8
_SHARE_AT_END = 0.5  # of the running weight: the curvature that it lends to modes without a checkpoint


class Objective:
    """The sum over rows of `weight` x the squared, Λ-weighted surplus of coverage up to that row.

    The surplus starts at `surplus`, and each row adds `share` x (its coefficients - `target`). As built, only
    the last row has weight, and the cost is the plain ergodic metric.

    Column c of the curvature model is mode `mode[c]`, summed over the first `counted[c]` rows and multiplied
    by `scale[c]`. The first `curved` columns take all rows. They are exact for the plain metric, unless the
    basis is large, or over `most_kept` along an axis: then only its lowest modes are kept. Each checkpoint
    adds the very lowest at an earlier row, standing in for the weight on the rows around it.
    """

    def __init__(
        self,
        mode_weights: FloatArray,
        target: FloatArray,
        rows: int,
        checkpoints: int = 0,
        most_kept: int | None = None,
    ) -> None:
        self.mode_weights = mode_weights.ravel()
        self.target = target.ravel().copy()
        self.surplus, self.final_surplus, self.total, self.pull = np.zeros((4, len(self.target)))
        self._scratch, self._by_row = np.zeros((2, len(self.target))), np.zeros((2, rows))
        self._checkpoints, curved = checkpoints, np.arange(len(self.target)).reshape(mode_weights.shape)
        affordable = int((_MOST_WORK / rows) ** 0.25)
        if curved.ndim == 2 and len(curved) > min(most_kept or _MOST_EXACT_MODES, affordable):
            kept = min(most_kept or _MOST_KEPT_MODES, affordable)
            curved = curved[:kept, :kept]
        lowest = np.argsort(-self.mode_weights, kind="stable")[1 : 1 + _CHECKPOINT_MODES]
        self.curved, self.mode = curved.size, np.concatenate([curved.ravel(), np.tile(lowest, checkpoints)])
        self.is_exact = self.curved == len(self.target)
        self.counted, self.scale = np.full_like(self.mode, rows), np.zeros(len(self.mode))
        self.share, self.weight = self._by_row
        self.share[:], self.weight[-1], self.is_plain = 1.0 / rows, 1.0, True
        self.scale[: self.curved] = np.sqrt(self.mode_weights[curved.ravel()]) / rows

    def weigh(self, share: FloatArray, weight: FloatArray) -> None:
        """In place, so routines stay bound while the number of rows is the same."""
        self.share, self.weight = self._by_row[:, : len(share)]
        self.share[:], self.weight[:], self.is_plain = share, weight, False
        model = (self.curved, self._checkpoints, self.mode, self.counted, self.scale)
        _model_curvature(self.weight, share[0], self.mode_weights, *model)

    def cost_of_rows(self, coefficients: FloatArray, dials: FloatArray) -> partial[Any]:
        """Like the next, it also leaves the cost in `dials`, and fills `final_surplus`."""
        return partial(_cost, coefficients, *self._terms(), self.surplus, self.final_surplus, dials)

    def cost_of_total(self, dials: FloatArray) -> partial[Any]:
        """For the plain metric, from the `total` of all rows. `pull` is the gradient by any one of them."""
        terms = (self.target, self.mode_weights, self.surplus, self.final_surplus)
        return partial(_plain_cost, self.total, len(self.share), *terms, self.pull, dials)

    def gradient_adder(
        self, coefficients: FloatArray, jacobian: FloatArray, columns: NDArray[np.intp], gradient: FloatArray
    ) -> partial[Any]:
        """For the coefficients last evaluated. `columns` are those of the pose."""
        scratch = (self.final_surplus, self._scratch)
        return partial(_add_gradient, coefficients, *self._terms(), *scratch, jacobian, columns, gradient)

    def _terms(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        return self.target, self.mode_weights, self.share, self.weight


@bare_kernel
def _cost(
    coefficients: FloatArray,
    target: FloatArray,
    mode_weights: FloatArray,
    share: FloatArray,
    weight: FloatArray,
    first_surplus: FloatArray,
    surplus: FloatArray,
    dials: FloatArray,
) -> float:
    cost = 0.0
    for k in range(len(target)):
        surplus[k] = first_surplus[k]
    for row in range(len(coefficients)):
        row_share, squares = share[row], 0.0
        for k in range(len(target)):
            surplus[k] += row_share * (coefficients[row, k] - target[k])
        if weight[row] > 0.0:
            for k in range(len(target)):
                squares += mode_weights[k] * surplus[k] ** 2
        cost += weight[row] * squares
    dials[ERGODIC_COST] = cost
    return cost


@bare_kernel
def _plain_cost(
    total: FloatArray,
    rows: int,
    target: FloatArray,
    mode_weights: FloatArray,
    surplus: FloatArray,
    final_surplus: FloatArray,
    pull: FloatArray,
    dials: FloatArray,
) -> float:
    cost = 0.0
    for k in range(len(target)):
        final_surplus[k] = surplus[k] + total[k] / rows - target[k]
        cost += mode_weights[k] * final_surplus[k] ** 2
        pull[k] = 2.0 / rows * mode_weights[k] * final_surplus[k]
    dials[ERGODIC_COST] = cost
    return cost


@bare_kernel
def _add_gradient(
    coefficients: FloatArray,
    target: FloatArray,
    mode_weights: FloatArray,
    share: FloatArray,
    weight: FloatArray,
    final_surplus: FloatArray,
    scratch: FloatArray,
    jacobian: FloatArray,
    pose_columns: NDArray[np.intp],
    gradient: FloatArray,
) -> None:
    surplus, pull, first_weighted = scratch[0], scratch[1], 0
    for k in range(len(target)):
        surplus[k], pull[k] = final_surplus[k], 0.0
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


@bare_kernel
def _model_curvature(
    weight: FloatArray,
    share: float,
    mode_weights: FloatArray,
    modes: int,
    checkpoints: int,
    mode: NDArray[np.intp],
    counted: NDArray[np.intp],
    scale: FloatArray,
) -> None:
    running, last = 0.0, len(weight) - 1
    for row in range(last):
        running += weight[row]
    for k in range(modes):
        counted[k], scale[k] = (
            last + 1,
            share * np.sqrt(mode_weights[mode[k]] * (weight[last] + _SHARE_AT_END * running)),
        )
    row, passed, width = 0, 0.0, (len(mode) - modes) // max(checkpoints, 1)
    for checkpoint in range(checkpoints):  # each stands in the middle of an equal part of the running weight
        while row < last and passed < (checkpoint + 0.5) * running / checkpoints:
            passed += weight[row]
            row += 1
        for c in range(modes + checkpoint * width, modes + (checkpoint + 1) * width):
            counted[c], scale[c] = row, share * np.sqrt(mode_weights[mode[c]] * running / checkpoints)
