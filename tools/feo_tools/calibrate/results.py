"""A fit as a file in calibration/, as text, and as changes to a rig file."""

import os
from collections.abc import Sequence
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit

from feo_rt.errors import InputError
from feo_rt.estimation.fits import Fit
from feo_rt.files.rig import parse_rig
from feo_rt.files.settings import spelled_key
from feo_rt.files.text import decode_text, read_file
from feo_tools.command_line.outfile import check_output, output_file
from feo_tools.command_line.output import printable

_FOLDER = Path("calibration")


def result_path(kind: str, asked: Path | None) -> Path:
    """A name that is free: an earlier result is never replaced."""
    if asked is None:
        numbered = (_FOLDER / f"{kind}-{number}.toml" for number in count(1))
        asked = next(path for path in numbered if not os.path.lexists(path))
        check_output(asked if _FOLDER.exists() else _FOLDER)
    elif os.path.lexists(asked):
        raise InputError("it exists already", "Choose another name, or leave --out out.", asked)
    else:
        check_output(asked)
    return asked


def summary(fit: Fit, vehicle: int) -> dict[str, Any]:
    table = fit.table.replace("vehicles", f"vehicles[{vehicle}]")
    return {"table": table, "values": _rounded(fit.values), "residuals": _rounded(fit.residuals)}


def write_result(path: Path, result: dict[str, Any], source: str) -> None:
    about = {"measured": datetime.now().astimezone().replace(microsecond=0), "source": printable(source)}
    text = "# A calibration. `values` are keys for the rig file's `table`.\n" + tomlkit.dumps(about | result)
    path.parent.mkdir(exist_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def edited_rig(path: Path, fit: Fit, vehicle: int) -> tuple[str, dict[str, Any]]:
    """The rig's text with the fitted values and its comments kept, and the values that they replace."""
    return rig_with(path, [(fit, vehicle)])


def rig_with(path: Path, fits: Sequence[tuple[Fit, int]]) -> tuple[str, dict[str, Any]]:
    table: Any
    document, replaced = tomlkit.parse(decode_text(read_file(path), str(path))), {}
    for fit, vehicle in fits:
        table = document
        for name in fit.table.split("."):
            table = table.setdefault(_as_written(table, name), tomlkit.table())
            table = table[vehicle] if name == "vehicles" else table
        for key, value in _rounded(fit.values).items():
            if (written := _as_written(table, key)) in table:
                replaced[key] = table.unwrap()[written]
            table[written] = value
    text = tomlkit.dumps(document)
    parse_rig(text, f"{path} with this result")
    return text, replaced


def rewrite(path: Path, text: str) -> None:
    with output_file(path) as draft:
        draft.write_text(text, encoding="utf-8")


def lines(result: dict[str, Any]) -> list[str]:
    def indented(table: dict[str, Any]) -> list[str]:
        return [f"  {line}" for line in tomlkit.dumps(table).splitlines()]

    shown = [f"For {result['table']} in the rig file:", *indented(result["values"])]
    for title in ("residuals", "replaced"):
        shown += [f"{title.capitalize()}:", *indented(result[title])] if result.get(title) else []
    if result.get("scenario"):
        shown += ["For the scenario:", *indented(result["scenario"])]
    return shown


def _as_written(table: Any, key: str) -> str:
    return next((written for written in table if spelled_key(written) == key), key)


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return round(value, 7) + 0.0 if isinstance(value, float) else value
