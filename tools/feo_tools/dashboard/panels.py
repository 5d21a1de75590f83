"""The dashboard's charts and tables. Each draws into the canvas that it is given."""

import io
import math
import textwrap
from functools import lru_cache

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from feo_rt.pictures.overhead import vehicle_colour
from feo_services.messages.topics import TOPICS, Topic
from feo_tools.dashboard.canvas import BAD, BRIGHT, DIM, GOOD, INFO, RULE, TEXT, WARNING, Area, Canvas
from feo_tools.dashboard.view import TRAIL_S, FlightView
from feo_tools.drawing.unpack import unasked

_NOTICE_SHOWN_S = 12.0
_LEVEL_COLOURS = {"info": TEXT, "warning": WARNING, "error": BAD}
_TOPIC_WIDTH, _GUTTER = 17, 3
_AXIS_WIDTH, _FIND_WIDTH = 6, 29
_LARGEST_PICTURE_PX = 1024
_BARS = np.array([ord(bar) for bar in " ▁▂▃▄▅▆▇█"])
_TERRAIN = 0xAF875F
_BATTERY_WARNING_V = 0.2  # above the voltage at which it lands
_SHORT_TOPIC_NAMES = {
    "telemetry": "telem",
    "link_timing": "link",
    "gimbal_angles": "angles",
    "target_suspected": "suspect",
    "target_found": "found",
}


def titled(canvas: Canvas, title: str, value: str = "", ink: int = BRIGHT) -> Canvas:
    """Draw a heading, and return the room under it."""
    canvas.text(canvas.text(0, 0, f"{title} ", DIM), 0, "─" * canvas.width, RULE)
    if value:
        canvas.right_text(0, f" {value}", ink)
    return canvas.part(Area(0, 1, canvas.width, canvas.height - 1))


def vehicles(canvas: Canvas, view: FlightView) -> None:
    team = len(view.vehicles) > 1
    columns = np.linspace(13 if team else 6, min(canvas.width, 52), 4).round().astype(int).tolist()
    for right, label in zip(
        columns, ("phase" if team else "height", "speed", "error", "battery"), strict=True
    ):
        canvas.text(2 if label == "phase" else right - len(label), 0, label, DIM)
    for index, vehicle in enumerate(view.vehicles):
        cells = _vehicle_cells(view, index)
        if team:
            canvas.text(0, 1 + index, str(index), vehicle_colour(index))
            phase = vehicle.status.phase.replace("_", " ") if vehicle.status else "-"
            cells[0] = f"{phase:11}", BAD if vehicle.status and unasked(vehicle.status.faults) else TEXT
        for right, (text, ink) in zip(columns, cells, strict=True):
            canvas.text(max(right - len(text), 0), 1 + index, text, ink)


def _vehicle_cells(view: FlightView, index: int) -> list[tuple[str, int]]:
    vehicle = view.vehicles[index]
    cells, state, safety = [("-", DIM)] * 4, vehicle.state, view.rig.safety
    if state:
        cells[0] = f"{state.position_m[2]:z.2f} m", BRIGHT
        cells[1] = f"{math.hypot(*state.velocity_mps):.1f} m/s", BRIGHT
    if (error_m := vehicle.tracking_error_m) is not None:
        cells[2] = f"{100 * error_m:.1f} cm", _grade(error_m / safety.tracking_error_m, 0.5)
    if vehicle.telemetry:
        spare_v = vehicle.telemetry.battery_v - view.rig.landing_battery_v(index)
        cells[3] = f"{vehicle.telemetry.battery_v:.2f} V", _grade(1 - spare_v / _BATTERY_WARNING_V, 0.0)
    return cells


def height(canvas: Canvas, view: FlightView) -> None:
    surface, limits = view.scenario.surface, view.scenario.spec.limits
    trails = [(i, np.array(vehicle.trail)) for i, vehicle in enumerate(view.vehicles) if vehicle.trail]
    clearances_m = [trail[-1, 3] - surface.height_at(*trail[-1, 1:3]) for _, trail in trails]
    note = f"{min(clearances_m):z.2f} m over ground" if trails and not surface.is_flat else ""
    low_m, high_m = min(surface.lowest_m, limits.lower[2]), limits.upper[2]
    plot = _with_axis(titled(canvas, f"height, last {TRAIL_S:.0f} s", note), f"{low_m:z.4g}", f"{high_m:.4g}")
    for index, trail in trails:
        across = 0.999 - (trail[-1, 0] - trail[:, 0]) / TRAIL_S
        lines = [] if surface.is_flat else [(surface.height(trail[:, 1], trail[:, 2]), _TERRAIN)]
        for heights_m, ink in [*lines, (trail[:, 3], vehicle_colour(index))]:
            up = np.clip((heights_m - low_m) / ((high_m - low_m) or 1.0), 0.0, 0.999)
            plot.line(np.column_stack([across, up]), ink)


def ergodicity(canvas: Canvas, view: FlightView) -> None:
    room = titled(canvas, "ergodicity", f"{view.ergodicity:.2e}" if view.ergodicity else "-")
    if not view.ergodicity_history.items:
        _with_axis(room, "", "")
        return
    times_s, values = np.array(view.ergodicity_history.items).T
    decades = np.log10(values)
    low, high = math.floor(decades.min()), math.floor(decades.max()) + 1
    span_s = max(times_s.max(), (view.status and view.status.search_duration_s) or 10.0)
    points = np.column_stack([0.999 * times_s / span_s, (decades - low) / (high - low)])
    _with_axis(room, f"1e{low}", f"1e{high}").line(points, GOOD)


def search(canvas: Canvas, view: FlightView) -> None:
    if figures := view.search:
        values = f"{figures.seen:.0%}", f"{figures.found:.0%}", f"{figures.mean_time_s:.1f} s"
        column = 0
        for label, value in zip(("seen ", "  found ", "  mean time "), values, strict=True):
            column = canvas.text(canvas.text(column, 0, label, DIM), 0, value, BRIGHT)


def targets(canvas: Canvas, view: FlightView) -> None:
    """The newest first, beside its picture if there is room."""
    room = titled(canvas, "targets found", str(len(view.finds)))
    lines = [("?", WARNING, place_m, "") for place_m in view.suspects_m[-1:]] + [
        ("★", GOOD, find.place_m, f" ±{find.error_m:.2f}" if find.error_m else "")
        for find in reversed(view.finds)
    ]
    for row, (mark, ink, (x, y), error) in enumerate(lines):
        room.text(room.text(0, row, mark, ink) + 1, row, f"x {x:z.2f} m, y {y:z.2f} m{error}")
    columns = min(room.width - _FIND_WIDTH, room.height * 8 // 3)  # a cell holds two dots, one over the other
    if view.finds and columns >= 8 and (dots := _thumbnail(view.finds[-1].picture, columns)) is not None:
        cells = room.cells[: len(dots) // 2, -columns:]
        cells[..., 0], cells[..., 1], cells[..., 2] = ord("▀"), dots[::2], dots[1::2]


@lru_cache(maxsize=1)
def _thumbnail(jpeg: bytes, columns: int) -> np.ndarray | None:
    try:
        with JpegImageFile(io.BytesIO(jpeg)) as image:
            if max(image.size) > _LARGEST_PICTURE_PX:
                return None
            small = image.convert("RGB").resize((columns, 2 * (3 * columns // 8)))
    except (OSError, SyntaxError, ValueError):
        return None
    return np.asarray(small, np.int32) @ (1 << 16, 1 << 8, 1)


def solve_time(canvas: Canvas, view: FlightView) -> None:
    budget_ms = (view.replans[-1].budget_ms if view.replans else 0.0) or view.rig.rates.replan_budget_ms
    shown = list(view.replans)[-max(canvas.width - _AXIS_WIDTH, 1) :]
    times_ms = np.nan_to_num([replan.solve_ms for replan in shown])
    value = f"{times_ms[-1]:.1f}, max {times_ms.max():.1f} of {budget_ms:g} ms" if shown else "-"
    room = titled(canvas, "solve", value, BAD if (times_ms > budget_ms).any() else BRIGHT)
    plot = _with_axis(room, "0", f"{budget_ms:.3g}")
    if shown and plot.height:
        eighths = np.ceil(np.clip(times_ms / budget_ms, 0.0, 1.0) * 8 * plot.height)
        fill = np.clip(eighths - 8 * np.arange(plot.height)[::-1, None], 0, 8).astype(int)
        uncertified = np.array([replan.status != "planned" for replan in shown])
        bars = plot.cells[:, -len(shown) :]
        bars[..., 0] = _BARS[fill]
        bars[..., 1] = np.where(times_ms > budget_ms, BAD, np.where(uncertified, WARNING, INFO))


def shown_topics(view: FlightView, occasional: bool) -> list[Topic]:
    """Those heard so far, and those that every flight has."""
    return [
        topic
        for topic in TOPICS
        if (topic.rate_hz or occasional)
        and (view.age_s(topic.name) < math.inf or topic.name in ("state", "plan", "status", "telemetry"))
    ]


def topic_columns(width: int) -> int:
    return max((width + _GUTTER) // (_TOPIC_WIDTH + _GUTTER + (0 if width < 50 else 7)), 1)


def topics(canvas: Canvas, view: FlightView, shown: list[Topic]) -> None:
    room, columns = titled(canvas, "topics", "Hz, age", DIM), topic_columns(canvas.width)
    pitch, rows = (room.width + _GUTTER) // columns, math.ceil(len(shown) / columns)
    for position, topic in enumerate(shown):
        cell = room.part(Area(position // rows * pitch, position % rows, pitch - _GUTTER, 1))
        age_s = view.age_s(topic.name)
        late = topic.rate_hz is not None and age_s > max(5 / topic.rate_hz, 0.25)
        expected = topic.name != "plan" or view.phase_name == "search"
        ink = DIM if age_s == math.inf or (late and not expected) else BAD if late else TEXT
        name = (
            topic.name if cell.width >= _TOPIC_WIDTH + 7 else _SHORT_TOPIC_NAMES.get(topic.name, topic.name)
        )
        cell.text(0, 0, name, ink)
        cell.right_text(0, f"{view.rate_hz(topic.name):4.0f} {_age(age_s):>5}", ink)


def services(canvas: Canvas, view: FlightView) -> None:
    room = titled(canvas, "services", "CPU, memory", DIM)
    newest_s = max((health.time_s for health, _ in view.health.values()), default=0.0)
    for row, (name, (health, load)) in enumerate(sorted(view.health.items())):
        silent = max(newest_s - health.time_s, view.age_s("health")) > 2.0
        state = "silent" if silent and health.state != "stopping" else health.state
        room.text(0, row, name)
        room.text(11, row, state, {"ready": GOOD, "failed": BAD, "silent": BAD}.get(state, WARNING))
        room.right_text(row, f"{load:4.0%} {health.memory_mb:4.0f} MB")


def notices(canvas: Canvas, view: FlightView) -> None:
    """The newest at the bottom. One that is too long for the room shows its beginning."""
    lines: list[tuple[str, str, int]] = []
    for notice in reversed(view.notices):
        stale = view.phase_name == "search" and view.elapsed_s - notice.elapsed_s > _NOTICE_SHOWN_S
        if len(lines) >= canvas.height or (stale and canvas.height == 1):
            break
        if notice.level == "info" and (stale or notice.elapsed_s < view.search_began_s):
            continue  # such as "compiling", which is no longer so
        ink = DIM if stale else _LEVEL_COLOURS[notice.level]
        stamp = f"{notice.elapsed_s // 60:.0f}:{int(notice.elapsed_s % 60):02}"
        parts = textwrap.wrap(
            notice.text, max(canvas.width - 6, 10), max_lines=canvas.height, placeholder="…"
        )
        lines[:0] = [("" if i else stamp, part, ink) for i, part in enumerate(parts)]
    for row, (stamp, text, ink) in enumerate(lines[-canvas.height :]):
        canvas.text(0, row, stamp, DIM)
        canvas.text(6, row, text, ink)


def _with_axis(canvas: Canvas, low: str, high: str) -> Canvas:
    for row in range(canvas.height):
        label = high if row == 0 else low if row == canvas.height - 1 else ""
        canvas.text(
            canvas.text(0, row, f"{label[: _AXIS_WIDTH - 1]:>5}", DIM), row, "┤" if label else "│", RULE
        )
    return canvas.part(Area(_AXIS_WIDTH, 0, canvas.width - _AXIS_WIDTH, canvas.height))


def _grade(share_of_limit: float, warning_from: float) -> int:
    return GOOD if share_of_limit < warning_from else WARNING if share_of_limit < 1 else BAD


def _age(age_s: float) -> str:
    if age_s == math.inf:
        return "-"
    return (
        f"{1000 * age_s:.0f}ms" if age_s < 0.999 else f"{age_s:.1f}s" if age_s < 99 else f"{age_s / 60:.0f}m"
    )
