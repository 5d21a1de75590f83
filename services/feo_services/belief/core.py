"""Turns the detector's looks into maps for the planner, and says what is suspected and what is found."""

import math
from collections.abc import Sequence
from itertools import chain, repeat

import msgspec
import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.estimation.belief import MAP_PERIOD_S, TargetBelief
from feo_rt.estimation.suspects import NO_LABEL, Detection, Find, Suspect
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.lens import View
from feo_services.log.earlier import EarlierFlights
from feo_services.messages.base import Event, Message
from feo_services.messages.mocap import State
from feo_services.messages.payload import BeliefState, GimbalAngles, Look, TargetFound, TargetSuspected
from feo_services.messages.planner import MapUpdate
from feo_services.messages.streamer import Command

_MAX_POSE_AGE_S = 0.25  # against an older pose, nobody knows where a look fell
_MAX_VIEW_AGE_S = 15.0  # a look that brings its own view may be late, but not from another clock
_SUSPECT_NOTICE_S = 1.0  # a detector that keeps erring must not push the flight's own lines off the screen


class BeliefCore:
    subscriptions: tuple[type[Message], ...] = (State, GimbalAngles, Look)
    tick_period_s = MAP_PERIOD_S

    def __init__(self, scenario: Scenario, stop_on_find: int = 0) -> None:
        """It ends the search once there are `stop_on_find` finds. With 0, it never does."""
        self.belief = TargetBelief(scenario.ground, scenario.detector)
        self._is_ergodic = scenario.spec.planner.goal == "ergodic"
        self._has_gimbal, self._noise_m = scenario.spec.vehicle.gimbal, scenario.spec.belief.position_noise
        self._wanted_finds = stop_on_find or math.inf
        self._states: dict[int, State] = {}
        self._angles: dict[int, GimbalAngles] = {}
        self._unsent_looks = self._saved_looks = 0
        self._noticed_s = -math.inf
        if earlier := EarlierFlights(scenario).belief:
            self._restore(earlier)

    @staticmethod
    def warm_up(scenario: Scenario) -> None:
        """Load every kernel that a look will call, on a belief that is then thrown away."""
        belief, start_m = TargetBelief(scenario.ground, scenario.detector), scenario.spec.vehicle.start
        pose = np.array([*start_m, 0.0, 0.0] if scenario.spec.vehicle.gimbal else start_m)
        for look in (pose, View.downward(start_m)):
            belief.update(0.0, look, ())

    def on_message(self, message: Message, now_s: float) -> Sequence[Message]:
        if isinstance(message, State):
            self._states[message.vehicle] = message
        elif isinstance(message, GimbalAngles) and message.vehicle in self._states:
            self._angles[message.vehicle] = message
        elif isinstance(message, BeliefState):
            self._restore(message)
        elif isinstance(message, Look) and (pose := self._pose_of(message, now_s)) is not None:
            return self._take_look(message, pose, now_s)
        return ()

    def tick(self, now_s: float) -> Sequence[Message]:
        due: list[Message] = [self._map_update(now_s)] if self._unsent_looks else []
        return [
            *due,
            *([self.state()] if self.belief.looks > self._saved_looks else []),
            *self._finish(now_s),
        ]

    def state(self) -> BeliefState:
        belief, self._saved_looks = self.belief, self.belief.looks
        return BeliefState(
            surprisals=belief.surprisals().astype("<f2").tobytes(),
            finds=tuple((*find.position_m, find.probability) for find in belief.finds),
            looks=belief.looks,
            suspects=tuple(map(msgspec.structs.replace, belief.suspects.all)),
        )

    def _restore(self, saved: BeliefState) -> None:
        """One that knows no more than this belief, or does not fit it, is ignored."""
        if saved.looks <= self.belief.looks or len(saved.surprisals) != 4 * self.belief.probabilities.size:
            return
        surprisals = np.frombuffer(saved.surprisals, "<f2").astype(float)
        if (surprisals >= 0).all():
            finds = [Find((x, y), saved.time_s, 0.0, chance, saved.time_s) for x, y, chance in saved.finds]
            # Releases up to 0.2 kept only the finds' places.
            suspects = list(map(msgspec.structs.replace, saved.suspects)) or [
                Suspect(find.position_m, self._noise_m**2, 1.0, saved.time_s, saved.time_s, is_confirmed=True)
                for find in finds
            ]
            self.belief.restore(surprisals, suspects, finds, saved.looks)
            self._saved_looks = saved.looks

    def _pose_of(self, look: Look, now_s: float) -> FloatArray | View | None:
        if look.view is not None:
            return look.view if look.view.is_sound and abs(now_s - look.time_s) < _MAX_VIEW_AGE_S else None
        state, angles = self._states.get(look.vehicle), self._angles.get(look.vehicle)
        if state is None or state.last_measured_s is None:
            return None
        if abs(look.time_s - state.last_measured_s) > _MAX_POSE_AGE_S:
            return None
        position_m = np.add(state.position_m, np.multiply(state.velocity_mps, look.time_s - state.time_s))
        if not self._has_gimbal:
            return position_m
        if angles is None or abs(look.time_s - angles.time_s) > _MAX_POSE_AGE_S:
            return None
        return np.append(position_m, (angles.tilt, angles.yaw))

    def _take_look(self, look: Look, pose: FloatArray | View, now_s: float) -> Sequence[Message]:
        self._unsent_looks += 1
        labels = chain(look.labels, repeat(NO_LABEL))
        detections = list(map(Detection, look.detections_m, labels))
        suspected, confirmed = self.belief.update(look.time_s, pose, detections)
        messages = [message for suspect in suspected for message in self._suspected(suspect, look, now_s)]
        messages += [message for find in confirmed for message in _found(find, look)]
        if confirmed:
            messages += [self.state(), *self._finish(now_s)]  # or a restart would announce this target again
        if suspected or confirmed:  # worth turning round for, so it does not wait for the tick
            messages.append(self._map_update(now_s))
        return messages

    def _suspected(self, suspect: Suspect, look: Look, now_s: float) -> list[Message]:
        sent: list[Message] = [
            TargetSuspected(
                vehicle=look.vehicle,
                time_s=look.time_s,
                place_m=suspect.place_m,
                probability=suspect.probability,
                error_m=suspect.error_m,
            )
        ]
        if now_s >= self._noticed_s + _SUSPECT_NOTICE_S:
            self._noticed_s, (x, y) = now_s, suspect.place_m
            sent.append(
                Event(
                    service="belief", level="info", text=f"target suspected at x = {x:.2f} m, y = {y:.2f} m"
                )
            )
        return sent

    def _finish(self, now_s: float) -> list[Message]:
        if len(self.belief.finds) < self._wanted_finds:
            return []
        self._wanted_finds = math.inf  # a request is repeated until it is answered
        return [Command(request_id=f"belief-{now_s:.6f}-finish", action="finish")]

    def _map_update(self, now_s: float) -> MapUpdate:
        """The belief already discounts what has been seen, so past coverage must not count a second time."""
        self._unsent_looks = 0
        picture = self.belief.search_map(blurred=self._is_ergodic).T[::-1]
        return MapUpdate(
            request_id=f"belief-{now_s:.6f}-{self.belief.looks}",
            action="replace",
            grid=picture.astype("<f4").tobytes(),
            columns=picture.shape[1],
            keep_coverage=0.0,
        )


def _found(find: Find, look: Look) -> list[Message]:
    x, y = find.position_m
    what = "target" if find.label == NO_LABEL else f"tag {find.label}"
    text = f"{what} found at x = {x:.2f} m, y = {y:.2f} m, within {find.error_m:.2f} m"
    found = TargetFound(
        vehicle=look.vehicle,
        place_m=find.position_m,
        probability=find.probability,
        error_m=find.error_m,
        first_seen_s=find.first_seen_s,
        label=find.label,
        picture=look.picture,
    )
    return [found, Event(service="belief", level="info", text=text)]
