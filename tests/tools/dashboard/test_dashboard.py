import io
import os
import pty
import select
import sys
import termios
import threading
import time

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt.model.load import load_scenario, with_overrides
from feo_services.messages.base import Event
from feo_services.messages.mocap import State
from feo_services.messages.payload import TargetFound
from feo_services.messages.planner import Memory
from feo_tools.dashboard.canvas import Canvas
from feo_tools.dashboard.layout import Layout
from feo_tools.dashboard.screen import open_screen
from feo_tools.dashboard.view import FlightView
from synthetic_flight import START_S, busy_scenario, changed_map, flight, rig_for

LAB = load_scenario("lab")
KEYS = {"g": "go", "h": "hold", "r": "resume", "b": "home", "l": "land", "x x": "emergency stop", "q": "quit"}


def view_at(scenario, search_s, extra=()):
    view = FlightView(scenario, rig_for(scenario))
    for message in flight(scenario, extra=extra):
        if message.time_s <= START_S + search_s + 1e-9:
            view.feed(message, message.time_s)
    return view


def lines(canvas):
    return ["".join(map(chr, row)) for row in canvas.cells[..., 0]]


def picture(view, width=80, height=24):
    return "\n".join(lines(Layout(view, KEYS).frame(width, height)))


def test_everything_fits_80_by_24():
    shown = picture(view_at(LAB, 1.1))
    wanted = ["SEARCH", "1.1 / 3 s", "height", "ergodicity", "1.13e-01", "of 20 ms", "2.0 cm", "4.09 V", "●"]
    wanted += ["state", "status", "plan", "FAULT", "mocap_lost", "emergency stop", "quit"]
    assert [text for text in wanted if text not in shown] == []


def test_more_room_shows_more():
    shown = picture(view_at(LAB, 2.0), 180, 48)
    assert all(text in shown for text in ("services", "150 MB", "coverage so far", "streamer: searching"))


def test_160_by_48_has_the_fence_and_the_coverage_and_no_stale_news():
    view = FlightView(LAB, rig_for(LAB))
    view.feed(Event(service="planner", level="info", text="compiling"), START_S - 1)
    assert "compiling" in picture(view, 160, 48)
    for message in flight(LAB, 0.5):
        view.feed(message, message.time_s)
    shown = picture(view, 160, 48)
    assert "┌┄┄" in shown and "coverage so far" in shown and "compiling" not in shown


def test_the_operators_own_hold_is_no_fault():
    view = view_at(LAB, 0.5)
    view.feed(msgspec.structs.replace(view.status, faults=("operator_hold",)), view.now_s)
    assert "FAULT" not in picture(view)


def test_the_vehicle_is_drawn_where_it_is():
    view = view_at(LAB, 0.0)
    view.feed(State(vehicle=0, measured=True, last_measured_s=START_S, position_m=(1.05, 1.5, 0.5)), START_S)
    assert (
        picture(view).splitlines()[1 + 2][1 + 30] == "●"
    )  # the map is 40 x 20 cells, one in from the corner


def test_teams_zones_changed_maps_and_terrain_show():
    team = busy_scenario()
    before, after = (
        Layout(view_at(team, s, [(2.0, changed_map(team))]), KEYS).frame(80, 24) for s in (1.9, 2.0)
    )
    assert all(text in "".join(lines(after)) for text in ("0 search", "1 search", "░░░", "map 1"))
    assert after.cells[5, 31, 2] >> 16 > 200 > before.cells[5, 31, 2] >> 16  # the new peak is red
    terrain = picture(view_at(load_scenario("terrain-ridge"), 2.0))
    assert "m over ground" in terrain and "↑" in terrain  # yaw is 77 degrees


def test_a_target_search_shows_its_finds_in_place_of_ergodicity():
    found = TargetFound(place_m=(1.0, -0.5), probability=0.9)
    shown = picture(view_at(with_overrides(LAB, {"belief.enabled": True}), 2.0, [(1.0, found)]))
    assert "★ x 1.00 m, y -0.50 m" in shown and shown.count("★") == 2 and "ergodicity" not in shown


def test_a_silent_streamer_is_not_shown_as_searching():
    view = view_at(LAB, 2.0)
    view.advance(START_S + 4.0)
    assert "NO SIGNAL" in picture(view) and "2.0s" in picture(view)


CORRIDOR = with_overrides(LAB, {"workspace.upper": [60.0, 2.0]})
ODD_VIEWS = [FlightView(LAB, rig_for(LAB)), view_at(busy_scenario(), 3.1), view_at(CORRIDOR, 1.1)]


@given(st.integers(1, 260), st.integers(1, 70), st.sampled_from(ODD_VIEWS))
def test_any_terminal_size_draws(width, height, view):
    frame = Layout(view, KEYS).frame(width, height)
    assert sum(len(segment.text) for _, _, segment in frame.runs(None)) == width * height


def test_wild_messages_draw_and_no_control_character_gets_through():
    view = view_at(LAB, 1.5)
    plan, state = view.vehicles[0].plan, view.vehicles[0].state
    wild = [
        msgspec.structs.replace(plan, preview=b"\xff" * 50),
        msgspec.structs.replace(state, position_m=(1e14, -1e14, 1e14), time_s=0.5),
        msgspec.structs.replace(view.replans[-1], solve_ms=float("inf"), flown_ergodicity=float("nan")),
        msgspec.structs.replace(changed_map(LAB), image=b"abc"),
        Memory(coverage_sum=b"\xff" * 800, coverage_count=1.0, target=b"", map_version=0),
        Event(service="x", level="error", text="[red]a\x1b[2J\n漢[/red]"),
    ]
    for message in wild:
        view.feed(message, START_S + 1.5)
    assert "[red]a?[2J ?[/red]" in picture(view, 180, 48)


def test_only_changed_cells_are_sent():
    before, after = Canvas.blank(10, 3), Canvas.blank(10, 3)
    after.text(after.text(2, 1, "ab", 0xFF0000), 1, "c")
    assert [(x, y, s.text) for x, y, s in after.runs(before)] == [(2, 1, "ab"), (4, 1, "c")]


def test_without_a_terminal_it_prints_plain_lines():
    stream = io.StringIO()
    with open_screen(LAB, rig_for(LAB), stream=stream) as screen:
        for message in flight(LAB):
            screen.feed(message, message.time_s)
            assert screen.update(message.time_s) == []
    printed = stream.getvalue()
    assert "\x1b" not in printed and len(printed.splitlines()) < 8
    assert all(text in printed for text in ("streamer: searching", "FAULT mocap_lost", "completed"))


@pytest.fixture
def terminal(monkeypatch):
    """Our end of a pseudo-terminal, and the dashboard's."""
    ours, theirs = pty.openpty()
    with os.fdopen(theirs, "w", encoding="utf-8") as stream:
        monkeypatch.setenv("TERM", "xterm-256color")
        monkeypatch.setattr(sys, "stdin", stream)
        monkeypatch.setattr(os, "tcgetpgrp", lambda _: os.getpgrp())
        yield ours, stream
        os.close(ours)


def keep_reading(descriptor, received):
    def read():
        while b"\x1b[?1049l" not in received:
            received.extend(os.read(descriptor, 65536))

    thread = threading.Thread(target=read, daemon=True)
    thread.start()
    return thread


def test_keys_become_commands_and_the_terminal_is_given_back(terminal):
    (ours, stream), received = terminal, bytearray()
    before, reader = termios.tcgetattr(stream), keep_reading(ours, received)
    with open_screen(LAB, rig_for(LAB), stream=stream) as screen:

        def press(keys, now_s):
            os.write(ours, keys.encode())
            select.select([stream], [], [], 10)
            return screen.update(now_s)

        assert [press(key, 1.0) for key in "gHrbl"] == [["go"], ["hold"], ["resume"], ["home"], ["land"]]
        assert press("\x1b[H", 2.0) == press("pasted: xx land", 2.0) == press("q", 2.0) == []
        assert [press("x", now_s) for now_s in (3.0, 6.0, 6.5)] == [[], [], ["stop"]]
        for frame in range(1, 2000):  # frames are skipped while the terminal is behind
            if b"emergency stop" in received:
                break
            screen.update(10.0 * frame)
            time.sleep(0.01)
    reader.join(10)
    assert termios.tcgetattr(stream) == before and b"emergency stop" in received and not reader.is_alive()


def test_a_terminal_that_takes_no_output_blocks_neither_the_loop_nor_the_keys(terminal):
    ours, stream = terminal
    with open_screen(LAB, rig_for(LAB), stream=stream) as screen:
        for frame in range(30):
            screen.update(10.0 * frame)  # each is a whole repaint; a few fill the terminal's buffer
            time.sleep(0.002)
        os.write(ours, b"l")
        select.select([stream], [], [], 10)
        assert screen.update(400.0) == ["land"]
        reader = keep_reading(ours, bytearray())
    reader.join(10)  # before its descriptor is closed
