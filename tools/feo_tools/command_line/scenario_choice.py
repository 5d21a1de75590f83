"""The SCENARIO argument and `--set`, as every command that takes a scenario has them."""

import argparse
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from feo_rt.errors import InputError
from feo_tools.command_line.outfile import check_output
from feo_tools.command_line.output import printable

if TYPE_CHECKING:
    from feo_rt.model.scenario import Scenario

_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".svg", ".pdf")


def add_scenario_choice(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    text = "a scenario file, a map file or a built-in's name" + (f" (default: {default})" if default else "")
    parser.add_argument(
        "scenario", metavar="SCENARIO", nargs="?" if default else None, default=default, help=text
    )
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="change a key, as in planner.steps=200",
    )


def add_goal_choice(parser: argparse.ArgumentParser) -> None:
    text = "match the map, or find a target soonest (default: the scenario's planner.goal)"
    parser.add_argument("--goal", choices=("ergodic", "find"), help=text)


def chosen_scenario(arguments: argparse.Namespace, duration_s: float | None = None) -> "Scenario":
    """Also tells the user what was assumed in reading it. `duration_s` sets planner.steps."""
    from feo_rt.config.scenario_checks import refuse_outdoor_keys
    from feo_rt.model.load import load_scenario, parse_override, with_overrides

    overrides = dict(map(parse_override, arguments.set))
    if goal := getattr(arguments, "goal", None):
        overrides["planner.goal"] = goal
    scenario = load_scenario(arguments.scenario, overrides)
    if arguments.command not in ("plan", "show"):  # The others fly it, or rehearse a flight.
        refuse_outdoor_keys(scenario.spec, f"`feo {arguments.command}`")
    if duration_s is not None:
        scenario = with_overrides(scenario, _steps_for(duration_s, scenario.spec.planner.dt))
    for note in scenario.notes:
        print(f"feo {arguments.command}: note: {printable(note)}", file=sys.stderr)
    return scenario


def _steps_for(duration_s: float, dt_s: float) -> dict[str, float]:
    """The steps are shortened a little if the duration is no multiple of them."""
    from feo_rt.config.caps import MAX_STEPS

    if not 2 * dt_s <= duration_s <= MAX_STEPS * dt_s:
        fix = f"Give {2 * dt_s:g} to {MAX_STEPS * dt_s:g} seconds, or change planner.dt."
        raise InputError(f"it is {duration_s:g}", fix, place="--duration")
    steps = math.ceil(duration_s / dt_s - 1e-6)
    fits = math.isclose(steps * dt_s, duration_s)
    return {"planner.steps": steps} | ({} if fits else {"planner.dt": duration_s / steps})


def check_outputs(scenario: "Scenario", source: Path, tables: list[Path], pictures: list[Path]) -> None:
    """Before any long work: each can be written, and none is another, the scenario's file or its data."""
    for path in pictures:
        check_picture_name(path)
    inputs = [source, *(folder / name for name in scenario.files.data for folder in (source.parent, Path()))]
    seen: set[Path] = set()
    for path in tables + pictures:
        check_output(path, *inputs)
        if path.resolve() in seen:
            raise InputError("two outputs have this name", "Give each its own.", path)
        seen.add(path.resolve())


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in _PICTURE_SUFFIXES:
        raise InputError("its ending names no picture format", f"Use {', '.join(_PICTURE_SUFFIXES)}.", path)
