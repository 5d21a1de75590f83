"""Runs the commands and code in the README and the docs, and follows their links."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from feo_rt import load_scenario
from feo_rt.files.rig import parse_rig
from sites import write_site

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]+ -->\n\s*)?```(sh|python)\n(.*?)```", re.DOTALL)


def runnable(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for excuse, language, code in blocks if not excuse]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.realtime
@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_the_examples_run_from_an_empty_folder(page, tmp_path, tmp_path_factory):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "FEO_RUNTIME_DIR": str(tmp_path_factory.mktemp("run"))}
    for language, code in runnable(page):
        command = ["bash", "-euo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            [*command, code], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


def test_each_toml_example_is_a_site_or_part_of_a_rig(tmp_path):
    examples = [
        text for page in PAGES for text in re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.S)
    ]
    assert examples
    for example in examples:
        if "[site]" in example:
            write_site(tmp_path).with_name("map.tif").rename(tmp_path / "probability.tif")
            (tmp_path / "example.toml").write_text(example)
            assert load_scenario(tmp_path / "example.toml").vehicle_count == 2
            continue
        rig = "" if "[[vehicles]]" in example else (ROOT / "calibration" / "lab.toml").read_text("utf-8")
        parse_rig(rig + example)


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
