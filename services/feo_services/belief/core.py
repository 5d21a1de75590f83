"""Turns the detector's looks into maps for the planner, and tells the operator when a target is found."""

from collections.abc import Sequence

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.estimation.belief import Find, TargetBelief
from feo_rt.model.scenario import Scenario
from feo_services.log.earlier import EarlierFlights
from feo_services.messages.base import Event, Message
from feo_services.messages.mocap import State
from feo_services.messages.payload import BeliefState, GimbalAngles, Look, TargetFound
from feo_services.messages.planner import MapUpdate

_MAX_POSE_AGE_S = 0.25  # against an older pose, nobody knows where a look fell


class BeliefCore:
    subscriptions: tuple[type[Message], ...] = (State, GimbalAngles, Look)
    tick_period_s = 0.5

    def __init__(self, scenario: Scenario) -> None:
        self.belief = TargetBelief(scenario.ground, scenario.detector)
        self._is_ergodic = scenario.spec.planner.goal == "ergodic"
        self._has_gimbal = scenario.spec.vehicle.gimbal
        self._states: dict[int, State] = {}
        self._angles: dict[int, GimbalAngles] = {}
        self._unsent_looks = self._saved_looks = 0
        if earlier := EarlierFlights(scenario).belief:
            self._restore(earlier)

    def on_message(self, message: Message, now_s: float) -> Sequence[Message]:
        if isinstance(message, State):
            self._states[message.vehicle] = message
        elif isinstance(message, GimbalAngles) and message.vehicle in self._states:
            self._angles[message.vehicle] = message
        elif isinstance(message, BeliefState):
            self._restore(message)
        elif isinstance(message, Look) and (pose := self._pose_of(message)) is not None:
            return self._take_look(message, pose, now_s)
        return ()

    def tick(self, now_s: float) -> Sequence[Message]:
        due: list[Message] = [self._map_update(now_s)] if self._unsent_looks else []
        return [*due, self.state()] if self.belief.looks > self._saved_looks else due

    def state(self) -> BeliefState:
        belief = self.belief
        finds, self._saved_looks = (
            tuple((*find.place_m, find.probability) for find in belief.finds),
            belief.looks,
        )
        return BeliefState(
            surprisals=belief.surprisals().astype("<f2").tobytes(), finds=finds, looks=belief.looks
        )

    def _restore(self, saved: BeliefState) -> None:
        """One that knows no more than this belief, or does not fit it, is ignored."""
        if saved.looks <= self.belief.looks or len(saved.surprisals) != 4 * self.belief.probabilities.size:
            return
        surprisals = np.frombuffer(saved.surprisals, "<f2").astype(float)
        if (surprisals >= 0).all():
            self.belief.restore(
                surprisals, [Find((x, y), chance) for x, y, chance in saved.finds], saved.looks
            )
            self._saved_looks = saved.looks

    def _pose_of(self, look: Look) -> FloatArray | None:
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

    def _take_look(self, look: Look, pose: FloatArray, now_s: float) -> Sequence[Message]:
        self._unsent_looks += 1
        find = self.belief.update(pose, look.detections_m)
        messages: list[Message] = []
        if find is not None:
            x, y = find.place_m
            text = f"target found at x = {x:.2f} m, y = {y:.2f} m, with probability {find.probability:.3f}"
            messages.append(TargetFound(place_m=find.place_m, probability=find.probability))
            messages.append(Event(service="belief", level="info", text=text))
            messages.append(self.state())  # or a restart would announce this target again
        if look.detections_m:  # worth turning round for, so it does not wait for the tick
            messages.append(self._map_update(now_s))
        return messages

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
