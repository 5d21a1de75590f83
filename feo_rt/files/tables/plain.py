"""A recording as a table with named columns: plain CSV, ROS topics, TUM, EuRoC and Crazyflie logs."""

import re

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.files.tables.columns import LENGTH_UNITS, TIME_UNITS, NamedColumns
from feo_rt.files.tables.delimited import DelimitedText
from feo_rt.files.tables.take import Take, choose_body

_TIME_NAMES = ("t", "time", "timestamp", "stamp", "seconds", "secs", "elapsed")
_POSITION = "position|translation|pos|prsr|p|t"  # EuRoC writes p_RS_R and q_RS
_ROTATION = "orientation|rotation|quaternion|quat|rot|qrs|q"
_PLAIN_POSITION = re.compile(rf"|{_POSITION}|.*position|.*translation")
_PLAIN_ROTATION = re.compile(rf"{_ROTATION}|.*orientation|.*rotation")
_SETPOINT = re.compile(
    r"sp|.*(setpoint|target)(pos|position)?|(ref|reference|des|desired|cmd)(pos)?|ctrltargetz"
)
# The log groups of the Crazyflie's firmware that hold a position, best first, with metres per unit.
_FIRMWARE_POSITIONS = {
    "stateestimate": 1.0, "kalmanstate": 1.0, "stateestimatez": 0.001, "locsrv": 1.0, "extpos": 1.0,
    "lighthouse": 1.0,
}  # fmt: skip
_FIRMWARE_UNITS = _FIRMWARE_POSITIONS | {"ctrltarget": 1.0, "ctrltargetz": 0.001}
_FIRMWARE_CLOCK_MS = 2**24  # A log packet's time stamp has three bytes, and wraps after 4.7 hours.

Vectors = dict[str, list[str]]  # the columns of x, y, z and perhaps w, by the rest of their names


def read_plain(text: DelimitedText, body: str | None) -> Take:
    table = NamedColumns(text, lambda names: bool(_time_name(names) and _vectors(names)), "t, x, y and z")
    vectors, time = _vectors(table.names), _time_name(table.names)
    name, group, rotation = _chosen(vectors, body, text.file)
    position = vectors[group][:3]
    setpoint_group = next((rest for rest in vectors if _SETPOINT.fullmatch(rest)), None)
    setpoint = [] if setpoint_group is None else vectors[setpoint_group][:3]
    values = table.read([time, *position, *rotation, *setpoint])
    scales = {table.scale(column, LENGTH_UNITS) for column in [*position, *setpoint]} - {None}
    if len(scales) > 1:
        raise text.error(table.header.line, "the positions are in different units", "Convert them to one.")
    take = Take(
        name,
        table.lines,
        values[:, 0],
        values[:, 1:4],
        values[:, 4:8] if rotation else None,
        values[:, -3:] if setpoint else None,
        table.scale(time, TIME_UNITS),
        next(iter(scales), None),
    )
    if group in _FIRMWARE_POSITIONS:
        take.usual_seconds_per_unit, take.times = 0.001, _unwrapped(take.times)
        unit_m = _FIRMWARE_UNITS[group]
        if not scales and take.setpoints is not None:
            take.setpoints = take.setpoints * _FIRMWARE_UNITS.get(setpoint_group or "", unit_m) / unit_m
        if not scales and unit_m != 1.0:
            take.metres_per_unit = unit_m
    return take


def _unwrapped(times_ms: FloatArray) -> FloatArray:
    wraps = np.abs(np.diff(times_ms, prepend=times_ms[0]) + _FIRMWARE_CLOCK_MS) < 10_000
    return times_ms + _FIRMWARE_CLOCK_MS * np.cumsum(wraps)


def _chosen(vectors: Vectors, body: str | None, file: str) -> tuple[str, str, list[str]]:
    """The body's name, its position's key in `vectors`, and the columns of its quaternion, if it has one."""
    rotations = {rest: columns for rest, columns in vectors.items() if len(columns) == 4}
    owned = {  # by the rest of a position's name: its owner, and the quaternion with the same owner
        rest: (owner, rotation)
        for rest in vectors
        for other, rotation in rotations.items()
        for owner in _owners(other, _ROTATION)
        if owner and rest not in rotations and owner in (rest, *_owners(rest, _POSITION))
    }
    plain = [""] if "" in vectors else [rest for rest in vectors if _PLAIN_POSITION.fullmatch(rest)]
    firmware = [rest for rest in _FIRMWARE_POSITIONS if rest in vectors][:1]
    bodies = plain or [rest for rest in owned if not _SETPOINT.fullmatch(rest)] or firmware
    labels = {rest: f"{rest}xyz" for rest in vectors if rest in bodies or rest not in rotations}
    labels |= {rest: owner for rest, (owner, _) in owned.items() if rest not in plain}
    asked = body and re.sub(r"[\W_]", "", body).lower()
    by_owner = [rest for rest in labels if asked in _owners(rest, _POSITION)]
    asked = asked and labels.get(asked.removesuffix("xyz"), labels[by_owner[0]] if by_owner else asked)
    others = [label for rest, label in labels.items() if rest not in bodies]
    name = choose_body(asked, [labels[rest] for rest in bodies], others, "other vectors", file)
    rest = next(rest for rest, label in labels.items() if label == name)
    unowned = (v for other, v in rotations.items() if [rest] == plain and _PLAIN_ROTATION.fullmatch(other))
    return name, rest, owned[rest][1] if rest in owned else next(unowned, [])


def _owners(rest: str, words: str) -> list[str]:
    """What is left of a name without one of the words at either end."""
    return [
        owner
        for word in words.split("|")
        for owner in (rest.removesuffix(word), rest.removeprefix(word))
        if owner != rest
    ]


def _time_name(names: list[str]) -> str:
    return next((name for name in _TIME_NAMES if name in names), "")


def _vectors(names: list[str]) -> Vectors:
    present, vectors = set(names), {}
    for name in names:
        for axis in re.finditer("x", name):
            before, after = name[: axis.start()], name[axis.end() :]
            group = [f"{before}{letter}{after}" for letter in "xyzw"]
            if present.issuperset(group[:3]):
                vectors[before + after] = group if group[3] in present else group[:3]
    return vectors
