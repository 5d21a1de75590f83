"""`feo replay`: a log or a recording through estimator and planner again, or played onto a private bus."""

import argparse
import gc
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feo_rt.errors import InputError
from feo_tools.command_line.output import add_json_flag, print_json, printable
from feo_tools.command_line.recording_flags import add_recording_flags

if TYPE_CHECKING:
    from feo_rt.config.rig import Rig
    from feo_rt.model.scenario import Scenario
    from feo_tools.replay.playback import Timed

_Result = tuple[dict[str, Any], list[str]]  # as JSON, and as lines for people
_RECORDING_FLAGS = ("scenario", "body", "units", "up_axis")
_PLAY_FLAGS = ("speed", "from_s", "live_planner", "headless")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="L.mcap", type=Path, help="a flight log, or a recording as CSV")
    parser.add_argument(
        "--set", metavar="KEY=VALUE", action="append", default=[], help="plan with this scenario key changed"
    )
    add_json_flag(parser)
    group = parser.add_argument_group("playing")
    group.add_argument("--play", action="store_true", help="show it in the dashboard, over a private bus")
    group.add_argument("--speed", metavar="X", type=_between(0.01, 1e4), help="times real time (default 1)")
    group.add_argument("--from", metavar="S", dest="from_s", type=_between(0, 1e9), help="start this far in")
    group.add_argument("--live-planner", action="store_true", default=None, help="let a planner process plan")
    group.add_argument("--headless", action="store_true", default=None, help="print status lines instead")
    group = parser.add_argument_group("recordings: CSV with time and position, Motive and Vicon exports")
    group.add_argument(
        "--scenario", metavar="SCENARIO", help="what to plan for (default: lab, widened to fit)"
    )
    add_recording_flags(group)


def run(arguments: argparse.Namespace) -> int:
    from feo_rt.model.load import parse_override
    from feo_services.log.reader import is_mcap
    from feo_tools.logs.info import warn

    if not arguments.play and _given(arguments, _PLAY_FLAGS):
        raise InputError("--speed, --from, --live-planner and --headless are for playing", "Add --play.")
    if arguments.play and arguments.set and not arguments.live_planner:
        raise InputError("--play shows the recorded plans, which --set cannot change", "Add --live-planner.")
    overrides = dict(map(parse_override, arguments.set))
    is_log = is_mcap(arguments.log) or arguments.log.suffix.lower() == ".mcap"
    # Collections walk all of the compiler's objects, during the run and at exit: 8% of a minute's replay.
    gc.set_threshold(200_000)
    result, lines = (_replay_log if is_log else _replay_recording)(arguments, overrides)
    gc.freeze()
    if arguments.json:
        print_json(result)
    else:
        print(printable("\n".join(lines)))
    warn("replay", result["warnings"])
    planned_nothing = not (is_log or arguments.play or result["plans"])
    return 1 if result["identical"] is False or planned_nothing else 0


def _replay_log(arguments: argparse.Namespace, overrides: dict[str, Any]) -> _Result:
    from feo_services.log.reader import LogReader
    from feo_tools.logs.info import loss_fields
    from feo_tools.replay.lines import log_lines
    from feo_tools.replay.log_replay import replay_log
    from feo_tools.replay.what_if import changed_scenario

    if _given(arguments, _RECORDING_FLAGS):
        cause = "--scenario, --body, --units and --up-axis are for recordings; a log holds its own"
        raise InputError(cause, "Leave them out, or change the scenario with --set.", arguments.log)
    if not arguments.play:
        result = replay_log(arguments.log, overrides)
        return result, log_lines(result)
    log = LogReader(arguments.log)
    timed = ((log.end_s, message) for message in log.messages())
    result, lines = _play(arguments, timed, changed_scenario(log.scenario, overrides), log.rig)
    return result | loss_fields(log), lines


def _replay_recording(arguments: argparse.Namespace, overrides: dict[str, Any]) -> _Result:
    from feo_rt.config.scenario_checks import refuse_outdoor_keys
    from feo_rt.files.recordings import load_recording
    from feo_rt.model.load import load_scenario, with_overrides
    from feo_services.mocap.recorded import recording_rig
    from feo_tools.replay.lines import recording_lines
    from feo_tools.replay.recording import arena_around, recording_messages, replay_recording

    recording = load_recording(arguments.log, arguments.body, arguments.units, arguments.up_axis)
    scenario = load_scenario(arguments.scenario) if arguments.scenario else arena_around(recording)
    scenario, rig = with_overrides(scenario, overrides), recording_rig(recording)
    refuse_outdoor_keys(scenario.spec, "a replay")
    if scenario.vehicle_count > 1:
        raise InputError(
            "a recording is of one vehicle, and this is for a team", "Remove [team].", scenario.name
        )
    if not arguments.play:
        result = replay_recording(recording, scenario, rig)
        return result, recording_lines(result)
    timed = ((message.time_s, message) for message in recording_messages(recording, rig))
    result, lines = _play(arguments, timed, scenario, rig)
    return result | {"truncated": False, "warnings": list(recording.notes)}, lines


def _play(arguments: argparse.Namespace, timed: "Timed", scenario: "Scenario", rig: "Rig") -> _Result:
    from feo_tools.replay.playback import PlayOptions, play

    result = play(timed, scenario, rig, PlayOptions(**_given(arguments, _PLAY_FLAGS)))
    return result, [f"played {result['messages']} messages and {result['plans']} plans"]


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _between(lowest: float, highest: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not lowest <= float(text) <= highest:
            raise argparse.ArgumentTypeError(f"give a number from {lowest:g} to {highest:g}, not {text!r}")
        return float(text)

    return number
