"""The optimisation of a path around a 3D object: a point that is steered by its velocity."""

from functools import partial

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.envelope import Envelope
from feo_rt.objects.mesh import MeshSurface
from feo_rt.optimize.constraint import Constraint
from feo_rt.optimize.dynamics import Dynamics
from feo_rt.optimize.objective import Objective
from feo_rt.optimize.problem import Problem, Routines
from feo_rt.sensing.footprint import Footprint

SLACK = 0.04  # the solver aims this far inside each limit, because its iterates overshoot a little


def single_integrator(dt_s: float, size: int) -> Dynamics:
    """The state is the pose, and the control its rate."""
    return Dynamics(dt_s, np.eye(size), dt_s * np.eye(size), np.arange(size, dtype=np.intp))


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


class ObjectProblem(Problem):
    """A path that may touch the object has infinite merit, so no iterate ever gets inside."""

    def __init__(
        self,
        surface: MeshSurface,
        dynamics: Dynamics,
        envelope: Envelope,
        footprint: Footprint,
        objective: Objective,
        start: FloatArray,
        constraints: list[Constraint],
    ) -> None:
        super().__init__(
            dynamics, envelope, footprint, objective, start[None], len(constraints[0].values), constraints
        )
        self._surface = surface

    def _bind(self) -> Routines:
        routines = super()._bind()
        return routines._replace(evaluate=[partial(self._cost_of_touching), *routines.evaluate])

    def _cost_of_touching(self) -> float:
        if not np.isfinite(self.trial).all():
            return np.inf
        path_m = self.starts[0, :3] + self.dynamics.dt_s * np.cumsum(self.trial[:, :3], axis=0)
        return np.inf if self._surface.clearance_m(np.vstack([self.starts[:, :3], path_m])) <= 0.0 else 0.0
