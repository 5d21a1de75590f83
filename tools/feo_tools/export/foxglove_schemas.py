"""The Foxglove message types that the export writes. A test holds them to Foxglove's published schemas."""

from typing import Any

# Each type lists its fields as name:kind. A field with no kind is a number, and [] marks a list.
_TYPES = {
    "Vector2": "x y",
    "Vector3": "x y z",
    "Point3": "x y z",
    "Quaternion": "x y z w",
    "Color": "r g b a",
    "Pose": "position:Vector3 orientation:Quaternion",
    "PoseInFrame": "timestamp:time frame_id:string pose:Pose",
    "PosesInFrame": "timestamp:time frame_id:string poses:Pose[]",
    "FrameTransform": "timestamp:time parent_frame_id:string child_frame_id:string translation:Vector3"
    " rotation:Quaternion",
    "Log": "timestamp:time level:integer message:string name:string file:string line:integer",
    "Grid": "timestamp:time frame_id:string pose:Pose column_count:integer cell_size:Vector2"
    " row_stride:integer cell_stride:integer fields:PackedElementField[] data:bytes",
    "PackedElementField": "name:string offset:integer type:integer",
    "SceneUpdate": "deletions:SceneEntityDeletion[] entities:SceneEntity[]",
    "SceneEntityDeletion": "timestamp:time type:integer id:string",
    "SceneEntity": "timestamp:time frame_id:string id:string lifetime:duration frame_locked:boolean"
    " metadata:KeyValuePair[] arrows:ArrowPrimitive[] cubes:CubePrimitive[] spheres:SpherePrimitive[]"
    " cylinders:CylinderPrimitive[] lines:LinePrimitive[] triangles:TriangleListPrimitive[]"
    " texts:TextPrimitive[] models:ModelPrimitive[]",
    "KeyValuePair": "key:string value:string",
    "ArrowPrimitive": "pose:Pose shaft_length shaft_diameter head_length head_diameter color:Color",
    "CubePrimitive": "pose:Pose size:Vector3 color:Color",
    "SpherePrimitive": "pose:Pose size:Vector3 color:Color",
    "CylinderPrimitive": "pose:Pose size:Vector3 bottom_scale top_scale color:Color",
    "LinePrimitive": "type:integer pose:Pose thickness scale_invariant:boolean points:Point3[] color:Color"
    " colors:Color[] indices:integer[]",
    "TriangleListPrimitive": "pose:Pose points:Point3[] color:Color colors:Color[] indices:integer[]",
    "TextPrimitive": "pose:Pose billboard:boolean font_size scale_invariant:boolean color:Color text:string",
    "ModelPrimitive": "pose:Pose scale:Vector3 color:Color override_color:boolean url:string"
    " media_type:string data:bytes",
}
FIELDS = {
    name: {field: kind or "number" for field, _, kind in (word.partition(":") for word in text.split())}
    for name, text in _TYPES.items()
}
_SPAN = {"sec": 0, "nsec": 0}
_DEFAULTS = {"number": 0.0, "integer": 0, "boolean": False, "string": "", "bytes": b""}


def json_schema(kind: str) -> dict[str, Any]:
    if kind.endswith("[]"):
        return {"type": "array", "items": json_schema(kind[:-2])}
    if kind in _DEFAULTS:
        return {"type": "string", "contentEncoding": "base64"} if kind == "bytes" else {"type": kind}
    if kind in FIELDS:
        properties = {field: json_schema(each) for field, each in FIELDS[kind].items()}
        return {"type": "object", "title": f"foxglove.{kind}", "properties": properties}
    return {"type": "object", "title": kind, "properties": dict.fromkeys(_SPAN, json_schema("integer"))}


def filled(name: str, /, **fields: Any) -> dict[str, Any]:
    """A message with every field present, as JSON needs. A field that the type lacks is a KeyError."""
    for key in fields.keys() - FIELDS[name].keys():
        raise KeyError(f"foxglove.{name} has no field {key}")
    return {key: fields[key] if key in fields else _default(kind) for key, kind in FIELDS[name].items()}


def _default(kind: str) -> Any:
    if kind.endswith("[]"):
        return []
    return filled(kind) if kind in FIELDS else _DEFAULTS.get(kind, _SPAN)
