"""What a flight carries on from those before it. It travels with the scenario, and so is in every log."""

import math
from collections.abc import Iterator

import msgspec
import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.ergodic.maps import InformationMap
from feo_rt.errors import InputError
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.tally import Tally
from feo_services.messages.payload import BeliefState
from feo_services.messages.planner import MapState

TIME, WEIGHT, POSE = 0, 1, slice(2, None)  # the columns of a track
_BATCH_POSES = 512


class Earlier(msgspec.Struct, frozen=True):
    """Poses, not their sums, so that the next flight may have another goal, basis, step or team."""

    flights: int = 0
    search_s: float = 0.0  # of them all; the next search's clock counts on from here
    # One for each vehicle of each flight, in float64: the time on that clock, the seconds of coverage that
    # the pose still stands for after every change of map, and the pose.
    tracks: tuple[bytes, ...] = ()
    map: MapState | None = None  # in force at the end, unless it was the scenario's own
    belief: BeliefState | None = None


class EarlierFlights:
    """A scenario's `Earlier`, as the planner and the figures need it. Empty for a first flight."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, packed = scenario, scenario.files.earlier
        width = 7 if scenario.spec.vehicle.gimbal else 5
        try:
            earlier = msgspec.msgpack.decode(packed, type=Earlier) if packed else Earlier()
            self.tracks = [np.frombuffer(track, "<f8").reshape(-1, width) for track in earlier.tracks]
            self.map = earlier.map and self._refitted(earlier.map)
        except (msgspec.DecodeError, ValueError) as error:
            cause = f"what it carries of earlier flights cannot be read ({error})"
            raise InputError(cause, "Read it with the version of feo-rt that wrote it.") from None
        self.count, self.search_s, self.belief = earlier.flights, earlier.search_s, earlier.belief

    def looks(self, forgetting: bool) -> Iterator[tuple[float, FloatArray]]:
        """Batches of poses, each with its weight in planner steps. `forgetting`: as changes of map asked."""
        dt_s = self._scenario.spec.planner.dt
        for track in self.tracks:
            weights_s = track[1:, WEIGHT] if forgetting else np.diff(track[:, TIME]).clip(max=_step_s(track))
            weights = np.round(weights_s / dt_s, 9)
            for weight in np.unique(weights[weights > 0]).tolist():
                poses = track[1:, POSE][weights == weight]
                for first in range(0, len(poses), _BATCH_POSES):
                    yield weight, poses[first : first + _BATCH_POSES]

    def tally(self) -> Tally:
        """To be carried on with times from `search_s`."""
        tally = Tally(self._scenario)
        for index, track in enumerate(self.tracks):
            for row in track:
                tally.add(-1 - index, row[TIME], row[POSE])  # as another vehicle: no path joins two flights
        return tally

    def _refitted(self, state: MapState) -> MapState:
        """With this scenario's modes, and no request to forget anything."""
        scenario, target = self._scenario, state.target
        if len(target) != scenario.basis.weights.nbytes:
            information = InformationMap(scenario.basis, (), image_of(state), None)
            target = information.coefficients().astype("<f8").tobytes()
        return MapState(map_version=state.map_version, target=target, image=state.image)


def image_of(state: MapState) -> FloatArray:
    """Indexed [x, y]. Raises ValueError if it is no density."""
    side = math.isqrt(len(state.image) // 4)
    image = np.frombuffer(state.image, "<f4").reshape(side, side).astype(float).clip(0.0)
    if not 0.0 < image.sum() < math.inf:
        raise ValueError("a map is empty or not finite")
    return image


def _step_s(track: FloatArray) -> float:
    """The planner step that it was flown with."""
    return float(np.diff(track[:, TIME]).min(initial=math.inf))
