"""The simulator without a launcher."""

import math
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from feo_rt.config.camera import AIDECK_PORT
from feo_rt.config.rig import Rig
from feo_rt.errors import InputError
from feo_rt.files.rig import rig_toml
from feo_rt.model.scenario import Scenario
from feo_services.bus.flights import addresses_of
from feo_services.bus.locks import remove_if_unlocked
from feo_services.messages.flight import Assignment, Flight
from feo_services.sim.faults import (
    PHYSICAL_KINDS,
    InjectedFault,
    refuse_camera_faults,
    refuse_unfit_faults,
    refuse_usb_errors,
)
from feo_services.sim.lab.payload import PayloadCore, serve_in_background
from feo_services.sim.lab.truth import Truth
from feo_services.sim.lab.world import World
from feo_services.sim.realtime.ports import bind_cameras, bind_ports, rig_for
from feo_services.sim.realtime.server import Server, favour_this_process
from feo_services.sim.realtime.streams import serve_frames
from feo_services.sim.setup import MOCAP_PORT, RADIO_PORT, Setup, fitted_rig, has_payload


def run_simulator(
    scenario: Scenario,
    setup: Setup,
    faults: Sequence[InjectedFault],
    duration_s: float | None,
    free_ports: bool,
    rig_path: Path | None,
) -> Truth:
    """Until the time is up, or SIGINT or SIGTERM."""
    refuse_usb_errors(faults)
    refuse_camera_faults(faults, setup.camera.enabled)
    refuse_unfit_faults(faults, setup.positioning)
    for fault in faults:
        if fault.kind not in PHYSICAL_KINDS:
            cause = "the simulator alone cannot reach a service"
            raise InputError(cause, "Give this fault to `feo fly --sim`.", place=f"fault '{fault}'")
        if fault.onset == "land":
            cause = "the simulator alone does not know when a landing begins"
            raise InputError(cause, "Give this fault to `feo fly --sim`.", place=f"fault '{fault}'")
    with ExitStack() as stack:
        ports = (0, 0) if free_ports else (MOCAP_PORT, RADIO_PORT)
        sockets = bind_ports(stack, scenario.vehicle_count, *ports)
        cameras = bind_cameras(stack, scenario, setup, 0 if free_ports else AIDECK_PORT)
        print("loading the model; the first start compiles it", file=sys.stderr, flush=True)
        rig, world = fitted_rig(rig_for(scenario, sockets, cameras), setup, faults), World(scenario, setup)
        serve_frames(world, cameras)
        stopping = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: stopping.set()))
        if rig_path is not None:
            _write_rig(rig, rig_path)
        if has_payload(scenario):
            folder = addresses_of(rig).folder
            stack.callback(remove_if_unlocked, folder)
            assignment = Assignment("payload", Flight(scenario.files, rig), str(folder))
            stack.callback(serve_in_background(PayloadCore(world), assignment))
        _announce(rig)
        favour_this_process()
        _serve(stack.enter_context(closing(Server(world, sockets))), world, faults, duration_s, stopping)
    return world.finish()


def _serve(
    server: Server,
    world: World,
    faults: Sequence[InjectedFault],
    duration_s: float | None,
    stopping: threading.Event,
) -> None:
    waiting, lift_off_s = [], math.inf
    for fault in sorted(faults, key=lambda fault: fault.start_s):
        world.inject(fault) if fault.onset == "power-on" else waiting.append(fault)
    while not stopping.is_set() and world.time_s < (duration_s or math.inf):
        server.serve()
        if waiting and math.isinf(lift_off_s) and world.truth().airborne:
            lift_off_s = world.time_s
        while waiting and world.time_s >= lift_off_s + waiting[0].start_s:
            world.inject(waiting[0])
            waiting = sorted(waiting[1:] + waiting[0].repeats(), key=lambda fault: fault.start_s)


def _write_rig(rig: Rig, path: Path) -> None:
    text = rig_toml(rig).encode()
    try:
        with path.open("xb") as file:
            file.write(text)
    except FileExistsError:
        if not (path.is_file() and path.read_bytes() == text):
            raise InputError(
                "it exists, and is never overwritten", "Remove it, or choose another name.", path
            ) from None


def _announce(rig: Rig) -> None:
    lines = [f"NatNet server on {rig.mocap.hostname}:{rig.mocap.port}"] if rig.mocap else []
    lines += [f"{vehicle.body} at {vehicle.uri}" for vehicle in rig.vehicles]
    lines += [f"{each.body}'s frames at {each.camera.source}" for each in rig.vehicles if each.camera]
    print(*lines, "ready; Ctrl-C stops it", sep="\n", file=sys.stderr, flush=True)
