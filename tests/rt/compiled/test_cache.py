"""Each probe is a process that prints its answer, and whether it needed numba."""

import os
import shutil
import subprocess
import sys

import pytest

CALLER = """
import contextlib, sys
import feo_probe_callee
from feo_probe_callee import helper
from feo_rt.compiled import kernel

@kernel
def answer(x):
    if x < 0:
        raise ValueError
    return helper(x) + feo_probe_callee.offset()

with contextlib.suppress(RuntimeError):
    sys.exit(answer(-1.0))
print(answer(1.0), "compiled" if "numba" in sys.modules else "loaded")
"""
CALLEE = """
import numpy as np
from feo_rt.compiled import inlined, kernel

FACTOR = 2

@inlined
def helper(x):
    return FACTOR * x

@kernel
def offset():
    return 10 + np.empty((2, 3)).reshape(6).size - 6  # with both of numba's C extensions
"""
READ_ONLY = """
import errno, os, sys
def refuse(event, arguments):  # file modes would not stop root
    if event in ("os.mkdir", "os.rename") or event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        if "feo-rt" in str(arguments[0]):
            raise OSError(errno.EROFS, "Read-only file system")
sys.addaudithook(refuse)
"""


def start(folder, prelude=""):
    return subprocess.Popen(
        [sys.executable, "-B", "-c", f"{prelude}\nimport feo_probe"],
        cwd=folder,
        env=os.environ | {"XDG_CACHE_HOME": str(folder / "cache")},
        stdout=subprocess.PIPE,
        text=True,
    )


def probe(folder, prelude=""):
    return start(folder, prelude).communicate()[0].strip()


def files(folder):
    return sorted((folder / "cache/feo-rt/kernels").iterdir())


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raced")
    (folder / "feo_probe.py").write_text(CALLER)
    (folder / "feo_probe_callee.py").write_text(CALLEE)
    return folder, [process.communicate()[0].split()[0] for process in [start(folder), start(folder)]]


@pytest.fixture
def filled(raced, tmp_path):
    return shutil.copytree(raced[0], tmp_path / "copy")


def test_two_processes_fill_it_at_once_and_the_next_needs_no_numba(raced, filled):
    assert raced[1] == ["12.0", "12.0"]
    assert [file.name.split("-")[0] for file in files(filled)] == ["answer", "unpack"]
    assert probe(filled) == "12.0 loaded"


@pytest.mark.parametrize(
    ("old", "new", "answer"), [("= 2", "= 3", 13.0), ("* x", "+ x", 13.0), ("return 10", "return 20", 22.0)]
)
def test_editing_a_constant_a_helper_or_a_kernel_elsewhere_leaves_no_stale_code(filled, old, new, answer):
    (filled / "feo_probe_callee.py").write_text(CALLEE.replace(old, new))
    assert probe(filled) == f"{answer} compiled"


def test_a_damaged_file_is_compiled_again_and_replaced(filled):
    flipped, cut = files(filled)
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    cut.write_bytes(cut.read_bytes()[:-100])
    assert [probe(filled), probe(filled)] == ["12.0 compiled", "12.0 loaded"]


@pytest.mark.parametrize(
    "prelude",
    [
        "import llvmlite.binding as llvm; llvm.get_host_cpu_features = lambda: llvm.FeatureMap()",
        "import numpy; numpy.__version__ += '.post1'",
    ],
    ids=["processor", "tools"],
)
def test_code_of_another_processor_or_other_tools_is_kept_apart(filled, prelude):
    before = {file: file.read_bytes() for file in files(filled)}
    assert probe(filled, prelude) == "12.0 compiled"
    assert len(files(filled)) == 4 and all(file.read_bytes() == before[file] for file in before)


def test_a_read_only_cache_is_read_and_what_it_lacks_is_compiled(filled):
    assert probe(filled, READ_ONLY) == "12.0 loaded"
    files(filled)[0].unlink()
    assert probe(filled, READ_ONLY) == "12.0 compiled" and len(files(filled)) == 1


def test_kernels_run_without_a_cache_folder(filled):
    shutil.rmtree(filled / "cache")
    (filled / "cache").touch()
    assert probe(filled) == "12.0 compiled"


def test_a_second_plan_needs_no_numba():
    script = "import sys, feo_tools.cli as feo; feo.main(['plan', 'lab']); print('numba' in sys.modules)"
    runs = (subprocess.check_output([sys.executable, "-c", script], text=True) for _ in range(2))
    assert any(output.endswith("False\n") for output in runs)
