"""`feo sim`: run the simulator alone, for services or other programs to connect to."""

import argparse
from pathlib import Path

from feo_tools.command_line.output import add_json_flag, print_json
from feo_tools.command_line.scenario_choice import add_scenario_choice, chosen_scenario
from feo_tools.flying.hardware import add_setup_choice, seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_choice(parser, default="lab")
    add_setup_choice(parser)
    parser.add_argument("--camera", action="store_true", help="also serve frames, as an AI-deck does")
    parser.add_argument("--write-rig", type=Path, metavar="RIG.toml", help="write a rig file that reaches it")
    parser.add_argument("--free-ports", action="store_true", help="in place of 1510, and 19850 upward")
    parser.add_argument("--duration", type=seconds, metavar="S", help="default: until Ctrl-C")
    parser.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="KIND@T[+D]",
        help="a fault T seconds after lift-off, for D seconds or for good; may be repeated",
    )
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    import msgspec

    from feo_services.sim.faults import parse_fault
    from feo_services.sim.setup import Setup, load_setup, with_camera
    from feo_tools.flying.standalone_sim import run_simulator

    scenario = chosen_scenario(arguments)
    setup = load_setup(arguments.setup, scenario) if arguments.setup else Setup()
    setup = with_camera(setup) if arguments.camera else setup
    faults = [parse_fault(text, scenario.vehicle_count) for text in arguments.fault]
    truth = run_simulator(
        scenario, setup, faults, arguments.duration, arguments.free_ports, arguments.write_rig
    )
    facts = msgspec.to_builtins(truth)
    if arguments.json:
        print_json({"truth": facts})
    else:
        for name, value in facts.items():
            if not isinstance(value, list) and value is not None:
                print(
                    f"{name:18}{value:.3f}" if isinstance(value, float) else f"{name:18}{str(value).lower()}"
                )
    return 0
