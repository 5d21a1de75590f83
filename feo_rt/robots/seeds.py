"""First guesses for a robot: it chases a double integrator's tour of the map, as well as it can."""

import math

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.geometry.columns import POSITION
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.optimize.obstacle_kernels import nearest_zone
from feo_rt.optimize.obstacles import blocking_zones, zone_berth_m
from feo_rt.planning.seeds import Seeder
from feo_rt.robots.robot import Robot

_HELD_STEPS = 2
_WEIGHTS = np.array([1.0, 1.0, 0.5, 0.5])  # of the miss after each hold; the last is flown straight ahead
_TRESPASS_WEIGHT = 30.0
_BRISK, _DAWDLING_WEIGHT = 0.6, 16.0  # a share of the top speed; it outweighs the miss of driving away
_GENTLE = 0.9  # of the bounds, which leaves the solver room on both sides


class Chaser:
    """Every few steps, it tries each of the robot's moves a short way and takes the best."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._seeder = robot, Seeder(robot.scenario, robot.envelope)
        obstacles, moves = robot.scenario.obstacles, _GENTLE * robot.moves
        self._zones = blocking_zones(obstacles, robot.envelope) if obstacles.zones else None
        self._berth_m = zone_berth_m(obstacles, robot.envelope)
        # Going ahead at the end tells a robot that stands still which way to turn.
        self._trials = np.vstack([*[moves] * (len(_WEIGHTS) - 1), np.tile(robot.ahead / 2, (len(moves), 1))])

    def controls(
        self, wanted: FloatArray, states: FloatArray, steps: int, rng: np.random.Generator, roundabout: bool
    ) -> FloatArray:
        """One lap over the map whose coefficients are `wanted`, in rows as the solver has them."""
        wanted = wanted.reshape(self._robot.scenario.basis.weights.shape)
        tours = self._seeder.controls(wanted, self.leaders(states), steps, self._robot.dt_s, rng, roundabout)
        return self.chase_tours(states, tours)

    def leaders(self, states: FloatArray) -> FloatArray:
        """Double integrators at rest where the robots are."""
        starts = np.zeros((len(states), len(self._robot.envelope.control) + 3))
        starts[:, POSITION] = self._robot.motion.poses(states)[:, POSITION]
        return starts

    def chase_tours(self, states: FloatArray, tours: FloatArray) -> FloatArray:
        """`tours` are the controls of the `leaders`."""
        vehicles, dt_s = len(states), self._robot.dt_s
        chases = [
            self.chase(state, Trajectory.integrate(start, tours[i::vehicles], dt_s).poses[:, POSITION])
            for i, (state, start) in enumerate(zip(states, self.leaders(states), strict=True))
        ]
        return np.stack(chases, axis=1).reshape(len(tours), -1)

    def chase(self, state: FloatArray, path_m: FloatArray) -> FloatArray:
        """Scaled controls that follow a path, which has a point for the start and one for each step."""
        robot, motion, count = self._robot, self._robot.motion, len(self._robot.moves)
        hold_s, ahead = _HELD_STEPS * robot.dt_s, _HELD_STEPS * np.arange(1, len(_WEIGHTS) + 1)
        leash_m = robot.envelope.speed_mps * hold_s + self._berth_m
        controls, progress = np.empty((len(path_m) - 1, motion.control_size)), 0
        for step in range(0, len(controls), _HELD_STEPS):
            tried, overstep = self._tried(state, hold_s)
            here_m = motion.poses(state[None])[0, POSITION]
            places_m = motion.poses(tried)[:, POSITION].reshape(-1, count, 3)
            misses = ((places_m - path_m.take(progress + ahead, axis=0, mode="clip")[:, None]) ** 2).sum(
                axis=2
            )
            trespass = self._trespass(places_m[:-1]) + (robot.envelope.detail_m * overstep) ** 2
            # So short a look ahead would rather creep backwards, or wait, than turn round.
            behind_m = math.dist(here_m, path_m[min(progress, len(path_m) - 1)])
            brisk_m = min(behind_m, _BRISK * robot.envelope.speed_mps * len(_WEIGHTS) * hold_s)
            short_m = np.maximum(brisk_m - np.linalg.norm(places_m[-1] - here_m, axis=1), 0.0)
            dawdling = _DAWDLING_WEIGHT * behind_m * short_m
            best = int((_WEIGHTS @ misses + _TRESPASS_WEIGHT * trespass + dawdling).argmin())
            held = controls[step : step + _HELD_STEPS]
            held[:] = self._trials[best]
            state = motion.drive(state[None], held, robot.dt_s)[-1]
            # A point that ran on would draw the robot through a wall.
            if self._zones is None or misses[0, best] < leash_m**2 or step - progress > len(controls) / 4:
                progress += _HELD_STEPS
        return controls

    def _tried(self, state: FloatArray, hold_s: float) -> tuple[FloatArray, FloatArray]:
        """The states after each hold of each move, kept within bounds; and how far the first overstepped."""
        motion, count = self._robot.motion, len(self._robot.moves)
        states = state[None].repeat(count, axis=0)
        if not np.isfinite(motion.state_bounds).any():
            tried = motion.drive(states, self._trials, hold_s)
            return np.nan_to_num(tried), np.where(np.isfinite(tried[:count]).all(axis=1), 0.0, 1e6)
        holds = []
        for controls in np.split(self._trials, len(_WEIGHTS)):
            holds.append(motion.drive(states, controls, hold_s))
            states = np.clip(holds[-1], *motion.state_bounds)
        within = np.clip(np.nan_to_num(np.vstack(holds)), *motion.state_bounds)
        return within, np.nan_to_num(motion.overstep(holds[0]), nan=1e6)

    def _trespass(self, places_m: FloatArray) -> FloatArray:
        """For each move: the squares of how far it goes past the fence or into a zone's berth."""
        envelope = self._robot.envelope
        past_m = np.maximum(np.maximum(envelope.lower_m - places_m, places_m - envelope.upper_m), 0.0)
        squares = (past_m**2).sum(axis=2)
        if self._zones is not None:
            found = np.empty((squares.size, 4))
            nearest_zone(np.ascontiguousarray(places_m).reshape(-1, 3), *self._zones, found)
            squares += np.maximum(self._berth_m - found[:, 0], 0.0).reshape(squares.shape) ** 2
        return squares.sum(axis=0)
