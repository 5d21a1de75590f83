import subprocess
import sys
from importlib import import_module

import pytest
from google.protobuf.descriptor import FieldDescriptor

from feo_tools.export.foxglove_schemas import FIELDS

KINDS = {
    FieldDescriptor.TYPE_DOUBLE: "number",
    FieldDescriptor.TYPE_BOOL: "boolean",
    FieldDescriptor.TYPE_STRING: "string",
    FieldDescriptor.TYPE_BYTES: "bytes",
    FieldDescriptor.TYPE_FIXED32: "integer",
    FieldDescriptor.TYPE_ENUM: "integer",
}


def kind_of(field):
    name = field.message_type.name if field.message_type else KINDS[field.type]
    return {"Timestamp": "time", "Duration": "duration"}.get(name, name) + "[]" * field.is_repeated


@pytest.mark.parametrize("name", FIELDS)
def test_each_type_is_as_foxglove_publishes_it(name):
    published = getattr(import_module(f"foxglove_schemas_protobuf.{name}_pb2"), name).DESCRIPTOR
    assert FIELDS[name] == {field.name: kind_of(field) for field in published.fields}


def test_the_export_needs_no_protobuf():
    code = "import sys, feo_tools.export.foxglove; sys.exit('google.protobuf' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
