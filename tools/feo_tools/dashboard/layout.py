"""Arranges one frame of the dashboard. It fits 80 x 24, and spends more room on the map and the charts."""

import math

from rich.color import ColorSystem

from feo_rt.pictures.overhead import vehicle_colour
from feo_rt.safety.phases import Phase
from feo_tools.dashboard import panels
from feo_tools.dashboard.canvas import (
    BAD,
    BAR,
    BRIGHT,
    DIM,
    GOOD,
    INFO,
    PAPER,
    RULE,
    TEXT,
    WARNING,
    Area,
    Canvas,
)
from feo_tools.dashboard.top_view import FOOTPRINT, UNSEEN, ZONE, TopView
from feo_tools.dashboard.view import FlightView

_SIDE_WIDTH = 37
_PHASE_COLOURS = {
    **dict.fromkeys(("search", "completed"), GOOD),
    **dict.fromkeys(("ready", "hold", "landed early"), WARNING),
    **dict.fromkeys(("descend", "no signal", "emergency stop", "refused"), BAD),
}


class Layout:
    def __init__(
        self, view: FlightView, keys: dict[str, str], colours: ColorSystem | None = ColorSystem.TRUECOLOR
    ) -> None:
        self._view, self._keys, self._top_view = view, keys, TopView(view, colours)

    def frame(self, width: int, height: int, prompt: str = "") -> Canvas:
        canvas = Canvas.blank(width, height)
        notice_rows = 1 if height < 30 else 3
        self._header(canvas.part(Area(0, 0, width, 1)))
        self._body(canvas.part(Area(1, 1, width - 2, height - 2 - notice_rows)))
        self._alerts(canvas.part(Area(1, height - 1 - notice_rows, width - 2, notice_rows)))
        self._footer(canvas.part(Area(0, height - 1, width, 1)), prompt)
        return canvas

    def _header(self, bar: Canvas) -> None:
        view, status = self._view, self._view.status
        bar.text(0, 0, " " * bar.width, paper=BAR)
        badge = f" {view.phase_name.upper():^14} "
        column = bar.text(0, 0, badge, PAPER, _PHASE_COLOURS.get(view.phase_name, INFO))
        column = bar.text(column + 1, 0, view.scenario.name[:20], BRIGHT) + 2
        if status is None:
            return
        duration_s, elapsed_s = status.search_duration_s, status.search_elapsed_s
        clock = (
            f" {min(elapsed_s, duration_s):.1f} / {duration_s:g} s " if duration_s else f" {elapsed_s:.1f} s "
        )
        bar.right_text(0, clock, BRIGHT)
        if duration_s:
            length = bar.width - column - len(f" {duration_s:.1f} / {duration_s:g} s ")
            done = round(length * min(max(elapsed_s / duration_s, 0.0), 1.0))
            bar.text(bar.text(column, 0, "━" * done, GOOD), 0, "━" * (length - done), RULE)

    def _body(self, body: Canvas) -> None:
        room = min(body.width - _SIDE_WIDTH - 1, round(0.6 * body.width))
        if room < 12 or body.height < 6:
            self._side(body)
            return
        width, height = self._top_view.fit(room, body.height - 1)
        self._top_view.draw(body.part(Area(0, 0, width, height)))
        self._legend(body.part(Area(0, height, max(width, min(room, 40)), 1)))
        left = max(width, min(room, 40)) + (1 if body.width < 90 else 2)
        self._side(body.part(Area(left, 0, body.width - left, body.height)))

    def _legend(self, row: Canvas) -> None:
        scenario, state = self._view.scenario, self._view.map
        entries = [("⠤⠤", vehicle_colour(0), "path"), ("⠄⠄", BRIGHT, "plan"), ("○", FOOTPRINT, "view")]
        if scenario.zones:
            entries.append(("░", ZONE, "zone"))
        if row.width >= 60:
            entries += [("█", UNSEEN, "unseen"), ("┄", ZONE, "fence")]
        column = 0
        for symbol, ink, label in entries:
            column = row.text(row.text(column, 0, symbol, ink), 0, f" {label} ", DIM) + (row.width > 50)
        lower, upper = scenario.spec.workspace.lower, scenario.spec.workspace.upper
        extent = f"{upper[0] - lower[0]:.4g} x {upper[1] - lower[1]:.4g} m"
        changed = f"map {state.map_version}" if state and state.map_version else ""
        note = next(
            (n for n in (f"{changed}  {extent}", changed or extent) if len(n) <= row.width - column), ""
        )
        row.right_text(0, note, WARNING if changed else DIM)

    def _side(self, side: Canvas) -> None:
        view, spaced = self._view, int(side.height >= 32)
        vehicle_rows = 1 + min(len(view.vehicles), max(side.height // 5, 1))
        panels.vehicles(side.part(Area(0, 0, side.width, vehicle_rows)), view)
        table_rows = self._tables(side, spaced)
        top = vehicle_rows + spaced
        if view.search and side.height >= 16:
            panels.search(side.part(Area(0, top, side.width, 1)), view)
            top += 1 + spaced
        rows = side.height - table_rows - top
        progress = panels.targets if view.scenario.spec.belief.enabled else panels.ergodicity
        for chart, share in ((panels.height, 0.33), (progress, 0.62), (panels.solve_time, 1.0)):
            height = round(rows * share)
            chart(side.part(Area(0, top, side.width, height - spaced)), view)
            top, rows = top + height, rows - height

    def _tables(self, side: Canvas, spaced: int) -> int:
        """Fill the bottom of the side: topics and, given room, services and coverage. Returns the rows."""
        view, large = self._view, side.height >= 32
        coverage_size = (
            self._top_view.fit(side.width - 40, side.height // 4) if large and side.width >= 56 else None
        )
        width = side.width - (coverage_size[0] + 2 if coverage_size else 0)
        shown = panels.shown_topics(view, occasional=large)
        topic_rows = 1 + math.ceil(len(shown) / panels.topic_columns(width))
        service_rows = 1 + spaced + len(view.health) if large and view.health else 0
        rows = min(
            max(topic_rows + service_rows, coverage_size[1] + 1 if coverage_size else 0), side.height // 2
        )
        tables = side.part(Area(0, side.height - rows, width, rows))
        panels.topics(tables.part(Area(0, 0, width, topic_rows)), view, shown)
        if service_rows:
            panels.services(tables.part(Area(0, topic_rows + spaced, width, service_rows)), view)
        if coverage_size:
            corner = side.part(Area(width + 2, side.height - rows, coverage_size[0], coverage_size[1] + 1))
            self._top_view.draw_coverage(panels.titled(corner, "coverage so far"))
        return rows

    def _alerts(self, area: Canvas) -> None:
        """Faults take the first row; what is left goes to the newest notices."""
        if faults := self._view.faults:
            area.text(area.text(0, 0, " FAULT ", PAPER, BAD) + 1, 0, ", ".join(faults), BAD)
            area = area.part(Area(0, 1, area.width, area.height - 1))
        if area.height:
            panels.notices(area, self._view)

    def _footer(self, bar: Canvas, prompt: str) -> None:
        bar.text(0, 0, f" {prompt}".ljust(bar.width), PAPER, BAD if prompt else BAR)
        if prompt:
            return
        phases = {vehicle.status.phase for vehicle in self._view.vehicles if vehicle.status}
        column, gap = 1, 2 if bar.width >= 90 else 1  # all the keys must fit 80 columns
        for key, label in self._keys.items():
            wanted = (label == "go" and Phase.READY in phases) or (label == "resume" and Phase.HOLD in phases)
            column = bar.text(column, 0, f" {key} ", PAPER if wanted else BRIGHT, WARNING if wanted else RULE)
            column = bar.text(column + 1, 0, label, BAD if "stop" in label else TEXT) + gap
