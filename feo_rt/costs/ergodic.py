"""The ergodic cost, its gradient, and the low-rank model of its curvature that Gauss-Newton uses."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from feo_rt.arrays import FloatArray
from feo_rt.jit import short_kernel
from feo_rt.jit.lanes import WIDTH, lane_sum, load_run, spread
from feo_rt.optimize.constraint import Constraint
from feo_rt.optimize.cost import Cost, LowRank, Tuning
from feo_rt.sensing.footprint import Footprint, Pull

TUNING = Tuning(
    step_sizes=(1.0, 0.3, 0.09, 0.027),  # log-spaced; damping keeps the first one good most of the time
    first_damping=0.15,
    damping_range=(1e-5, 1e3),
    damping_change=(0.4, 3.0),
    penalty=50.0,
    effort=0.003,
    pose_damping=1.0,
    control_damping=30.0,  # this matters most: a step is spoilt by the bounds that it runs into unseen
    pose_momentum=0.85,
    control_momentum=0.85,
    most_caution=0.1,
)
# For an open-loop plan over terrain, where many starts are ranked after a few iterations each.
CONE_TUNING = TUNING._replace(
    first_damping=0.065,
    damping_change=(0.45, 2.5),
    penalty=25.0,
    control_damping=40.0,
    pose_momentum=0.9,
    control_momentum=0.89,
    most_caution=0.045,
)

# The curvature costs rows x the fourth power of its modes along each axis.
_MOST_EXACT_MODES, _MOST_KEPT_MODES, _MOST_WORK = 16, 8, 1e8
_CHECKPOINT_MODES = 8
_SHARE_AT_END = 0.5  # of the running weight: the curvature that it lends to modes without a checkpoint
_SMALLEST_COST = 1e-9
_DETAIL_RAD = 0.3  # an angle that counts as much as `detail_m`
_SPRING, _SPRING_POSES = 4.0, 24
_OVERHANG_SLACK = 0.002  # of the workspace: what the multipliers have not yet removed stays inside
_OVERHANG_SCALE = 0.06
_OVERHANG_COST = (
    300.0  # per unit of mean overhang: credit earned through the mirror must not pick the best start
)


class ErgodicCost(Cost):
    """The sum over rows of `weight` x the squared, Λ-weighted surplus of coverage up to that row.

    The surplus starts at `surplus`, and each row adds `share` x (its coefficients - `target`). As built, only
    the last row has weight, and the cost is the plain ergodic metric.

    The first `curved` columns of the curvature take all rows. They are exact for the plain metric, unless the
    basis is large, or over `most_kept` along an axis: then only its lowest modes are kept. Each checkpoint
    adds the very lowest at an earlier row, standing in for the weight on the rows around it.

    Cosines mirror, so a footprint past the edge would earn credit inside. The `overhang` constraint keeps it
    within `allowed_overhang`.
    """

    def __init__(
        self,
        footprint: Footprint,
        mode_weights: FloatArray,
        target: FloatArray,
        rows: int,
        pose_columns: NDArray[np.intp],
        detail_m: float,
        *,
        checkpoints: int = 0,
        most_kept: int | None = None,
        allowed_overhang: ArrayLike = 0.0,
        tuning: Tuning = TUNING,
    ) -> None:
        super().__init__(rows, np.array([detail_m**-2] * 3 + [_DETAIL_RAD**-2] * (len(pose_columns) - 3)))
        self.footprint, self._columns, self._checkpoints = footprint, pose_columns, checkpoints
        self.mode_weights, self.target, modes = mode_weights.ravel(), target.ravel().copy(), target.size
        self.surplus, self.final_surplus, self._total, self._pull = np.zeros((4, modes))
        curved, affordable = np.arange(modes).reshape(mode_weights.shape), int((_MOST_WORK / rows) ** 0.25)
        if curved.ndim == 2 and len(curved) > min(most_kept or _MOST_EXACT_MODES, affordable):
            kept = min(most_kept or _MOST_KEPT_MODES, affordable)
            curved = curved[:kept, :kept]
        lowest = np.argsort(-self.mode_weights, kind="stable")[1 : 1 + _CHECKPOINT_MODES]
        self.curved, self._mode = curved.size, np.concatenate([curved.ravel(), np.tile(lowest, checkpoints)])
        self._counted, self._scale = np.full_like(self._mode, rows), np.zeros(len(self._mode))
        self._scale[: self.curved] = np.sqrt(self.mode_weights[curved.ravel()]) / rows
        self.share, self.weight = np.full(rows, 1.0 / rows), np.append(np.zeros(rows - 1), 1.0)
        is_exact = self.curved == modes
        self.tuning = tuning._replace(pose_momentum=0.0, control_momentum=0.0) if is_exact else tuning
        self._allowed = np.broadcast_to(np.asarray(allowed_overhang, dtype=float), 4)
        self.overhang = Constraint(
            rows, pose_columns, -np.inf, self._allowed - _OVERHANG_SLACK, _OVERHANG_SCALE
        )
        self.constraints = [self.overhang]
        # With sums, no row's coefficients are kept, and the Jacobian has only the modes of the curvature.
        self._sums = footprint.can_sum and not checkpoints
        self._coefficients, self._scratch = np.empty((rows * (not self._sums), modes)), np.zeros((2, modes))
        self._jacobian = np.empty((rows, len(pose_columns), self.curved if self._sums else modes))

    def weigh(self, share: FloatArray, weight: FloatArray) -> None:
        """For a cost that has checkpoints."""
        self.share, self.weight = share, weight
        model = (self.curved, self._checkpoints, self._mode, self._counted, self._scale)
        _model_curvature(weight, share[0], self.mode_weights, *model)

    def evaluate(self, starts: FloatArray, poses: FloatArray) -> float:
        """It also fills `final_surplus`."""
        if self._sums:
            self.footprint.sum(poses, self._total, self.overhang.values)
            terms = (self.target, self.mode_weights, self.surplus, self.final_surplus)
            self.value = _plain_cost(self._total, len(poses), *terms, self._pull)
        else:
            self.footprint.evaluate(poses, self._coefficients, self.overhang.values)
            self.value = _cost(*self._terms(), self.surplus, self.final_surplus)
        return self.value

    def linearize(self, poses: FloatArray, gradient: FloatArray, with_curvature: bool) -> None:
        if self._sums:
            jacobian = self._jacobian if with_curvature else np.empty((*poses.shape, 0))
            pull = Pull(self._pull, self._columns, gradient)
            self.footprint.pull_back(poses, pull, jacobian, self.overhang.jacobian)
        else:
            self.footprint.linearize(poses, self._jacobian, self.overhang.jacobian)
            scratch = (self.final_surplus, self._scratch)
            _add_gradient(*self._terms(), *scratch, self._jacobian, self._columns, gradient)

    @property
    def low_rank(self) -> LowRank:
        direct = self.curved * (self.curved == self._jacobian.shape[2])
        return LowRank(self._jacobian, direct, self._mode, self._counted, self._scale)

    def scales(self, penalized: float, penalty: float) -> tuple[float, float]:
        # An iterate that is cheap because it breaks the limits must not soften them further.
        leaning = min(30.0 * penalized, 100.0 * self.value)
        per_row = max(self.value, leaning, _SMALLEST_COST) / len(self.share)
        return self.tuning.penalty * per_row, per_row

    def calibrate(self, poses: FloatArray) -> None:
        """The springs are the mean curvature that the modes left out give one pose, from a sample."""
        if self.curved == len(self.target):
            return
        poses = poses[:: -(-len(poses) // _SPRING_POSES)].copy()
        jacobian = np.zeros((*poses.shape, len(self.target)))
        self.footprint.linearize(poses, jacobian, np.zeros((len(poses), 4, poses.shape[1])))
        jacobian[:, :, self._mode] = 0.0
        self.springs = _SPRING * 2.0 * self._scale[0] ** 2 * (jacobian**2).mean(axis=0) @ self.mode_weights

    def ranking(self) -> float:
        overhang = np.maximum(self.overhang.values - self._allowed, 0.0).max(axis=1).mean()
        return self.value * (1.0 + _OVERHANG_COST * float(overhang))

    def drop(self, rows: int) -> None:
        super().drop(rows)
        self._coefficients, self._jacobian = self._coefficients[rows:], self._jacobian[rows:]
        self.share, self.weight = self.share[rows:], self.weight[rows:]

    def _terms(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]:
        return self._coefficients, self.target, self.mode_weights, self.share, self.weight


@short_kernel
def _cost(
    coefficients: FloatArray,
    target: FloatArray,
    mode_weights: FloatArray,
    share: FloatArray,
    weight: FloatArray,
    first_surplus: FloatArray,
    surplus: FloatArray,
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
    return cost


@short_kernel
def _plain_cost(
    total: FloatArray,
    rows: int,
    target: FloatArray,
    mode_weights: FloatArray,
    surplus: FloatArray,
    final_surplus: FloatArray,
    pull: FloatArray,
) -> float:
    cost = 0.0
    for k in range(len(target)):
        final_surplus[k] = surplus[k] + total[k] / rows - target[k]
        cost += mode_weights[k] * final_surplus[k] ** 2
        pull[k] = 2.0 / rows * mode_weights[k] * final_surplus[k]
    return cost


@short_kernel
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


@short_kernel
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
