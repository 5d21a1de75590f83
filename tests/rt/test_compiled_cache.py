import os
import subprocess
import sys

CALLER = """
from feo_probe_callee import FACTOR, offset
from feo_rt.compiled import kernel

@kernel
def answer(x):
    return FACTOR * x + offset()

print(answer(1.0), sum(answer.stats.cache_hits.values()))
"""
CALLEE = "from feo_rt.compiled import kernel\nFACTOR = {}\n@kernel\ndef offset():\n    return {}\n"


def run(folder, cache, factor, offset):
    (folder / "feo_probe_callee.py").write_text(CALLEE.format(factor, offset))
    if not (folder / "feo_probe.py").exists():
        (folder / "feo_probe.py").write_text(CALLER)
    command, environment = (
        [sys.executable, "-B", "-c", "import feo_probe"],
        os.environ | {"XDG_CACHE_HOME": str(cache)},
    )
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=True
    ).stdout.split()


def test_editing_a_callee_or_a_constant_elsewhere_never_leaves_stale_code(tmp_path):
    results = [run(tmp_path, tmp_path / "cache", *values) for values in [(2, 10), (2, 10), (3, 20)]]
    assert results == [["12.0", "0"], ["12.0", "1"], ["23.0", "0"]]


def test_kernels_run_without_a_cache_folder(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path, tmp_path / "file", 2, 10) == ["12.0", "0"]
