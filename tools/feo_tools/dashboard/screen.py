"""The dashboard as a flight loop uses it: feed it messages, and call `update` ten times a second or more."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TextIO

from rich.console import COLOR_SYSTEMS, Console
from rich.control import Control

from feo_rt.config.rig import Rig
from feo_rt.model.scenario import Scenario
from feo_rt.safety.phases import Phase
from feo_services.messages.base import Message
from feo_services.messages.streamer import OperatorAction
from feo_services.messages.topics import TOPICS
from feo_tools.command_line.output import printable, unescaped
from feo_tools.dashboard.canvas import Canvas
from feo_tools.dashboard.layout import Layout
from feo_tools.dashboard.terminal import Output, read_keys, single_keys
from feo_tools.dashboard.view import FlightView

_FRAME_PERIOD_S = 0.2
_REPAINT_PERIOD_S = 5.0  # wipes what other processes may have printed over the picture
_LINE_PERIOD_S = 2.0
_STOP_WINDOW_S = 1.5
_ACTIONS: dict[str, OperatorAction] = {"g": "go", "h": "hold", "r": "resume", "b": "home", "l": "land"}
_WRAP_OFF, _WRAP_ON = "\x1b[?7l", "\x1b[?7h"  # so that the last cell does not scroll the screen


class Screen:
    """Plain status lines."""

    subscriptions = tuple(topic.schema for topic in TOPICS)

    def __init__(self, view: FlightView, output: Output) -> None:
        self._view, self._output = view, output
        self._next_notice = 0
        self._last_line_s = -math.inf
        self._last_headline = ""

    @property
    def flight_is_done(self) -> bool:
        return self._view.status is not None and self._view.status.phase is Phase.DONE

    def feed(self, message: Message, now_s: float) -> None:
        self._view.feed(message, now_s)

    def note(self, text: str, level: str = "info") -> None:
        self._view.note(text, level)

    def update(self, now_s: float) -> list[OperatorAction]:
        """Show what is due, and return what the operator asked for."""
        self._view.advance(now_s)
        self._print_notices()
        faults = self._view.faults
        headline = f"{self._view.phase_name} {faults}"
        if self._view.status and (
            headline != self._last_headline or now_s - self._last_line_s >= _LINE_PERIOD_S
        ):
            self._last_headline, self._last_line_s = headline, now_s
            self._print(self._view.elapsed_s, status_line(self._view))
        return []

    def close(self) -> None:
        self._print_notices()

    def _print_notices(self, levels: tuple[str, ...] = ("info", "warning", "error")) -> None:
        for notice in self._view.notices:
            if notice.number >= self._next_notice and notice.level in levels:
                self._next_notice = notice.number + 1
                label = "" if notice.level == "info" else f"{notice.level}: "
                self._print(notice.elapsed_s, label + notice.text)

    def _print(self, elapsed_s: float, text: str) -> None:
        self._output.write(f"{elapsed_s:6.1f} s  {printable(text)}\n")


class FullScreen(Screen):
    def __init__(
        self, view: FlightView, output: Output, console: Console, keyboard: int | None, keys: dict[str, str]
    ) -> None:
        super().__init__(view, output)
        self._console, self._keyboard, self._keys = console, keyboard, keys
        self._colours = None if console.no_color else COLOR_SYSTEMS.get(console.color_system or "")
        self._layout: Layout | None = Layout(view, keys, self._colours)
        self._shown: Canvas | None = None
        self._drawn_s = self._repainted_s = self._stop_armed_s = -math.inf
        output.write(f"{Control.alt_screen(True)}{Control.show_cursor(False)}{_WRAP_OFF}")

    def update(self, now_s: float) -> list[OperatorAction]:
        self._view.advance(now_s)
        typed = read_keys(self._keyboard) if self._keyboard is not None else ""
        actions = [action for key in typed if (action := self._press(key, now_s))]
        if self._layout is None:
            super().update(now_s)
        elif (typed or now_s - self._drawn_s >= _FRAME_PERIOD_S) and not self._output.busy:
            try:
                self._draw(self._layout, now_s)
            except Exception as error:  # a fault in a picture must not take the flight's supervisor down
                self.note(f"the dashboard could not be drawn ({error!r}); its keys still work", "error")
                self.close()
        return list(dict.fromkeys(actions))

    def close(self) -> None:
        """Give the terminal back, and repeat the warnings that would vanish with the picture."""
        if self._layout is not None:
            self._layout = None
            self._output.write(
                f"{Control.clear()}{_WRAP_ON}{Control.show_cursor(True)}{Control.alt_screen(False)}"
            )
        self._print_notices(("warning", "error"))

    def _press(self, key: str, now_s: float) -> OperatorAction | None:
        if key == "q" and key in self._keys:
            raise KeyboardInterrupt
        if key == "x" and "x x" in self._keys:
            confirmed, self._stop_armed_s = now_s - self._stop_armed_s <= _STOP_WINDOW_S, now_s
            return "stop" if confirmed else None
        self._stop_armed_s = -math.inf
        return _ACTIONS.get(key) if key in self._keys else None

    def _draw(self, layout: Layout, now_s: float) -> None:
        if now_s - self._repainted_s >= _REPAINT_PERIOD_S:
            self._shown, self._repainted_s = None, now_s
        armed = now_s - self._stop_armed_s <= _STOP_WINDOW_S
        prompt = "Press x again to CUT THE MOTORS. The vehicle will fall." if armed else ""
        frame = layout.frame(*self._size(), prompt)
        parts, cursor = [], (-1, -1)
        for column, row, (text, style, _) in frame.runs(self._shown):
            if (column, row) != cursor:
                parts.append(f"\x1b[{row + 1};{column + 1}H")
            parts.append(style.render(text, color_system=self._colours) if style else text)
            cursor = column + len(text), row
        self._output.write("".join(parts))
        self._shown, self._drawn_s = frame, now_s

    def _size(self) -> tuple[int, int]:
        try:
            columns, rows = os.get_terminal_size(self._console.file.fileno())
        except OSError:
            columns = rows = 0
        return min(columns or 80, 400), min(rows or 24, 150)


def status_line(view: FlightView) -> str:
    parts, status = [f"{view.phase_name:10}"], view.status
    if status and status.search_elapsed_s:
        limit = f"/{status.search_duration_s:g}" if status.search_duration_s else ""
        parts.append(f"{status.search_elapsed_s:.1f}{limit} s")
    if heights := [f"{v.state.position_m[2]:z.2f}" for v in view.vehicles if v.state]:
        parts.append(f"z {' '.join(heights)} m")
    if view.ergodicity:
        parts.append(f"ergodicity {view.ergodicity:.2e}")
    if search := view.search:
        parts.append(f"seen {search.seen:.0%}")
    if view.replans and view.phase_name == "search":
        parts.append(f"solve {view.replans[-1].solve_ms:.1f} ms")
    if voltages := [v.telemetry.battery_v for v in view.vehicles if v.telemetry]:
        parts.append(f"battery {min(voltages):.2f} V")
    if view.faults:
        parts.append(f"FAULT {', '.join(view.faults)}")
    return "  ".join(parts).rstrip()


@contextmanager
def open_screen(
    scenario: Scenario,
    rig: Rig,
    headless: bool = False,
    commands: bool = True,
    can_quit: bool = False,
    stream: TextIO | None = None,
) -> Iterator[Screen]:
    """The full dashboard on a terminal that can show it, else status lines. Standard output is left alone.

    With `can_quit`, the q key raises KeyboardInterrupt.
    """
    stream = unescaped(stream or sys.stderr)
    view, console = FlightView(scenario, rig), Console(file=stream)
    capable = stream.isatty() and not console.is_dumb_terminal and console.encoding.startswith("utf")
    with ExitStack() as stack:
        output = stack.enter_context(closing(Output(stream)))
        screen = Screen(view, output)
        if capable and not headless:
            keyboard = stack.enter_context(single_keys(sys.stdin))
            keys = {**_ACTIONS, "x x": "emergency stop"} if commands else {}
            keys |= {"q": "quit"} if can_quit else {}
            screen = FullScreen(view, output, console, keyboard, keys if keyboard is not None else {})
        yield stack.enter_context(closing(screen))
