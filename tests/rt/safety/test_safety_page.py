"""The tables and thresholds on the safety page are those of the code."""

import math
import re
from dataclasses import astuple, fields
from pathlib import Path

from feo_rt.config.thresholds import THRESHOLDS, Thresholds
from feo_rt.safety.faults import RULES, Action, Rule
from feo_rt.safety.trust import TRUST_TABLE, Activity

PAGE = (Path(__file__).parents[3] / "docs" / "safety.md").read_text(encoding="utf-8")
SENDING = {
    "never": None,
    "until the motors start": Activity.STANDING,
    "in a hover": Activity.HOVERING,
    "always": Activity.MOVING,
}


def rows(header):
    lines = PAGE[PAGE.index(header) :].split("\n\n")[0].splitlines()[2:]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def number(cell):
    return math.inf if cell in ("", "never") else float(cell.split()[0])


def test_the_fault_table():
    written = [
        (name, Rule(Action[action.upper()], number(raised), number(clears), number(lands)))
        for names, _, raised, action, lands, clears in rows("| Fault | Cause |")
        for name in re.findall(r"`(\w+)`", names)
    ]
    assert dict(written) == RULES and len(written) == len(RULES)


def test_the_trust_table_in_its_order():
    written = [
        (state.strip("`"), SENDING[sent], {"yes": True, "no": False}[checked], tuple(map(number, envelope)))
        for state, _, sent, checked, *envelope in rows("| State | Holds when |")
    ]
    assert written == [(state, *row[1:]) for state, row in TRUST_TABLE.items()]


def test_each_threshold_that_is_named_has_its_value_and_unit():
    values = dict(zip((entry.name for entry in fields(Thresholds)), astuple(THRESHOLDS), strict=True))
    named = re.findall(r"([\d.]+)( m| s|°|)\s\(`(\w+)`\)", PAGE)
    assert len(named) > 25
    for text, unit, name in named:
        value = math.degrees(values[name]) if unit == "°" else values[name]
        assert math.isclose(float(text), value), name
        assert unit == {"m": " m", "s": " s", "rad": "°"}.get(name.rsplit("_")[-1], ""), name
