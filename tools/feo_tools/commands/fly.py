"""`feo fly`: take off, search and land."""

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path

from feo_rt.errors import InputError
from feo_tools.command_line.camera_flags import add_camera_flags, check_finds_left, searching
from feo_tools.command_line.output import add_json_flag, printable
from feo_tools.command_line.scenario_choice import add_goal_choice, add_scenario_choice, chosen_scenario
from feo_tools.command_line.sortie_flags import add_sortie_flags
from feo_tools.flying.hardware import (
    add_hardware_choice,
    add_scheduling_flags,
    add_setup_choice,
    load_rig_for,
    open_hardware,
    seconds,
)
from feo_tools.watch.address import add_address_flags
from feo_tools.watch.beside import live_view


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_choice(parser)
    add_goal_choice(parser)
    add_hardware_choice(parser)
    add_setup_choice(parser)
    parser.add_argument(
        "--duration", type=seconds, metavar="S", help="seconds of search (default: until told to land)"
    )
    add_sortie_flags(parser)
    add_camera_flags(parser)
    parser.add_argument("--log", type=Path, metavar="L.mcap", help="default: a new file in logs/")
    parser.add_argument("--headless", action="store_true", help="print status lines, not the dashboard")
    parser.add_argument("--watch", action="store_true", help="also serve the live view, as `feo watch` does")
    add_address_flags(parser)
    parser.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="KIND@T[+D]",
        help="with --sim: a fault T seconds into the search (or @takeoff:T, @land:T), for D seconds or "
        "for good; a mistake has no time; may be repeated",
    )
    parser.add_argument(
        "--radio", action="store_true", help="with --sim: cflib's radio driver over a simulated Crazyradio"
    )
    add_scheduling_flags(parser)
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    if not arguments.watch and (arguments.host or arguments.port is not None):
        raise InputError("--host and --port are the live view's", "Add --watch, or leave them out.")
    with live_view(arguments.host, arguments.port) if arguments.watch else nullcontext():
        return _fly(arguments)


def _fly(arguments: argparse.Namespace) -> int:
    from feo_services.log.writer import default_log_path
    from feo_services.messages.flight import Flight
    from feo_services.messages.scheduling import Scheduling
    from feo_services.sim.faults import parse_faults, refuse_camera_faults
    from feo_services.sim.setup import lasting_setup, load_setup, with_camera

    if arguments.fault and not arguments.sim:
        raise InputError("faults are injected into the simulator only", "Use --sim.", place="--fault")
    if arguments.radio and not arguments.sim:
        raise InputError(
            "this asks for a simulated Crazyradio", "Use --sim, or leave it out.", place="--radio"
        )
    if arguments.setup and not arguments.sim:
        raise InputError("this describes a simulated lab", "Use --sim, or leave it out.", place="--setup")
    scenario = chosen_scenario(arguments)
    if scenario.spec.vehicle.end is not None:
        print("feo fly: note: vehicle.end is for `feo plan`; a flight has --return-home", file=sys.stderr)
    setup = load_setup(arguments.setup, scenario) if arguments.setup else None
    if arguments.sim:
        setup = with_camera(setup or lasting_setup(arguments.duration or 0.0)) if arguments.camera else setup
        has_camera = bool(setup and setup.camera.enabled)
    else:
        has_camera = bool(load_rig_for(arguments.rig, scenario).cameras(scenario.vehicle_count))
        if arguments.camera and not has_camera:
            raise InputError("no vehicle has a camera", "Add a [vehicles.camera] table.", arguments.rig)
    scenario = searching(scenario, has_camera, arguments.detector, arguments.stop_on_find)
    if arguments.earlier_log:
        from feo_services.log.reader import LogReader
        from feo_tools.logs.continuing import continued, continuing_note

        earlier_log = LogReader(arguments.earlier_log)
        scenario = continued(scenario, earlier_log)
        print(f"feo fly: note: {printable(continuing_note(scenario, earlier_log))}", file=sys.stderr)
    check_finds_left(scenario, arguments.stop_on_find)
    faults = [fault for text in arguments.fault for fault in parse_faults(text, scenario.vehicle_count)]
    if not scenario.spec.belief.enabled and any(fault.kind == "kill-belief" for fault in faults):
        raise InputError("this scenario runs no belief service", "Set belief.enabled.", place="--fault")
    refuse_camera_faults(faults, has_camera)
    log = arguments.log or default_log_path(scenario.name)
    scheduling = Scheduling(arguments.pin, arguments.realtime)
    hardware = open_hardware(arguments.rig, scenario, arguments.duration, arguments.radio, setup, faults)
    with hardware as (rig, simulator):
        from feo_tools.flying.fly import check_log_path, fly, report  # loads while the simulator starts

        check_log_path(log)
        flight = Flight(
            scenario.files,
            rig.with_detector(arguments.detector),
            duration_s=arguments.duration,
            log_path=str(log),
            scheduling=scheduling,
            return_home=arguments.return_home,
            stop_on_find=arguments.stop_on_find,
        )
        result, error = fly(flight, scenario, simulator, faults, arguments.headless)
    return report("fly", result, error, arguments.json)
