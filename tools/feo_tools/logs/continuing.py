"""Works out from a log what the next flight carries on, and whether that flight is in the same room."""

import dataclasses
import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

import msgspec
import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.scenario import Sensor
from feo_rt.ergodic.maps import InformationMap
from feo_rt.errors import InputError
from feo_rt.model.scenario import Scenario
from feo_services.belief.core import BeliefCore
from feo_services.log.earlier import WEIGHT, Earlier, EarlierFlights, image_of
from feo_services.log.ordering import in_time_order
from feo_services.log.reader import LogReader
from feo_services.log.track import TrackSampler
from feo_services.messages.base import Message
from feo_services.messages.payload import BeliefState, CameraStatus, Look
from feo_services.messages.planner import MapState
from feo_services.messages.topics import TOPIC_BY_SCHEMA

_CELLS = 96
_BLIND_S = 0.5
_SAME_M, _SAME_MAP = 1e-3, 1e-3  # the latter is a share of the map's weight
_OPTICS = {"disk": "radius_per_height", "cone": "half_angle_deg", "rectangle": "fov_deg"}


def continued(scenario: Scenario, log: LogReader) -> Scenario:
    """The scenario, carrying on from the log's flight and all that came before. Raises InputError."""
    if differences := list(_differences(log.scenario, scenario)):
        cause = f"it searched another room ({log.scenario.name}): {'; '.join(differences)}"
        raise InputError(cause, "Fly that log's scenario, or leave out --continue.", log.path)
    return _carrying(scenario, msgspec.msgpack.encode(_gathered(log, scenario)))


def continuing_note(scenario: Scenario, log: LogReader) -> str:
    earlier = EarlierFlights(scenario)
    flights = f"{earlier.count} flight{'s' * (earlier.count != 1)}"
    return "; ".join(
        [f"carrying on {earlier.search_s:.1f} s of search, from {flights}", *log.losses.warnings()]
    )


def _carrying(scenario: Scenario, earlier: bytes) -> Scenario:
    return dataclasses.replace(scenario, files=msgspec.structs.replace(scenario.files, earlier=earlier))


def _gathered(log: LogReader, scenario: Scenario) -> Earlier:
    """The belief is worked out again from the looks, and takes what the service said where it lacks some."""
    spec, before = log.scenario.spec, EarlierFlights(log.scenario)
    sampler = TrackSampler(log.scenario.vehicle_count, spec.planner.dt, spec.vehicle.gimbal)
    belief = BeliefCore(_carrying(scenario, log.scenario.files.earlier)) if spec.belief.enabled else None
    wanted: set[type[Message]] = {*sampler.subscriptions, MapState, Look, CameraStatus}
    wanted.update((*belief.subscriptions, BeliefState) if belief else ())
    rows: dict[tuple[int, int], array[float]] = defaultdict(lambda: array("d"))  # by vehicle and stretch
    looked_s: dict[int, float] = {}  # of the vehicles that have a camera
    stretches = Counter[int]()
    keeps, state, search_s = [], before.map, before.search_s
    for message in in_time_order(log.messages([TOPIC_BY_SCHEMA[schema].name for schema in wanted])):
        if belief is not None:
            belief.on_message(message, message.time_s)
        if isinstance(message, MapState) and message.map_version > (state.map_version if state else 0):
            with suppress(ValueError):
                state = _searchable(message, scenario) if log.scenario.files.is_blind else message
                keeps.append(message.keep_coverage)
        elif isinstance(message, CameraStatus):
            looked_s.setdefault(message.vehicle, -math.inf)
        elif isinstance(message, Look) and message.view is not None:
            looked_s[message.vehicle] = message.time_s
        elif point := sampler.feed(message):
            time_s = before.search_s + point.step * spec.planner.dt
            if message.time_s - looked_s.get(point.vehicle, math.inf) > _BLIND_S:
                stretches[point.vehicle] += 1  # the track breaks where its camera saw nothing
            else:
                rows[point.vehicle, stretches[point.vehicle]].extend((time_s, len(keeps), *point.pose))
            search_s = max(search_s, time_s)
    kept = np.append(np.cumprod(keeps[::-1])[::-1], 1.0)  # of a pose that was taken after so many changes
    tracks = [track.copy() for track in before.tracks]
    for track in tracks:
        track[:, WEIGHT] *= kept[0]
    for _, values in sorted(rows.items()):
        track = np.reshape(values, (-1, 7 if spec.vehicle.gimbal else 5))
        track[:, WEIGHT] = spec.planner.dt * kept[track[:, WEIGHT].astype(int)]
        tracks.append(track[np.isfinite(track).all(axis=1)])
    packed = tuple(track.astype("<f8").tobytes() for track in tracks)
    return Earlier(
        before.count + bool(rows or stretches), search_s, packed, state, belief.state() if belief else None
    )


def _searchable(state: MapState, scenario: Scenario) -> MapState:
    """Of a release whose maps kept what is inside walls."""
    information = scenario.searchable(InformationMap(scenario.basis, (), image_of(state), None))
    target, image = information.coefficients(), information.image(len(image_of(state)))
    return msgspec.structs.replace(
        state, target=target.astype("<f8").tobytes(), image=image.astype("<f4").tobytes()
    )


def _differences(old: Scenario, new: Scenario) -> Iterator[str]:
    """In what is meant, not in how it is written. Limits, starts, team and planner may change."""
    was, now = old.spec, new.spec
    if not _is_same(*([*each.workspace.lower, *each.workspace.upper] for each in (was, now))):
        spans = (f"{list(each.workspace.lower)} to {list(each.workspace.upper)}" for each in (was, now))
        yield "its workspace is {}, and this one's {}".format(*spans)
        return
    x_m, y_m = new.basis.cell_centres_m(_CELLS)
    if not _is_same(*(each.surface.height(x_m[:, None], y_m) for each in (old, new))):
        yield "its ground (surface) has other heights"
    for kind in ("boxes_m", "cylinders_m"):
        if not _is_same(*(np.unique(getattr(each.zones, kind), axis=0) for each in (old, new))):
            yield f"its keep_out {kind.removesuffix('_m')} are not this one's"
    if was.keep_out.see_through != now.keep_out.see_through and not old.files.is_blind:
        yield "its keep_out.see_through differs"
    if np.abs(old.ground.written.image(_CELLS) - new.ground.written.image(_CELLS)).mean() > _SAME_MAP:
        yield "its map differs (change a map in flight, with `feo map`)"
    if _optics(was.sensor) != _optics(now.sensor):
        yield f"its camera is {_optics(was.sensor)}, and this one's {_optics(now.sensor)}"
    if was.vehicle.gimbal != now.vehicle.gimbal:
        yield "its vehicle.gimbal differs"
    for name in was.belief.__struct_fields__:
        if (value := getattr(was.belief, name)) != getattr(now.belief, name):
            yield f"its belief.{name} is {str(value).lower()}"


def _optics(sensor: Sensor) -> str:
    name = _OPTICS[sensor.footprint]
    return f"a {sensor.footprint} with {name} = {getattr(sensor, name)}"


def _is_same(old_m: FloatArray | list[float], new_m: FloatArray | list[float]) -> bool:
    return np.shape(old_m) == np.shape(new_m) and np.allclose(old_m, new_m, rtol=0.0, atol=_SAME_M)
