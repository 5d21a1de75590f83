"""`feo report`: a flight log as one HTML page, several logs side by side, or a video."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from feo_rt.errors import InputError
from feo_tools.command_line.output import add_json_flag, print_json, printable

_MOST_LOGS = 6  # each has a colour of its own


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="L.mcap", type=Path)
    parser.add_argument(
        "others", metavar="OTHER.mcap", type=Path, nargs="*", help="flights to compare it with"
    )
    parser.add_argument("--out", metavar="R.html", type=Path, help="default: beside the log, as L.html")
    parser.add_argument("--video", metavar="F.gif", type=Path, help="also animate the search (GIF or WebP)")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from feo_services.log.reader import LogReader
    from feo_tools.command_line.outfile import output_file
    from feo_tools.logs.info import loss_fields, warn
    from feo_tools.report.comparison import render_comparison
    from feo_tools.report.history import read_history
    from feo_tools.report.page import render_page

    sources = [arguments.log, *arguments.others]
    logs = [LogReader(source) for source in sources]
    path = arguments.out or arguments.log.with_name(
        f"{arguments.log.stem}{'-compared' * (len(logs) > 1)}.html"
    )
    _check(arguments, path)
    written = {"report": path} | ({"video": arguments.video} if arguments.video else {})
    with ExitStack() as stack:
        drafts = {kind: stack.enter_context(output_file(file, *sources)) for kind, file in written.items()}
        histories = [read_history(log) for log in logs]
        page = render_comparison(histories, logs) if arguments.others else render_page(histories[0], logs[0])
        drafts["report"].write_text(page, encoding="utf-8", errors="replace")
        if arguments.video:
            from feo_tools.drawing.video import write_video

            if not any(vehicle.track.items for vehicle in histories[0].vehicles):
                raise InputError("this flight never searched", "Give the log of one that did.", arguments.log)
            write_video(logs[0].scenario, histories[0].searched_paths(), drafts["video"])
    results = [each.summary.result() | loss_fields(log) for each, log in zip(histories, logs, strict=True)]
    if arguments.json:
        flights = [{"log": str(source)} | result for source, result in zip(sources, results, strict=True)]
        files = {kind: str(file) for kind, file in written.items()}
        print_json(files | results[0] | ({"flights": flights} if arguments.others else {}))
    for file in written.values():
        if file.is_file() and not arguments.json:
            print(printable(f"wrote {file}"))
    for log in logs:
        prefix = f"{log.path}: " * (len(logs) > 1)
        warn("report", [prefix + warning for warning in log.losses.warnings()])
    return 0


def _check(arguments: argparse.Namespace, page: Path) -> None:
    from feo_tools.command_line.outfile import check_video_name

    if len(arguments.others) >= _MOST_LOGS:
        raise InputError(f"one page compares at most {_MOST_LOGS} flights", "Give fewer logs.")
    if arguments.video:
        check_video_name(arguments.video)
        if arguments.others:
            raise InputError("a video shows one flight", "Give one log.", place="--video")
        if arguments.video.resolve() == page.resolve():
            raise InputError("both outputs have this name", "Give each its own.", page)
