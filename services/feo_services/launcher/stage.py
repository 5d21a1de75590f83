"""What a flight needs on the streamer's host before any service starts."""

from contextlib import ExitStack
from typing import Self

from feo_rt.errors import InputError
from feo_services.bus.connection import Connection
from feo_services.bus.desk import Desk
from feo_services.bus.flights import LOCK_PATIENCE_S, addresses_of, announce, lock_vehicle, service_lock
from feo_services.bus.locks import FileLock, remove_if_unlocked
from feo_services.messages.flight import Flight


class Stage:
    """While entered: the vehicles are locked, other shells can find the flight, and the desk is open."""

    def __init__(self, flight: Flight) -> None:
        self.flight = flight
        self.addresses = addresses_of(flight.rig)
        self.vehicle_locks: list[FileLock] = []

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for vehicle in self.flight.rig.vehicles:
                self.vehicle_locks.append(lock_vehicle(vehicle.uri))
                stack.callback(self.vehicle_locks[-1].release)
            stack.callback(remove_if_unlocked, self.addresses.folder)
            lock = service_lock(self.addresses, "launcher")
            if not lock.acquire(LOCK_PATIENCE_S):
                raise InputError("a launcher already runs for this rig", "End that flight first.")
            stack.callback(lock.release)
            self.bus = stack.enter_context(Connection(self.addresses))
            stack.callback(Desk(self.bus, self.flight).close)
            announce(self.addresses, self.flight)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
