"""The one way in for other people's recordings: plain CSV, and Motive and Vicon exports."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_MAGNITUDE
from feo_rt.errors import InputError
from feo_rt.files.tables.columns import LENGTH_UNITS
from feo_rt.files.tables.delimited import DelimitedText
from feo_rt.files.tables.exports import read_take
from feo_rt.files.tables.take import Take
from feo_rt.files.text import read_file, suggest

_LARGEST_ROOM_M = 50.0
_FASTEST_MPS = 30.0
_UNDER_FLOOR_M = -0.2
_UNIX_TIMES = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))  # from this value on, seconds per unit


@dataclass(frozen=True, eq=False)
class Recording:
    """One body's motion, in seconds from its first row and metres, z up. Occluded rows are NaN."""

    name: str
    times_s: FloatArray
    positions_m: FloatArray
    quaternions: FloatArray | None
    setpoints_m: FloatArray | None
    notes: tuple[str, ...]  # what was assumed, for the user to check

    @property
    def rate_hz(self) -> float:
        steps_s = np.diff(self.times_s)
        return float(1 / np.median(steps_s[steps_s > 0]))


def load_recording(
    path: str | PathLike[str], body: str | None = None, units: str | None = None, up_axis: str | None = None
) -> Recording:
    """`units` and `up_axis` say what the file does not. Without them, what looks wrong is refused."""
    return parse_recording(read_file(path), str(path), body, units, up_axis)


def parse_recording(
    content: bytes, file: str, body: str | None = None, units: str | None = None, up_axis: str | None = None
) -> Recording:
    text = DelimitedText(content, file)
    take = read_take(text, body)
    times_s = _times_s(take, text)
    for row in np.flatnonzero((np.abs(take.positions) > MAX_MAGNITUDE).any(axis=1))[:1]:
        raise text.error(
            take.lines[row], "the position is infinite or huge", "Correct it, or leave it blank."
        )
    seen = ~np.isnan(take.positions).any(axis=1)
    if seen.sum() < 2:
        raise InputError(
            f"{take.body} has a position in fewer than two rows", "Choose another with --body.", file
        )
    take.positions[~seen] = np.nan
    scale = _metres_per_unit(take, times_s[seen], take.positions[seen], units, file)
    up = up_axis or _checked_up_axis(take.usual_up_axis, scale * take.positions[seen], file)
    notes = [f"read as {up.upper()}-up"] if up_axis is None and up == "y" else []
    if take.quaternions is None:
        notes.append("it has no quaternions, so the body counts as level")
    if not seen.all():
        notes.append(f"{np.sum(~seen)} of {len(times_s)} rows have no position, and count as occluded")
    positions_m, quaternions = _z_up(scale * take.positions, up), take.quaternions
    if quaternions is not None:
        _check_quaternions(quaternions, file)
        quaternions = _z_up(quaternions, up)
    setpoints_m = None if take.setpoints is None else _z_up(scale * take.setpoints, up)
    return Recording(take.body, times_s, positions_m, quaternions, setpoints_m, tuple(notes))


def _times_s(take: Take, text: DelimitedText) -> FloatArray:
    for row in np.flatnonzero(~(np.abs(take.times) < 1e20))[:1]:
        raise text.error(take.lines[row], "the time is blank or not finite", "Fill it in, or delete the row.")
    steps = np.diff(take.times)
    for row in np.flatnonzero(steps < 0)[:1]:
        raise text.error(
            take.lines[row + 1], "time goes backwards", "Keep one take of one body, sorted by time."
        )
    if not len(steps):
        raise InputError("it has only one row", "Record for longer.", text.file)
    if np.mean(steps < 1e-9) > 0.3:
        fix = "Keep the rows of one body, and save times with enough decimals."
        raise InputError("many rows share their time with the row before", fix, text.file)
    unit_s = take.seconds_per_unit or next(
        (unit for least, unit in _UNIX_TIMES if take.times[0] > least), None
    )
    if unit_s is None and np.median(steps) >= 1 and not (unit_s := take.usual_seconds_per_unit):
        cause = f"rows are {np.median(steps):g} apart in time, which does not look like seconds"
        raise InputError(cause, "Name the column with its unit: t_s, t_ms, t_us or t_ns.", text.file)
    return (take.times - take.times[0]) * (unit_s or 1.0)


def _metres_per_unit(
    take: Take, times_s: FloatArray, positions: FloatArray, units: str | None, file: str
) -> float:
    if units is not None:
        if units not in LENGTH_UNITS:
            raise InputError(f"{units!r} is not known", suggest(units, LENGTH_UNITS), place="--units")
        if take.metres_per_unit not in (None, LENGTH_UNITS[units]):
            raise InputError(f"the file names another unit than {units}", "Leave --units out.", file)
        return LENGTH_UNITS[units]
    if take.metres_per_unit is not None:
        return take.metres_per_unit
    reach = np.percentile(np.abs(positions).max(axis=1), 90)
    too_fast = np.linalg.norm(np.diff(positions, axis=0), axis=1) > _FASTEST_MPS * np.diff(times_s)
    if reach > _LARGEST_ROOM_M or too_fast.mean() > 0.3:
        cause = (
            f"positions reach {reach:g} or change very fast, which looks like millimetres rather than metres"
        )
        raise InputError(cause, "Say which with --units mm or --units m.", file)
    return 1.0


def _checked_up_axis(usual: str, positions_m: FloatArray, file: str) -> str:
    other = "y" if usual == "z" else "z"
    low_m, high_m = (
        dict(zip("xyz", row, strict=True)) for row in np.percentile(positions_m, [2, 98], axis=0)
    )
    if low_m[usual] < _UNDER_FLOOR_M < low_m[other] and high_m[other] > 0:
        cause = (
            f"{usual} falls to {low_m[usual]:.2f} m while {other} stays above the floor, so {other} may be up"
        )
        raise InputError(cause, "Say which with --up-axis y or --up-axis z.", file)
    return usual


def _check_quaternions(quaternions: FloatArray, file: str) -> None:
    lengths = np.linalg.norm(np.clip(quaternions, -10, 10), axis=1)
    if np.sum(np.abs(lengths - 1) < 0.1) <= np.sum(lengths > 0) / 2:
        raise InputError(
            "its quaternions do not have length 1", "Correct those columns, or delete them.", file
        )


def _z_up(vectors: FloatArray, up_axis: str) -> FloatArray:
    """A quaternion's x, y and z turn with the axes, just as a position's do."""
    if up_axis == "y":
        vectors[:, 1:3] = vectors[:, [2, 1]] * (-1, 1)
    return vectors
