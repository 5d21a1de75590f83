"""Flies one vehicle in every phase that has no plan: take-off, transit, hold, return and landing."""

import math

import numpy as np

from feo_rt.arrays import FloatArray, Vec3
from feo_rt.geometry.columns import ANGLES, POSITION
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.geometry.vectors import STILL
from feo_rt.safety import manoeuvres
from feo_rt.safety.descent import Descent
from feo_rt.safety.home.way import WayHome
from feo_rt.safety.machine import LANDING, PLANNED, Leg
from feo_rt.safety.phases import Phase
from feo_rt.safety.references import References
from feo_rt.safety.routes import Router
from feo_rt.safety.tick import Tick

_RETRY_S = 0.25
_TRANSIT_PATIENCE_S = 10.0  # then the search starts from wherever the vehicle has got to
_FOLLOWED_SINK_MPS = 0.4  # a new reference that fell with its vehicle would not catch it
_ARRIVAL_M = 1e-3
_HOVER_M = 0.1  # above the floor of the airspace
_SWAY_M, _SWAY_ROOM_M = 0.05, 0.5
_BOB_M = 0.15
_DIAGONALS = np.radians([45.0, 135.0, 225.0, 315.0])  # from the nose, so that it both rolls and pitches


class Pilot:
    """Times are those of the setpoints, which may run ahead of the clock."""

    def __init__(self, vehicle: int, start_m: FloatArray, references: References, router: Router) -> None:
        self._vehicle, self._start_m, self._references, self._router = vehicle, start_m, references, router
        self._airspace = references.airspace
        self.descent = Descent(vehicle, references, router)
        self.home = WayHome(vehicle, references, router)
        self.leg = Leg.CLIMB
        self._task = Phase.READY  # the phase for which it has braked

    def stand(self, position_m: Vec3, time_s: float) -> None:
        """Put the reference where the vehicle rests."""
        pad_m = self._inside(position_m)
        pad_m[2] = min(pad_m[2], position_m[2])  # a step up to the ground would kick it off its pad
        self._references.impose(self._vehicle, self._stop(pad_m, STILL, time_s))
        self.home.mark(min(self._tops_m(pad_m), key=lambda top_m: top_m[2]))

    def hop(self, yaw: float, time_s: float) -> float:
        """Begin the take-off test, with a sway to the side that has the most room. Returns its end."""
        state, bearings = self._references.state(self._vehicle, time_s), yaw + _DIAGONALS
        sides_m = state[POSITION] + _SWAY_M * np.column_stack(
            [np.cos(bearings), np.sin(bearings), np.ones(4)]
        )
        bearing = bearings[self._router.room_m(sides_m, self._traffic(time_s), _SWAY_ROOM_M).argmax()]
        hop = manoeuvres.hop(self._airspace, state, float(bearing), time_s)
        self._references.impose(self._vehicle, hop)
        return hop.end_time_s

    def bob(self, time_s: float) -> None:
        """From rest, go up and back, or else down and back. Only a move shows whether the poses are late."""
        if not self.is_at_rest(time_s):
            return
        state = self._references.state(self._vehicle, time_s)
        here_m = state[POSITION]
        for rise_m in (_BOB_M, -_BOB_M):
            path_m = [here_m + np.array([0.0, 0.0, rise_m]), here_m]
            is_low = rise_m > 0 and not self._airspace.is_aloft(tuple(here_m))
            if self._offer(manoeuvres.travel(self._airspace, state, path_m, time_s), is_low):
                return

    def obstruction(self, position_m: Vec3) -> str | None:
        """What would keep a vehicle that stands there from reaching the start, other vehicles aside."""
        state = self._state(self._inside(position_m), STILL)
        limit = None
        for climb in self._climbs(state, 0.0):
            limit = self._airspace.breach(climb, low=True)
            if limit is None:
                route_m = self._router.towards(climb.states[-1, POSITION], self._start_m, np.empty((0, 3)))
                if route_m and math.dist(route_m[-1], self._start_m) < _ARRIVAL_M:
                    return None
        return f"climbing from there breaks {limit}" if limit else "no way leads from there to the start"

    def restart(
        self, position_m: Vec3, velocity_mps: Vec3, phase: Phase, time_s: float, unaided_s: float = 0.0
    ) -> None:
        """Brake, or sink on, from a measured state, or from the nearest one that keeps the limits."""
        references, inside_m = self._references, self._inside(position_m)
        floor_m = self._airspace.floor_at(tuple(inside_m))
        if phase in LANDING:  # an estimate that has drifted under the ground must not be lifted out of it
            inside_m[2] = min(inside_m[2], position_m[2])
            if self.descent.slip(inside_m, velocity_mps, unaided_s, time_s):
                return
        elif phase is Phase.TAKEOFF:
            self.leg = Leg.CLIMB  # the climb has to be made anew
        elif self.leg > Leg.CLIMB:
            inside_m[2] = max(inside_m[2], floor_m)
        velocity_mps = *velocity_mps[:2], max(velocity_mps[2], -_FOLLOWED_SINK_MPS)
        for share in (1.0, 0.75, 0.5, 0.25, 0.0):
            stop = self._stop(inside_m, tuple(share * speed for speed in velocity_mps), time_s)
            if not references.offer({self._vehicle: stop}, time_s, bool(inside_m[2] < floor_m), jump=True):
                break
        else:  # it is in a zone, or too near another: it goes back sideways, but keeps its height
            if references.holds(self._vehicle):
                inside_m[:2] = references.state(self._vehicle, time_s)[:2]
                if references.offer(
                    {self._vehicle: self._stop(inside_m, STILL, time_s)}, time_s, True, jump=True
                ):
                    return
            else:
                spots_m = self._router.nearest_free(inside_m, self._traffic(time_s))
                references.impose(self._vehicle, self._stop([*spots_m, inside_m][0], STILL, time_s))
        self._task = phase
        if phase in LANDING:
            self.descent.begin_again()

    def is_at_rest(self, time_s: float) -> bool:
        return time_s >= self._references.rest_time_s(self._vehicle)

    def steer(self, phase: Phase, is_unheard: bool, tick: Tick) -> None:
        """Offer the trajectory that the phase needs next. One that is refused is tried again."""
        time_s = tick.now_s
        if phase in LANDING:
            self.descent.steer(phase is Phase.DESCEND, is_unheard, time_s)
            return
        if phase in PLANNED:
            self._task = phase
            return
        if phase is not self._task and manoeuvres.offer_brake(self._references, self._vehicle, time_s):
            self._task = phase
        if tick.is_due(_RETRY_S, self._references.rest_time_s(self._vehicle)) and not is_unheard:
            state = self._references.state(self._vehicle, time_s)
            has_climbed = self.leg > Leg.CLIMB and self._airspace.is_aloft(tuple(state[POSITION]))
            if phase is Phase.TAKEOFF and not has_climbed:
                if any(self._offer(climb, low=True) for climb in self._climbs(state, time_s)):
                    self.leg = max(self.leg, Leg.TRANSIT)
            elif phase is Phase.TRANSIT and self.leg < Leg.SEARCH:
                self._go_to_start(state, time_s)
            elif phase is Phase.RETURN and self.home.steer(state, time_s):
                self.leg = Leg.HOME

    def _climbs(self, state: FloatArray, time_s: float) -> list[Trajectory]:
        return [
            manoeuvres.travel(self._airspace, state, [top_m], time_s)
            for top_m in self._tops_m(state[POSITION])
        ]

    def _tops_m(self, position_m: FloatArray) -> list[FloatArray]:
        """Straight up: to the start's height or, failing that, just into the airspace."""
        x, y, z = position_m.tolist()
        floor_m = self._airspace.floor_at((x, y, z))
        hover_m = max(floor_m, min(floor_m + _HOVER_M, self._airspace.limits.upper[2]))
        return [np.array([x, y, top_m]) for top_m in (max(self._start_m[2], floor_m), hover_m)]

    def _go_to_start(self, state: FloatArray, time_s: float) -> None:
        is_stuck = time_s - self._references.rest_time_s(self._vehicle) > _TRANSIT_PATIENCE_S
        if is_stuck or math.dist(state[POSITION], self._start_m) < _ARRIVAL_M:
            self.leg = Leg.SEARCH
        elif route_m := self._router.towards(state[POSITION], self._start_m, self._traffic(time_s)):
            self._offer(manoeuvres.travel(self._airspace, state, route_m, time_s), low=False)

    def _offer(self, trajectory: Trajectory, low: bool) -> bool:
        return self._references.offer({self._vehicle: trajectory}, trajectory.start_time_s, low) is None

    def _traffic(self, time_s: float) -> FloatArray:
        return self._references.traffic(self._vehicle, time_s)

    def _inside(self, position_m: Vec3) -> FloatArray:
        x, y, _ = self._airspace.limits.lower
        return np.clip(position_m, (x, y, self._airspace.ground_at(position_m)), self._airspace.upper_m)

    def _state(self, position_m: FloatArray, velocity_mps: tuple[float, ...]) -> FloatArray:
        return np.concatenate([position_m, velocity_mps, np.zeros(self._references.state_size - 6)])

    def _stop(self, position_m: FloatArray, velocity_mps: tuple[float, ...], time_s: float) -> Trajectory:
        state = self._state(position_m, velocity_mps)
        if self._references.holds(self._vehicle):
            state[ANGLES] = self._references.state(self._vehicle, time_s)[ANGLES]
        return manoeuvres.brake(self._airspace, state, time_s)
