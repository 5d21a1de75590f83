"""The one way in for scenarios."""

import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from feo_rt.config.caps import MAX_SETTINGS_BYTES
from feo_rt.config.scenario import SCENARIO_VERSION, ScenarioFiles, ScenarioSpec
from feo_rt.errors import InputError
from feo_rt.files.grids.read import read_raster
from feo_rt.files.settings import Table, parse_settings, spelled_key, to_toml
from feo_rt.files.text import blaming, decode_text, read_file, suggest
from feo_rt.model.assemble import EXCLUSIVE_KEYS, assemble
from feo_rt.model.ready_made import SAMPLE_RELIEF, arena_for_map, builtin_names, builtin_path, sample_relief
from feo_rt.model.scenario import Scenario

MAP_SUFFIXES = ".csv .tsv .npy .npz .png .jpg .jpeg .pgm .bmp .gif .webp .tif .tiff .asc".split()  # noqa: SIM905


def load_scenario(name_or_path: str | PathLike[str]) -> Scenario:
    """Load a built-in by its name, a scenario file, or a bare map file. Raises InputError."""
    path = _locate(name_or_path)
    with blaming(path):
        if path.suffix.lower() in MAP_SUFFIXES:
            content = read_file(path)
            table = arena_for_map(path.name, *read_raster(content, str(path)).values.shape)
            return assemble(_printable_stem(path), to_toml(table), lambda _: content)
        text = decode_text(read_file(path, MAX_SETTINGS_BYTES), str(path))
        return assemble(_printable_stem(path), text, lambda name: _read_data(path.parent, name))


def scenario_from_files(files: ScenarioFiles) -> Scenario:
    """Load what a log or another host carries. This never touches the disk."""

    def fetch(name: str) -> bytes:
        if name not in files.data:
            raise InputError(f"its data file {name!r} did not come with it", "Use the original scenario.")
        return files.data[name]

    with blaming(files.name):
        return assemble(files.name, files.toml, fetch)


def with_overrides(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """Set keys such as `planner.steps` or `map.gaussians[0].sigma`; None removes one.

    A data file that the scenario does not hold yet is read relative to the working folder.
    """
    if not overrides:
        return scenario
    files = scenario.files
    table = parse_settings(files.toml, ScenarioSpec, SCENARIO_VERSION)
    with blaming(f"{files.name} with {', '.join(overrides)} changed"):
        for key, value in overrides.items():
            _set(table, key, value)
        return assemble(
            files.name, to_toml(table), lambda name: files.data.get(name) or _read_data(Path(), name)
        )


def parse_override(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, but text needs no quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"{text!r} is not KEY=VALUE", "Write, for example, planner.steps=50.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, {"true": True, "false": False}.get(value.lower(), value)


def _locate(name_or_path: str | PathLike[str]) -> Path:
    path, names = Path(name_or_path), builtin_names()
    if isinstance(name_or_path, str) and not (path.suffix or len(path.parts) > 1):
        if name_or_path.lower() in names:
            return builtin_path(name_or_path.lower())
        if len(name_or_path) > 200 or not path.is_file():
            raise InputError("no such file or built-in scenario", suggest(name_or_path, names), name_or_path)
    return path


def _printable_stem(path: Path) -> str:
    """A file name need not be valid UTF-8, but a scenario's name travels in messages."""
    return path.stem.encode(errors="replace").decode()


def _read_data(folder: Path, name: str) -> bytes:
    return sample_relief() if name == SAMPLE_RELIEF else read_file(folder / name.replace("\\", "/"))


def _set(table: Table, key: str, value: Any) -> None:
    *path, last = re.split(r"[.\[]", spelled_key(key).replace("]", ""))
    parent: Any = table
    try:
        for name in path:
            parent = parent[int(name)] if isinstance(parent, list) else parent.setdefault(name, {})
        parent[int(last) if isinstance(parent, list) else last] = value
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(
            "there is no such entry", "Write, for example, map.gaussians[0].sigma.", place=key
        ) from None
    rivals = EXCLUSIVE_KEYS.get(".".join(path), ())
    if last in rivals and value:
        for rival in set(rivals) - {last}:
            parent.pop(rival, None)
