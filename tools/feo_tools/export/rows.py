"""Messages as flat rows of numbers and text."""

from base64 import b64encode
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import inspect

from feo_services.messages.base import Message
from feo_services.messages.mocap import Body, Frame

Kind = Literal["boolean", "integer", "number", "string"]  # as JSON Schema names them

_KINDS: dict[type, Kind] = {
    inspect.BoolType: "boolean",
    inspect.IntType: "integer",
    inspect.FloatType: "number",
}
_SINGLE_PRECISION = ("preview", "grid", "image")  # every other array travels as float64
_AXES = "xyzw"


class Column(NamedTuple):
    name: str
    kind: Kind
    field: str
    axis: int | None = None  # of a vector


class _BodyRow(Message, kw_only=True):
    body: str
    position: tuple[float, float, float]
    quaternion: tuple[float, float, float, float]


@cache
def columns(schema: type[Message]) -> list[Column]:
    """A vector gets a column for each axis. A list or an array is one column of JSON."""
    info = inspect.type_info(_BodyRow if schema is Frame else schema)
    assert isinstance(info, inspect.StructType)
    found = []
    for field in sorted(info.fields, key=lambda field: field.name != "time_s"):
        kind = field.type.types[0] if isinstance(field.type, inspect.UnionType) else field.type
        if isinstance(kind, inspect.TupleType) and len(kind.item_types) <= len(_AXES):
            axes = enumerate(_AXES[: len(kind.item_types)])
            found += [Column(f"{field.name}.{name}", "number", field.name, axis) for axis, name in axes]
        elif field.name != "version":
            found.append(Column(field.name, _KINDS.get(type(kind), "string"), field.name))
    return found


def rows(message: Message) -> Iterator[list[Any]]:
    """One row, or for a mocap frame one for each body."""
    parts = (
        [_body_row(message, *item) for item in message.bodies.items()]
        if isinstance(message, Frame)
        else [message]
    )
    for part in parts:
        yield [_cell(getattr(part, column.field), column) for column in columns(type(message))]


def _body_row(frame: Frame, name: str, body: Body) -> _BodyRow:
    header = {field: getattr(frame, field) for field in Message.__struct_fields__}
    return _BodyRow(**header, body=name, position=body.position, quaternion=body.quaternion)


def _cell(value: Any, column: Column) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if column.axis is not None:
        return value[column.axis]
    if column.field == "picture":
        return b64encode(value).decode()
    if isinstance(value, bytes):
        dtype = np.dtype("<f4" if column.field in _SINGLE_PRECISION else "<f8")
        value = np.frombuffer(value, dtype, len(value) // dtype.itemsize).tolist()
    return msgspec.json.encode(value).decode()
