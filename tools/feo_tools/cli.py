"""The `feo` command: parses arguments, loads one subcommand, and turns errors into exit statuses."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module

from feo_rt import __version__
from feo_rt.errors import FeoError, InputError
from feo_tools.command_line.interrupts import resending_lost_interrupts
from feo_tools.command_line.outfile import is_out_of_space
from feo_tools.command_line.output import EscapingParser, escaped_streams, print_json, printable

COMMANDS = {
    "init": "write a commented scenario and rig to start from",
    "show": "draw a scenario as it was understood",
    "plan": "compute one open-loop plan",
    "inspect": "plan a path that covers a 3D object",
    "check": "run the preflight checks, motors off",
    "fly": "take off, search and land",
    "go": "let a waiting flight take off",
    "hold": "brake and hover",
    "resume": "carry on searching after a hold",
    "home": "end the search, fly back to the pad and land",
    "land": "end the search and land",
    "stop": "cut the motors at once",
    "map": "change the map of a running flight",
    "dashboard": "watch a running flight",
    "watch": "serve a read-only web page of a running flight",
    "log": "describe a flight log",
    "export": "convert a flight log to CSV, or for Foxglove",
    "replay": "feed a log or a recording through estimator and planner",
    "report": "write a flight log up as one HTML page",
    "timing": "measure loop timing, motors off",
    "calibrate": "fit frames, offsets, noise, delay or the footprint",
    "bench": "compare solvers and methods",
    "sweep": "run plans, replays or simulated flights over a grid of settings",
    "sim": "run the simulator alone",
    "service": "run one service alone",
    "keys": "make CURVE keys for a rig with several hosts",
}


def build_parser(loaded: Sequence[str]) -> argparse.ArgumentParser:
    """Only the subcommands in `loaded` are imported, which keeps `feo --help` quick."""
    parser = EscapingParser(prog="feo", description="Real-time ergodic search for Crazyflie drones.")
    parser.add_argument("--version", action="version", version=f"feo-rt {__version__}")
    parser.add_argument("--completion", choices=("bash", "zsh", "tcsh"), help="print a completion script")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in loaded:
            module = import_module(f"feo_tools.commands.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else list(argv)
    # Our matrices are small, so BLAS threads only add jitter. Must be set before numpy loads.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="replace")  # an ASCII terminal loses a sign, not the whole output
    is_unknown = argv and argv[0] not in COMMANDS and not argv[0].startswith("-")
    if is_unknown and (near := get_close_matches(argv[0].lower(), COMMANDS, 1)):
        print(f"feo: there is no command {argv[0]!r}. Did you mean {near[0]!r}?", file=sys.stderr)
        return 2
    parser = build_parser(argv[:1])
    arguments = parser.parse_args(argv)
    if arguments.completion:
        import shtab

        print(shtab.complete(build_parser(list(COMMANDS)), arguments.completion))
        return 0
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return 2
    try:
        with resending_lost_interrupts(), escaped_streams():
            return int(arguments.run(arguments))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # else the final flush fails too
        return 1
    except (FeoError, OSError) as error:
        return _report(error, arguments)
    except KeyboardInterrupt:
        print("feo: interrupted", file=sys.stderr)
        return 130


def _report(error: FeoError | OSError, arguments: argparse.Namespace) -> int:
    if isinstance(error, OSError) and is_out_of_space(error):
        error = FeoError(
            f"there is no room to write more ({error.strerror}). Free some space, and try again."
        )
    elif isinstance(error, OSError) and error.filename is not None:
        error = InputError(
            error.strerror or str(error), "Check the path and its permissions.", error.filename
        )
    print(f"feo {arguments.command}: {printable(str(error))}", file=sys.stderr)
    if getattr(arguments, "json", False):
        print_json({"error": str(error)})
    return 2 if isinstance(error, InputError) else 1
