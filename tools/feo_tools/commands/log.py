"""`feo log info`: what a log holds, and how its flight went."""

import argparse
from pathlib import Path

from feo_tools.command_line.output import add_json_flag, print_json, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    info = actions.add_parser("info", help="outcome, topics, gaps and versions", allow_abbrev=False)
    info.add_argument("log", metavar="L.mcap", type=Path)
    add_json_flag(info)


def run(arguments: argparse.Namespace) -> int:
    from feo_services.log.reader import LogReader
    from feo_tools.logs.info import describe, info_lines, warn

    info = describe(LogReader(arguments.log))
    if arguments.json:
        print_json(info)
    else:
        print(printable("\n".join(info_lines(info))))
    warn("log", info["warnings"])
    return 0
