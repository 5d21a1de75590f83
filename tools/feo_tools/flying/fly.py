"""Flies one flight and words how it went."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from feo_rt.errors import FeoError, InputError
from feo_rt.model.scenario import Scenario
from feo_rt.model.shortfall import shortfall_notes
from feo_rt.safety.phases import Landing, Outcome
from feo_services.bus.addresses import Addresses
from feo_services.launcher.launch import Launch
from feo_services.log.summary import FlightSummary
from feo_services.log.writer import seal
from feo_services.messages.flight import Flight
from feo_services.sim.faults import InjectedFault
from feo_services.sim.realtime.remote import SimulatorProcess
from feo_tools.command_line.output import print_json, printable, search_text
from feo_tools.dashboard.screen import open_screen
from feo_tools.flying.console import Console
from feo_tools.flying.preflight import Checklist


def check_log_path(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError("it exists, and a log is never overwritten", "Choose another name.", path)
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(
            f"{folder} is not a folder that you can write to", "Choose another with --log.", path
        )


def fly(
    flight: Flight,
    scenario: Scenario,
    simulator: SimulatorProcess | None = None,
    faults: Sequence[InjectedFault] = (),
    headless: bool = False,
    only: Sequence[str] = (),
) -> tuple[dict[str, Any], FeoError | None]:
    """The summary, which comes from the bus and so needs no recorder, and what went wrong, if anything."""
    summary, checklist = FlightSummary(scenario), Checklist(scenario.vehicle_count)
    with open_screen(scenario, flight.rig, headless) as screen:
        launch = Launch(flight, scenario, screen, [summary, checklist], simulator, faults, only)
        error = launch.run()
    result: dict[str, Any] = summary.result() | {"log": _sealed_log(flight)}
    if result["outcome"] is None:  # no streamer lived to tell, so the firmware cuts whatever still flies
        result["outcome"] = Outcome.EMERGENCY_STOP if launch.took_off else Outcome.REFUSED
    if summary.is_airborne:  # a landing that no streamer saw to its end
        result["outcome"], result["landing"] = Outcome.EMERGENCY_STOP, Landing.FELL
    if error is None and result["mistake"]:
        error = FeoError(f"the take-off test failed: {result['mistake']}.")
    if error is None and result["outcome"] is Outcome.REFUSED:
        error = FeoError("\n  ".join(["the flight was refused before takeoff", *checklist.failures()]))
    is_whole = (
        result["outcome"] is Outcome.COMPLETED
        and result["seen"] is not None
        and not result["map_changes"]
        and "camera" not in result
    )
    result["notes"] = shortfall_notes(scenario, result["seen"], result["total_search_s"]) if is_whole else []
    if simulator is not None and simulator.is_ready():
        result |= simulator.finish().result()
    if error is not None:
        result["error"] = str(error)
    return result, error


def _sealed_log(flight: Flight) -> str | None:
    """Give the log its ending if its recorder died without."""
    if flight.log_path is None or not Addresses(Path(), flight.rig.network).is_beside_streamer("recorder"):
        return flight.log_path
    path = Path(flight.log_path)
    if not path.exists():
        return None
    with suppress(FeoError, OSError):  # an unsealed log still opens
        seal(path, flight.scenario, flight.rig, flight.flight_id)
    return str(path.absolute())


def summary_lines(result: dict[str, Any]) -> list[str]:
    rows = {"outcome": f"{result['outcome']}, after {result['search_s']:.1f} s of search"}
    rows["faults"] = ", ".join(result["faults"]) or "none"
    if result["landing"] is not None:
        away_m = result["landed_from_pad_m"]
        rows["landing"] = result["landing"] + ("" if away_m is None else f", {away_m:.2f} m from the pad")
    if result["flights"] > 1:
        rows["together"] = (
            f"{result['flights']} flights and {result['total_search_s']:.1f} s, in the figures below"
        )
    if result["ergodicity"] is not None:
        rows["ergodicity"] = f"{result['ergodicity']:.2e}"
    if result["seen"] is not None:
        rows["search"] = search_text(result)
    for number, find in enumerate(result.get("finds", ()), 1):
        rows[f"find {number}"] = _find_text(find)
    if camera := result.get("camera"):
        skipped = ", ".join(
            f"{count} {reason.replace('_', ' ')}" for reason, count in camera["skipped"].items()
        )
        rows["camera"] = f"{camera['looks']} looks; frames skipped: {skipped or 'none'}"
    if notes := result.get("notes"):
        rows["note"] = "; ".join(notes)
    if result["replan_ms"]["max"] is not None:
        rows["replanning"] = "{p50:.1f} ms p50, {p99:.1f} ms p99, {max:.1f} ms max".format(
            **result["replan_ms"]
        )
    if result["tracking_rms_m"] is not None:
        rows["tracking"] = f"{100 * result['tracking_rms_m']:.1f} cm RMS"
    if truth := result.get("truth"):
        rows["simulator"] = (
            f"touchdown at {truth['touchdown_speed']:.2f} m/s, "
            f"{truth['fence_excess_m']:.2f} m past the fence, {'LOCKED' if truth['locked'] else 'not locked'}"
        )
    if result["log"]:
        rows["log"] = result["log"]
    return [f"{name:11} {text}" for name, text in rows.items()]


def _find_text(find: dict[str, Any]) -> str:
    (x, y), what = find["position_m"], "" if find["tag"] is None else f"tag {find['tag']} "
    within = "" if find["error_m"] is None else f", within {find['error_m']:.2f} m"
    return f"{what}at x = {x:.2f} m, y = {y:.2f} m{within}, after {find['time_s']:.1f} s"


def report(command: str, result: dict[str, Any], error: FeoError | None, as_json: bool) -> int:
    """Print the result, and return the exit status."""
    if error is not None:
        Console().note(f"feo {command}: {error}")
    if as_json:
        print_json(result)
    elif result["outcome"] is not Outcome.REFUSED:
        print(printable("\n".join(summary_lines(result))))
    if isinstance(error, InputError):
        return 2
    return 0 if result["outcome"] is Outcome.COMPLETED and error is None else 1
