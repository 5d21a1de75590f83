"""Collects and words the streamer's preflight checks."""

from typing import Any

import msgspec

from feo_services.messages.base import Message
from feo_services.messages.streamer import Check, Preflight


class Checklist:
    subscriptions = (Preflight,)

    def __init__(self, vehicle_count: int) -> None:
        self._vehicle_count = vehicle_count
        self._checks: dict[int, list[Check]] = {}

    def feed(self, message: Message) -> None:
        if isinstance(message, Preflight):
            self._checks[message.vehicle] = message.checks

    @property
    def passed(self) -> bool:
        return len(self._checks) == self._vehicle_count and not self.failures()

    def failures(self) -> list[str]:
        return [self._words(vehicle, check) for vehicle, check in self._all() if not check.passed]

    def lines(self) -> list[str]:
        return [f"{_verdict(check):5} {self._words(vehicle, check)}" for vehicle, check in self._all()]

    def records(self) -> list[dict[str, Any]]:
        return [{"vehicle": vehicle, **msgspec.structs.asdict(check)} for vehicle, check in self._all()]

    def _all(self) -> list[tuple[int, Check]]:
        return [(vehicle, check) for vehicle, checks in sorted(self._checks.items()) for check in checks]

    def _words(self, vehicle: int, check: Check) -> str:
        who = f"vehicle {vehicle}: " if self._vehicle_count > 1 else ""
        return f"{who}{check.name}: {check.detail.rstrip('.')}. {check.fix}".strip()


def _verdict(check: Check) -> str:
    return "FAIL" if not check.passed else "warn" if check.fix and not check.is_statement else "ok"
