"""`feo watch` as a process, on a made-up flight that the test publishes at its own pace."""

import http.client
import json
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from browser_pages import SCREENS, assert_fits_and_can_be_read, browser, needs_browser, pictures  # noqa: F401
from feo_rt.model.load import with_overrides
from feo_services.bus.pubsub import Publisher
from feo_services.launcher.stage import Stage
from feo_services.log.reader import LogReader
from feo_services.log.writer import LogWriter
from feo_services.messages.base import Event
from feo_services.messages.flight import Flight
from feo_services.messages.payload import TargetFound
from feo_tools.cli import main
from feo_tools.report.history import read_history
from feo_tools.report.page import changing_parts
from feo_tools.watch.live import LiveFlight
from feo_tools.watch.server import PageServer
from live_flight import Launched
from private_bus import eventually, idle_rig, runtime  # noqa: F401
from synthetic_flight import START_S, busy_scenario, changed_map, curve, flight, write_log

TEAM = with_overrides(busy_scenario(), {"belief.enabled": True})
MARKUP = '<img src="x" onerror="alert(1)">'
EXTRA = [
    (0.5, TargetFound(place_m=(0.5, -0.5), probability=0.99)),
    (2.0, changed_map(TEAM)),
    (2.2, Event(vehicle=1, service="streamer", level="error", text=MARKUP)),
]


class MadeUpFlight:
    def __init__(self, stack, log_path):
        self.flight = Flight(TEAM.files, idle_rig(), log_path=str(log_path))
        self._writer = stack.enter_context(
            LogWriter(log_path, TEAM.files, self.flight.rig, self.flight.flight_id)
        )
        self._publisher = Publisher(stack.enter_context(Stage(self.flight)).bus, "launcher")
        self._messages = list(flight(TEAM, 4.0, EXTRA))

    def fly_until(self, search_s):
        while self._messages and self._messages[0].time_s <= START_S + search_s + 1e-6:
            message = self._messages.pop(0)
            self._writer.write(message, message.time_s)
            self._publisher.send(message)
        self._writer.flush()


@contextmanager
def watching():
    command = [sys.executable, "-m", "feo_tools", "watch", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0], process
        finally:
            process.terminate()


def get(address, path="/", method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


@pytest.fixture
def served():
    live = LiveFlight(Flight(TEAM.files, idle_rig()))
    with PageServer(socket.create_server(("127.0.0.1", 0))) as server:
        server.answer = live.answer
        yield live, f"http://127.0.0.1:{server.socket.getsockname()[1]}/"


@needs_browser
@pytest.mark.usefixtures("runtime")
def test_a_late_join_a_reload_and_the_end_on_both_screens(browser, tmp_path):  # noqa: F811
    pages, complaints = [browser.new_page(**screen) for screen in SCREENS.values()], []
    with ExitStack() as stack:
        made_up = MadeUpFlight(stack, tmp_path / "a.mcap")
        made_up.fly_until(1.5)
        address, process = stack.enter_context(watching())
        for page in pages:
            page.on("pageerror", lambda error: complaints.append(str(error)))
            page.goto(address)
            expect(page.locator("#clock")).to_have_text(re.compile(r"1\.[45] s"))
            expect(page.locator(".verdict.find")).to_contain_text("At x 0.50 m, y -0.50 m")
            expect(page.locator(".verdicts")).to_contain_text("Vehicle 1 is in the air: search")
            expect(page.locator(".timeline")).to_contain_text("Vehicle 1: mocap lost")
            for _ in range(300):  # plans come with the page's first update
                if page.evaluate("Boolean(flights[0].vehicles[0].plan)"):
                    break
                page.wait_for_timeout(100)
            assert page.evaluate("flights[0].vehicles.map((each) => each.plan?.length)") == [50, 50]
        before = pictures(pages[0], "canvas")
        made_up.fly_until(3.0)
        pages[1].reload()
        for page in pages:
            expect(page.locator("#clock")).to_have_text("3.0 s")
            expect(page.locator("#map-version")).to_have_text("over the belief")
            expect(page.locator(".scroll")).to_contain_text(f"Vehicle 1: {MARKUP}")
            x_m = float(re.search(r"Vehicle 1: search, x (\S+) m", page.inner_text("#readout"))[1])
            assert x_m == pytest.approx(curve(TEAM, 1, 2.9)[0], abs=0.06)
            assert_fits_and_can_be_read(page)
        assert all(old != new for old, new in zip(before, pictures(pages[0], "canvas"), strict=True))
        pages[0].locator("#time").fill("1")
        made_up.fly_until(9.0)
        for page in pages:
            expect(page.locator(".outcome")).to_have_text("completed")
        assert pages[0].inner_text("#clock") == "1.0 s"
        pages[0].click("#follow")
        expect(pages[0].locator("#clock")).to_have_text("4.0 s")
        process.terminate()
        expect(pages[1].locator("#lost")).to_contain_text("its live view has closed")
        assert process.wait(30) == 0
    assert complaints == []


@pytest.mark.usefixtures("runtime")
def test_it_waits_for_a_flight_and_then_follows_the_next(tmp_path):
    with watching() as (address, _):
        assert "Waiting for a flight" in get(address)[1]
        for name in ("a.mcap", "b.mcap"):
            with ExitStack() as stack:
                made_up = MadeUpFlight(stack, tmp_path / name)
                made_up.fly_until(0.5)
                eventually(lambda wanted=made_up.flight.flight_id: wanted in get(address, "/recent")[1], 60)


def test_the_live_page_ends_as_the_report_even_if_messages_come_twice(served, tmp_path):
    (live, address), messages = served, list(flight(TEAM, 3.0, EXTRA))
    live.feed(messages[:700] + messages[500:])
    live.end()
    report = changing_parts(read_history(LogReader(write_log(tmp_path / "a.mcap", TEAM, messages))), [])
    parts = json.loads(get(address, "/whole")[1])["parts"]
    for name in ("outcome", "warnings", "verdicts", "figures", "entries", "missed"):
        assert parts[name] == report[name]


def test_a_late_join_without_the_log_says_what_it_missed(served):
    live, address = served
    live.feed(message for message in flight(TEAM, 3.0) if message.time_s >= START_S + 2)
    assert "joined after 2.0 s of search" in get(address)[1]


def test_the_page_goes_on_when_positions_stop(served):
    live, address = served
    live.feed(m for m in flight(TEAM, 3.0) if type(m).__name__ != "State" or m.time_s < START_S + 1)
    vehicle = json.loads(get(address, "/recent")[1])["vehicles"][0]
    assert vehicle["times"][-1] > 2.7 and vehicle["poses"][-1][0] is None


def test_it_serves_its_three_answers_and_takes_nothing(served):
    live, address = served
    status, page = get(address)
    assert status == 200 and live.rig.vehicles[0].uri not in page
    assert [get(address, method=method)[0] for method in ("POST", "PUT", "DELETE")] == [501] * 3
    assert get(address, "/scenario.toml")[0] == 404
    assert get(address, Host="another-site.invalid")[0] == 403
    assert get(address, Host="localhost:1")[0] == 200


def test_stalled_and_vanished_browsers_hold_up_neither_the_feed_nor_other_browsers(served, capsys):
    live, address = served
    with ExitStack() as stack:
        for request in (b"", b"GET /who", b"GET /whole HTTP/1.0\r\n\r\n") * 5:
            client = stack.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
            client.connect(("127.0.0.1", urlsplit(address).port))
            client.sendall(request)
        live.feed(flight(TEAM, 2.0))
        assert json.loads(get(address, "/recent")[1])["duration"] == pytest.approx(2.02)
    time.sleep(0.1)
    assert get(address)[0] == 200 and capsys.readouterr().err == ""


def test_a_bad_address_is_refused_before_anything_flies(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert main(["fly", "lab", "--sim", "--watch", "--port", port]) == 2
        assert f"port {port} is in use" in capsys.readouterr().err
        assert main(["fly", "lab", "--sim", "--port", port]) == 2
        assert "Add --watch" in capsys.readouterr().err


@needs_browser
@pytest.mark.realtime
def test_fly_serves_its_own_view_until_the_landing_is_shown(browser, tmp_path):  # noqa: F811
    with Launched(tmp_path, *"fly lab --sim --headless --json --watch --port 0".split()) as launched:  # noqa: SIM905
        address = eventually(lambda: re.search(r"http://\S+", launched.stderr), 60)[0]
        launched.wait_for_phase("search")
        page = browser.new_page(**SCREENS["phone"])
        page.goto(address)
        expect(page.locator("#readout")).to_contain_text("Vehicle 0")
        assert launched.feo("land").returncode == 0
        expect(page.locator(".verdict")).to_contain_text("The vehicle landed")
        assert launched.finish()["landing"] in page.inner_text(".verdict")
