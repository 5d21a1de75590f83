"""The SCENARIO argument and `--set`, as every command that takes a scenario has them."""

import argparse
import sys
from typing import TYPE_CHECKING

from feo_tools.output import printable

if TYPE_CHECKING:
    from feo_rt.config.scenario import Scenario


def add_scenario_choice(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a scenario file, a map file or a built-in's name"
    )
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="change a key, as in planner.steps=200",
    )


def chosen_scenario(arguments: argparse.Namespace) -> "Scenario":
    """Also tells the user what was assumed in reading it."""
    from feo_rt.config.load import load_scenario, parse_override, with_overrides

    scenario = with_overrides(load_scenario(arguments.scenario), dict(map(parse_override, arguments.set)))
    for note in scenario.notes:
        print(f"feo {arguments.command}: note: {printable(note)}", file=sys.stderr)
    return scenario
