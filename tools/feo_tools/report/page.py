"""The page of one flight. Whatever came from a log or a file is escaped here."""

from base64 import b64encode
from html import escape
from typing import Any

from feo_rt.ergodic.maps import grid_image
from feo_rt.files.rig import rig_toml
from feo_services.log.histogram import Histogram
from feo_services.log.reader import LogReader
from feo_tools.drawing.unpack import unasked
from feo_tools.logs.info import number
from feo_tools.report import charts, maps
from feo_tools.report.charts import Lane, Series
from feo_tools.report.endings import ending_of, flown_phases
from feo_tools.report.frame import filled_page, notices, space_note, table
from feo_tools.report.history import History, Stretch
from feo_tools.report.script_data import flight_data
from feo_tools.report.wording import fault_words

_GROUND_COLOUR, _ERGODICITY_COLOUR = "#b08a5f", "#5fd787"
# Each has a lane of its own, so that no error lies under a lesser mark.
_EVENT_LANES = {
    "find": ("targets found", ("find",)),
    "error": ("errors", ("error",)),
    "warning": ("warnings", ("warning", "restart")),
    "command": ("commands and new maps", ("command", "map")),
}


def render_page(history: History, log: LogReader) -> str:
    appendices = {
        "Preflight": _preflight(history),
        "Scenario": f"<pre>{escape(log.scenario_files.toml)}</pre>",
        "Rig": f"<pre>{escape(rig_toml(log.rig))}</pre>",
        "Versions": table(("", pair) for pair in log.provenance.items()),
    }
    source = f"{log.path.name}, recorded {log.metadata.get('created', '').replace('T', ' ')}"
    parts = changing_parts(history, log.losses.warnings()) | {
        "source": escape(source),
        "appendices": "".join(
            f"<details><summary>{name}</summary>{content}</details>" for name, content in appendices.items()
        ),
    }
    return flight_page(history, page_data(history), parts)


def flight_page(history: History, data: dict[str, Any], parts: dict[str, str], is_live: bool = False) -> str:
    scenario, kind = history.scenario, "live view" if is_live else "flight report"
    width, height = scenario.basis.size_m
    return filled_page(
        "flight",
        data,
        f"{escape(scenario.name)}: {kind}",
        is_live,
        heading=f"feo-rt {kind}",
        scenario=escape(scenario.name),
        space_note=space_note([history]),
        aspect=f"{width / height:.4f}",
        overlay=maps.ground_overlay(scenario),
        density_key=maps.density_key(),
        unseen_key=maps.unseen_key(),
        height_note="m" if scenario.surface.is_flat else "m, with the ground below in brown",
        **parts,
    )


def page_data(history: History) -> dict[str, Any]:
    return {"duration": history.duration_s, "flights": [flight_data(history)]}


def changing_parts(history: History, warnings: list[str]) -> dict[str, str]:
    """The HTML of each part that changes as a flight goes on, by its `data-part` in the page."""
    outcome = "live" if history.is_live else history.summary.outcome or "unknown"
    label = "outcome unknown" if outcome == "unknown" else outcome.replace("_", " ")
    return {
        "outcome": f'<span class="outcome {outcome}">{label}</span>',
        "warnings": notices(warnings),
        "verdicts": _verdicts(history),
        "figures": "".join(
            f"<div><h3>{name}</h3><b>{value}</b><small>{escape(note)}</small></div>"
            for name, value, note in figures(history)
        ),
        "timeline": _timeline(history),
        "latencies": _latencies(history),
        "entries": _entries(history),
        **_views(history),
        **_time_charts(history),
    }


def figures(history: History, horizon_s: float | None = None) -> list[tuple[str, str, str]]:
    """Each is a name, a value and a note. A target that was not detected counts as `horizon_s` of search."""
    summary, count = history.summary, history.scenario.vehicle_count
    result, faults = summary.result(), unasked(summary.faults)
    tracking_cm = None if summary.tracking_rms_m is None else 100 * summary.tracking_rms_m
    who = f"{count} vehicle{'s' * (count > 1)}"
    if summary.earlier.count:
        who = f"in {result['flights']} flights, {summary.search_s:.1f} s of it in this one"
    against = f"as flown, against map {summary.map_version}" if summary.map_version else "as flown"
    search_s, mean_s = result["total_search_s"], result["mean_time_s"]
    if mean_s is not None and horizon_s is not None:
        mean_s += (1 - result["found"]) * (horizon_s - search_s)
    return [
        ("Seen, map-weighted", number(result["seen"], ".1%"), "likely ground counts more"),
        ("Seen, by area", number(history.seen_by_area, ".1%"), "all ground counts alike"),
        ("Chance of a find", number(result["found"], ".1%"), "for a target drawn from the map"),
        (
            "Expected time to find",
            f"{number(mean_s, '.1f')} s",
            f"a miss counts as {horizon_s or search_s:.1f} s",
        ),
        ("Search", f"{search_s:.1f} s", who),
        ("Ergodicity", number(summary.ergodicity, ".2e"), against),
        ("Tracking", f"{number(tracking_cm, '.1f')} cm", "RMS over the search"),
        ("Replanning", f"{number(summary.replan_ms.percentile(99), '.1f')} ms", "99th percentile"),
        ("Faults", str(len(faults)), "; ".join(map(fault_words, faults)) or "none"),
    ]


def _verdicts(history: History) -> str:
    """What happened, before any figure: how each vehicle came down, and what was found."""
    cards = []
    for index, vehicle in enumerate(history.vehicles):
        style, how, details = ending_of(history, vehicle)
        who = f"Vehicle {index}" if len(history.vehicles) > 1 else "The vehicle"
        cards.append(f'<div class="verdict {style}"><b>{who} {escape(how)}</b>{escape(details)}</div>')
    for count, find in enumerate(history.finds, 1):
        when = "in an earlier flight" if find.search_s is None else f"after {find.search_s:.1f} s of search"
        within = "" if find.error_m is None else f" within {find.error_m:.2f} m,"
        source = f"data:image/jpeg;base64,{b64encode(find.picture).decode()}"
        picture = f'<img src="{source}" alt="The frame that confirmed it">' if find.picture else ""
        cards.append(
            f'<div class="verdict find"><b>Target {count} found</b>At x {find.x_m:.2f} m, '
            f'y {find.y_m:.2f} m,{within} {when}. <a href="#{find.time_s + 0.01:.2f}">Show</a>{picture}</div>'
        )
    return "".join(cards)


def _views(history: History) -> dict[str, str]:
    scenario, target = history.scenario, history.target
    (left, bottom), (right, top) = scenario.spec.workspace.lower, scenario.spec.workspace.upper
    unseen = history.summary.tally.missed == 1
    notes = [f"x from {left:g} to {right:g} m, y from {bottom:g} to {top:g} m. Footprints are yellow."]
    if history.is_live:
        notes.append("A dashed line is a plan.")
    if not scenario.surface.is_flat:
        notes.append("Shading and contours show the terrain.")
    if scenario.spec.vehicle.gimbal:
        notes.append("The line from the vehicle is its viewing direction.")
    if scenario.zones:
        notes.append("Walls are hatched; a zone with room over or under it is outlined.")
    if history.detections.items or history.finds:
        notes.append("Crosses are detections, and a numbered green ring is a target found.")
    pictures = {
        "target": ("The information map", maps.density_picture(target.density)),
        "coverage": (
            "Where the footprints fell",
            maps.density_picture(maps.smoothed(history.coverage), target.density),
        ),
        "missed": (
            "What was never seen",
            maps.unseen_picture(unseen, grid_image(target.density, unseen.shape)),
        ),
    }
    return {name: f'<img alt="{text}" src="{url}">' for name, (text, url) in pictures.items()} | {
        "target_note": f"map {target.version}, the last in force" if target.version else "the scenario's map",
        "view_notes": " ".join(notes),
    }


def _time_charts(history: History) -> dict[str, str]:
    duration_s, limits, surface = (
        history.duration_s,
        history.scenario.spec.limits,
        history.scenario.surface,
    )
    heights, errors, batteries = [], [], []
    for index, vehicle in enumerate(history.vehicles):
        times_s, x, y, z, _, _, _, errors_m = charts.columns(vehicle.samples.items, 8)
        if not surface.is_flat:
            heights.append(Series(times_s, surface.height(x, y), _GROUND_COLOUR))
        heights.append(Series(times_s, z, maps.css_colour(index)))
        errors.append(Series(times_s, 100 * errors_m, maps.css_colour(index)))
        times_s, volts = charts.columns(vehicle.battery.items, 2)
        batteries.append(Series(times_s, volts, maps.css_colour(index)))
    times_s, values, seen = charts.columns(history.progress.items, 3)
    fence = (limits.lower[2], "lower limit"), (limits.upper[2], "upper limit")
    rig = history.source.rig
    landing = max(map(rig.landing_battery_v, range(len(rig.vehicles)))), "lands below this"
    return {
        "height": charts.time_chart(heights, duration_s, fence),
        "ergodicity": charts.time_chart(
            [Series(times_s, values, _ERGODICITY_COLOUR)], duration_s, logarithmic=True
        ),
        "seen": charts.time_chart(
            [Series(times_s, 100 * seen, _ERGODICITY_COLOUR)], duration_s, from_zero=True
        ),
        "tracking": charts.time_chart(errors, duration_s, from_zero=True),
        "battery": charts.time_chart(batteries, duration_s, [landing]),
    }


def _timeline(history: History) -> str:
    lanes, team = [], len(history.vehicles) > 1
    for index, vehicle in enumerate(history.vehicles):
        lanes.append(Lane(f"Vehicle {index}" if team else "phase", flown_phases(history, vehicle)))
        for name in unasked(dict.fromkeys(fault.name for fault in vehicle.faults)):
            label = f"Vehicle {index}: " * team + fault_words(name)
            lanes.append(
                Lane(label, [fault for fault in vehicle.faults if fault.name == name], style="fault")
            )
    start_s = history.source.start_s
    gaps = [
        Stretch(
            f"{gap.topic or 'everything'}: {gap.cause}", max(gap.since_s - start_s, 0.0), gap.time_s - start_s
        )
        for gap in history.source.losses.gaps[:500]
    ]
    lanes += [Lane("gaps in the log", gaps, style="gap")] if gaps else []
    for style, (label, kinds) in _EVENT_LANES.items():
        if marks := [entry for entry in history.entries if entry.kind in kinds]:
            lanes.append(Lane(label, marks=marks, style=style))
    return charts.timeline(lanes, history.duration_s)


def _latencies(history: History) -> str:
    budgets, measured = history.source.rig.timing, history.latencies
    panels: list[tuple[str, Histogram, float]] = [
        ("Replan", history.summary.replan_ms, budgets.replan_ms),
        ("Pose to radio", measured["pose_to_radio_ms"], budgets.pose_to_radio_ms),
        ("Setpoint period", measured["setpoint_period_ms"], budgets.setpoint_period_ms),
        ("State to setpoint", measured["state_to_setpoint_ms"], budgets.state_to_setpoint_ms),
        ("Radio round trip", measured["round_trip_ms"], budgets.radio_round_trip_ms),
    ]
    figures = [
        f"<figure><h3>{name}</h3>{charts.histogram(durations, budget_ms)}<figcaption>"
        + ", ".join(f"{key}&nbsp;<b>{number(value, '.3g')}</b>" for key, value in durations.summary().items())
        + f"<br>budget {budget_ms:g} at p99</figcaption></figure>"
        for name, durations, budget_ms in panels
        if durations.count
    ]
    return "".join(figures) or charts.NOTHING


def _entries(history: History) -> str:
    rows = [(entry.kind, (f"{entry.time_s:.2f} s", entry.kind, entry.text)) for entry in history.entries]
    if history.entries_left_out:
        rows.append(
            ("", ("", "", f"{history.entries_left_out} more: `feo export --topic event` has them all"))
        )
    return table(rows)


def _preflight(history: History) -> str:
    return table(
        (
            "" if check.passed else "error",
            (history.source.rig.vehicle_name(index), check.name, f"{check.detail}. {check.fix}".strip()),
        )
        for index, vehicle in enumerate(history.vehicles)
        for check in (vehicle.preflight.checks if vehicle.preflight else ())
    )
