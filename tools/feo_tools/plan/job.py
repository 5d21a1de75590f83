"""The work of `feo plan`: solve, write the files that were asked for, and say how it went."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from feo_rt.api.one_shot import PlanResult, plan
from feo_rt.files.trajectory import write_csv
from feo_rt.model.scenario import Scenario
from feo_rt.model.shortfall import shortfall_notes
from feo_tools.command_line.outfile import check_video_name, output_file
from feo_tools.command_line.output import print_json, printable, search_text
from feo_tools.command_line.progress import progress_line
from feo_tools.command_line.scenario_choice import check_outputs

_MOST_OUTSIDE = 0.02


def plan_and_write(scenario: Scenario, arguments: argparse.Namespace) -> int:
    """An infeasible plan is drawn, to show what is in the way, but never written as something to fly."""
    tables, pieces = (_one_per_vehicle(path, scenario) for path in (arguments.out, arguments.crazyswarm))
    pictures = [arguments.plot] if arguments.plot else []
    videos = [arguments.video] if arguments.video else []
    for path in videos:
        check_video_name(path)
    check_outputs(scenario, Path(arguments.scenario), tables + pieces + videos, pictures)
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
    with ExitStack() as drafts:
        if not problems:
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
            result.plot().savefig(drafts.enter_context(output_file(path)), dpi=100)
        for path in videos:
            from feo_tools.drawing.video import write_video

            paths = [np.column_stack([each.times_s, each.poses]) for each in result.trajectories]
            write_video(scenario, paths, drafts.enter_context(output_file(path)))
    summary["files"] = [str(path) for path in written]
    _report(summary, problems, arguments.json, scenario)
    return 1 if problems else 0


def _one_per_vehicle(path: Path | None, scenario: Scenario) -> list[Path]:
    if path is None:
        return []
    return [
        path,
        *(path.parent / f"{path.stem}.vehicle{i}{path.suffix}" for i in range(1, scenario.vehicle_count)),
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
    for problem in problems:
        print(
            f"feo plan: {problem}, so that file was not written. Try more --starts, or more room.",
            file=sys.stderr,
        )
