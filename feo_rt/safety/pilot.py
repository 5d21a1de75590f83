"""Flies one vehicle in every phase that has no plan: take-off, transit, hold and landing."""

import math

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.geometry.columns import (
    ANGLES,
    POSITION,
)
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.safety import manoeuvres
from feo_rt.safety.checks import Onboard, Tracked
from feo_rt.safety.limiter import Limiter, Setpoint
from feo_rt.safety.machine import LANDING, PLANNED
from feo_rt.safety.phases import Phase
from feo_rt.safety.routes import Router

_RETRY_S, _BLIND_RETRY_S = 0.25, 0.1
_TRANSIT_PATIENCE_S = 10.0  # then the search starts from wherever the vehicle has got to
_LANDING_PATIENCE_S = 15.0  # then it comes straight down: better than falling when the battery ends
_ARRIVAL_M = 1e-3
_HOVER_M = 0.1  # above the floor of the airspace
_SAG_M = 0.15  # a vehicle found this little under that floor was flying on it
_INSET_PER_HEIGHT = 0.35
_CONTACT_M, _BLIND_CONTACT_M, _BLIND_GROUND_M = 0.05, 0.2, 0.5


class Pilot:
    """Times are those of the setpoints, which may run ahead of the clock."""

    def __init__(self, vehicle: int, start_m: FloatArray, limiter: Limiter, router: Router) -> None:
        self._vehicle, self._start_m, self._limiter, self._router = vehicle, start_m, limiter, router
        self._airspace = limiter.airspace
        self.has_arrived = False
        self.landing_was_blocked = False
        self._task = Phase.READY
        self._has_braked = self._is_landing = False
        self._retry_s = self._blind_retry_s = self._moved_s = -math.inf

    def stand(self, position_m: Vec3, time_s: float) -> None:
        """Put the reference where the vehicle rests."""
        self._limiter.impose(self._vehicle, self._stop(self._inside(position_m), (0.0, 0.0, 0.0), time_s))

    def obstruction(self, position_m: Vec3) -> str | None:
        """What would keep a vehicle that stands there from reaching the start, other vehicles aside."""
        state = self._state(self._inside(position_m), (0.0, 0.0, 0.0))
        limit = None
        for climb in self._climbs(state, 0.0):
            limit = self._airspace.breach(climb, low=True)
            if limit is None:
                route_m = self._router.towards(climb.states[-1, POSITION], self._start_m, np.empty((0, 3)))
                if route_m and math.dist(route_m[-1], self._start_m) < _ARRIVAL_M:
                    return None
        return f"climbing from there breaks {limit}" if limit else "no way leads from there to the start"

    def restart(self, position_m: Vec3, velocity_mps: Vec3, time_s: float) -> None:
        """Brake from a measured state, or from the nearest one that keeps the limits."""
        limiter, inside_m = self._limiter, self._inside(position_m)
        floor_m = self._airspace.floor_at(position_m)
        if floor_m - _SAG_M < inside_m[2] < floor_m:
            inside_m[2] = floor_m
        low = bool(inside_m[2] < floor_m)
        self._has_braked, self._is_landing, self._retry_s = True, False, time_s
        for share in (1.0, 0.75, 0.5, 0.25, 0.0):
            stop = self._stop(inside_m, tuple(share * speed for speed in velocity_mps), time_s)
            if not limiter.offer({self._vehicle: stop}, time_s, low, jump=True):
                return
        if not limiter.holds(self._vehicle):
            spots_m = self._router.nearest_free(inside_m, limiter.traffic(self._vehicle, time_s))
            limiter.impose(self._vehicle, self._stop([*spots_m, inside_m][0], (0.0, 0.0, 0.0), time_s))

    def is_at_rest(self, time_s: float) -> bool:
        return time_s >= self._limiter.rest_time_s(self._vehicle)

    def steer(self, phase: Phase, time_s: float) -> None:
        """Offer the limiter what the phase needs next. What it refuses is tried again."""
        task = Phase.LAND if phase in LANDING else phase
        if task is not self._task:
            self._task, self._has_braked, self._retry_s, self._moved_s = task, False, time_s, time_s
        if phase is Phase.DESCEND and not self._is_landing and time_s >= self._blind_retry_s:
            self._is_landing = self._land_blind(time_s)
        if task in PLANNED or self._is_landing:
            return
        if not self.is_at_rest(time_s):
            self._has_braked = self._has_braked or self._brake(time_s)
            self._moved_s = time_s
        elif time_s >= self._retry_s:
            self._has_braked, self._retry_s = True, time_s + _RETRY_S
            state = self._limiter.state(self._vehicle, time_s)
            if task is Phase.TAKEOFF:
                if any(self._offer(climb, low=True) for climb in self._climbs(state, time_s)):
                    self._retry_s = math.inf
            elif task is Phase.TRANSIT and not self.has_arrived:
                self._go_to_start(state, time_s)
            elif task is Phase.LAND:
                self._land(state, phase is Phase.DESCEND, time_s)

    def has_touched_down(
        self, reference: Setpoint, tracked: Tracked, onboard: Onboard | None, now_s: float
    ) -> bool:
        """The ground shows itself by stopping the vehicle while the reference sinks on."""
        if not self._is_landing:
            return False
        if self.is_at_rest(now_s):
            return True
        reference_m = reference.position_m[2]
        height_m = reference_m - self._airspace.ground_at(reference.position_m)
        if tracked.is_fresh(now_s):
            has_stopped = tracked.velocity_mps[2] > 0.5 * reference.velocity_mps[2]
            return height_m < 0 and has_stopped and tracked.position_m[2] > reference_m + _CONTACT_M
        if onboard is None or not onboard.is_fresh(now_s) or height_m > _BLIND_GROUND_M:
            return False
        reference_then_m = self._limiter.setpoint(self._vehicle, onboard.time_s).position_m[2]
        return onboard.position_m[2] > reference_then_m + _BLIND_CONTACT_M

    def _brake(self, time_s: float) -> bool:
        """If a straight stop is not clear yet, the trajectory in force goes on, and it too ends at rest."""
        state = self._limiter.state(self._vehicle, time_s)
        is_low = not self._airspace.is_aloft(tuple(state[POSITION]))
        return self._offer(manoeuvres.brake(self._airspace, state, time_s), is_low)

    def _climbs(self, state: FloatArray, time_s: float) -> list[Trajectory]:
        """Straight up: to the start's height or, failing that, just into the airspace."""
        x, y, z = state[POSITION].tolist()
        floor_m = self._airspace.floor_at((x, y, z))
        hover_m = max(floor_m, min(floor_m + _HOVER_M, self._airspace.limits.upper[2]))
        tops_m = (np.array([x, y, top_m]) for top_m in (max(self._start_m[2], floor_m), hover_m))
        return [manoeuvres.travel(self._airspace, state, [top_m], time_s) for top_m in tops_m]

    def _go_to_start(self, state: FloatArray, time_s: float) -> None:
        is_stuck = time_s - self._moved_s > _TRANSIT_PATIENCE_S
        if is_stuck or math.dist(state[POSITION], self._start_m) < _ARRIVAL_M:
            self.has_arrived = True
        elif route_m := self._router.towards(state[POSITION], self._start_m, self._traffic(time_s)):
            self._offer(manoeuvres.travel(self._airspace, state, route_m, time_s), low=False)

    def _land(self, state: FloatArray, blind: bool, time_s: float) -> None:
        route_m = self._router.to_landing(state[POSITION], self._traffic(time_s))
        landing = manoeuvres.land(self._airspace, state, route_m or [], blind, time_s)
        self._is_landing = route_m is not None and self._offer(landing, low=True)
        if not self._is_landing and time_s - self._moved_s > _LANDING_PATIENCE_S:
            self._limiter.impose(self._vehicle, manoeuvres.land(self._airspace, state, [], blind, time_s))
            self._is_landing = self.landing_was_blocked = True

    def _land_blind(self, time_s: float) -> bool:
        """At once, and away from the fence by more the higher it is: the estimate drifts all the way down."""
        self._blind_retry_s = time_s + _BLIND_RETRY_S
        airspace, state = self._airspace, self._limiter.state(self._vehicle, time_s)
        inset_m = _INSET_PER_HEIGHT * (state[2] - airspace.ground_at(tuple(state[POSITION])))
        landing = manoeuvres.land_blind(airspace, state, inset_m, time_s)
        if landing is None:
            return False
        over_m = np.array([*landing.states[-1, :2], state[2]])
        return self._router.is_clear_below(over_m, self._traffic(time_s)) and self._offer(landing, low=True)

    def _offer(self, trajectory: Trajectory, low: bool) -> bool:
        return self._limiter.offer({self._vehicle: trajectory}, trajectory.start_time_s, low) is None

    def _traffic(self, time_s: float) -> FloatArray:
        return self._limiter.traffic(self._vehicle, time_s)

    def _inside(self, position_m: Vec3) -> FloatArray:
        x, y, _ = self._airspace.limits.lower
        return np.clip(position_m, (x, y, self._airspace.ground_at(position_m)), self._airspace.upper_m)

    def _state(self, position_m: FloatArray, velocity_mps: tuple[float, ...]) -> FloatArray:
        return np.concatenate([position_m, velocity_mps, np.zeros(self._limiter.state_size - 6)])

    def _stop(self, position_m: FloatArray, velocity_mps: tuple[float, ...], time_s: float) -> Trajectory:
        state = self._state(position_m, velocity_mps)
        if self._limiter.holds(self._vehicle):
            state[ANGLES] = self._limiter.state(self._vehicle, time_s)[ANGLES]
        return manoeuvres.brake(self._airspace, state, time_s)
