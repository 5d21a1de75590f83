"""`feo sweep`: many plans, simulated flights or replays, into one table and plot."""

import argparse
from pathlib import Path

from feo_tools.command_line.camera_flags import add_camera_flags
from feo_tools.command_line.output import add_json_flag, print_json, printable
from feo_tools.command_line.sortie_flags import add_sortie_flags
from feo_tools.flying.hardware import add_setup_choice, seconds

_KINDS = {
    "plan": "open-loop plans",
    "fly": "flights in simulated time",
    "replay": "replays of flight logs",
    "campaign": "short flights with random faults, each judged for safety",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", metavar="KIND", required=True)
    parsers = {kind: kinds.add_parser(kind, help=text, allow_abbrev=False) for kind, text in _KINDS.items()}
    for kind, each in parsers.items():
        each.set_defaults(seeds=1, first_seed=0, fault=[], solver=[], method=[], duration=0.0, logs=False)
        each.set_defaults(setup=None, earlier_log=None, return_home=False, positioning=[])
        each.set_defaults(camera=False, detector=None, stop_on_find=0)
        each.add_argument("sources", nargs="+", metavar="L.mcap" if kind == "replay" else "SCENARIO")
        each.add_argument(
            "--out", type=Path, required=True, metavar="FOLDER", help="for the results; the same one resumes"
        )
        each.add_argument(
            "--set", action="append", default=[], metavar="KEY=A,B", help="a setting, and the values to try"
        )
        if kind != "replay":
            each.add_argument("--seeds", type=int, metavar="N", help="runs of each combination (default: 1)")
            each.add_argument("--first-seed", type=int, metavar="N", help="default: 0")
        place = each.add_mutually_exclusive_group()
        place.add_argument("--workers", type=int, metavar="N", help="local processes (default: one per core)")
        place.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler, as in tcp://HOST:8786")
        add_json_flag(each)
    parsers["plan"].add_argument("--solver", action="append", help="as in `feo plan`; may be repeated")
    parsers["plan"].add_argument("--method", action="append", help="as in `feo plan`; may be repeated")
    parsers["fly"].add_argument(
        "--fault", action="append", metavar="KIND@T[+D]", help="one case: faults joined by commas, or none"
    )
    add_setup_choice(parsers["fly"])
    add_sortie_flags(parsers["fly"])
    add_camera_flags(parsers["fly"])
    parsers["campaign"].add_argument(
        "--clean", action="store_const", dest="fault", const=["none"], help="no faults: any alarm is a breach"
    )
    parsers["campaign"].add_argument(
        "--positioning",
        action="append",
        choices=("mocap", "lighthouse", "loco"),
        help="may be repeated (default: mocap)",
    )
    for kind, default_s in (("fly", 30.0), ("campaign", 5.0)):
        text = f"seconds of search (default: {default_s:g})"
        parsers[kind].add_argument("--duration", type=seconds, default=default_s, metavar="S", help=text)
        parsers[kind].add_argument(
            "--logs", action="store_true", help="keep each flight's log in FOLDER/logs"
        )


def run(arguments: argparse.Namespace) -> int:
    from feo_tools.sweep.grid import SweepGrid
    from feo_tools.sweep.run import sweep

    grid = SweepGrid(
        kind=arguments.kind,
        sources=arguments.sources,
        settings=arguments.set,
        seeds=range(arguments.first_seed, arguments.first_seed + arguments.seeds),
        faults=arguments.fault,
        solvers=arguments.solver,
        methods=arguments.method,
        duration_s=arguments.duration,
        setup_path=arguments.setup,
        earlier_log=arguments.earlier_log,
        return_home=arguments.return_home,
        camera=arguments.camera,
        detector=arguments.detector,
        stop_on_find=arguments.stop_on_find,
        positionings=arguments.positioning,
        log_folder=str(arguments.out.absolute() / "logs") if arguments.logs else "",
    )
    result = sweep(grid.jobs(), arguments.out, arguments.workers, arguments.cluster)
    if arguments.json:
        print_json(result)
    else:
        for failure in result["failures"]:
            print(printable(failure))
        print(f"{result['runs']} runs, {result['resumed']} from before, {len(result['failures'])} failed")
        print(printable(f"table: {result['table']}\nplot:  {result['plot']}"))
    return 1 if result["failures"] else 0
