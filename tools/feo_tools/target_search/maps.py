"""One plan with the goal `find` for each map, beside the usual search patterns."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from feo_rt import load_scenario, plan
from feo_rt.baselines.patterns import PATTERNS, fly_pattern
from feo_rt.errors import InputError
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.load import with_overrides
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.tally import SearchFigures, measure_search
from feo_tools.command_line.output import printable
from feo_tools.target_search.quasi_newton import improve

_BUILT_IN = ("lab", "hall", "l-room", "corridors")
_QUICK_STEPS = 40
_RIVALS = (*PATTERNS, "lbfgs")
_COLUMNS = [f"{name}_{figure}" for figure in ("found", "mean_s") for name in ("find", *_RIVALS)]
_COLUMNS += [f"{name}_s" for name in ("plan", *_RIVALS)]


def map_files(folder: Path) -> list[Path]:
    """Its scenario files, or if it has none, its map files. A bad one is named before any work."""
    files = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
    files = [path for path in files if path.suffix.lower() == ".toml"] or [
        path for path in files if path.suffix.lower() not in (".md", ".prj", ".xml", "")
    ]
    if not files:
        raise InputError("it holds no scenario and no map", "Put a scenario file there for each map.", folder)
    files.sort(key=lambda path: (len(path.stem), path.name))
    for path in files:
        load_scenario(path)
    return files


def figures_of(scenario: Scenario, team: Sequence[Trajectory]) -> SearchFigures:
    return measure_search(scenario, [trajectory.poses for trajectory in team], scenario.spec.planner.dt)


def maps_study(quick: bool, files: Sequence[Path] = ()) -> Iterator[dict[str, Any]]:
    """A row for each scenario, by default some built-ins, and then their mean."""
    scenarios = [load_scenario(each, {"planner.goal": "find"}) for each in files or _BUILT_IN]
    rows: list[dict[str, Any]] = []
    if quick:
        steps = min(scenarios[0].spec.planner.steps, _QUICK_STEPS)
        scenarios = [with_overrides(scenarios[0], {"planner.steps": steps})]
    for scenario in scenarios:
        began_s = time.process_time()
        result = plan(scenario, starts=2 if quick else None)
        teams, spent_s = {"find": result.trajectories}, {"plan_s": time.process_time() - began_s}
        for name in PATTERNS:
            pattern = fly_pattern(scenario, name)
            teams[name], spent_s[f"{name}_s"] = pattern.trajectories, pattern.solve_ms / 1e3
        figures = {name: figures_of(scenario, team) for name, team in teams.items()}
        if scenario.vehicle_count == 1 and not (scenario.zones or scenario.spec.vehicle.gimbal):
            began_s, best = time.process_time(), max(PATTERNS, key=lambda name: figures[name].found)
            improved = improve(scenario, teams[best][0].poses)
            spent_s["lbfgs_s"], figures["lbfgs"] = (
                time.process_time() - began_s,
                figures_of(scenario, [improved]),
            )
        rows.append(
            {f"{name}_found": each.found for name, each in figures.items()}
            | {f"{name}_mean_s": each.mean_time_s for name, each in figures.items()}
            | spent_s
        )
        rows[-1] = {column: rows[-1].get(column) for column in _COLUMNS}
        yield {"map": printable(scenario.name).replace("|", "/"), "status": result.status} | rows[-1]
    yield {"map": "mean", "status": None} | {
        column: fmean(values) if None not in (values := [row[column] for row in rows]) else None
        for column in _COLUMNS
    }
