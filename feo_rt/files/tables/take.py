"""What every reader of a recording returns."""

from collections.abc import Sequence
from dataclasses import dataclass

from feo_rt.arrays import FloatArray
from feo_rt.errors import InputError
from feo_rt.files.text import suggest


@dataclass
class Take:
    """One body's columns, still in the file's units and axes. None stands for what the file does not say."""

    body: str
    lines: Sequence[int]
    times: FloatArray
    positions: FloatArray
    quaternions: FloatArray | None = None
    setpoints: FloatArray | None = None
    seconds_per_unit: float | None = None
    metres_per_unit: float | None = None
    usual_up_axis: str = "z"
    usual_seconds_per_unit: float | None = None  # for times that cannot be seconds


def choose_body(body: str | None, bodies: Sequence[str], others: Sequence[str], kind: str, file: str) -> str:
    """The one body, or the one named; a name may leave out a `Subject:` prefix and differ in case."""
    names = [*bodies, *others]
    if not names:
        raise InputError("it holds no positions", "Export it again with rigid bodies or markers.", file)
    if body is None:
        if len(bodies or others) == 1:
            return names[0]
        cause = f"it holds {len(bodies)} bodies" if bodies else f"it holds no rigid body, only {kind}"
        raise InputError(cause, f"Name one with --body. The choices are: {', '.join(names)}.", file)
    wanted = body.strip().lower()
    for spelled in (lambda name: name.lower(), lambda name: name.lower().rpartition(":")[2]):
        if len(matches := [name for name in names if spelled(name) == wanted]) == 1:
            return matches[0]
    raise InputError(f"no single body or marker is named {body!r}", suggest(body, names), file)
