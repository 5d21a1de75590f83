"""`feo init`: a commented scenario and rig to start from."""

import argparse
import os
import shlex
from pathlib import Path

from feo_rt.errors import InputError
from feo_tools.command_line.output import add_json_flag, print_json, printable

TEMPLATES = Path(__file__).parents[1] / "templates"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="FOLDER", type=Path, nargs="?", default=Path(), help="default: here"
    )
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    paths = {kind: arguments.folder / f"{kind}.toml" for kind in ("scenario", "rig")}
    for path in paths.values():
        if os.path.lexists(path):
            raise InputError("it exists already, so nothing was written", "Name another folder.", path)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for path in paths.values():
        with path.open("xb") as file:
            file.write((TEMPLATES / path.name).read_bytes())
    if arguments.json:
        print_json({kind: str(path) for kind, path in paths.items()})
    else:
        scenario, rig = (printable(shlex.quote(str(path))) for path in paths.values())
        print(f"Wrote {scenario} and {rig}. Next:\n  feo show {scenario}\n  feo fly {scenario} --sim")
    return 0
