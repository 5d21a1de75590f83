"""`feo show`: a scenario as it was understood."""

import argparse
from pathlib import Path

from feo_tools.command_line.output import add_json_flag, print_json, printable
from feo_tools.command_line.scenario_choice import add_scenario_choice, chosen_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_choice(parser)
    parser.add_argument("--plot", metavar="P.png", type=Path, help="also a picture: PNG, JPEG, SVG or PDF")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from feo_tools.show import job

    scenario = chosen_scenario(arguments)
    if arguments.plot:
        job.write_picture(scenario, arguments.plot, Path(arguments.scenario))
    if arguments.json:
        print_json(job.facts(scenario))
    else:
        print(printable("\n".join([*job.description(scenario), "", *job.sketch(scenario)])))
    return 0
