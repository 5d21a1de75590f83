"""The mocap service: frames from the `motioncapture` package in, frames and states out."""

import gc
import signal
import socket
import threading
import time
from importlib import import_module
from types import ModuleType
from typing import Any

from feo_rt.config.rig import Mocap
from feo_rt.errors import FeoError, InputError
from feo_services.messages.base import Event
from feo_services.messages.mocap import Body, Frame
from feo_services.mocap.core import MocapCore
from feo_services.mocap.diagnosis import advice, server_name
from feo_services.mocap.motive import UNICAST_WARNING, is_unicast_motive
from feo_services.runtime.shell import HEALTH_PERIOD_S, Shell
from feo_services.runtime.ticks import Schedule

_VRPN_PATIENCE_FRAMES = 3
_ANY_PORT = 9


def prepare(_shell: Shell) -> None:
    _library()


def serve(shell: Shell) -> None:
    mocap = shell.rig.needed_mocap()
    shell.report("starting", f"connecting to {server_name(mocap)}")
    is_first_optitrack = mocap.system == "optitrack" and not shell.assignment.restarts
    if is_first_optitrack and is_unicast_motive(_numeric_address(mocap), mocap.port):
        shell.publish([Event(service=shell.service, level="warning", text=UNICAST_WARNING)])
    reader = FrameReader(shell, connect(mocap))
    gc.freeze()
    threading.Thread(target=reader.run, daemon=True).start()
    heartbeats = Schedule(HEALTH_PERIOD_S, time.monotonic())
    ready = False
    try:
        while not shell.stopping:
            time.sleep(0.05)
            reader.check()
            if reader.frames and not ready:
                ready = True
                shell.report("ready")
            elif heartbeats.take(time.monotonic()):
                shell.heartbeat()
    finally:
        reader.publishing.acquire()  # for good: the thread cannot be stopped, and the sockets are closing


def connection_options(mocap: Mocap) -> dict[str, str]:
    options = {"hostname": mocap.hostname}
    if mocap.system == "optitrack":
        options["hostname"] = _numeric_address(mocap)
        options["interface_ip"] = mocap.interface_ip or _address_towards(options["hostname"])
    if mocap.port is not None:
        if mocap.system in ("vicon", "vrpn"):
            options["hostname"] += f":{mocap.port}"
        else:
            options["port_command" if mocap.system == "optitrack" else "port"] = str(mocap.port)
    return options


def connect(mocap: Mocap) -> Any:
    """The library's `connect` can wait for ever while it holds the GIL, so the kernel keeps the time.

    The alarm kills this process, and its supervisor explains why.
    """
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, mocap.connect_timeout_s)
    try:
        return _library().connect(mocap.system, connection_options(mocap))
    except RuntimeError as error:
        raise FeoError(f"cannot connect to {server_name(mocap)} ({error}). {advice(mocap)}") from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


class FrameReader:
    """Has a thread of its own, because waiting for a frame has no timeout.

    That thread also filters and publishes, which spares each pose a hand-over on its way to the radio.
    """

    def __init__(self, shell: Shell, client: Any) -> None:
        self.frames = 0
        self.publishing = threading.Lock()
        self._shell, self._client, self._mocap = shell, client, shell.rig.needed_mocap()
        self._core = MocapCore(shell.rig)
        self._heard_s = shell.clock.now_s()
        self._error: Exception | None = None

    def run(self) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})  # it would surface as a RuntimeError
        try:
            while True:
                self.read_frame()
        except Exception as error:
            self._error = error

    def read_frame(self) -> None:
        self._client.waitForNextFrame()
        now_s = self._shell.clock.now_s()
        # Copy at once: each position is a view of memory that the next read of `rigidBodies` reuses.
        bodies = {name: _copy(body) for name, body in self._client.rigidBodies.items()}
        if bodies or self._mocap.system != "vrpn":
            self._heard_s = now_s
        elif not self.frames or now_s - self._heard_s < _VRPN_PATIENCE_FRAMES / self._mocap.arriving_hz:
            return  # VRPN returns on a timer, with data or without: only a longer gap is an occlusion
        frame = Frame(time_s=now_s, bodies=bodies)
        with self.publishing:
            self._shell.publish([frame])  # before it is filtered, since the vehicle waits for it
            self._shell.publish(self._core.on_message(frame, now_s))
        self.frames += 1

    def check(self) -> None:
        """Raises when the stream has ended. Only a new process can connect again."""
        server, timeout_s = server_name(self._mocap), self._mocap.connect_timeout_s
        if self._error is not None:
            raise FeoError(f"lost {server} ({self._error}). {advice(self._mocap)}")
        if self._shell.clock.now_s() - self._heard_s > timeout_s:
            raise FeoError(f"{server} sent no frame for {timeout_s:g} s. {advice(self._mocap)}")


def _copy(body: Any) -> Body:
    x, y, z = body.position.tolist()
    rotation = body.rotation
    return Body((x, y, z), (rotation.x, rotation.y, rotation.z, rotation.w))


def _numeric_address(mocap: Mocap) -> str:
    try:
        return socket.gethostbyname(mocap.hostname)
    except (OSError, UnicodeError):
        cause = f"no host is called {mocap.hostname!r}"
        raise InputError(
            cause, "Give the numeric address of the Motive PC.", place="mocap.hostname"
        ) from None


def _address_towards(server: str) -> str:
    """This computer's own. Left to itself, the system joins a multicast group on the default route: Wi-Fi."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.connect((server, _ANY_PORT))  # this only chooses a route, and sends nothing
        except OSError as error:
            fix = "Check the cable to the Motive PC, and mocap.hostname."
            raise FeoError(
                f"no network of this computer leads to {server} ({error.strerror}). {fix}"
            ) from None
        return str(probe.getsockname()[0])


def _library() -> ModuleType:
    try:
        return import_module("motioncapture")
    except ImportError as error:
        raise InputError(
            f"the motioncapture package did not load ({error})",
            "Run `pip install motioncapture`. It has no wheel for Linux ARM or Python 3.14: there, place the"
            " mocap service on another host (network.placement).",
        ) from None
