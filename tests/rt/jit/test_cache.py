"""Each probe is a process that prints its answer, and whether its kernel came from the cache."""

import os
import shutil
import subprocess
import sys
import threading

import numba
import pytest

from feo_rt.jit import bare_kernel, kernel

CALLER = """
from feo_probe_callee import helper
from feo_rt.jit import kernel

@kernel
def answer(x):
    return helper(x)

print(answer(1.0), "loaded" if answer.stats.cache_hits else "compiled")
"""
CALLEE = """
from feo_rt.jit import inlined

FACTOR = 2

@inlined
def helper(x):
    return FACTOR * x
"""


def probe(folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", "import feo_probe"]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "feo_probe.py").write_text(CALLER)
    (tmp_path / "feo_probe_callee.py").write_text(CALLEE)
    return tmp_path


def test_a_kernel_is_cached_until_a_module_that_it_uses_changes(folder):
    assert [probe(folder), probe(folder)] == ["2.0 compiled", "2.0 loaded"]
    (folder / "feo_probe_callee.py").write_text(CALLEE.replace("= 2", "= 3"))
    assert probe(folder) == "3.0 compiled"


def test_kernels_run_where_no_cache_can_be_written(folder):
    shutil.rmtree(folder / "__pycache__", ignore_errors=True)
    (folder / "__pycache__").touch()
    assert probe(folder, XDG_CACHE_HOME=str(folder / "__pycache__")) == "2.0 compiled"


def test_closures_that_differ_only_in_a_size_get_their_own_code():
    def times(size):
        return bare_kernel(lambda x: size * x)

    assert [times(size)(1.5) for size in (2, 3, 2)] == [3.0, 4.5, 3.0]


def test_a_users_own_numba_code_compiles_in_another_thread_meanwhile():
    answers = []
    thread = threading.Thread(target=lambda: answers.extend(numba.njit(lambda x: [x, x])(1.0)))
    thread.start()
    answers.append(kernel(lambda x: x / 2)(2.0))
    thread.join()
    assert answers == [1.0] * 3


def test_without_the_compiler_a_command_says_so_in_one_line():
    command = [sys.executable, "-m", "feo_tools", "plan", "lab"]
    run = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert run.returncode == 2 and "NUMBA_DISABLE_JIT" in run.stderr and len(run.stderr.splitlines()) == 1
