"""The tables and thresholds on the safety page are those of the code."""

import math
import re
from dataclasses import astuple, fields
from pathlib import Path

from feo_rt.config.decks import DECKS
from feo_rt.config.thresholds import THRESHOLDS, Thresholds
from feo_rt.safety.faults import RULES, Action, Rule
from feo_rt.safety.trust import TRUST_TABLE, Activity
from feo_services.sim import faults as injected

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


def test_the_times_of_each_deck():
    columns = zip(*(row[1:] for row in rows("| | Lighthouse | Loco |")), strict=True)
    for deck, column in zip(DECKS.values(), columns, strict=True):
        limits = Thresholds.for_deck(deck)
        times_s = (
            limits.pose_gap_s,
            limits.position_stale_s,
            limits.position_lost_s,
            limits.position_lost_high_s,
        )
        expected = 100 * deck.error_m, 100 * deck.worst_error_m, *times_s
        assert re.findall(r"[\d.]+", " ".join(column)) == [f"{value:.2g}" for value in expected]


def test_every_injected_fault_has_its_ending():
    section = PAGE.split("## Injected faults")[1].split("\n## ")[0]
    kinds = *injected.PHYSICAL_KINDS, *injected.PROCESS_KINDS, *injected.CAMERA_KINDS, injected.USB_ERROR
    assert [kind for kind in kinds if f"`{kind}`" not in section] == []
