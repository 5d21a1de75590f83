"""The simulator's sockets. They are on loopback only."""

import socket
from collections.abc import Sequence
from contextlib import ExitStack

from msgspec.structs import replace

from feo_rt.config.camera import VehicleCamera
from feo_rt.config.rig import Rig
from feo_rt.errors import InputError
from feo_rt.model.scenario import Scenario
from feo_services.sim.setup import LOOPBACK, Setup, check_renderable, frame_source, simulator_rig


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


def bind_cameras(stack: ExitStack, scenario: Scenario, setup: Setup, first_port: int) -> list[socket.socket]:
    """A listening socket for each vehicle's frames, if the lab has cameras. Port 0 picks free ports."""
    if not setup.camera.enabled:
        return []
    check_renderable(scenario)
    sockets = []
    for port in (first_port and first_port + index for index in range(scenario.vehicle_count)):
        try:
            sockets.append(stack.enter_context(socket.create_server((LOOPBACK, port))))
        except OSError as error:
            fix = "Stop the other simulator, or add --free-ports."
            raise InputError(f"cannot listen there ({error})", fix, place=f"TCP port {port}") from None
    return sockets


def rig_for(
    scenario: Scenario, sockets: Sequence[socket.socket], cameras: Sequence[socket.socket] = ()
) -> Rig:
    mocap_port, *radio_ports = (each.getsockname()[1] for each in sockets)
    rig = simulator_rig(scenario, mocap_port, radio_ports)
    if not cameras:
        return rig
    sources = (VehicleCamera(frame_source(each.getsockname()[1])) for each in cameras)
    return replace(rig, vehicles=tuple(replace(craft, camera=next(sources)) for craft in rig.vehicles))
