"""What the page of one flight and the page that compares flights share."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import msgspec

from feo_tools.report.charts import NOTHING
from feo_tools.report.history import History
from feo_tools.report.script_data import height_stretch

_SCRIPTS = {
    "flight": ("shared", "overhead", "space", "camera", "player"),
    "comparison": ("shared", "space", "camera", "player"),
}


def filled_page(kind: str, data: dict[str, Any], title: str, is_live: bool = False, /, **parts: str) -> str:
    """`data` is for the scripts. The title and the parts are HTML. Only a live page may fetch anything."""
    return Template(_asset("page.html")).substitute(
        title=title,
        connect="'self'" if is_live else "'none'",
        style=_asset("style.css"),
        body=Template(_asset(f"{kind}.html")).substitute(parts, controls=_asset("controls.html")),
        data=msgspec.json.encode(data).decode().replace("<", "\\u003c"),
        script="\n".join(_asset(f"{name}.js") for name in (*_SCRIPTS[kind], *["live"] * is_live)),
    )


def space_note(histories: Sequence[History]) -> str:
    stretches = sorted({height_stretch(history.scenario) for history in histories})
    stretched = f" Heights are stretched {' or '.join(map(str, stretches))} times." * (stretches != [1])
    moves = "Drag to turn, and Shift-drag or use two fingers to pan. Pinch, or click and scroll, to zoom."
    return moves + stretched


def notices(lines: Iterable[str]) -> str:
    return "".join(f'<p class="notice">{escape(line)}.</p>' for line in lines)


def table(rows: Iterable[tuple[str, Iterable[str]]]) -> str:
    """Each row is a style and its cells."""
    body = "".join(f'<tr class="{style}">{cells(texts)}</tr>' for style, texts in rows)
    return f"<table>{body}</table>" if body else NOTHING


def cells(texts: Iterable[str]) -> str:
    return "".join(f"<td>{escape(text)}</td>" for text in texts)


def _asset(name: str) -> str:
    return files("feo_tools.report").joinpath("assets", name).read_text(encoding="utf-8")
