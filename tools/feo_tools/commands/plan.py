"""`feo plan`: one open-loop plan."""

import argparse
import gc
from pathlib import Path

from feo_tools.command_line.output import add_json_flag
from feo_tools.command_line.scenario_choice import add_goal_choice, add_scenario_choice, chosen_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_choice(parser)
    add_goal_choice(parser)
    parser.add_argument("--duration", metavar="S", type=float, help="seconds (default: planner.steps x dt)")
    text = "the trajectory as .csv, or a site's mission as .plan, .waypoints, .kml, .gpx or .geojson"
    parser.add_argument("--out", metavar="FILE", type=Path, help=text)
    parser.add_argument(
        "--waypoints", metavar="N", type=int, help="the most items in a mission (default: 500)"
    )
    parser.add_argument(
        "--continue",
        metavar="TRACK",
        dest="tracks",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        help="search what these leave: GPX, CSV or earlier plans",
    )
    parser.add_argument("--plot", metavar="P.png", type=Path, help="a picture: PNG, JPEG, SVG or PDF")
    parser.add_argument("--video", metavar="F.gif", type=Path, help="an animation: GIF or WebP")
    parser.add_argument("--crazyswarm", metavar="C.csv", type=Path, help="polynomial pieces for Crazyswarm2")
    parser.add_argument("--solver", choices=("newton", "paper", "paper-armijo"), default="newton")
    parser.add_argument(
        "--method",
        choices=("feo", "point", "fixed", "gaussian", "hedac", "lawnmower", "spiral"),
        default="feo",
    )
    parser.add_argument("--starts", metavar="N", type=int, help="first guesses (default: suits the size)")
    parser.add_argument("--seed", metavar="N", type=int, default=0)
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = chosen_scenario(arguments, arguments.duration)
    gc.disable()  # importing and compiling leave little garbage, and looking for it is slow
    try:
        from feo_tools.plan.job import plan_and_write  # late, so that a mistake shows at once

        return plan_and_write(scenario, arguments)
    finally:
        gc.freeze()
        gc.enable()
