"""A model in the solver's terms: whole paths at once, with each control scaled to run from -1 to 1.

Arrays have one row per step and vehicle, at index step * vehicles + vehicle.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.errors import InputError
from feo_rt.models.dynamics import Dynamics

_NUDGE = 1e-6
AT_REST = 1e-9  # no entry of the state changes by more in a step


@contextmanager
def blaming(member: str) -> Iterator[None]:
    """For a model that passed its trial, and fails only at a state that a plan comes to."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"it raised, or returned another shape ({type(error).__name__}: {error})"
        raise InputError(cause, "Make it work at every state.", place=f"dynamics.{member}") from error


class Motion:
    """Calls the model's own methods. `is_angle` marks the entries of the state that repeat every turn."""

    is_compiled = False

    def __init__(self, model: Dynamics, pose_size: int, is_angle: NDArray[np.bool_]) -> None:
        self.model, self.pose_size, self.is_angle = model, pose_size, is_angle
        self.lower, self.upper = np.array(model.control_bounds, dtype=float)
        self.middle, self.reach = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2
        self.state_size, self.control_size = len(is_angle), len(self.lower)
        free = np.full(self.state_size, np.inf)
        bounds = getattr(model, "state_bounds", None)
        self.state_bounds = np.array((-free, free) if bounds is None else bounds, dtype=float)
        self.state_scale = np.array([_scale(*pair) for pair in self.state_bounds.T.tolist()])

    def unscaled(self, controls: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(self.middle + self.reach * controls, self.lower), self.upper)

    def scaled(self, controls: FloatArray) -> FloatArray:
        return (controls - self.middle) / np.where(self.reach > 0, self.reach, np.inf)

    def difference(self, states: FloatArray, others: FloatArray) -> FloatArray:
        """Angles go the shorter way round."""
        apart = states - others
        return apart - self.is_angle * math.tau * np.rint(apart / math.tau)

    @blaming("pose")
    def poses(self, states: FloatArray) -> FloatArray:
        poses = np.array([self.model.pose(state) for state in states.copy()], dtype=float)
        return np.ascontiguousarray(poses[:, : self.pose_size])

    def step(self, state: FloatArray, applied: FloatArray, dt_s: float) -> FloatArray:
        """One step with a control in the model's own units."""
        try:
            after = np.array(self.model.step(state.copy(), applied.copy(), dt_s), dtype=float).reshape(
                len(state)
            )
        except Exception:
            with blaming("step"):
                raise
        if not math.isfinite(sum(after.tolist())):
            cause = f"it returned NaN or infinity from state {state.tolist()}"
            raise InputError(cause, "Make it finite for every control within bounds.", place="dynamics.step")
        return after

    def position(self, state: FloatArray) -> Vec3:
        try:
            x_m, y_m, z_m, *_ = np.asarray(self.model.pose(state.copy()), dtype=float).tolist()
        except Exception:
            with blaming("pose"):
                raise
        return x_m, y_m, z_m

    def braking(self, state: FloatArray, idle: FloatArray, dt_s: float) -> FloatArray:
        """The control after which the model would move least under `idle`."""

        def drift(start: FloatArray) -> FloatArray:
            return self.difference(self.step(start, idle, dt_s), start)

        if np.abs(drift(state)).max() < AT_REST:
            return idle
        return self.nearer_root(lambda applied: drift(self.step(state, applied, dt_s)), idle)

    def nearer_root(self, residual: Callable[[FloatArray], FloatArray], applied: FloatArray) -> FloatArray:
        """One Gauss-Newton step on a function of the control, within its bounds."""
        nudges, now = 1e-4 * np.where(applied > self.middle, -self.reach, self.reach), residual(applied)
        changes = np.transpose([residual(applied + nudge) - now for nudge in np.diag(nudges)])
        return np.clip(
            applied - nudges * np.linalg.lstsq(changes, now, rcond=1e-5)[0], self.lower, self.upper
        )

    @blaming("step")
    def drive(
        self,
        starts: FloatArray,
        controls: FloatArray,
        dt_s: float,
        feedback: tuple[FloatArray, FloatArray] | None = None,
    ) -> FloatArray:
        """The state after each row. `controls` are changed in place to those that were applied.

        `feedback` is a gain for each row, and the state from which that row was meant to begin.
        """
        states = np.vstack([starts, np.full((len(controls), self.state_size), np.nan)])
        applied, step = self.unscaled(controls), self.model.step
        for row in range(len(controls)):
            if feedback is not None:
                controls[row] += feedback[0][row] @ self.difference(states[row], feedback[1][row])
                applied[row] = self.unscaled(controls[row])
            if math.isfinite(states[row].sum() + applied[row].sum()):  # a model may raise at such numbers
                states[row + len(starts)] = step(states[row].copy(), applied[row], dt_s)
        np.clip(controls, -1.0, 1.0, out=controls)
        return states[len(starts) :]

    @blaming("jacobians")
    def step_jacobians(
        self, before: FloatArray, controls: FloatArray, dt_s: float
    ) -> tuple[FloatArray, FloatArray]:
        """Of each row's step, by the state `before` it and by its scaled control."""
        applied, own = self.unscaled(controls), getattr(self.model, "jacobians", None)
        if own is None:
            by_state, by_control = self.differenced_jacobians(before, applied, dt_s)
        else:
            pairs = [own(*row, dt_s) for row in zip(before.copy(), applied, strict=True)]
            by_state, by_control = (np.array(part, dtype=float) for part in zip(*pairs, strict=True))
        return by_state, by_control * self.reach

    @blaming("step")
    def differenced_jacobians(
        self, before: FloatArray, applied: FloatArray, dt_s: float
    ) -> tuple[FloatArray, FloatArray]:
        """By the state and by the unscaled control. Controls are nudged inwards, as a model may clip them."""
        nx, step = self.state_size, self.model.step
        inwards = np.where(applied > self.middle, -1.0, 1.0) * np.where(self.reach > 0, self.reach, 1.0)
        nudges = _NUDGE * np.hstack([np.ones_like(before), inwards])
        points = _nudged(np.hstack([before, applied]), nudges)
        moved = np.array([step(point[:nx], point[nx:], dt_s) for point in points], dtype=float)
        slopes = _slopes(moved, nudges)
        return slopes[:, :, :nx], slopes[:, :, nx:]

    def pose_jacobians(self, states: FloatArray) -> FloatArray:
        nudges = np.full(states.shape, _NUDGE)
        return _slopes(self.poses(_nudged(states, nudges)), nudges)


def _scale(lower: float, upper: float) -> float:
    """What counts as a large excess over these bounds."""
    finite = [abs(bound) for bound in (lower, upper) if math.isfinite(bound)]
    return 0.2 * (upper - lower if len(finite) == 2 else max([*finite, 1.0])) or 1.0


def _nudged(points: FloatArray, nudges: FloatArray) -> FloatArray:
    """Each point as it is, then with one entry nudged at a time."""
    size = points.shape[1]
    return (points[:, None] + np.eye(size + 1, size, -1) * nudges[:, None]).reshape(-1, size)


def _slopes(values: FloatArray, nudges: FloatArray) -> FloatArray:
    values = values.reshape(len(nudges), nudges.shape[1] + 1, -1)
    changes = values[:, 1:] - values[:, :1]
    changes -= math.tau * np.rint(changes / math.tau)  # a jump of a whole turn is an angle that wrapped
    return (changes / nudges[:, :, None]).transpose(0, 2, 1)
