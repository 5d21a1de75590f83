"""What a log holds and how its flight went, as data and as lines for people."""

import sys
from collections import Counter
from typing import Any

from feo_services.log.reader import LogReader
from feo_services.log.summary import FlightSummary
from feo_services.messages.base import Health, Message
from feo_services.messages.topics import TOPICS, topic_name
from feo_tools.command_line.output import printable, search_text


class Contents:
    """Counts messages, and notices when a service was restarted."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.restarts: Counter[str] = Counter()
        self._runs: dict[str, set[int]] = {}

    def feed(self, message: Message) -> str | None:
        """Returns the service whose restart this message shows, if any."""
        self.counts[topic_name(message)] += 1
        if isinstance(message, Health) and message.state == "ready":
            runs = self._runs.setdefault(message.service, {message.run})
            if message.run not in runs:
                runs.add(message.run)
                self.restarts[message.service] += 1
                return message.service
        return None


def describe(log: LogReader) -> dict[str, Any]:
    summary, contents = FlightSummary(log.scenario), Contents()
    for message in log.messages():
        summary.feed(message)
        contents.feed(message)
    return {
        "log": str(log.path),
        "scenario": log.scenario.name,
        "vehicles": log.scenario.vehicle_count,
        "created": log.metadata.get("created"),
        "format_version": int(log.metadata["format_version"]),
        "recorded_with": log.provenance,
        "duration_s": log.end_s - log.start_s,
        **summary.result(),
        "restarts": dict(contents.restarts),
        "messages": {
            topic.name: contents.counts[topic.name] for topic in TOPICS if contents.counts[topic.name]
        },
        "gaps": [
            {
                "since_s": gap.since_s - log.start_s,
                "until_s": gap.time_s - log.start_s,
                "topic": gap.topic,
                "count": gap.count,
                "cause": gap.cause,
            }
            for gap in log.losses.gaps
        ],
        **loss_fields(log),
    }


def _finds_text(finds: list[dict[str, Any]]) -> str:
    return ", ".join(
        "({:.2f}, {:.2f}) after {:.1f} s".format(*each["position_m"][:2], each["time_s"]) for each in finds
    )


def info_lines(info: dict[str, Any]) -> list[str]:
    versions = ", ".join(f"{name} {version}" for name, version in info["recorded_with"].items())
    replan_ms = ", ".join(f"{name} {number(value, '.2f')}" for name, value in info["replan_ms"].items())
    rows = {
        "log": f"{info['log']} (format {info['format_version']})",
        "scenario": info["scenario"] + (f", {info['vehicles']} vehicles" if info["vehicles"] > 1 else ""),
        "recorded": f"{info['created']} with {versions}",
        "duration": f"{info['duration_s']:.1f} s, of which {info['search_s']:.1f} s of search",
        "outcome": info["outcome"] or "unknown: the log ends before the flight did",
        **({"landing": info["landing"]} if info["landing"] else {}),
        **({"refusal": info["refusal"]} if info["refusal"] else {}),
        "faults": ", ".join(info["faults"]) or "none",
        "restarts": ", ".join(f"{service} {count}" for service, count in info["restarts"].items()) or "none",
        "ergodicity": number(info["ergodicity"], ".3e"),
        "search": search_text(info),
        **({"finds": _finds_text(info["finds"])} if info.get("finds") else {}),
        "new maps": str(info["map_changes"] or "none"),
        "tracking": f"{number(info['tracking_rms_m'], '.4f')} m RMS",
        "replan": f"{replan_ms} ms",
    }
    lines = [f"{name:11}{text}" for name, text in rows.items()]
    lines += ["", f"{'topic':14}{'messages':>9}{'per second':>12}"]
    for topic, count in info["messages"].items():
        lines.append(f"{topic:14}{count:9}{count / (info['duration_s'] or 1.0):12.1f}")
    return lines


def number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def loss_fields(log: LogReader) -> dict[str, Any]:
    """What every command that has read a log adds to its JSON."""
    return {"truncated": log.losses.truncated, "warnings": log.losses.warnings()}


def warn(command: str, warnings: list[str]) -> None:
    for warning in warnings:
        print(f"feo {command}: warning: {printable(warning)}", file=sys.stderr)
