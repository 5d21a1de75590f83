"""Tries a user's model out before anything is planned with it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.arguments import checked_array
from feo_rt.config.scenario import Limits
from feo_rt.errors import InputError
from feo_rt.models.builtin import FixedWing, Unicycle
from feo_rt.models.dynamics import Dynamics
from feo_rt.models.nonlinear.arcs import ArcMotion
from feo_rt.models.nonlinear.motion import Motion
from feo_rt.sensing.own import OwnCamera
from feo_rt.sensing.scene import Scene

_MEMBERS = ("control_bounds", "initial_state", "step", "pose")
_TRIAL_STEPS = 8
_MOST_ENTRIES = 40  # of state and control together: the kernels keep a bit for each, and a few more
_JACOBIAN_TOLERANCE = 1e-3  # of an entry, beside a hundredth of that of the largest in its column


def checked_motion(
    model: Dynamics, scene: Scene, limits: Limits, starts_m: FloatArray
) -> tuple[Motion, FloatArray]:
    """The model in the solver's terms, and each vehicle's state at the start. Raises InputError."""
    _check_members(model)
    dt_s, controls = scene.obstacles.step_s, _trial_controls(model)
    first = _result(model, "initial_state", (None,), starts_m[0])
    starts = np.array([_result(model, "initial_state", first.shape, at_m) for at_m in starts_m])
    if len(first) + controls.shape[1] > _MOST_ENTRIES:
        cause = f"its state and control have over {_MOST_ENTRIES} entries"
        raise InputError(cause, "Plan with a simpler model.", place="dynamics")
    states = [first]
    for control in controls[:-1]:
        states.append(_result(model, "step", first.shape, states[-1], control, dt_s))
    pose_size = checked_pose_size(model, starts_m[0], scene.envelope.gimbal)
    if not (scene.envelope.gimbal or isinstance(scene.camera, OwnCamera)):
        pose_size = 3  # the footprint depends on no more
    if getattr(model, "state_bounds", None) is not None:
        _bounds(model, "state_bounds", len(first))
    is_angle = np.array([_repeats(model, states[-1], controls[-1], dt_s, i) for i in range(len(first))])
    motion = (ArcMotion if type(model) in (Unicycle, FixedWing) else Motion)(model, pose_size, is_angle)
    if getattr(model, "jacobians", None) is not None:
        _check_jacobians(motion, np.array(states), controls, dt_s)
    _check_starts(motion, starts, limits)
    return motion, starts


def model_sizes(model: Dynamics) -> tuple[int, int]:
    """Of its state and its control."""
    _check_members(model)
    return len(_result(model, "initial_state", (None,), np.ones(3))), _trial_controls(model).shape[1]


def _check_members(model: Dynamics) -> None:
    if isinstance(model, list | tuple) and not hasattr(model, "step"):
        fix = "Pass one model, which every vehicle then has, or plan each kind of vehicle on its own."
        raise InputError("a team cannot mix models", fix, place="dynamics")
    if isinstance(model, type):
        raise InputError(f"{model.__name__} is a class", "Pass an instance of it.", place="dynamics")
    if missing := [name for name in _MEMBERS if not hasattr(model, name)]:
        raise InputError(f"it has no {missing[0]}", f"Give it {', '.join(_MEMBERS)}.", place="dynamics")


def _call(model: Dynamics, name: str, *arguments: Any) -> Any:
    method: Callable[..., Any] = getattr(model, name)
    try:
        return method(*(each.copy() if isinstance(each, np.ndarray) else each for each in arguments))
    except Exception as error:
        cause = f"it raised {type(error).__name__} ({error})"
        raise InputError(cause, "Compare it with feo_rt.Dynamics.", place=f"dynamics.{name}") from error


def _result(model: Dynamics, name: str, shape: tuple[int | None, ...], *arguments: Any) -> FloatArray:
    return checked_array(_call(model, name, *arguments), shape, f"the result of dynamics.{name}")


def _bounds(model: Dynamics, name: str, size: int | None) -> FloatArray:
    place = f"dynamics.{name}"
    bounds = checked_array(getattr(model, name), (2, size), place, allow_infinite=name == "state_bounds")
    if (bounds[0] > bounds[1]).any():
        raise InputError("a lower bound is above its upper one", "Give (lower, upper).", place=place)
    return bounds


def _trial_controls(model: Dynamics) -> FloatArray:
    lower, upper = _bounds(model, "control_bounds", None)
    return lower + (upper - lower) * np.random.default_rng(0).uniform(0.1, 0.9, (_TRIAL_STEPS, len(lower)))


def checked_pose_size(model: Dynamics, start_m: FloatArray, has_gimbal: bool) -> int:
    _check_members(model)
    state = _result(model, "initial_state", (None,), start_m)
    size = len(_result(model, "pose", (None,), state))
    if size not in ((5,) if has_gimbal else (3, 5)):
        fix = "Return x, y, z, and then tilt and yaw if the scenario has a gimbal."
        raise InputError(f"it returned {size} numbers", fix, place="dynamics.pose")
    return size


def _repeats(model: Dynamics, state: FloatArray, control: FloatArray, dt_s: float, entry: int) -> bool:
    """Whether a whole turn added to this entry changes nothing else, so that it is an angle."""
    turned = state + math.tau * np.eye(len(state))[entry]
    outcomes = []
    for start in (state, turned):
        after = np.asarray(_call(model, "step", start, control, dt_s), dtype=float)
        pose = np.asarray(_call(model, "pose", start), dtype=float)
        outcomes.append(np.concatenate([np.delete(after, entry), pose[:3]]))
    return bool(np.allclose(outcomes[0], outcomes[1], rtol=0.0, atol=1e-7))


def _check_jacobians(motion: Motion, states: FloatArray, controls: FloatArray, dt_s: float) -> None:
    expected = motion.differenced_jacobians(states, controls, dt_s)
    for row, (state, control) in enumerate(zip(states, controls, strict=True)):
        pair = _call(motion.model, "jacobians", state, control, dt_s)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            fix = "Return two matrices: by the state, and by the control."
            raise InputError(f"it returned {repr(pair)[:60]}", fix, place="dynamics.jacobians")
        for by, given, wanted in zip(("state", "control"), pair, expected, strict=True):
            given = checked_array(given, wanted[row].shape, f"dynamics.jacobians by the {by}")
            size = np.abs(wanted[row])
            wrong = np.abs(given - wanted[row]) > _JACOBIAN_TOLERANCE * (size + size.max(axis=0) / 100) + 1e-5
            if by == "control":
                wrong &= motion.reach > 0
            if wrong.any():
                i, j = np.argwhere(wrong)[0]
                raise InputError(
                    f"it disagrees with step: d state[{i}] / d {by}[{j}] is given as {given[i, j]:.5g}, "
                    f"but is {wanted[row, i, j]:.5g} at state {state.round(4).tolist()} and control "
                    f"{control.round(4).tolist()}",
                    "Correct it, or remove it to use finite differences.",
                    place="dynamics.jacobians",
                )


def _check_starts(motion: Motion, starts: FloatArray, limits: Limits) -> None:
    for state, pose in zip(starts, motion.poses(starts), strict=True):
        if (pose[:3] < limits.lower).any() or (pose[:3] > limits.upper).any():
            cause = f"it starts at {pose[:3].tolist()}, outside {list(limits.lower)} to {list(limits.upper)}"
            raise InputError(cause, "Change its height, or the scenario's limits.", place="dynamics")
        if (state < motion.state_bounds[0]).any() or (state > motion.state_bounds[1]).any():
            cause = f"{state.tolist()} is outside state_bounds"
            raise InputError(cause, "Start inside them.", place="dynamics.initial_state")
    if isinstance(motion.model, FixedWing) and motion.model.least_speed_mps > (limits.speed or math.inf):
        raise InputError("it is below the model's least speed", "Raise it.", place="limits.speed")
