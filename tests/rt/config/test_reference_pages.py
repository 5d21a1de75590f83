import re
from pathlib import Path

import pytest
from msgspec import inspect

from feo_rt.config import caps
from feo_rt.config.rig import Rig
from feo_rt.config.scenario import ScenarioSpec

DOCS = Path(__file__).parents[3] / "docs"


@pytest.mark.parametrize(("schema", "page"), [(ScenarioSpec, "scenarios.md"), (Rig, "rigs.md")])
def test_each_table_lists_exactly_its_keys(schema, page):
    text = (DOCS / page).read_text(encoding="utf-8")
    for section in inspect.type_info(schema).fields:
        if section.name != "version":
            rows = re.search(rf"\| `\[+{section.name}\]+`.*\n.*\n((?:\|.*\n)+)", text)[1].splitlines()
            listed = {key for row in rows for key in re.findall(r"`(\w+)`", row.split("|")[1])}
            table = getattr(section.type, "types", [section.type])[0]  # one that may be left out is a union
            assert listed == {key.name for key in getattr(table, "item_type", table).fields}


def test_the_stated_limits_are_the_enforced_ones():
    table = (DOCS / "scenarios.md").read_text(encoding="utf-8").split("## Limits")[1]
    stated = sorted(int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", table))
    assert stated == sorted(value for name, value in vars(caps).items() if name.startswith("MAX_"))
