"""The page of one flight. Whatever came from a log or a file is escaped here."""

from html import escape

from feo_rt.ergodic.maps import grid_image
from feo_rt.files.rig import rig_toml
from feo_services.log.histogram import Histogram
from feo_tools.drawing.unpack import unasked
from feo_tools.logs.info import number
from feo_tools.report import charts, maps
from feo_tools.report.charts import Lane, Series
from feo_tools.report.frame import filled_page, space_note, table
from feo_tools.report.history import History, Stretch
from feo_tools.report.script_data import flight_data

_GROUND_COLOUR, _ERGODICITY_COLOUR = "#b08a5f", "#5fd787"


def render_page(history: History) -> str:
    log, outcome = history.log, history.summary.outcome
    return filled_page(
        "flight",
        {"duration": history.duration_s, "flights": [flight_data(history)]},
        title=escape(f"{history.scenario.name}: flight report"),
        space_note=space_note([history]),
        scenario=escape(history.scenario.name),
        source=escape(f"{log.path.name}, recorded {log.metadata.get('created', '').replace('T', ' ')}"),
        outcome_style=outcome or "unknown",
        outcome=(outcome or "outcome unknown").replace("_", " "),
        warnings="".join(f'<p class="notice">{escape(line)}</p>' for line in log.losses.warnings()),
        figures=_figure_cards(history),
        timeline=_timeline(history),
        latencies=_latencies(history),
        entries=_entries(history),
        preflight=_preflight(history),
        scenario_toml=escape(log.scenario_files.toml),
        rig_toml=escape(rig_toml(log.rig)),
        versions=table(("", pair) for pair in log.provenance.items()),
        **_views(history),
        **_time_charts(history),
    )


def figures(history: History) -> list[tuple[str, str, str]]:
    """Each is a name, a value and a note."""
    summary, count = history.summary, history.scenario.vehicle_count
    result, faults = summary.result(), unasked(summary.faults)
    tracking_cm = None if summary.tracking_rms_m is None else 100 * summary.tracking_rms_m
    who = f"{count} vehicle{'s' * (count > 1)}"
    if summary.earlier.count:
        who = f"in {result['flights']} flights, {summary.search_s:.1f} s of it in this one"
    against = f"as flown, against map {summary.map_version}" if summary.map_version else "as flown"
    return [
        ("Seen", number(result["seen"], ".1%"), "of the map, at least once"),
        ("Found", number(result["found"], ".1%"), "chance of a detection by the end"),
        ("Time to find", f"{number(result['mean_time_s'], '.1f')} s", "expected"),
        ("Ergodicity", number(summary.ergodicity, ".2e"), against),
        ("Search", f"{result['total_search_s']:.1f} s", who),
        ("Tracking", f"{number(tracking_cm, '.1f')} cm", "RMS over the search"),
        ("Replanning", f"{number(summary.replan_ms.percentile(99), '.1f')} ms", "99th percentile"),
        ("Faults", str(len(faults)), ", ".join(faults) or "none"),
    ]


def _figure_cards(history: History) -> str:
    return "".join(
        f"<div><h3>{name}</h3><b>{value}</b><small>{escape(note)}</small></div>"
        for name, value, note in figures(history)
    )


def _views(history: History) -> dict[str, str]:
    scenario, target = history.scenario, history.target
    (left, bottom), (right, top) = scenario.spec.workspace.lower, scenario.spec.workspace.upper
    width, height = scenario.basis.size_m
    unseen = history.summary.tally.missed == 1
    missed = grid_image(target.density, unseen.shape) * unseen
    notes = [f"x from {left:g} to {right:g} m, y from {bottom:g} to {top:g} m."]
    if not scenario.surface.is_flat:
        notes.append("Shading and contours show the terrain.")
    if scenario.spec.vehicle.gimbal:
        notes.append("The line from the vehicle is its viewing direction.")
    if scenario.zones:
        notes.append("Walls are hatched; a zone with room over or under it is outlined.")
    if history.detections.items:
        notes.append("Crosses are detections, and a green ring is a target found.")
    return {
        "aspect": f"{width / height:.4f}",
        "overlay": maps.ground_overlay(scenario),
        "target": maps.density_picture(target.density),
        "target_note": f"map {target.version}, the last in force" if target.version else "the scenario's map",
        "coverage": maps.density_picture(maps.smoothed(history.coverage), target.density),
        "missed": maps.density_picture(missed, target.density),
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
    landing = (history.log.rig.safety.landing_battery_v, "lands below this")
    return {
        "height_note": "m" if surface.is_flat else "m, with the ground below in brown",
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
        lanes.append(Lane(f"vehicle {index}" if team else "phase", vehicle.phases))
        for name in unasked(dict.fromkeys(fault.name for fault in vehicle.faults)):
            lanes.append(Lane(name, [fault for fault in vehicle.faults if fault.name == name], "fault"))
    start_s = history.log.start_s
    gaps = [
        Stretch(
            f"{gap.topic or 'everything'}: {gap.cause}", max(gap.since_s - start_s, 0.0), gap.time_s - start_s
        )
        for gap in history.log.losses.gaps[:500]
    ]
    lanes += [Lane("gaps in the log", gaps, "gap")] if gaps else []
    return charts.timeline(
        lanes, [entry for entry in history.entries if entry.kind != "info"], history.duration_s
    )


def _latencies(history: History) -> str:
    budgets, measured = history.log.rig.timing, history.latencies
    panels: list[tuple[str, Histogram, float]] = [
        ("Replan", history.summary.replan_ms, budgets.replan_ms),
        ("Pose to radio", measured["pose_to_radio_ms"], budgets.pose_to_radio_ms),
        ("Setpoint period", measured["setpoint_period_ms"], budgets.setpoint_period_ms),
        ("State to setpoint", measured["state_to_setpoint_ms"], budgets.state_to_setpoint_ms),
        ("Radio round trip", measured["round_trip_ms"], budgets.radio_round_trip_ms),
    ]
    figures = [
        f"<figure><h3>{name}</h3>{charts.histogram(durations, budget_ms)}<figcaption>"
        + ", ".join(f"{key} <b>{number(value, '.3g')}</b>" for key, value in durations.summary().items())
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
        ("" if check.passed else "error", (rig.body, check.name, f"{check.detail}. {check.fix}".strip()))
        for vehicle, rig in zip(history.vehicles, history.log.rig.vehicles, strict=False)
        for check in (vehicle.preflight.checks if vehicle.preflight else ())
    )
