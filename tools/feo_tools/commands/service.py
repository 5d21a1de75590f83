"""`feo service`: run one service alone, and restart it if it dies."""

import argparse
from pathlib import Path

from feo_services.runtime.services import SERVICES
from feo_tools.flying.hardware import seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=SERVICES, help="which service")
    parser.add_argument(
        "scenario", metavar="SCENARIO", nargs="?", help="default: that of the rig's running flight"
    )
    parser.add_argument("--rig", metavar="RIG.toml", required=True, help="the same rig for every service")
    parser.add_argument("--duration", type=seconds, metavar="S", help="streamer: seconds of search")
    parser.add_argument("--log", type=Path, metavar="L.mcap", help="recorder: default as the flight says")


def run(arguments: argparse.Namespace) -> int:
    from feo_rt.errors import InputError
    from feo_tools.flying.service import run_service, run_streamer

    for flag, service in (("duration", "streamer"), ("log", "recorder")):
        if getattr(arguments, flag) is not None and arguments.name != service:
            raise InputError(f"only the {service} takes it", "Leave it out.", place=f"--{flag}")
    if SERVICES[arguments.name].flies:
        return run_streamer(arguments.scenario, arguments.rig, arguments.duration)
    run_service(arguments.name, arguments.scenario, arguments.rig, arguments.log)
    return 0
