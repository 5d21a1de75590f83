"""`feo export`: a log as CSV, or as an MCAP file that Foxglove can show."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from feo_rt.errors import InputError
from feo_tools.command_line.output import add_json_flag, print_json, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="L.mcap", type=Path)
    parser.add_argument("--csv", metavar="T.csv", type=Path, help="the measured path of the search")
    parser.add_argument("--topic", metavar="NAME", help="put this topic in the CSV, not the path")
    parser.add_argument("--vehicle", metavar="N", type=int, help="put only this vehicle in the CSV")
    parser.add_argument("--foxglove", metavar="F.mcap", type=Path, help="JSON messages, with poses and paths")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from feo_services.log.reader import LogReader
    from feo_tools.command_line.outfile import output_file
    from feo_tools.export.foxglove import write_foxglove
    from feo_tools.export.tables import write_table
    from feo_tools.logs.info import loss_fields, warn

    _check(arguments)
    log = LogReader(arguments.log)
    result: dict[str, Any] = {}
    with ExitStack() as stack:
        csv_draft, foxglove_draft = (
            stack.enter_context(output_file(path, log.path)) if path else None
            for path in (arguments.csv, arguments.foxglove)
        )
        if csv_draft:
            rows = write_table(log, csv_draft, arguments.topic, arguments.vehicle)
            result |= {"csv": str(arguments.csv), "rows": rows}
        if foxglove_draft:
            result |= {"foxglove": str(arguments.foxglove), "messages": write_foxglove(log, foxglove_draft)}
    if arguments.json:
        print_json(result | loss_fields(log))
    for file, unit in (("csv", "rows"), ("foxglove", "messages")):
        if file in result and not arguments.json and Path(result[file]).is_file():
            print(printable(f"wrote {result[file]}: {result[unit]} {unit}"))
    warn("export", log.losses.warnings())
    return 0


def _check(arguments: argparse.Namespace) -> None:
    if not arguments.csv and (arguments.topic or arguments.vehicle is not None):
        raise InputError("--topic and --vehicle choose what goes into a CSV", "Add --csv T.csv.")
    if not arguments.csv and not arguments.foxglove:
        raise InputError("no output was asked for", "Add --csv T.csv or --foxglove F.mcap.")
    if arguments.csv and arguments.foxglove and arguments.csv.resolve() == arguments.foxglove.resolve():
        raise InputError("both outputs have this name", "Give each its own.", arguments.csv)
