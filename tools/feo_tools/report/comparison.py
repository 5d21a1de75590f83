"""The page that sets flights side by side. Its time runs from the start of each search."""

from collections.abc import Sequence
from html import escape

import numpy as np

from feo_rt.arrays import FloatArray
from feo_tools.drawing.unpack import unasked
from feo_tools.report import charts
from feo_tools.report.frame import cells, filled_page, space_note
from feo_tools.report.history import History
from feo_tools.report.maps import css_colour
from feo_tools.report.page import figures
from feo_tools.report.script_data import flight_data


def render_comparison(histories: Sequence[History]) -> str:
    duration_s = max(0.1, *(history.duration_s - history.search_start_s for history in histories))
    names = [
        f'<span style="color: {css_colour(index)}">{escape(name)}</span>'
        for index, name in enumerate(_names(histories))
    ]
    flights = [flight_data(each, each.search_start_s, css_colour(i)) for i, each in enumerate(histories)]
    return filled_page(
        "comparison",
        {"duration": duration_s, "flights": flights},
        title=f"{len(histories)} flights compared",
        count=str(len(histories)),
        warnings="".join(f'<p class="notice">{escape(line)}</p>' for line in _warnings(histories)),
        figures=_figures(histories, names),
        space_note=space_note(histories),
        views="".join(
            f'<figure><h3>{name}</h3><canvas class="space" tabindex="0"></canvas></figure>' for name in names
        ),
        **_time_charts(histories, duration_s),
    )


def _names(histories: Sequence[History]) -> list[str]:
    paths = [history.log.path for history in histories]
    names_differ = len({path.name for path in paths}) == len(paths)
    return [path.name if names_differ else str(path) for path in paths]


def _warnings(histories: Sequence[History]) -> list[str]:
    lines, first = [], histories[0].scenario
    for name, history in zip(_names(histories), histories, strict=True):
        lines += [f"in {name}, {warning}" for warning in history.log.losses.warnings()]
        scenario = history.scenario
        same_ground = scenario.spec.workspace == first.spec.workspace
        if not (same_ground and np.allclose(scenario.map.coefficients(), first.map.coefficients())):
            lines.append(f"the map or workspace of {name} is not the first's, so its figures do not compare")
    return lines


def _figures(histories: Sequence[History], names: list[str]) -> str:
    columns = [
        {
            "Scenario": f"{history.scenario.name}, goal {history.scenario.spec.planner.goal}",
            "Outcome": (history.summary.outcome or "unknown").replace("_", " "),
            **{name: value for name, value, _ in figures(history)},
            "Faults": ", ".join(unasked(history.summary.faults)) or "none",
        }
        for history in histories
    ]
    rows = "".join(f"<tr>{cells([key, *(column[key] for column in columns)])}</tr>" for key in columns[0])
    heads = "".join(f"<th>{name}</th>" for name in names)
    return f'<table class="compared"><tr><th></th>{heads}</tr>{rows}</table>'


def _time_charts(histories: Sequence[History], duration_s: float) -> dict[str, str]:
    lines: dict[str, list[charts.Series]] = {"seen": [], "ergodicity": [], "height": [], "tracking": []}
    for index, history in enumerate(histories):
        times_s, ergodicity, seen = charts.columns(history.progress.items, 3)
        drawn: list[tuple[str, FloatArray, FloatArray]] = [
            ("seen", times_s, 100 * seen),
            ("ergodicity", times_s, ergodicity),
        ]
        for vehicle in history.vehicles:
            times_s, _, _, z_m, _, _, _, errors_m = charts.columns(vehicle.samples.items, 8)
            drawn += [("height", times_s, z_m), ("tracking", times_s, 100 * errors_m)]
        for chart, times_s, values in drawn:
            since_s = times_s - history.search_start_s
            lines[chart].append(charts.Series(since_s[since_s >= 0], values[since_s >= 0], css_colour(index)))
    return {
        chart: charts.time_chart(series, duration_s, (), chart != "ergodicity", chart == "ergodicity")
        for chart, series in lines.items()
    }
