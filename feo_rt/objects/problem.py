"""The optimisation of a path around a 3D object: a point that is steered by its velocity."""

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.objects.mesh import MeshSurface
from feo_rt.optimize.constraint import Constraint
from feo_rt.optimize.state_space import StateSpace

SLACK = 0.04  # the solver aims this far inside each limit, because its iterates overshoot a little


def single_integrator(dt_s: float, rates: FloatArray) -> StateSpace:
    """The state is the pose, and the control its rate, up to `rates`."""
    size = len(rates)
    return StateSpace(dt_s, np.eye(size), dt_s * np.eye(size), np.arange(size, dtype=np.intp), rates)


class RateLimits(Constraint):
    """Speed, then the rates of tilt and yaw if the pose has them."""

    def __init__(self, rows: int, control: FloatArray) -> None:
        size, limits = len(control), (1.0 - SLACK) * control[2:]
        super().__init__(rows, range(size, 2 * size), -limits, limits, 0.3 * limits)
        self.jacobian[:, 1:, 3:] = np.eye(size - 3)

    def evaluate(self, stages: FloatArray) -> None:
        rates = stages[:, self.columns]
        self.values[:, 0], self.values[:, 1:] = np.linalg.norm(rates[:, :3], axis=1), rates[:, 3:]
        self.jacobian[:, 0, :3] = rates[:, :3] / (self.values[:, :1] + 1e-12)


class StandOff(Constraint):
    """The distance from each knot to the nearest vertex."""

    def __init__(self, rows: int, surface: MeshSurface, nearest_m: float, furthest_m: float) -> None:
        super().__init__(rows, range(3), [(1.0 + SLACK) * nearest_m], [furthest_m], [0.3 * nearest_m])
        self._surface = surface

    def evaluate(self, stages: FloatArray) -> None:
        away_m = self._surface.from_nearest_vertex_m(stages[:, :3])
        self.values[:, 0] = np.linalg.norm(away_m, axis=1)
        self.jacobian[:, 0] = away_m / (self.values + 1e-12)


class NoContact(Constraint):
    """A barrier: a path that may touch the object costs infinitely much, so no iterate ever gets inside."""

    def __init__(self, rows: int, surface: MeshSurface, start_m: FloatArray) -> None:
        super().__init__(rows, [], [-np.inf], np.inf, 1.0)
        self._surface, self._start_m, self._is_clear = surface, start_m, True

    def evaluate(self, stages: FloatArray) -> None:
        path_m = np.vstack([self._start_m, stages[:, :3]])
        self._is_clear = bool(np.isfinite(stages).all() and self._surface.clearance_m(path_m) > 0.0)

    def cost(self) -> float:
        return 0.0 if self._is_clear else np.inf
