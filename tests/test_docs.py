"""Runs the commands and code in the README and the docs, and follows their links."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]+ -->\n\s*)?```(sh|python)\n(.*?)```", re.DOTALL)


def runnable(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for excuse, language, code in blocks if not excuse]


def as_case(page):
    """Each command pays for its own start, so the pages with many or long ones are left to CI."""
    is_long = page.stem in (
        "camera",
        "extending",
        "python-api",
        "scenarios",
        "logs",
        "objects",
        "outdoors",
        "room",
        "seeing",
        "sweeps",
        "target-search",
        "terrain",
    )
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * is_long)


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.realtime
@pytest.mark.parametrize("page", [as_case(page) for page in filter(runnable, PAGES)])
def test_the_examples_run_from_an_empty_folder(page, tmp_path, tmp_path_factory):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "FEO_RUNTIME_DIR": str(tmp_path_factory.mktemp("run"))}
    for language, code in runnable(page):
        command = ["bash", "-euo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            [*command, code], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_files_exist(page):
    text = page.read_text(encoding="utf-8")
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    for name in re.findall(r"\b(?:tests|feo_rt|services|tools)/[\w/]+\.py", text):
        assert (ROOT / name).exists(), name


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
