"""The streamer process: the core, its cflib links, and the shell."""

from functools import cache

from feo_services.messages.streamer import Status
from feo_services.runtime.shell import Shell
from feo_services.streamer.core import StreamerCore
from feo_services.streamer.crtp.line import load_drivers
from feo_services.streamer.link import CflibLink


def prepare(shell: Shell) -> None:
    """A standby does this while it waits, so that it only has to open the links when it takes over."""
    _built(shell)


def serve(shell: Shell) -> None:
    core, links = _built(shell)
    for message in shell.inherited:
        if isinstance(message, Status):
            core.inherit(message)
    shell.run(core, until=lambda: core.finished, prompt=True)
    # Not after an exception: closing cuts the thrust, and the standby can still land the vehicle.
    for link in links:
        link.close()


@cache
def _built(shell: Shell) -> tuple[StreamerCore, list[CflibLink]]:
    load_drivers()
    crafts = shell.rig.vehicles[: shell.scenario.vehicle_count]
    deck = shell.rig.positioning.system if shell.rig.positioning else None
    links = [CflibLink(craft.uri, lambda: shell.clock.now_s(), deck=deck) for craft in crafts]
    flight = shell.flight
    return StreamerCore(
        shell.scenario, shell.rig, links, flight.duration_s, flight.mode, flight.return_home
    ), links
