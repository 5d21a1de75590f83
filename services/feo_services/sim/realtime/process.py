"""The process that `SimulatorProcess` starts. Its one argument is the descriptor of the line to its owner."""

import signal
import socket
import sys
from contextlib import suppress
from multiprocessing.connection import Connection

import msgspec

from feo_rt.errors import FeoError
from feo_rt.model.load import scenario_from_files
from feo_services.sim.lab.payload import PayloadCore, serve_in_background
from feo_services.sim.lab.world import World
from feo_services.sim.realtime.remote import AskTruth, Hold, Inject, JoinBus, Order, Start, Wave
from feo_services.sim.realtime.server import Server, favour_this_process
from feo_services.sim.realtime.streams import serve_frames

_LONGEST_ORPHANED_S = 60.0


def main(line: Connection) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # a closed terminal lands the flight, which needs its world
    start = msgspec.msgpack.decode(line.recv_bytes(), type=Start)
    try:
        world = World(scenario_from_files(start.scenario), start.setup)
        serve_frames(world, [socket.socket(fileno=descriptor) for descriptor in start.cameras])
    except FeoError as error:
        line.send_bytes(str(error).encode())
        return
    favour_this_process()
    server = Server(
        world, [socket.socket(fileno=descriptor) for descriptor in start.descriptors], start.radio
    )
    line.send_bytes(b"")
    with suppress(EOFError, ConnectionError):
        while True:
            if server.serve(also=[line.fileno()]):
                _carry_out(msgspec.msgpack.decode(line.recv_bytes(), type=Order), world, line)
    last_s = world.time_s + _LONGEST_ORPHANED_S  # the owner has gone, but a streamer may still be landing
    while world.time_s < last_s and not all(vehicle.logs_deleted for vehicle in world.vehicles):
        server.serve()


def _carry_out(order: Order, world: World, line: Connection) -> None:
    match order:
        case Inject():
            world.inject(order.fault)
        case Hold():
            world.vehicles[order.vehicle].hold(order.position_m, order.attitude)
        case Wave():
            world.wave(order.vehicle, order.duration_s)
        case JoinBus():
            serve_in_background(PayloadCore(world), order.assignment)
        case AskTruth():
            line.send_bytes(msgspec.msgpack.encode(world.finish() if order.final else world.truth()))


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):  # the owner went before the start
        main(Connection(int(sys.argv[1])))
