"""One plan with the goal `find` for each map, beside the usual search patterns."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from feo_rt import load_scenario, plan
from feo_rt.api.choices import chosen
from feo_rt.baselines.patterns import PATTERNS, fly_pattern
from feo_rt.errors import InputError
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.load import with_overrides
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.tally import SearchFigures, measure_search
from feo_tools.command_line.output import printable

_BUILT_IN = ("lab", "hall", "l-room", "corridors")
_QUICK_STEPS = 40


def scenarios_in(folder: Path) -> list[Scenario]:
    """Its scenario files, or if it has none, its map files. A bad one is named before any work."""
    files = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
    files = [path for path in files if path.suffix.lower() == ".toml"] or [
        path for path in files if path.suffix.lower() not in (".md", ".prj", ".xml", "")
    ]
    if not files:
        raise InputError("it holds no scenario and no map", "Put a scenario file there for each map.", folder)
    return [load_scenario(path) for path in sorted(files, key=lambda path: (len(path.stem), path.name))]


def figures_of(scenario: Scenario, team: Sequence[Trajectory]) -> SearchFigures:
    return measure_search(scenario, [trajectory.poses for trajectory in team], scenario.spec.planner.dt)


def maps_study(quick: bool, scenarios: Sequence[Scenario] = ()) -> Iterator[dict[str, Any]]:
    """A row for each scenario, by default some built-ins, and then their mean."""
    scenarios, rows = scenarios or [load_scenario(name) for name in _BUILT_IN], []
    if quick:
        steps = min(scenarios[0].spec.planner.steps, _QUICK_STEPS)
        scenarios = [with_overrides(scenarios[0], {"planner.steps": steps})]
    for scenario in scenarios:
        began_s = time.process_time()
        result = plan(scenario, goal="find", starts=2 if quick else None)
        spent_s, figures = time.process_time() - began_s, {"find": figures_of(scenario, result.trajectories)}
        figures |= {
            name: figures_of(scenario, fly_pattern(chosen(scenario, "find"), name).trajectories)
            for name in PATTERNS
        }
        rows.append(
            {f"{name}_found": each.found for name, each in figures.items()}
            | {f"{name}_mean_s": each.mean_time_s for name, each in figures.items()}
            | {"plan_s": spent_s}
        )
        yield {"map": printable(scenario.name).replace("|", "/"), "status": result.status} | rows[-1]
    yield {"map": "mean", "status": None} | {column: fmean(row[column] for row in rows) for column in rows[0]}
