"""Models and footprints as a user would write them, and a plain loop around `Planner`."""

import itertools

import numpy as np

import feo_rt

FIELD = {
    "workspace": {"lower": [0, 0], "upper": [300, 200]},
    "map": {
        "gaussians": [
            {"weight": 1.0, "mean": [80, 120], "sigma": 30},
            {"weight": 0.6, "mean": [220, 60], "sigma": 20},
        ]
    },
    "sensor": {"radius_per_height": 0.5},
    "vehicle": {"start": [50, 50, 30]},
    "limits": {"lower": [0, 0, 20], "upper": [300, 200, 50], "acceleration": [3, 3, 2], "speed": 8},
    "planner": {"steps": 200, "dt": 0.5},
}


class Car:
    """Second order, with a bounded speed and a heading that wraps."""

    control_bounds = ([-1.0, -3.0], [1.0, 3.0])
    state_bounds = ([-np.inf, -np.inf, -np.inf, -0.1], [np.inf, np.inf, np.inf, 0.4])

    def initial_state(self, position_m):
        return np.array([*position_m[:2], 0.0, 0.0])

    def step(self, state, control, dt_s):
        _, _, heading, speed = state
        state += dt_s * np.array([speed * np.cos(heading), speed * np.sin(heading), control[1], control[0]])
        state[2] %= 2 * np.pi
        return state

    def pose(self, state):
        return np.array([state[0], state[1], 0.5, 0.0, state[2]])


class CarWithJacobians(Car):
    def jacobians(self, state, control, dt_s):
        cos, sin, by_state = np.cos(state[2]), np.sin(state[2]), np.eye(4)
        by_state[:2, 2:] = dt_s * np.array([[-state[3] * sin, cos], [state[3] * cos, sin]])
        return by_state, dt_s * np.array([[0, 0], [0, 0], [0, 1], [1, 0]])


def strip(poses):
    """A line of five points across the heading, or along y without one."""
    yaw = poses[:, 4] if poses.shape[1] > 3 else np.zeros(len(poses))
    across = np.stack([-np.sin(yaw), np.cos(yaw)], axis=1) * poses[:, 2:3]
    return poses[:, None, :2] + np.linspace(-0.2, 0.2, 5)[:, None] * across[:, None]


def run(planner, state, times_s, noise=0.003):
    """The vehicle flies each plan exactly, from where it was measured. Gives its states, and the statuses."""
    rng, states, statuses = np.random.default_rng(0), [np.array(state, dtype=float)], []
    for now_s, next_s in itertools.pairwise(times_s):
        measured = states[-1].copy()
        measured[..., :2] += noise * rng.normal(size=measured[..., :2].shape)
        plans = planner.step(now_s, measured)
        is_one = isinstance(plans, feo_rt.Trajectory)
        states.append(plans.sample(next_s)[0] if is_one else np.array([p.sample(next_s)[0] for p in plans]))
        statuses.append(planner.status)
    return np.array(states), statuses
