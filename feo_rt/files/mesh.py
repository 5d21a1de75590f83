"""Reads a triangle mesh from OBJ, PLY or STL."""

import io
import re
import struct
import warnings
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_FACES, MAX_MAGNITUDE, check_cap
from feo_rt.errors import InputError, import_extra
from feo_rt.files.text import as_utf8, decoding, read_file

_EXPORT_AGAIN = "Export the mesh again, as OBJ, PLY or STL."
_DECIMATE = "Decimate the mesh, for example in MeshLab or Blender."
_NUMBER = rb" [-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_BAD_OBJ_LINE = re.compile(rb"^(?:v\b(?!(?:%s){3,}$)|f\b(?!(?: -?0*[1-9]\d{0,9}){3,}$)).*" % _NUMBER, re.M)
_BAD_STL_LINE = re.compile(rb"^vertex(?!(?:%s){3}$).*" % _NUMBER, re.M)
_BAD_PLY_HEADER_LINE = re.compile(
    rb"^(?!comment|obj_info|(?:ply|format \w+ [\d.]+|element \w+ \d+|property(?: list \w+)? \w+ \S+)$).+",
    re.M,
)
_PLAIN_NUMBERS = "Give a vertex three numbers with decimal points, and a face three or more indices from 1."


class Mesh(NamedTuple):
    vertices_m: FloatArray  # (v, 3)
    faces: NDArray[np.int64]  # (f, 3) indices of vertices


def load_mesh(path: str | PathLike[str]) -> Mesh:
    """The file's triangles, as written: seams may be split, and faces may be degenerate."""
    file, kind = str(path), Path(path).suffix.lower().lstrip(".")
    if kind not in _CHECKS:
        raise InputError("a mesh's name must end in .obj, .ply or .stl", _EXPORT_AGAIN, file)
    content, least_faces = _CHECKS[kind](read_file(path), file)
    check_cap(least_faces, MAX_FACES, "faces", _DECIMATE, file)
    if least_faces == 0:
        raise InputError("there are no faces", "Mesh a point cloud first, for example in MeshLab.", file)
    mesh = _parse(content, kind, file)
    check_cap(len(mesh.faces), MAX_FACES, "faces", _DECIMATE, file)
    if len(mesh.faces) < least_faces:
        raise InputError(f"only {len(mesh.faces)} of {least_faces} faces can be read", _EXPORT_AGAIN, file)
    if mesh.faces.min() < 0 or mesh.faces.max() >= len(mesh.vertices_m):
        raise InputError("a face names a vertex that does not exist", _EXPORT_AGAIN, file)
    if not (np.abs(mesh.vertices_m[np.unique(mesh.faces)]) <= MAX_MAGNITUDE).all():
        raise InputError(f"a vertex is NaN, or beyond {MAX_MAGNITUDE:g}", _EXPORT_AGAIN, file)
    return mesh


def _parse(content: bytes, kind: str, file: str) -> Mesh:
    trimesh = import_extra("trimesh", "mesh")
    # numpy only warns when it stops at a bad number.
    with (
        decoding(f"{kind.upper()} mesh", file),
        warnings.catch_warnings(action="error", category=DeprecationWarning),
    ):
        loaded = trimesh.load(io.BytesIO(content), kind, force="mesh", process=False, skip_materials=True)
        vertices_m, faces = np.array(loaded.vertices, dtype=float), np.array(loaded.faces, dtype=np.int64)
        return Mesh(vertices_m.reshape(-1, 3), faces.reshape(-1, 3))


def _tidy(content: bytes, file: str) -> bytes:
    """Lower case, with single spaces between words and none around a line."""
    text = re.sub(
        rb"  +", b" ", as_utf8(content, file).lower().replace(b"\xc2\xa0", b" ").replace(b"\t", b" ")
    )
    return text.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def _refuse_bad_line(pattern: re.Pattern[bytes], text: bytes, fix: str, file: str) -> None:
    if bad := pattern.search(text):
        line = text.count(b"\n", 0, bad.start()) + 1
        raise InputError(f"cannot read {bad[0][:60].decode(errors='replace')!r}", fix, file, f"line {line}")


def _check_obj(content: bytes, file: str) -> tuple[bytes, int]:
    """Keep the geometry alone: trimesh skips indented lines, and splits a mesh by texture and material."""
    text = re.sub(rb" ?#.*|/[-\d/]*", b"", re.sub(rb" ?\\\n", b" ", _tidy(content, file)))
    faces = text.count(b"\nf ")
    check_cap(faces, MAX_FACES, "faces", _DECIMATE, file)
    _refuse_bad_line(_BAD_OBJ_LINE, text, _PLAIN_NUMBERS, file)
    lines, vertices = re.findall(rb"^[vf] .*", text, re.M), 0
    for number, line in enumerate(lines):
        vertices += line.startswith(b"v")
        if (
            line.startswith(b"f") and b"-" in line
        ):  # counted back from here, where trimesh counts from the end
            indices = [int(word) for word in line.split()[1:]]
            if min(indices) < -vertices:
                raise InputError("a face names a vertex that does not exist", _EXPORT_AGAIN, file)
            lines[number] = b"f " + b" ".join(b"%d" % (i if i > 0 else vertices + 1 + i) for i in indices)
    return b"\n".join(lines), faces


def _check_stl(content: bytes, file: str) -> tuple[bytes, int]:
    declared = struct.unpack_from("<I", content, 80)[0] if len(content) >= 84 else 0
    if len(content) == 84 + 50 * declared:
        return content, declared
    if b"solid" not in content[:400].replace(b"\0", b"").lower():
        raise InputError("this STL file is cut short, or is not one", _EXPORT_AGAIN, file)
    text = _tidy(content, file)
    _refuse_bad_line(_BAD_STL_LINE, text, _PLAIN_NUMBERS, file)
    if b"endsolid" not in text:
        raise InputError("this STL file is cut short", _EXPORT_AGAIN, file)
    return text, text.count(b"\nouter loop")


def _check_ply(content: bytes, file: str) -> tuple[bytes, int]:
    if b"format binary" not in content[:400]:
        content = _tidy(content, file)
    written, end, body = content.partition(b"\nend_header")
    if b"format binary" not in written[:400]:
        body = re.sub(rb"\n\n+", b"\n", body)
    header = re.sub(
        rb"\n(comment|obj_info).*|\n(?=\n|$)", b"", written
    ).lstrip()  # comments come in any encoding
    counts = dict(re.findall(rb"^element +(\w+) +(\d{1,18})", header, re.M))
    if not (header.startswith(b"ply") and end) or sum(map(int, counts.values())) > len(content):
        check_cap(int(counts.get(b"face", 0)), MAX_FACES, "faces", _DECIMATE, file)
        raise InputError("this PLY file is cut short, or is not one", _EXPORT_AGAIN, file)
    plain = b"\n".join(b" ".join(line.split()) for line in written.lower().split(b"\n"))
    _refuse_bad_line(_BAD_PLY_HEADER_LINE, plain, _EXPORT_AGAIN, file)
    return header + end + body, int(counts.get(b"face", 0))


_CHECKS = {"obj": _check_obj, "ply": _check_ply, "stl": _check_stl}
