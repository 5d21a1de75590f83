"""The page that sets flights side by side. Its time runs from the start of each search."""

from collections.abc import Sequence
from html import escape

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.model.scenario import Scenario
from feo_services.log.reader import LogReader
from feo_tools.drawing.unpack import unasked
from feo_tools.report import charts
from feo_tools.report.endings import ending_of
from feo_tools.report.frame import cells, filled_page, notices, space_note
from feo_tools.report.history import History
from feo_tools.report.maps import css_colour
from feo_tools.report.page import figures
from feo_tools.report.script_data import flight_data
from feo_tools.report.wording import fault_words

_SAME_LENGTH = 0.98


def render_comparison(histories: Sequence[History], logs: Sequence[LogReader]) -> str:
    duration_s = max(0.1, *(history.duration_s - history.search_start_s for history in histories))
    paths = [log.path for log in logs]
    names = [path.name if len({each.name for each in paths}) == len(paths) else str(path) for path in paths]
    heads = [f'<span style="color: {css_colour(i)}">{escape(name)}</span>' for i, name in enumerate(names)]
    flights = [flight_data(each, each.search_start_s, css_colour(i)) for i, each in enumerate(histories)]
    return filled_page(
        "comparison",
        {"duration": duration_s, "flights": flights},
        f"{len(histories)} flights compared",
        False,
        count=str(len(histories)),
        warnings=notices(_warnings(histories, names)),
        figures=_figures(histories, heads),
        space_note=space_note(histories),
        views="".join(
            f'<figure><h3>{head}</h3><canvas class="space" tabindex="0"></canvas></figure>' for head in heads
        ),
        **_time_charts(histories, duration_s),
    )


def _searched_s(history: History) -> float:
    return history.summary.earlier.search_s + history.summary.search_s


def _warnings(histories: Sequence[History], names: list[str]) -> list[str]:
    lines, first, longest_s = [], histories[0].scenario, max(map(_searched_s, histories))
    for name, history in zip(names, histories, strict=True):
        lines += [f"in {name}, {warning}" for warning in history.source.losses.warnings()]
        scenario = history.scenario
        same_ground = scenario.spec.workspace == first.spec.workspace
        if not (same_ground and np.allclose(scenario.map.coefficients(), first.map.coefficients())):
            lines.append(f"the map or workspace of {name} is not the first's, so its figures do not compare")
        elif _detector(scenario) != _detector(first):
            lines.append(f"the detector of {name} is not the first's, so its chance and time do not compare")
        if _searched_s(history) < _SAME_LENGTH * longest_s:
            lines.append(
                f"the search of {name} lasted only {_searched_s(history):.1f} s of {longest_s:.1f} s, so "
                "it had less time to see. The charts compare the flights at equal times"
            )
    return lines


def _detector(scenario: Scenario) -> tuple[object, ...]:
    belief = scenario.spec.belief
    return belief.detection_probability, belief.half_detection_radius, belief.detection_by_height


def _figures(histories: Sequence[History], heads: list[str]) -> str:
    """All misses count as the longest search. Otherwise a flight cut short would seem to find sooner."""
    longest_s = max(map(_searched_s, histories))
    columns = [
        {
            "Scenario": f"{history.scenario.name}, goal {history.scenario.spec.planner.goal}",
            "Outcome": (history.summary.outcome or "unknown").replace("_", " "),
            "Landing": _landings(history),
            **({"Targets found": _finds(history)} if any(each.finds for each in histories) else {}),
            **{
                f"{name}, if {note}" if name == "Expected time to find" else name: value.replace(" ", "\xa0")
                for name, value, note in figures(history, longest_s)
            },
            "Faults": "; ".join(map(fault_words, unasked(history.summary.faults))) or "none",
        }
        for history in histories
    ]
    rows = "".join(f"<tr>{_cells(key, [column[key] for column in columns])}</tr>" for key in columns[0])
    top = "".join(f"<th>{head}</th>" for head in heads)
    return f'<table class="compared"><tr><th></th>{top}</tr>{rows}</table>'


def _cells(key: str, values: list[str]) -> str:
    """A value without a plain space is a number or one word, and stays on one line."""
    return cells([key]) + "".join(
        f"<td>{escape(value)}</td>" if " " in value else f'<td class="whole">{escape(value)}</td>'
        for value in values
    )


def _landings(history: History) -> str:
    endings = [ending_of(history, vehicle).how for vehicle in history.vehicles]
    return (
        endings[0] if len(endings) == 1 else "; ".join(f"vehicle {i} {how}" for i, how in enumerate(endings))
    )


def _finds(history: History) -> str:
    times_s = [find.search_s for find in history.finds if find.search_s is not None]
    return f"{len(history.finds)}" + (f", the first after {times_s[0]:.1f}\xa0s" if times_s else "")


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
