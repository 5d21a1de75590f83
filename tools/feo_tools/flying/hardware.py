"""The choice between the simulator and a real rig, for the commands that launch services."""

import argparse
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from feo_rt.config.rig import Rig
    from feo_rt.model.scenario import Scenario
    from feo_services.sim.faults import InjectedFault
    from feo_services.sim.realtime.remote import SimulatorProcess
    from feo_services.sim.setup import Setup

_LONGEST_S = 1e6


def add_hardware_choice(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group(required=True)
    group.add_argument("--sim", action="store_true", help="use the built-in simulator")
    group.add_argument("--rig", metavar="RIG.toml", help="use the hardware that this file describes")


def add_setup_choice(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--setup", metavar="SETUP.toml", help="what is true of the simulated lab")


def add_scheduling_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--pin", action="store_true", help="keep one processor for mocap and the streamer")
    parser.add_argument("--realtime", action="store_true", help="give those two real-time priority")


def seconds(text: str) -> float:
    """An argparse type."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value <= _LONGEST_S:
        raise argparse.ArgumentTypeError(f"give seconds above 0 and up to {_LONGEST_S:,.0f}, not {text!r}")
    return value


@contextmanager
def open_hardware(
    rig_path: str | None,
    scenario: "Scenario",
    duration_s: float | None = None,
    radio: bool = False,
    setup: "Setup | None" = None,
    faults: Sequence["InjectedFault"] = (),
) -> Iterator[tuple["Rig", "SimulatorProcess | None"]]:
    """A rig file's hardware, or without one a simulator on free ports."""
    if rig_path is not None:
        yield load_rig_for(rig_path, scenario), None
        return
    from feo_services.bus.flights import addresses_of
    from feo_services.bus.locks import remove_if_unlocked
    from feo_services.sim.faults import refuse_unfit_faults, refuse_usb_errors
    from feo_services.sim.realtime.remote import SimulatorProcess
    from feo_services.sim.setup import fitted_rig, lasting_setup

    if not radio:
        refuse_usb_errors(faults)
    setup = setup or lasting_setup(duration_s or 0.0)
    refuse_unfit_faults(faults, setup.positioning)
    with SimulatorProcess(scenario, setup, radio) as simulator:
        yield fitted_rig(simulator.rig, setup, faults), simulator
    remove_if_unlocked(addresses_of(simulator.rig).folder)  # its payload service was the last to hold it


def load_rig_for(path: str, scenario: "Scenario") -> "Rig":
    from feo_rt.errors import InputError
    from feo_rt.files.rig import load_rig

    rig = load_rig(path)
    if len(rig.vehicles) < scenario.vehicle_count:
        cause = f"the rig has {len(rig.vehicles)} and scenario {scenario.name} needs {scenario.vehicle_count}"
        raise InputError(cause, "List one vehicle for each start.", path, "vehicles")
    return rig
