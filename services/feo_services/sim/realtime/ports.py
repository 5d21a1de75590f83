"""The simulator's UDP sockets. They are on loopback only."""

import socket
from collections.abc import Sequence
from contextlib import ExitStack

from feo_rt.config.rig import Rig
from feo_rt.errors import InputError
from feo_rt.model.scenario import Scenario
from feo_services.sim.setup import LOOPBACK, simulator_rig


def bind_ports(stack: ExitStack, vehicle_count: int, mocap_port: int, radio_port: int) -> list[socket.socket]:
    """The mocap system's socket, then one for each vehicle. Port 0 picks free ports."""
    sockets = []
    for port in (mocap_port, *(radio_port and radio_port + index for index in range(vehicle_count))):
        sockets.append(stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)))
        try:
            sockets[-1].bind((LOOPBACK, port))
        except (OSError, OverflowError) as error:
            fix = "Stop the other simulator, or choose another port."
            raise InputError(f"cannot listen there ({error})", fix, place=f"UDP port {port}") from None
    return sockets


def rig_for(scenario: Scenario, sockets: Sequence[socket.socket]) -> Rig:
    mocap_port, *radio_ports = (each.getsockname()[1] for each in sockets)
    return simulator_rig(scenario, mocap_port, radio_ports)
