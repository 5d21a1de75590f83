"""The one way in for scenarios."""

import io
import re
import tomllib
from collections.abc import Iterator, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from feo_rt.config.scenario import SCENARIO_VERSION, ScenarioFiles, ScenarioSpec
from feo_rt.errors import InputError
from feo_rt.files.grids.raster import check_shape
from feo_rt.files.grids.read import read_raster
from feo_rt.files.kinds import read_settings_text
from feo_rt.files.settings import Table, lower_keys, parse_settings, spelled_key, to_toml
from feo_rt.files.text import blaming, read_file, suggest
from feo_rt.model.assemble import EXCLUSIVE_KEYS, assemble
from feo_rt.model.ready_made import MADE_FILES, arena_for_map, builtin_names, builtin_path
from feo_rt.model.scenario import Scenario

MAP_SUFFIXES = ".csv .tsv .npy .npz .png .jpg .jpeg .pgm .bmp .gif .webp .tif .tiff .asc .hgt".split()  # noqa: SIM905


# An array under one of these keys stands for a data file, and travels as one: under this key, by this name.
_ARRAY_KEYS = {"map.grid": "map.file", "surface.grid": "surface.file", "map.points": "map.points"}


def load_scenario(name_or_path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a built-in by its name, a scenario file, or a bare map file. Raises InputError.

    `overrides` sets keys as `--set` does, such as `{"limits.speed": 0.8}`. None removes a key, and
    `map.grid`, `surface.grid` and `map.points` take arrays.
    """
    if not isinstance(name_or_path, str | PathLike):
        cause = f"a scenario's name or path cannot be a {type(name_or_path).__name__}"
        raise InputError(cause, "For tables and arrays, use Scenario.from_dict.")
    path = _locate(name_or_path)
    with blaming(path):
        files = _read(path)
        return _assembled(files, {} if overrides is None else overrides, path)


def scenario_from_dict(tables: Mapping[str, Any], name: str = "scenario") -> Scenario:
    """From a file's tables. Data files are read relative to the working folder."""
    _check_keys(tables, "the tables")
    table: Table = {key: dict(part) if isinstance(part, Mapping) else part for key, part in tables.items()}
    arrays: dict[str, bytes] = {}
    with blaming(name):
        for section, part in table.items():
            for key in list(part) if isinstance(part, dict) else ():
                file_key, value = _as_file(f"{section}.{key}", part.pop(key), arrays)
                if (key := file_key.partition(".")[2]) in part:
                    raise InputError("it has both grid and file", "Keep one.", place=section)
                part[key] = value
        return assemble(
            ScenarioFiles(name, to_toml(table)), lambda file: arrays.get(file) or _read_data(Path(), file)
        )


def _read(path: Path) -> ScenarioFiles:
    if path.suffix.lower() not in MAP_SUFFIXES:
        return ScenarioFiles(_printable_stem(path), read_settings_text(path, "a scenario"), {})
    content = read_file(path)
    table = arena_for_map(path.name, *read_raster(content, str(path)).values.shape)
    return ScenarioFiles(_printable_stem(path), to_toml(table), {path.name: content})


def scenario_from_files(files: ScenarioFiles) -> Scenario:
    """Load what a log or another host carries. This never touches the disk."""

    def fetch(name: str) -> bytes:
        if name not in files.data:
            raise InputError(f"its data file {name!r} did not come with it", "Use the original scenario.")
        return files.data[name]

    with blaming(files.name):
        return assemble(files, fetch)


def with_overrides(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """Set keys such as `planner.steps` or `map.gaussians[0].sigma`; None removes one.

    A data file that the scenario does not hold yet is read relative to the working folder.
    """
    return scenario if overrides == {} else _assembled(scenario.files, overrides, Path(scenario.name))


def _assembled(files: ScenarioFiles, overrides: Mapping[str, Any], path: Path) -> Scenario:
    """The overrides go in before any data is read, so a file that one replaces need not exist."""
    _check_keys(overrides, "the overrides")
    data = dict(files.data)
    table = parse_settings(files.toml, ScenarioSpec, SCENARIO_VERSION)
    own_names = set(_texts(table))

    def fetch(name: str) -> bytes:
        named_by = name
        if name not in _texts(table):  # It is a grid's .prj file, or the picture that an occupancy map names.
            grids = (text for text in _texts(table) if f"{text[:-4]}.prj" == name)
            named_by = next(grids, None) or table["keep_out"]["occupancy_map"]
        is_own = named_by in own_names
        return data.get(name) or _read_data(path.parent if is_own else Path(), name)

    if not overrides:
        return assemble(files, fetch)
    with blaming(f"{files.name} with {', '.join(overrides)} changed"):
        for key, value in overrides.items():
            _set(table, *_as_file(key, _copied(value), data))
        table = lower_keys(table, ScenarioSpec)
        return assemble(replace(files, toml=to_toml(table)), fetch)


def _copied(value: Any) -> Any:
    """A later override may reach into this one's tables and lists, which are the caller's."""
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list) else value


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        for item in value.values():
            yield from _texts(item)


def parse_override(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, but text needs no quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"{text!r} is not KEY=VALUE", "Write, for example, planner.steps=50.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, {"true": True, "false": False}.get(value.lower(), value)


def array_file(array: Any, name: str) -> bytes:
    """A table of numbers as an NPY file, so that it meets the checks that files meet."""
    try:
        table = np.asarray(array)
    except ValueError:
        raise InputError("its rows differ in length", "Give a two-dimensional array.", place=name) from None
    if table.ndim != 2 or table.dtype.kind not in "biuf":
        cause = f"found {table.dtype} values of shape {table.shape}"
        raise InputError(cause, "Give a two-dimensional array of real numbers.", place=name)
    check_shape(table.shape, name)
    stream = io.BytesIO()
    np.save(stream, np.ma.filled(array.astype(float), np.nan) if np.ma.isMaskedArray(array) else table)
    return stream.getvalue()


def _as_file(key: str, value: Any, data: dict[str, bytes]) -> tuple[str, Any]:
    """The key and value as a scenario file would have them. An array is put into `data`."""
    name = spelled_key(key)
    value = fspath(value) if isinstance(value, PathLike) else value
    if name not in _ARRAY_KEYS or value is None or (isinstance(value, str) and name == "map.points"):
        return _ARRAY_KEYS.get(name, key), value
    data[name] = array_file(value, name)
    return _ARRAY_KEYS[name], name


def _check_keys(mapping: object, what: str) -> None:
    if not (isinstance(mapping, Mapping) and all(isinstance(key, str) for key in mapping)):
        raise InputError(f"{what} are {repr(mapping)[:60]}", "Give a dict whose keys are text.")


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
    if name in MADE_FILES:
        return MADE_FILES[name]()
    path = folder / name.replace("\\", "/")
    try:
        return read_file(path)
    except InputError as error:
        if error.cause == "no such file" and (folder / path.name).is_file():
            fix = f"If you mean the one beside the scenario, write {path.name!r}."
            raise InputError(error.cause, fix, path) from None
        raise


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
