"""`feo map`: change the map of a running flight."""

import argparse
import sys

from feo_rt.errors import InputError
from feo_tools.command_line.output import add_json_flag, print_json, printable
from feo_tools.flying.choice import add_flight_choice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("replace", "add"), help="a new map, or a region of interest")
    parser.add_argument("file", metavar="GRID", nargs="?", help="a grid or picture that tiles the workspace")
    parser.add_argument(
        "--at",
        nargs=3,
        type=float,
        action="append",
        default=[],
        metavar=("X", "Y", "SIGMA"),
        help="a Gaussian, in metres, in place of a grid; may be repeated",
    )
    parser.add_argument("--dark-is-important", action="store_true", help="for a picture")
    parser.add_argument("--origin", choices=("upper", "lower"), help="the edge that the first row is")
    parser.add_argument("--share", type=float, help="add: the region's part of all search time (default 0.3)")
    parser.add_argument(
        "--keep-coverage",
        type=float,
        default=1.0,
        metavar="W",
        help="the weight of past coverage (default 1)",
    )
    add_flight_choice(parser)
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from feo_services import MapClient

    if bool(arguments.file) == bool(arguments.at):
        raise InputError("a map is either a grid file or Gaussians", "Give GRID or --at X Y SIGMA.")
    if arguments.action == "replace" and arguments.share is not None:
        raise InputError("a new map gets all search time", "Leave it out, or use `add`.", place="--share")
    options = {"gaussians": arguments.at, "keep_coverage": arguments.keep_coverage}
    if arguments.share is not None:
        options["share"] = arguments.share
    if arguments.file:
        from feo_rt.files.grids.read import read_map
        from feo_rt.files.text import read_file

        raster = read_map(
            read_file(arguments.file), arguments.file, arguments.dark_is_important, arguments.origin
        )
        options["grid"] = raster.values
        for note in raster.notes:
            print(f"feo map: note: {printable(note).replace('map.origin = ', '--origin ')}", file=sys.stderr)
    with MapClient(arguments.rig, arguments.flight) as client:
        (client.add if arguments.action == "add" else client.replace)(**options)
    if arguments.json:
        print_json({"accepted": True})
    else:
        print("the planner has taken the map")
    return 0
