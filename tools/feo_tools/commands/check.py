"""`feo check`: the preflight checks alone, or a check by hand. Motors off."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from feo_rt.errors import InputError
from feo_tools.command_line.output import add_json_flag, print_json, printable
from feo_tools.command_line.scenario_choice import add_scenario_choice, chosen_scenario
from feo_tools.flying.hardware import add_hardware_choice, add_setup_choice, open_hardware

if TYPE_CHECKING:
    from feo_rt.config.rig import Rig
    from feo_rt.model.scenario import Scenario
    from feo_services.sim.faults import InjectedFault
    from feo_services.sim.realtime.remote import SimulatorProcess


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_choice(parser, default="lab")
    add_hardware_choice(parser)
    parser.add_argument(
        "--by-hand", action="store_true", help="carry each vehicle, to compare mocap with its own sensors"
    )
    parser.add_argument("--apply", action="store_true", help="with --by-hand: correct the rig without asking")
    add_setup_choice(parser)
    parser.add_argument(
        "--fault", action="append", default=[], metavar="KIND", help="with --sim: a mistake, as body-turned"
    )
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from feo_services.sim.faults import mistakes, parse_faults
    from feo_services.sim.setup import load_setup

    for flag in ("setup", "fault"):
        if getattr(arguments, flag) and not arguments.sim:
            raise InputError(
                "this describes a simulated lab", "Use --sim, or leave it out.", place=f"--{flag}"
            )
    if arguments.apply and not (arguments.by_hand and arguments.rig):
        raise InputError("there is nothing to apply", "Use it with --by-hand and --rig.", place="--apply")
    scenario = chosen_scenario(arguments)
    setup = load_setup(arguments.setup, scenario) if arguments.setup else None
    faults = [fault for text in arguments.fault for fault in parse_faults(text, scenario.vehicle_count)]
    if any(fault.onset != "power-on" for fault in faults):
        kinds = ", ".join(mistakes(setup.positioning if setup else "mocap"))
        raise InputError("a check has no flight to time it by", f"Use {kinds}.", place="--fault")
    with open_hardware(arguments.rig, scenario, setup=setup, faults=faults) as (rig, simulator):
        check = _by_hand if arguments.by_hand else _preflight
        return check(arguments, scenario, rig, simulator, faults)


def _by_hand(
    arguments: argparse.Namespace,
    scenario: "Scenario",
    rig: "Rig",
    simulator: "SimulatorProcess | None",
    faults: list["InjectedFault"],
) -> int:
    from feo_tools.by_hand.job import carry_each, report

    if simulator is not None:
        simulator.wait_ready()
        for fault in faults:
            simulator.inject(fault)
    findings = carry_each(rig, scenario.vehicle_count, simulator)
    return report(findings, Path(arguments.rig) if arguments.rig else None, arguments.apply, arguments.json)


def _preflight(
    arguments: argparse.Namespace,
    scenario: "Scenario",
    rig: "Rig",
    simulator: "SimulatorProcess | None",
    faults: list["InjectedFault"],
) -> int:
    from feo_services.launcher.launch import Launch
    from feo_services.messages.flight import Flight
    from feo_services.messages.mode import Mode
    from feo_tools.flying.console import Console
    from feo_tools.flying.preflight import Checklist

    checklist, flight = Checklist(scenario.vehicle_count), Flight(scenario.files, rig, Mode.CHECK)
    error = Launch(flight, scenario, Console(), [checklist], simulator, faults).run()
    if isinstance(error, InputError):
        raise error
    if error is not None:
        Console().note(f"feo check: {error}")
    passed = checklist.passed and error is None
    if arguments.json:
        print_json(
            {"passed": passed, "checks": checklist.records()} | ({"error": str(error)} if error else {})
        )
    else:
        verdict = "Ready to fly." if passed else "Not ready to fly."
        print(printable("\n".join([*checklist.lines(), verdict])))
    return 0 if passed else 1
