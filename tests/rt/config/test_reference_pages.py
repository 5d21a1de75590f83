"""The manual's tables of keys and limits are those of the code."""

import re
import tomllib
from pathlib import Path

import msgspec
import pytest
from msgspec import inspect

from feo_rt.config import caps
from feo_rt.config.camera import VehicleCamera
from feo_rt.config.rig import Rig
from feo_rt.config.scenario import ScenarioSpec
from feo_services.sim.setup import Setup

DOCS = Path(__file__).parents[3] / "docs"


def written(page, header):
    """The first cell of each row of a table, as a list of (key, default or "")."""
    text = (DOCS / page).read_text(encoding="utf-8")
    rows = re.search(rf"\| {header}.*\n.*\n((?:\|.*\n)+)", text)[1].splitlines()
    return [re.findall(r"`([\w.]+)(?: = ([^`]+))?`", row.split("|")[1]) for row in rows]


def sections(schema):
    for field in inspect.type_info(schema).fields:
        kind = getattr(field.type, "types", [field.type])[0]  # one that may be left out is a union
        if isinstance(kind := getattr(kind, "item_type", kind), inspect.StructType):
            yield field.name, kind.cls


def defaults(section):
    return {field.name: field.default for field in msgspec.structs.fields(section)}


def assert_is_default(text, default, key):
    value = tomllib.loads(f"value = {text}")["value"]
    assert (tuple(value) if isinstance(value, list) else value) == default, key


TABLES = [
    *(("scenarios.md", *section) for section in sections(ScenarioSpec)),
    *(("rigs.md", *section) for section in sections(Rig)),
    ("rigs.md", "vehicles.camera", VehicleCamera),
]


@pytest.mark.parametrize(("page", "name", "section"), TABLES)
def test_each_table_lists_exactly_its_keys_with_their_defaults(page, name, section):
    listed = dict(pair for row in written(page, rf"`\[+{re.escape(name)}\]+`") for pair in row)
    assert listed.keys() == defaults(section).keys()
    for key, default in defaults(section).items():
        if listed[key]:
            assert_is_default(listed[key], default, key)
        else:
            assert not (default and isinstance(default, int | float | str)), key


def test_the_setup_table_lists_exactly_its_keys():
    tables = dict(sections(Setup))
    known = {key: default for key, default in defaults(Setup).items() if key not in tables}
    known |= {f"{name}.{key}": value for name in tables for key, value in defaults(tables[name]).items()}
    listed = {}
    for row in written("simulator.md", "Key and default"):
        prefix = "".join(row[0][0].rpartition(".")[:2])  # a row names its table once
        listed |= {prefix + key.removeprefix(prefix): text for key, text in row}
    assert listed.keys() == known.keys()
    for key in filter(listed.get, listed):
        assert_is_default(listed[key], known[key], key)


def test_the_stated_limits_are_the_enforced_ones():
    table = (DOCS / "input-files.md").read_text(encoding="utf-8").split("## Limits")[1]
    stated = sorted(int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", table))
    assert stated == sorted(value for name, value in vars(caps).items() if name.startswith("MAX_"))
