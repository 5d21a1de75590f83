"""Has each vehicle carried in turn, says what that showed, and offers to correct the rig file."""

import statistics
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import tomlkit

from feo_rt.config.rig import Rig
from feo_rt.estimation.fits import Fit
from feo_services.bus.flights import lock_vehicle
from feo_services.launcher.frames import live_frames
from feo_services.messages.mocap import Frame
from feo_services.messages.streamer import Check, Preflight
from feo_services.sim.realtime.remote import SimulatorProcess
from feo_services.streamer.crtp.line import load_drivers
from feo_tools.by_hand.findings import Findings, judge
from feo_tools.by_hand.listening import listen
from feo_tools.calibrate.results import rewrite, rig_with, summary
from feo_tools.command_line.output import print_json, printable
from feo_tools.flying.console import Console
from feo_tools.flying.preflight import Checklist

_SIMULATED_CARRY_S = 30.0  # more than is ever needed
_MOVES = (
    "Hold it from below. Tip it, rock it and turn it by about 30° each way, and wave it up and down, to and"
    " fro and sideways, about once a second."
)

Correction = tuple[Fit, int]  # with the vehicle that it is for, if it is for one


def carry_each(rig: Rig, vehicle_count: int, simulator: SimulatorProcess | None) -> list[Findings]:
    """One link at a time, since sharing a dongle would blur the delay."""
    if len(rig.vehicles) > vehicle_count:
        Console().note(
            f"The scenario flies {vehicle_count} of the rig's vehicles, so only those are checked."
        )
    load_drivers()
    with ExitStack() as stack:
        for craft in rig.vehicles:
            stack.callback(lock_vehicle(craft.uri).release)
        frames = stack.enter_context(closing(live_frames(rig)))
        next(frames)
        return [_carry(rig, index, frames, simulator) for index in range(vehicle_count)]


def _carry(rig: Rig, index: int, frames: Iterator[Frame], simulator: SimulatorProcess | None) -> Findings:
    craft, console = rig.vehicles[index], Console()

    def begin() -> None:
        console.note(f"Pick up vehicle {index} ({craft.uri}). No motor will turn. {_MOVES}")
        if simulator is not None:
            simulator.wave(index, _SIMULATED_CARRY_S)

    try:
        felt, bodies = listen(craft.uri, frames, begin, lambda lacking: console.note(f"  now {lacking}"))
    except ConnectionError as error:
        return Findings([Check("link", False, f"{craft.uri}: {error}", "Check that it is on, and its uri.")])
    console.note("Put it down.")
    return judge(felt, bodies, rig.needed_mocap(), craft)


def corrections(findings: Sequence[Findings]) -> list[Correction]:
    """What concerns the mocap system is corrected only if all the vehicles that were matched agree."""
    matched = [each for each in findings if each.delay_s is not None]
    proposed = {key: value for each in matched for key, value in each.mocap.items()}
    mocap = {key: value for key, value in proposed.items() if all(f.mocap.get(key) == value for f in matched)}
    if "delay_s" in proposed:
        mocap["delay_s"] = round(statistics.median(each.delay_s or 0.0 for each in matched), 3)
    tables = [("mocap", mocap, 0), *(("vehicles", f.vehicle, index) for index, f in enumerate(findings))]
    return [(Fit(table, values, {}), index) for table, values, index in tables if values]


def report(findings: Sequence[Findings], rig_path: Path | None, apply: bool, as_json: bool) -> int:
    """Returns the exit status. A corrected rig has not passed: it must be checked again."""
    checklist, found = Checklist(len(findings)), corrections(findings)
    for index, each in enumerate(findings):
        checklist.feed(Preflight(vehicle=index, checks=each.checks))
    changes = [{key: summary(*each)[key] for key in ("table", "values")} for each in found]
    if not as_json:
        print(printable("\n".join([*checklist.lines(), *_change_lines(changes)])), flush=True)
    applied = False
    if found and rig_path is not None and (apply or (not as_json and _agrees(rig_path))):
        rewrite(rig_path, rig_with(rig_path, found)[0])
        applied = True
    if as_json:
        result = {"passed": checklist.passed, "checks": checklist.records()}
        print_json(result | {"corrections": changes, "applied": applied})
    elif applied:
        print(printable(f"Corrected {rig_path}. Check by hand again, to confirm it."))
    elif checklist.passed:
        print(
            "Motion capture agrees with the sensors. Stand the vehicles on their pads, and run `feo check`."
        )
    else:
        print("Not ready to fly." + " --apply writes the corrections." * bool(found and rig_path))
    return 0 if checklist.passed else 1


def _change_lines(changes: Sequence[dict[str, Any]]) -> Iterator[str]:
    for change in changes:
        yield f"For {change['table']} in the rig file:"
        yield from (f"  {line}" for line in tomlkit.dumps(change["values"]).splitlines())


def _agrees(rig_path: Path) -> bool:
    if not sys.stdin.isatty():
        return False
    Console().note(f"Write these to {rig_path}? Its comments are kept. [y/N]")
    return sys.stdin.readline().strip().lower() in ("y", "yes")
