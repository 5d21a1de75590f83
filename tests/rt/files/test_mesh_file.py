import struct

import numpy as np
import pytest
import trimesh
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from feo_rt.config.caps import MAX_FACES
from feo_rt.errors import InputError
from feo_rt.files.mesh import load_mesh

BOX = trimesh.creation.box((1.0, 2.0, 0.5))
TEXTS = {
    "obj": BOX.export(file_type="obj"),
    "stl": BOX.export(file_type="stl_ascii"),
    "ply": BOX.export(file_type="ply", encoding="ascii").decode(),
}
BINARIES = {kind: BOX.export(file_type=kind) for kind in ("stl", "ply")}
CORNERS = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"
SAVINGS = {
    "plain": str.encode,
    "marked": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "capitals": lambda text: text.upper().encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "indented": lambda text: text.replace("\n", " \n\n  ").encode(),
}


def read(tmp_path, name, content):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    vertices, faces = load_mesh(tmp_path / name)
    return vertices[faces]


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize("saving", SAVINGS)
def test_text_reads_the_same_however_it_was_saved(tmp_path, kind, saving):
    triangles = read(tmp_path, f"boîte à clés.{kind.upper()}", SAVINGS[saving](TEXTS[kind]))
    np.testing.assert_array_equal(triangles, BOX.triangles)


@pytest.mark.parametrize("kind", BINARIES)
def test_binary_files(tmp_path, kind):
    np.testing.assert_array_equal(read(tmp_path, f"box.{kind}", BINARIES[kind]), BOX.triangles)


def test_a_binary_ply_may_have_a_comment_in_any_encoding(tmp_path):
    content = BINARIES["ply"].replace(b"\nelement", "\ncomment créé à\nelement".encode("cp1252"), 1)
    np.testing.assert_array_equal(read(tmp_path, "box.ply", content), BOX.triangles)


def test_obj_polygons_textures_and_relative_indices(tmp_path):
    raised = CORNERS.replace(" 0\n", " 5\n")
    text = f"mtllib /none\n{CORNERS}vt 0 0\nf -4/1 -3/1 \\\n-2/1 -1/1 # a quad\n"
    text += f"usemtl b\n{raised}f -4//1 -3//1 -2//1"
    assert sorted(read(tmp_path, "two.obj", text)[:, 0, 2]) == [0, 0, 5]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.fbx", "", "must end in"),
        ("a.obj", CORNERS, "no faces"),
        ("a.obj", CORNERS.replace("1 1", "1,5 1") + "f 1 2 3", "line 3"),
        ("a.obj", CORNERS.replace("1 1", "nan 1") + "f 1 2 3", "line 3"),
        ("a.obj", CORNERS.replace("1 1", "1e300 1") + "f 1 2 3", "beyond"),
        ("a.obj", CORNERS + "f 0 1 2", "line 5"),
        ("a.obj", CORNERS + "f 1 2 9", "readable|does not exist"),
        ("a.obj", CORNERS + "f 1 2 -9", "does not exist"),
        ("a.stl", BINARIES["stl"][:-1], "cut short"),
        ("a.stl", TEXTS["stl"][:-200], "cut short|line"),
        ("a.stl", TEXTS["stl"].replace(".", ","), "line 4"),
        ("a.ply", BINARIES["ply"][:-9], "readable"),
        ("a.ply", TEXTS["ply"].replace("float y", "float y z"), "line 6"),
        ("a.ply", BINARIES["ply"].replace(b"element face", b"elements face"), "line 8"),
        ("a.ply", TEXTS["ply"][:-30], "faces can be read|readable"),
        ("a.ply", TEXTS["ply"].replace("0.25", "0,25"), "readable"),
        ("a.ply", TEXTS["ply"].replace("face 12", f"face {MAX_FACES + 1}"), "over the limit"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_mesh_is_refused_with_its_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, name, content)


def test_too_many_faces_are_refused_before_parsing(tmp_path, monkeypatch):
    monkeypatch.setattr(trimesh, "load", None)
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path, "a.obj", CORNERS + "f 1 2 3\n" * (MAX_FACES + 1))
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path, "a.stl", bytes(80) + struct.pack("<I", MAX_FACES + 1) + bytes(50 * (MAX_FACES + 1)))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(
    st.sampled_from([*TEXTS.items(), *BINARIES.items()]),
    st.floats(0, 1),
    st.integers(0, 9),
    st.binary(max_size=4),
)
def test_a_damaged_file_is_read_or_refused(tmp_path, sample, where, removed, inserted):
    content = sample[1] if isinstance(sample[1], bytes) else sample[1].encode()
    at = int(where * len(content))
    try:
        assert np.isfinite(
            read(tmp_path, f"a.{sample[0]}", content[:at] + inserted + content[at + removed :])
        ).all()
    except InputError as error:
        assert error.file and error.fix
