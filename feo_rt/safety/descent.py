"""One vehicle's way down, stage by stage. It never stops the motors: the land detector does."""

import math
from enum import Enum, auto

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.geometry.columns import LEVEL_VELOCITY, POSITION
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.safety import manoeuvres
from feo_rt.safety.references import References
from feo_rt.safety.routes import Router

ROOM_PER_HEIGHT = 0.35  # how far a blind descent moves away from things: the estimate drifts all the way down

_RETRY_S, _BLIND_RETRY_S = 0.25, 0.1
# Then it comes straight down: better than falling when the battery ends, or than drifting on.
_PATIENCE_S, BLIND_PATIENCE_S = 15.0, 3.0
_SLIP_M = 0.15  # sideways
_DEEPEST_M = -15.0  # one more descent from here still fits a setpoint


class DescentStage(Enum):
    BRAKE = auto()
    BRAKING = auto()  # and then at rest, until there is a clear way down
    SINK = auto()  # to the spot, and on into the ground
    SINK_BLIND = auto()  # the same, but quicker, and deep enough to outrun any drift


class Descent:
    """Times are those of the setpoints, which may run ahead of the clock."""

    def __init__(self, vehicle: int, references: References, router: Router) -> None:
        self.stage = DescentStage.BRAKE
        self.was_blocked = False
        self._vehicle, self._references, self._router = vehicle, references, router
        self._airspace = references.airspace
        self._retry_s = -math.inf

    @property
    def is_sinking(self) -> bool:
        return self.stage in (DescentStage.SINK, DescentStage.SINK_BLIND)

    def slip(self, position_m: FloatArray, velocity_mps: Vec3, unaided_s: float, time_s: float) -> bool:
        """A descent that has lost its vehicle goes on from there without stopping, if the way is clear.

        Outages that keep coming could otherwise keep it in the air.
        """
        if not self.is_sinking:
            return False
        level = self._references.state(self._vehicle, time_s).copy()
        asked_mps = -float(level[5])
        level[2], level[5] = position_m[2], velocity_mps[2]
        own = level.copy()
        own[:2], own[LEVEL_VELOCITY] = position_m[:2], velocity_mps[:2]
        traffic_m = self._references.traffic(self._vehicle, time_s)
        for state in (own, level) if math.dist(own[:2], level[:2]) > _SLIP_M else (level,):
            landing = manoeuvres.resume_sinking(self._airspace, state, unaided_s, asked_mps, time_s)
            is_clear = self._router.is_clear_below(np.append(landing.states[-1, :2], state[2]), traffic_m)
            if is_clear and not self._references.offer({self._vehicle: landing}, time_s, low=True, jump=True):
                return True
        if self._height_m(level) < 0:  # by its estimate: there is no way left to look for
            self._references.impose(self._vehicle, landing)
        return self._height_m(level) < 0

    def begin_again(self) -> None:
        """The reference has been put where the vehicle is, and is braking."""
        self.stage, self._retry_s = DescentStage.BRAKING, -math.inf

    def steer(self, blind: bool, is_unheard: bool, time_s: float) -> None:
        """A vehicle that `is_unheard` stays at its last setpoint, so no descent begins without it."""
        may_try = not is_unheard and time_s >= self._retry_s
        if may_try and blind and self.stage is not DescentStage.SINK_BLIND:
            self._retry_s = time_s + _BLIND_RETRY_S
            if self._sink_at_once(time_s):
                self.stage = DescentStage.SINK_BLIND
        if self.stage is DescentStage.BRAKE and manoeuvres.offer_brake(
            self._references, self._vehicle, time_s
        ):
            self.stage = DescentStage.BRAKING
        if may_try and self.stage is DescentStage.BRAKING and self._is_at_rest(time_s):
            if self._sink_from_rest(blind, time_s):
                self.stage = DescentStage.SINK_BLIND if blind else DescentStage.SINK
            else:
                self._retry_s = time_s + (_BLIND_RETRY_S if blind else _RETRY_S)

    def has_run_out(self, is_still_flying: bool, time_s: float) -> bool:
        """Whether it has sunk for so long that it must be down. If it says otherwise, it sinks on."""
        if not self.is_sinking or not self._is_at_rest(time_s):
            return False
        state = self._references.state(self._vehicle, time_s)
        if not is_still_flying or state[2] < _DEEPEST_M:
            return True
        self._references.impose(self._vehicle, manoeuvres.land(self._airspace, state, [], True, time_s))
        self.stage = DescentStage.SINK_BLIND
        return False

    def _is_at_rest(self, time_s: float) -> bool:
        return time_s >= self._references.rest_time_s(self._vehicle)

    def _sink_from_rest(self, blind: bool, time_s: float) -> bool:
        airspace, state = self._airspace, self._references.state(self._vehicle, time_s)
        if self._height_m(state) > 0:
            route_m = self._router.to_landing(
                state[POSITION], self._references.traffic(self._vehicle, time_s)
            )
            left_s = BLIND_PATIENCE_S if blind else _PATIENCE_S
            left_s -= time_s - self._references.rest_time_s(self._vehicle)
            # It drifts on the way to a spot as it does while it waits for one.
            is_too_far = (
                blind and route_m and manoeuvres.travel(airspace, state, route_m, 0.0).end_time_s > left_s
            )
            if not is_too_far:
                if route_m is not None and self._offer(
                    manoeuvres.land(airspace, state, route_m, blind, time_s)
                ):
                    return True
                if left_s >= 0:
                    return False
            self.was_blocked = True
        self._references.impose(self._vehicle, manoeuvres.land(airspace, state, [], blind, time_s))
        return True

    def _sink_at_once(self, time_s: float) -> bool:
        """Without waiting to stop, and towards the most room."""
        airspace, state = self._airspace, self._references.state(self._vehicle, time_s)
        traffic_m, stop_m = (
            self._references.traffic(self._vehicle, time_s),
            manoeuvres.stop_point(airspace, state),
        )
        reach_m = ROOM_PER_HEIGHT * max(self._height_m(state), 0.0)
        for over_m in (self._router.roomiest(stop_m, reach_m, traffic_m), stop_m):
            landing = manoeuvres.land_blind(airspace, state, over_m[:2], time_s)
            if landing is None:
                return False
            above_m = np.array([*landing.states[-1, :2], state[2]])
            if self._router.is_clear_below(above_m, traffic_m) and self._offer(landing):
                return True
        return False

    def _height_m(self, state: FloatArray) -> float:
        return float(state[2]) - self._airspace.ground_at(tuple(state[POSITION]))

    def _offer(self, landing: Trajectory) -> bool:
        return self._references.offer({self._vehicle: landing}, landing.start_time_s, low=True) is None
