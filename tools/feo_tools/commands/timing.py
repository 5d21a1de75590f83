"""`feo timing`: measure loop timing through the real pipeline, motors off."""

import argparse
import os

from feo_rt.errors import InputError
from feo_tools.command_line.output import add_json_flag, print_json, printable
from feo_tools.command_line.scenario_choice import add_scenario_choice, chosen_scenario
from feo_tools.flying.hardware import add_hardware_choice, add_scheduling_flags, add_setup_choice, seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_choice(parser, default="lab")
    add_hardware_choice(parser)
    add_setup_choice(parser)
    parser.add_argument("--duration", type=seconds, default=10.0, metavar="S", help="default: 10 seconds")
    parser.add_argument("--load", type=int, default=0, metavar="N", help="keep N more processes busy")
    parser.add_argument("--camera", action="store_true", help="with --sim: run the camera service too")
    add_scheduling_flags(parser)
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from feo_services.messages.scheduling import Scheduling
    from feo_services.sim.setup import lasting_setup, load_setup, with_camera
    from feo_tools.timing.measure import measure_timing, timing_lines

    most = 4 * (os.cpu_count() or 1)
    if not 0 <= arguments.load <= most:
        raise InputError(f"{arguments.load} is out of range", f"Give 0 to {most}.", place="--load")
    if arguments.camera and not arguments.sim:
        raise InputError("a rig names its own camera", "Leave it out.", place="--camera")
    if arguments.duration < 1:
        raise InputError("too short to measure anything", "Give 1 second or more.", place="--duration")
    if arguments.setup and not arguments.sim:
        raise InputError("this describes a simulated lab", "Use --sim, or leave it out.", place="--setup")
    scenario, scheduling = chosen_scenario(arguments), Scheduling(arguments.pin, arguments.realtime)
    setup = load_setup(arguments.setup, scenario) if arguments.setup else None
    if arguments.camera:
        setup = with_camera(setup or lasting_setup(arguments.duration))
    result = measure_timing(scenario, arguments.rig, arguments.duration, scheduling, arguments.load, setup)
    if arguments.json:
        print_json(result)
    else:
        print(printable("\n".join(timing_lines(result))))
    return 0 if result["passed"] else 1
