"""How a message writes the values that mend a scenario."""

from collections.abc import Mapping, Sequence


def settings_text(changes: Mapping[str, Sequence[float] | float]) -> str:
    """Each as KEY = VALUE, in a form that both the file and `--set` take."""
    *others, last = (f"{key} = {_written(value)}" for key, value in changes.items())
    return f"{', '.join(others)} and {last}" if others else last


def _written(value: Sequence[float] | float) -> str:
    return f"[{', '.join(map(_written, value))}]" if isinstance(value, Sequence) else f"{value:z.12g}"
