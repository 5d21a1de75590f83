"""The flights on this machine: their private folders, the locks on their vehicles, and how to find one."""

import hashlib
import os
import stat
from dataclasses import dataclass
from pathlib import Path

import msgspec

from feo_rt.config.rig import Network, Rig
from feo_rt.errors import FeoError, InputError
from feo_services.bus.addresses import Addresses
from feo_services.bus.locks import FileLock, is_held
from feo_services.messages.flight import Flight

# Not $TMPDIR or $XDG_RUNTIME_DIR: those differ between one user's shells, and `feo stop` must work in any.
_SHARED = Path("/tmp")
_NOTICE = "flight.json"
LOCK_PATIENCE_S = 0.2  # whoever looks for flights holds each lock for an instant


class Announcement(msgspec.Struct, frozen=True):
    """Left in a flight's folder for other shells to find."""

    pid: int  # of the launcher; it names the flight
    scenario: str
    network: Network
    playback: bool


@dataclass(frozen=True)
class RunningFlight:
    notice: Announcement
    addresses: Addresses


def runtime_root() -> Path:
    root = Path(os.environ.get("FEO_RUNTIME_DIR") or _SHARED / f"feo-rt-{os.getuid()}").absolute()
    fix = "Set FEO_RUNTIME_DIR to a short path that only you can open (chmod 700)."
    if len(os.fsencode(root)) > 75:
        raise InputError("the path is too long to hold sockets", fix, root)
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = root.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise InputError("other users could command a flight through this folder", fix, root)
    return root


def addresses_of(rig: Rig) -> Addresses:
    """Every process that is given this rig arrives at the same addresses."""
    vehicles = " ".join(sorted(_identity(vehicle.uri) for vehicle in rig.vehicles))
    return Addresses(runtime_root() / _digest(vehicles), rig.network)


def service_lock(addresses: Addresses, service: str) -> FileLock:
    """A second bind to an ipc path succeeds silently, so only the holder of this lock may bind."""
    return FileLock(addresses.folder / f"{service}.lock")


def is_running(addresses: Addresses, service: str) -> bool:
    """On this machine."""
    return is_held(service_lock(addresses, service).path)


def lock_vehicle(uri: str) -> FileLock:
    """Shared by all users of this machine."""
    lock = FileLock(_SHARED / f"feo-rt-vehicle-{_digest(_identity(uri))}.lock")
    if not lock.acquire():
        raise InputError(
            f"another launch is already driving {uri}", "End that flight first: `feo land` lands it."
        )
    return lock


def announce(addresses: Addresses, flight: Flight) -> None:
    notice = Announcement(os.getpid(), flight.scenario.name, addresses.network, flight.playback)
    (addresses.folder / _NOTICE).write_bytes(msgspec.json.encode(notice))


def running_flights(root: Path) -> list[RunningFlight]:
    flights = []
    for path in sorted(root.glob(f"*/{_NOTICE}")):
        # A streamer whose launcher has died is still landing, and must still hear a stop.
        if any(is_held(path.with_name(f"{service}.lock")) for service in ("launcher", "streamer")):
            try:
                notice = msgspec.json.decode(path.read_bytes(), type=Announcement)
            except (OSError, msgspec.DecodeError):
                continue  # it is starting or ending this instant
            flights.append(RunningFlight(notice, Addresses(path.parent, notice.network)))
    return flights


def find_flight(pid: int | None = None) -> Addresses:
    """The one flight that runs on this machine, or the one whose launcher is `pid`."""
    flights = running_flights(runtime_root())
    chosen = [flight for flight in flights if pid in (None, flight.notice.pid)]
    chosen = [flight for flight in chosen if not flight.notice.playback] or chosen  # a real one comes first
    if len(chosen) == 1:
        return chosen[0].addresses
    if not flights:
        raise FeoError("no flight of yours is running on this machine. For one on another host, give --rig.")
    choices = ", ".join(f"--flight {flight.notice.pid} ({flight.notice.scenario})" for flight in flights)
    cause = f"{len(chosen)} flights are running" if chosen else f"there is no flight {pid}"
    raise InputError(cause, f"Choose with {choices}.")


def _identity(uri: str) -> str:
    """The same for every way to write one vehicle's address: any dongle, and cflib's defaults left out."""
    scheme, _, rest = uri.lower().partition("?")[0].partition("://")
    if scheme != "radio":
        return f"{scheme}://{rest.rstrip('/').replace('localhost', '127.0.0.1')}"
    given = [part for part in rest.split("/")[1:] if part]
    parts = given + ["2", "2m", "e7e7e7e7e7"][len(given) :]
    return "radio://" + "/".join(part.lstrip("0") for part in parts)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
