"""What the solver needs of a cost."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.optimize.constraint import Constraint


class LowRank(NamedTuple):
    """A curvature 2 J'J that is dense in time.

    Column c of J is entry `entry[c]` of each row's `jacobian` (rows, pose, entries), over the first
    `counted[c]` rows, times `scale[c]`. The first `direct` columns are the first entries, over all rows.
    """

    jacobian: FloatArray
    direct: int
    entry: NDArray[np.intp]
    counted: NDArray[np.intp]
    scale: FloatArray


class Tuning(NamedTuple):
    """How the Newton solver steps on a cost. Weights are relative to the unit that `Cost.scales` gives."""

    step_sizes: tuple[float, ...]
    first_damping: float
    damping_range: tuple[float, float]
    damping_change: tuple[float, float]  # after a full step, and for each step size that was turned down
    penalty: float  # times the cost of one row
    effort: float
    pose_damping: float  # beside the weight of the pose's own row
    control_damping: float
    pose_momentum: float
    control_momentum: float
    most_caution: float  # see `Constraint.expand`


class Cost(ABC):
    """A function of the poses, which have one row per step and vehicle.

    Its curvature is any `low_rank` part, and on each pose a spring: `springs`, plus the damping times
    `pose_stiffness` times that row's entry of `row_weights`.
    """

    tuning: Tuning
    least = 0.0  # that `evaluate` can return

    def __init__(self, rows: int, pose_stiffness: FloatArray) -> None:
        """`pose_stiffness` is one over the square of what counts as a large move, for each coordinate."""
        self.value = np.inf  # of the poses last evaluated
        self.pose_stiffness, self.springs = pose_stiffness, np.zeros_like(pose_stiffness)
        self.row_weights = np.zeros(rows)
        self.constraints: list[Constraint] = []  # whose values and Jacobians are filled along with the cost's

    @abstractmethod
    def evaluate(self, starts: FloatArray, poses: FloatArray) -> float:
        """Set `value` and return it, less any constant that would drown its changes in rounding."""

    @abstractmethod
    def linearize(self, poses: FloatArray, gradient: FloatArray, with_curvature: bool) -> None:
        """At the poses last evaluated: add the gradient by each to the pose's columns of its stage."""

    @abstractmethod
    def scales(self, penalized: float, penalty: float) -> tuple[float, float]:
        """The next penalty and the unit of the `tuning`, given what the rest of the merit is now."""

    @abstractmethod
    def calibrate(self, poses: FloatArray) -> None:
        """The solver begins from other poses, which were just evaluated."""

    @property
    def low_rank(self) -> LowRank | None:
        return None

    def ranking(self) -> float:
        """The value by which different starts are compared."""
        return self.value

    def drop(self, rows: int) -> None:
        """The problem has left out its first rows."""
        self.row_weights = self.row_weights[rows:]
