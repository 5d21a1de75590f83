"""Foxglove's own message types, from its protobuf package, in the form that it reads from JSON."""

from functools import cache
from importlib import import_module
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor

_SPANS = {"google.protobuf.Timestamp": "time", "google.protobuf.Duration": "duration"}
_SCALARS = {
    FieldDescriptor.TYPE_DOUBLE: {"type": "number"},
    FieldDescriptor.TYPE_BOOL: {"type": "boolean"},
    FieldDescriptor.TYPE_STRING: {"type": "string"},
    FieldDescriptor.TYPE_BYTES: {"type": "string", "contentEncoding": "base64"},
}
_WHOLE = {"type": "integer"}


def json_schema(name: str) -> dict[str, Any]:
    return _schema(_descriptor(name))


def filled(name: str, /, **fields: Any) -> dict[str, Any]:
    """A message with every field present, as JSON needs. A field that the type lacks is a KeyError."""
    known = _descriptor(name).fields_by_name
    for key in fields.keys() - known.keys():
        raise KeyError(f"foxglove.{name} has no field {key}")
    return {key: fields[key] if key in fields else _default(field) for key, field in known.items()}


@cache
def _descriptor(name: str) -> Descriptor:
    return getattr(import_module(f"foxglove_schemas_protobuf.{name}_pb2"), name).DESCRIPTOR


def _schema(message: Descriptor) -> dict[str, Any]:
    if message.full_name in _SPANS:
        return {
            "type": "object",
            "title": _SPANS[message.full_name],
            "properties": {"sec": _WHOLE, "nsec": _WHOLE},
        }
    properties = {}
    for field in message.fields:
        one = _schema(field.message_type) if field.message_type else _SCALARS.get(field.type, _WHOLE)
        properties[field.name] = {"type": "array", "items": one} if field.is_repeated else one
    return {"type": "object", "title": message.full_name, "properties": properties}


def _default(field: FieldDescriptor) -> Any:
    if field.is_repeated:
        return []
    if field.message_type is None:
        return field.default_value
    return (
        {"sec": 0, "nsec": 0} if field.message_type.full_name in _SPANS else filled(field.message_type.name)
    )
