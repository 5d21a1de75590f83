"""`feo check`: the preflight checks alone, motors off."""

import argparse

from feo_rt.errors import InputError
from feo_tools.command_line.output import add_json_flag, print_json, printable
from feo_tools.command_line.scenario_choice import add_scenario_choice, chosen_scenario
from feo_tools.flying.hardware import add_hardware_choice, open_hardware


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_choice(parser, default="lab")
    add_hardware_choice(parser)
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from feo_services.launcher.launch import Launch
    from feo_services.messages.flight import Flight
    from feo_services.messages.mode import Mode
    from feo_tools.flying.console import Console
    from feo_tools.flying.preflight import Checklist

    scenario = chosen_scenario(arguments)
    checklist = Checklist(scenario.vehicle_count)
    with open_hardware(arguments.rig, scenario) as (rig, simulator):
        flight = Flight(scenario.files, rig, Mode.CHECK)
        error = Launch(flight, scenario, Console(), [checklist], simulator).run()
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
