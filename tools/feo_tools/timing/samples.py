"""Gathers a timing run's figures from the bus. Only the search counts, not start-up."""

from collections.abc import Callable
from typing import Any

from feo_rt.config.rig import TimingBudgets
from feo_rt.safety.phases import Outcome, Phase
from feo_services.log.histogram import Histogram
from feo_services.messages.base import Health, Message
from feo_services.messages.planner import Replan
from feo_services.messages.streamer import LinkTiming, Status

# Each is also the name of its budget in the rig file.
FIGURES = {
    "pose_to_radio_ms": "pose arrival to radio send",
    "state_to_setpoint_ms": "state to plan to setpoint",
    "replan_ms": "replan",
    "setpoint_period_ms": "setpoint period",
    "radio_round_trip_ms": "radio round trip",
}


class Samples:
    subscriptions = (Status, LinkTiming, Replan, Health)

    def __init__(self, on_search: Callable[[], None]) -> None:
        self._on_search = on_search
        self._histograms = {name: Histogram() for name in FIGURES}
        self._searching = False
        self._search_s = 0.0
        self._faults: dict[str, None] = {}
        self._outcomes: dict[int, Outcome] = {}
        self._echoes_lost = self._late_replans = 0
        self._health: dict[str, tuple[Health, Health]] = {}  # the first and the last of each service
        self._restarted: set[str] = set()

    def feed(self, message: Message) -> None:
        if isinstance(message, Status):
            self._take_status(message)
        elif not self._searching:
            return
        elif isinstance(message, LinkTiming):
            self._add("pose_to_radio_ms", message.pose_to_radio_ms)
            self._add("state_to_setpoint_ms", message.state_to_setpoint_ms)
            self._add("setpoint_period_ms", message.setpoint_period_ms)
            self._add("radio_round_trip_ms", message.round_trip_ms)
            self._echoes_lost += message.echoes_lost
        elif isinstance(message, Replan) and message.status != "idle":
            self._add("replan_ms", [message.solve_ms])
            self._late_replans += message.solve_ms > message.budget_ms
        elif isinstance(message, Health) and message.state == "ready":
            first = self._health.get(message.service, (message,))[0]
            if first.run != message.run:
                self._restarted.add(message.service)
                first = message
            self._health[message.service] = first, message

    def result(self, budgets: TimingBudgets, forwards_poses: bool = True) -> dict[str, Any]:
        answered = self._histograms["radio_round_trip_ms"].count
        sent = answered + self._echoes_lost
        figures: dict[str, Any] = {
            name: histogram.summary() | {"samples": histogram.count, "budget": getattr(budgets, name)}
            for name, histogram in self._histograms.items()
        }
        figures["radio_loss"] = {
            "share": self._echoes_lost / sent if sent else None,
            "budget": budgets.radio_loss,
        }
        failures = self._failures(figures)
        if not forwards_poses:
            del failures["pose_to_radio_ms"]
        return {
            "passed": not failures,
            "failures": failures,
            "duration_s": self._search_s,
            **figures,
            "late_replans": self._late_replans,
            "services": {name: _usage(*pair) for name, pair in sorted(self._health.items())},
        }

    def _take_status(self, status: Status) -> None:
        if status.phase is Phase.SEARCH and not self._searching:
            self._searching = True
            self._on_search()
        self._search_s = max(self._search_s, status.search_elapsed_s)
        self._faults |= dict.fromkeys(status.faults)
        if status.outcome is not None:
            self._outcomes[status.vehicle] = status.outcome

    def _add(self, name: str, values_ms: list[float]) -> None:
        for value_ms in values_ms:
            self._histograms[name].add(value_ms)

    def _failures(self, figures: dict[str, Any]) -> dict[str, str]:
        """By the name of the check. What was not measured has not passed."""
        failures = {}
        for name, figure in figures.items():
            value = figure["share" if name == "radio_loss" else "p99"]
            if value is None:
                failures[name] = "nothing was measured"
            elif value > figure["budget"]:
                failures[name] = f"{value:.3g} is over the budget of {figure['budget']:g}"
        if self._restarted:
            failures["run"] = f"restarted: {', '.join(sorted(self._restarted))}"
        if set(self._outcomes.values()) != {Outcome.COMPLETED}:
            failures["run"] = f"it did not run to its end (faults: {', '.join(self._faults) or 'none'})"
        return failures


def _usage(first: Health, last: Health) -> dict[str, Any]:
    span_s = last.time_s - first.time_s
    return {
        "cpu_percent": 100 * (last.cpu_s - first.cpu_s) / span_s if span_s > 0 else None,
        "memory_mb": last.memory_mb,
        "missed_ticks": last.missed_ticks - first.missed_ticks,
        "bad_messages": last.bad_messages,
    }
