"""The work of `feo plan`: solve, write the files that were asked for, and say how it went."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from feo_rt.api.one_shot import PlanResult, plan
from feo_rt.config.scenario_checks import refuse_outdoor_keys
from feo_rt.errors import InputError
from feo_rt.files.trajectory import write_csv
from feo_rt.model.scenario import Scenario
from feo_rt.model.shortfall import shortfall_notes
from feo_tools.command_line.outfile import check_output, check_video_name, output_file
from feo_tools.command_line.output import print_json, printable, search_text
from feo_tools.command_line.progress import progress_line
from feo_tools.command_line.scenario_choice import check_outputs
from feo_tools.plan.outputs import mission_suffix, team_files

if TYPE_CHECKING:
    from feo_rt.missions.continuing import Continued

_MOST_OUTSIDE = 0.02
_FEWEST_ITEMS, _USUAL_ITEMS, _MOST_ITEMS = 10, 500, 65_535  # MAVLink counts a mission's items in 16 bits.


def plan_and_write(scenario: Scenario, arguments: argparse.Namespace) -> int:
    """An infeasible plan is drawn, to show what is in the way, but never written as something to fly."""
    suffix = mission_suffix(arguments.out, scenario)
    if arguments.crazyswarm:
        refuse_outdoor_keys(scenario.spec, "--crazyswarm")
    tables, pieces = (team_files(path, scenario) for path in (arguments.out, arguments.crazyswarm))
    pictures = [arguments.plot] if arguments.plot else []
    videos = [arguments.video] if arguments.video else []
    for path in videos:
        check_video_name(path)
    check_outputs(scenario, Path(arguments.scenario), tables + pieces + videos, pictures)
    most_items = _most_items(arguments, is_mission=suffix is not None)
    earlier = None
    if arguments.tracks:
        earlier = _continued(scenario, arguments.tracks, tables + pieces + videos + pictures)
        scenario = earlier.scenario
    with progress_line("plan"):
        result = plan(
            scenario,
            solver=arguments.solver,
            method=arguments.method,
            starts=arguments.starts,
            seed=arguments.seed,
        )
    summary, written = _summary(scenario, result), pictures + videos
    problems = (
        []
        if result.status == "feasible"
        else [f"no feasible plan: it breaks the {result.worst_limit} limit by {result.violation:.3g}"]
    )
    export = None
    if suffix and not problems:
        from feo_tools.plan.missions import MissionExport  # scipy's solvers are slow to import

        export = MissionExport(scenario, result.trajectories, suffix, most_items)
        summary = export.summary(summary)
        problems += [
            f"in at most {most_items} items, the straight legs break the {limit} limit by {excess:.3g}"
            for limit, excess in export.violations.items()
        ]
    if earlier:
        in_all = earlier.found_before + (1.0 - earlier.found_before) * summary["found"]
        before = {"seen_before": earlier.seen_before, "found_before": earlier.found_before}
        summary["continued"] = before | {"found_in_all": in_all}
    with ExitStack() as drafts:
        if export and not problems:
            for path, text in zip(tables, export.texts(), strict=True):
                drafts.enter_context(output_file(path)).write_text(text, encoding="utf-8")
            written += tables
        elif not problems:
            for path, trajectory in zip(tables, result.trajectories, strict=False):
                write_csv(trajectory, drafts.enter_context(output_file(path)))
            written += tables
        if pieces and not problems:
            summary["crazyswarm"], texts = _fit_for_crazyswarm(scenario, result)
            problems += [
                f"the polynomials break the {limit} limit by {excess:.3g}"
                for limit, excess in summary["crazyswarm"]["excess"].items()
            ]
            for path, text in zip(pieces, [] if problems else texts, strict=False):
                drafts.enter_context(output_file(path)).write_text(text, encoding="utf-8")
                written.append(path)
        for path in pictures:
            title = printable(f"{scenario.name}: {search_text(summary)}") + ", infeasible" * bool(problems)
            figure = export.figure(title) if export else result.plot()
            figure.savefig(drafts.enter_context(output_file(path)), dpi=100)
        for path in videos:
            from feo_tools.drawing.video import write_video

            paths = [np.column_stack([each.times_s, each.poses]) for each in result.trajectories]
            write_video(scenario, paths, drafts.enter_context(output_file(path)))
    summary["files"] = [str(path) for path in written]
    _report(summary, problems, arguments.json, scenario)
    return 1 if problems else 0


def _most_items(arguments: argparse.Namespace, is_mission: bool) -> int:
    if arguments.waypoints is None:
        return _USUAL_ITEMS
    if not is_mission:
        raise InputError(
            "this is for a mission", "Add --out mission.plan, or leave it out.", place="--waypoints"
        )
    if not _FEWEST_ITEMS <= arguments.waypoints <= _MOST_ITEMS:
        fix = f"Give {_FEWEST_ITEMS} to {_MOST_ITEMS}."
        raise InputError(f"{arguments.waypoints} is out of range", fix, place="--waypoints")
    return int(arguments.waypoints)


def _continued(scenario: Scenario, tracks: list[Path], outputs: list[Path]) -> "Continued":
    from feo_rt.missions.continuing import continued

    for path in outputs:
        check_output(path, *tracks)
    earlier, given = continued(scenario, tracks), {track.resolve() for track in tracks}
    mates = (track.parent / f"{track.stem}.vehicle1{track.suffix}" for track in tracks)
    forgotten = [mate for mate in mates if mate.is_file() and mate.resolve() not in given]
    for note in earlier.notes + [f"{mate} was not given, so it counts as not flown" for mate in forgotten]:
        print(f"feo plan: note: {printable(note)}", file=sys.stderr)
    return earlier


def _mission_lines(summary: dict[str, Any]) -> list[str]:
    mission = summary["mission"]
    return [
        f"these figures are of the straight legs; the smooth path finds {summary['smooth']['found']:.1%}",
        *(
            f"vehicle {vehicle}: {facts['waypoints']} waypoints in {facts['items']} items, "
            f"{facts['length_m'] / 1e3:.1f} km, {facts['duration_s']:.0f} s with take-off and landing, "
            f"{facts['above_ground_m'][0]:.0f} to {facts['above_ground_m'][1]:.0f} m above the ground"
            for vehicle, facts in enumerate(mission["vehicles"])
        ),
        f"altitudes are in metres {mission['altitude_frame']}",
    ]


def _summary(scenario: Scenario, result: PlanResult) -> dict[str, Any]:
    summary = {"scenario": scenario.name} | {
        key: value for key, value in vars(result).items() if key != "trajectories" and key[0] != "_"
    }
    planner = scenario.spec.planner
    summary["notes"] = shortfall_notes(scenario, result.seen, planner.steps * planner.dt)
    if scenario.spec.sensor.footprint == "cone":
        from feo_rt.sensing.cones.tangent_plane import tangent_error_bound_m

        poses = np.vstack([trajectory.poses[1:] for trajectory in result.trajectories])
        summary["tangent_error_bound_m"] = tangent_error_bound_m(scenario.camera, poses)
    return summary


def _fit_for_crazyswarm(scenario: Scenario, result: PlanResult) -> tuple[dict[str, Any], list[str]]:
    from feo_rt.planning.piece_fit import (
        check_pieces,  # scipy's splines are slow to import
        fit_pieces,
    )

    team = [fit_pieces(trajectory, scenario) for trajectory in result.trajectories]
    return vars(check_pieces(team, result.trajectories, scenario)), [pieces.csv() for pieces in team]


def _report(summary: dict[str, Any], problems: list[str], as_json: bool, scenario: Scenario) -> None:
    if as_json:
        print_json(summary)
    else:
        lines = [
            f"{summary['scenario']}: {summary['status']}, ergodicity {summary['ergodicity']:.2e}",
            search_text(summary),
            f"{summary['iterations']} iterations in {summary['solve_ms']:.0f} ms; "
            f"{summary['outside']:.1%} of the footprint falls outside the workspace",
        ]
        if scenario.spec.sensor.model == "tangent" and "tangent_error_bound_m" in summary:
            lines.append(
                f"the tangent-plane model is off by at most {summary['tangent_error_bound_m']:.2g} m here"
            )
        if "continued" in summary:
            lines.append(
                "these figures are for what the tracks left: they found {found_before:.1%}, and with this "
                "plan {found_in_all:.1%}".format(**summary["continued"])
            )
        if "mission" in summary:
            lines += _mission_lines(summary)
        if "crazyswarm" in summary:
            lines.append(
                f"the polynomials stay within {summary['crazyswarm']['fit_error_m']:.3f} m of the plan"
            )
        print(printable("\n".join(lines + [f"wrote {path}" for path in summary["files"]])))
    if summary["outside"] > _MOST_OUTSIDE and scenario.spec.planner.goal == "ergodic":
        cause = "much of the footprint is outside the workspace, where the metric wrongly gives it credit"
        print(f"feo plan: note: {cause}. Start further in, or allow lower flight.", file=sys.stderr)
    for note in summary["notes"]:
        print(f"feo plan: note: {note}", file=sys.stderr)
    fix = (
        "Try more --waypoints, a shorter flight, or another --seed"
        if "mission" in summary
        else "Try more --starts, or more room"
    )
    for problem in problems:
        print(f"feo plan: {problem}, so that file was not written. {fix}.", file=sys.stderr)
