"""Which services a launch needs, which may start, and which it still waits for."""

import math
from collections.abc import Sequence

from feo_rt.model.scenario import Scenario
from feo_services.bus.addresses import Addresses
from feo_services.messages.base import Health, Message
from feo_services.messages.flight import Flight
from feo_services.messages.mode import Mode
from feo_services.runtime.services import SERVICES
from feo_services.streamer.rig_checks import rig_checks

_FIRST_PROGRESS_S = 4.0
_PROGRESS_PERIOD_S = 5.0


def certain_refusal(flight: Flight, scenario: Scenario) -> str | None:
    """Why the streamer will refuse to fly, if the files alone show it."""
    vehicles = range(scenario.vehicle_count if flight.mode is Mode.FLIGHT else 0)
    checks = (check for vehicle in vehicles for check in rig_checks(scenario, flight.rig, vehicle))
    return next((f"{check.name}: {check.detail}. {check.fix}" for check in checks if not check.passed), None)


def needed_services(flight: Flight, scenario: Scenario) -> tuple[str, ...]:
    """The slowest to start comes first."""
    if certain_refusal(flight, scenario):
        # The streamer will refuse at once, and its reason should wait for no other service.
        return ("recorder", "streamer") if flight.log_path is not None else ("streamer",)
    needed = {
        "planner": flight.mode is not Mode.CHECK,
        "recorder": flight.log_path is not None,
        "belief": flight.mode is Mode.FLIGHT and scenario.spec.belief.enabled,
        "camera": flight.mode is not Mode.CHECK and bool(flight.rig.cameras(scenario.vehicle_count)),
        "streamer": True,
        "mocap": flight.rig.mocap is not None,
    }
    return tuple(service for service, is_needed in needed.items() if is_needed)


class Readiness:
    subscriptions = (Health,)

    def __init__(self, services: Sequence[str], mode: Mode, addresses: Addresses) -> None:
        self._awaited = [*services, *["standby"] * (mode is Mode.FLIGHT)]
        self._elsewhere = [name for name in services if not addresses.is_beside_streamer(name)]
        self._mode, self._addresses = mode, addresses
        self._ready: set[str] = set()
        self._details: dict[str, str] = {}
        self._next_progress_s = -math.inf

    def feed(self, message: Message) -> None:
        if isinstance(message, Health):
            self._details[message.service] = message.detail
            if message.state == "ready":
                self._ready.add(message.service)

    def missing(self) -> list[str]:
        return [service for service in self._awaited if service not in self._ready]

    def startable(self, world_ready: bool) -> list[str]:
        """This host's services whose time has come. `world_ready`: no simulator is still starting."""
        missing = set(self.missing())
        waiting = set() if world_ready else {"mocap", "streamer", "camera"}
        # The streamer starts early so that a missing radio shows at once. But it gives mocap only seconds,
        # and a timing run begins without a go.
        if "mocap" in missing.intersection(self._elsewhere) or (
            self._mode is Mode.TIMING and not missing.isdisjoint(("planner", "camera"))
        ):
            waiting.add("streamer")
        return [
            name for name in self._awaited if name in SERVICES and name not in (*waiting, *self._elsewhere)
        ]

    def progress(self, world_ready: bool, now_s: float) -> str | None:
        """A line for the operator, when one is due."""
        missing = [service for service in self.missing() if service != "standby"]
        if not missing or now_s < self._next_progress_s:
            return None
        is_first = math.isinf(self._next_progress_s)
        self._next_progress_s = now_s + (_FIRST_PROGRESS_S if is_first else _PROGRESS_PERIOD_S)
        parts = [*["simulator"] * (not world_ready), *map(self._describe, missing)]
        return f"{'starting' if is_first else 'waiting for'}: {', '.join(parts)}"

    def _describe(self, service: str) -> str:
        if service in self._elsewhere and service not in self._details:
            return f"{service} (on {self._addresses.host_of(service)}, run `feo service {service} --rig RIG`)"
        return f"{service} ({self._details[service]})" if self._details.get(service) else service
