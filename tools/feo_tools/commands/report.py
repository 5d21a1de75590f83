"""`feo report`: a flight log as one HTML page."""

import argparse
from pathlib import Path

from feo_tools.command_line.output import add_json_flag, print_json, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="L.mcap", type=Path)
    parser.add_argument("--out", metavar="R.html", type=Path, help="default: beside the log, as L.html")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from feo_services.log.reader import LogReader
    from feo_tools.command_line.outfile import output_file
    from feo_tools.logs.info import loss_fields, warn
    from feo_tools.report.history import read_history
    from feo_tools.report.page import render_page

    log = LogReader(arguments.log)
    path = arguments.out or log.path.with_suffix(".html")
    with output_file(path, log.path) as draft:
        history = read_history(log)
        draft.write_text(render_page(history), encoding="utf-8", errors="replace")
    if arguments.json:
        print_json({"report": str(path), **history.summary.result(), **loss_fields(log)})
    elif path.is_file():
        print(printable(f"wrote {path}"))
    warn("report", log.losses.warnings())
    return 0
