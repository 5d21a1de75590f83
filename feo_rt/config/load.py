"""The one way in for scenarios."""

import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from feo_rt.config.caps import MAX_SETTINGS_BYTES
from feo_rt.config.scenario import Scenario, ScenarioFiles, ScenarioSpec
from feo_rt.config.settings import convert, lower_keys, parse_toml, to_toml
from feo_rt.config.text import decode_text, read_file

_BUILTIN = Path(__file__).with_name("builtin")


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def load_scenario(name_or_path: str | PathLike[str]) -> Scenario:
    path = _BUILTIN / f"{name_or_path}.toml" if name_or_path in builtin_names() else Path(name_or_path)
    text = decode_text(read_file(path, MAX_SETTINGS_BYTES), str(path))
    spec = convert(lower_keys(parse_toml(text, str(path)), ScenarioSpec), ScenarioSpec)
    data = {name: read_file(path.parent / name) for name in (spec.map.file, spec.surface.file) if name}
    return scenario_from_files(ScenarioFiles(path.stem, text, data))


def scenario_from_files(files: ScenarioFiles) -> Scenario:
    spec = convert(lower_keys(parse_toml(files.toml, files.name), ScenarioSpec), ScenarioSpec)
    map_grid, elevation_m = (
        np.loadtxt(files.data[name].splitlines(), delimiter=",")[::-1].T.copy() if name else None
        for name in (spec.map.file, spec.surface.file)
    )
    boxes = [(*box.lower, *box.upper) for box in spec.keep_out.boxes]
    cylinders = [
        (*c.centre, c.radius, -1e9 if c.bottom is None else c.bottom, 1e9 if c.top is None else c.top)
        for c in spec.keep_out.cylinders
    ]
    return Scenario(
        spec, files, map_grid, None, elevation_m, np.reshape(boxes, (-1, 6)), np.reshape(cylinders, (-1, 5))
    )


def with_overrides(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    table = tomllib.loads(scenario.files.toml)
    for key, value in overrides.items():
        *sections, last = key.split(".")
        section = table
        for name in sections:
            section = section.setdefault(name, {})
        section[last] = value
    return scenario_from_files(ScenarioFiles(scenario.name, to_toml(table), scenario.files.data))


def parse_override(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except ValueError:
        return key.strip(), value.strip()
