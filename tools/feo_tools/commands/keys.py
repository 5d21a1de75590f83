"""`feo keys`: make the CURVE keys that the hosts of a rig share."""

import argparse
from pathlib import Path

from feo_tools.command_line.output import add_json_flag, print_json, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        metavar="FOLDER",
        nargs="?",
        type=Path,
        default="calibration/keys",
        help="default: %(default)s",
    )
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from feo_services.bus.keys import create_keys

    path = create_keys(arguments.folder)
    if arguments.json:
        print_json({"keys": str(path.parent), "file": str(path)})
    else:
        print(f"Wrote {printable(str(path))}. Whoever holds it can fly the rig.")
        print("Copy the folder to each host, and name it in the rig file as network.keys.")
    return 0
