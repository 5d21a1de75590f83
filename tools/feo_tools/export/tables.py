"""A log's search path, or one of its topics, as CSV."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from feo_rt.errors import FeoError, InputError
from feo_rt.files.text import suggest
from feo_services.log.ordering import in_time_order
from feo_services.log.reader import LogReader
from feo_services.log.track import TrackSampler
from feo_services.messages.base import ALL_VEHICLES
from feo_services.messages.topics import TOPIC_BY_NAME, TOPIC_BY_SCHEMA
from feo_tools.export.rows import columns, rows

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_table(log: LogReader, path: Path, topic: str | None, vehicle: int | None) -> int:
    """Returns the number of rows under the header."""
    vehicle_count = log.scenario.vehicle_count
    if vehicle is not None and not 0 <= vehicle < vehicle_count:
        raise InputError(f"there is no vehicle {vehicle}", f"Choose from 0 to {vehicle_count - 1}.", log.path)
    if topic is not None and topic not in TOPIC_BY_NAME:
        raise InputError(f"there is no topic {topic!r}", suggest(topic, list(TOPIC_BY_NAME)), place="--topic")
    table = _path_rows(log, vehicle) if topic is None else _topic_rows(log, topic, vehicle)
    count = -1
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in table:
            writer.writerow(row)
            count += 1
    if count == 0 and topic is None:
        reason = "it is truncated before the search" if log.losses.truncated else "the search never began"
        raise FeoError(f"{log.path}: no path to export: {reason}. `--topic state` gives every measured pose.")
    return count


def _path_rows(log: LogReader, vehicle: int | None) -> Iterator[list[Any]]:
    spec, vehicle_count = log.scenario.spec, log.scenario.vehicle_count
    team = vehicle is None and vehicle_count > 1
    yield ["t", "x", "y", "z", *(["tilt", "yaw"] * spec.vehicle.gimbal), *(["vehicle"] * team)]
    sampler = TrackSampler(vehicle_count, spec.planner.dt, spec.vehicle.gimbal)
    topics = [TOPIC_BY_SCHEMA[schema].name for schema in sampler.subscriptions]
    for message in in_time_order(log.messages(topics)):
        point = sampler.feed(message)
        if point is not None and vehicle in (None, point.vehicle):
            yield [round(point.step * spec.planner.dt, 9), *point.pose, *([point.vehicle] * team)]


def _topic_rows(log: LogReader, topic: str, vehicle: int | None) -> Iterator[list[Any]]:
    yield [column.name for column in columns(TOPIC_BY_NAME[topic].schema)]
    for message in log.messages([topic]):
        if vehicle is None or message.vehicle in (vehicle, ALL_VEHICLES):
            yield from ([inert(cell) for cell in row] for row in rows(message))


def inert(cell: Any) -> Any:
    """A spreadsheet would run text that looks like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
