"""TOML text to a checked schema, with errors that name the key."""

import re
import tomllib
from collections.abc import Collection
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from feo_rt.config.caps import MAX_MAGNITUDE, MAX_SETTINGS_BYTES, check_cap
from feo_rt.config.scenario_checks import NEEDED_WITH
from feo_rt.errors import InputError
from feo_rt.files.text import suggest

Schema = TypeVar("Schema")
Table = dict[str, Any]

_SYNTAX_HINTS = (
    (r"[\u2018\u2019\u201c\u201d]", 'Replace the curly quotes with straight ones (").'),
    (r"[\u00a0\u200b\u2212\u2013]", "Retype the line: it holds a special space or dash."),
    (r'"[^"]*\\', "Write paths with / in place of \\."),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write decimals with a point, not a comma."),
    (r"(?<![\w.])-?\.\d|\d\.(?!\w)", "Put a digit on both sides of a decimal point."),
    (r"^```", "Delete the code fence."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[A-Za-z]", 'Put text in quotes (").'),
)


def parse_settings(text: str, schema: type, version: int) -> Table:
    """The table for `convert`, from a file whose newest known format is `version`."""
    table = parse_toml(text)
    if table.get("version", version) != version:  # before the keys, which a newer format may have added to
        cause = f"found {repr(table['version'])[:40]}, but this feo-rt reads version {version}"
        raise InputError(cause, "Correct it, or upgrade feo-rt.", place="version")
    return lower_keys(table, schema)


def parse_toml(text: str, file: str = "") -> Table:
    check_cap(len(text), MAX_SETTINGS_BYTES, "characters", "Move the bulk into a data file.", file)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip()[:120] if number else ""
        hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "Correct it.")
        fix = f"{hint} The line reads: {line}" if line else hint
        raise InputError(f"this is not valid TOML: {error}", fix, file) from None


def to_toml(settings: Any) -> str:
    """A schema instance or a table as TOML. Keys that are None are left out."""
    import tomlkit

    try:
        table = _without_none(msgspec.to_builtins(settings, enc_hook=lambda array: array.tolist()))
        return tomlkit.dumps(table)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"a value cannot be written as TOML ({error})", "Use plain text and numbers."
        ) from None


def spelled_key(written: str) -> str:
    return written.strip().lower().replace("-", "_")


def lower_keys(table: Table, schema: type) -> Table:
    """Spell the keys as the schema does, and refuse unknown ones. Values are not checked."""
    return _spelled(table, inspect.type_info(schema), "")


def convert(table: Table, schema: type[Schema], place: str = "") -> Schema:
    """Check a table from `lower_keys`."""
    return msgspec.convert(_checked(table, inspect.type_info(schema), place), schema)


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list | tuple) else value


def _join(place: str, key: str) -> str:
    return f"{place}.{key}" if place else key


def _spelled(value: Any, kind: inspect.Type, place: str) -> Any:
    kind = kind.types[0] if isinstance(kind, inspect.UnionType) else kind
    if isinstance(kind, inspect.VarTupleType) and isinstance(value, list | tuple):
        return [_spelled(item, kind.item_type, f"{place}[{index}]") for index, item in enumerate(value)]
    if not (isinstance(kind, inspect.StructType) and isinstance(value, dict)):
        return value
    fields = {field.name: field.type for field in kind.fields}
    table = {}
    for written, item in value.items():
        key = spelled_key(written)
        if key not in fields:
            raise InputError(
                "unknown key", _key_fix(key, value, fields, place), place=_join(place, written[:80])
            )
        if key in table:
            raise InputError("this key is given twice", "Remove one.", place=_join(place, written))
        table[key] = _spelled(item, fields[key], _join(place, key))
    return table


def _key_fix(key: str, table: Table, fields: Collection[str], place: str) -> str:
    """The suggested key must not clash with one that is there, or be left without its partner."""
    present = {spelled_key(written) for written, item in table.items() if item is not None}
    fix = suggest(key, fields)
    for name in fields:
        if fix.startswith(f"Did you mean {name!r}"):
            partner, value = NEEDED_WITH.get(_join(place, name), (None, ""))
            if name in present:
                return f"{fix} As {name} is there already, keep only one of the two."
            if partner and partner not in present:
                return f'{fix} With {name}, also set {_join(place, partner)} = "{value}".'
    return fix


def _checked(value: Any, kind: inspect.Type, place: str) -> Any:
    match kind:
        case inspect.UnionType():  # always `X | None`, and TOML has no None
            return _checked(value, kind.types[0], place)
        case inspect.StructType() if isinstance(value, dict):
            return _checked_table(value, kind, place)
        case inspect.DictType() if isinstance(value, dict):
            return {key: _checked(item, kind.value_type, _join(place, key)) for key, item in value.items()}
        case inspect.VarTupleType() if isinstance(value, list):
            return [_checked(item, kind.item_type, f"{place}[{index}]") for index, item in enumerate(value)]
        case inspect.TupleType() if isinstance(value, list | tuple) and len(value) == len(kind.item_types):
            return [_checked(item, kind.item_types[0], place) for item in value]
        case inspect.FloatType() | inspect.IntType() if type(value) in (int, float):
            return _checked_number(value, kind, place)
        case inspect.LiteralType() if isinstance(value, str):
            if value.strip().lower() not in kind.values:
                raise InputError(
                    f"{value!r} is not known", suggest(value, map(str, kind.values)), place=place
                )
            return value.strip().lower()
        case inspect.StrType() if isinstance(value, str):
            return value
        case inspect.BoolType() if isinstance(value, bool):
            return value
    raise InputError(f"found {repr(value)[:80]}", f"Write {_described(kind)}.", place=place)


def _checked_table(table: Table, kind: inspect.StructType, place: str) -> Table:
    checked = {}
    for field in kind.fields:
        key = _join(place, field.name)
        if field.name in table:
            checked[field.name] = _checked(table[field.name], field.type, key)
        elif field.required:
            others = [each for each in kind.fields if each.required and each.name not in (*table, field.name)]
            also = "".join(
                f" Add {_join(place, each.name)} too, as {_described(each.type)}." for each in others
            )
            raise InputError("this is missing", f"Add it, as {_described(field.type)}.{also}", place=key)
    return checked


def _checked_number(value: float, kind: inspect.FloatType | inspect.IntType, place: str) -> float:
    shown = repr(value)[:40]
    if not abs(value) <= MAX_MAGNITUDE:
        raise InputError(f"found {shown}", f"Write a finite number within ±{MAX_MAGNITUDE:g}.", place=place)
    if isinstance(kind, inspect.IntType):
        if value != int(value):
            raise InputError(f"found {shown}", "Write a whole number.", place=place)
        value = int(value)
    for bound, rule, holds in (
        (kind.gt, "above", lambda bound: value > bound),
        (kind.ge, "of at least", lambda bound: value >= bound),
        (kind.lt, "below", lambda bound: value < bound),
        (kind.le, "within the limit of", lambda bound: value <= bound),
    ):
        if bound is not None and not holds(bound):
            raise InputError(f"{shown} is out of range", f"Write a number {rule} {bound:g}.", place=place)
    return value


def _described(kind: inspect.Type) -> str:
    match kind:
        case inspect.StructType():
            return f"a table with the keys {', '.join(field.name for field in kind.fields)}"
        case inspect.VarTupleType():
            return f"a list (or [[tables]]), each entry {_described(kind.item_type)}"
        case inspect.TupleType():
            return f"a list of {len(kind.item_types)} numbers, with points for decimals"
        case inspect.LiteralType():
            return f"one of {', '.join(f'{choice!r}' for choice in kind.values)}"
        case inspect.DictType():
            return "a table"
        case inspect.BoolType():
            return "true or false, without quotes"
        case inspect.StrType():
            return "text in quotes"
    return "a number, without quotes or a unit"
