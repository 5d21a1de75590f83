import dataclasses
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import msgspec
import numpy as np
import pytest

from feo_rt.model.load import load_scenario
from feo_rt.pictures.overhead import zone_mask
from feo_rt.sensing.coverage import coverage_image
from feo_services.log.reader import LogReader
from feo_services.messages.base import Event
from feo_services.messages.streamer import Command
from feo_tools.report.history import MAP_CELLS, read_history
from feo_tools.report.page import render_page
from synthetic_flight import busy_scenario, changed_map, curve, flight, write_log

MARKUP = '</script><img src="x" onerror="alert(1)">$&'
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


def history_of(tmp_path, scenario, extra=()):
    return read_history(LogReader(write_log(tmp_path / "a.mcap", scenario, flight(scenario, extra=extra))))


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_history_has_phases_faults_commands_maps_and_coverage(tmp_path):
    team = busy_scenario()
    extra = [(0.5, Command(request_id="1", action="resume")), (2.05, changed_map(team, keep_coverage=0.0))]
    history = history_of(tmp_path, team, extra)
    [fault] = history.vehicles[1].faults
    assert (fault.name, fault.since_s, fault.until_s) == (
        "mocap_lost",
        pytest.approx(1.0),
        pytest.approx(1.2),
    )
    assert [stretch.name for stretch in history.vehicles[0].phases] == ["search", "done"]
    assert [entry.kind for entry in history.entries] == ["info", "command", "map"]
    since_change = np.vstack([curve(team, vehicle, 0.1 * np.arange(21, 31)) for vehicle in (0, 1)])
    assert history.coverage == pytest.approx(coverage_image(team, since_change, MAP_CELLS), abs=0.1)
    assert history.ergodicity.items[-1][1] == history.summary.ergodicity


def test_the_page_stands_alone_and_text_stays_text(tmp_path):
    ridge = load_scenario("terrain-ridge")
    files = msgspec.structs.replace(ridge.files, name=MARKUP, toml=f"# {MARKUP}\n{ridge.files.toml}")
    extra = [(1.0, Event(service=MARKUP, level="error", text=MARKUP))]
    page = Tags(render_page(history_of(tmp_path, dataclasses.replace(ridge, files=files), extra)))
    assert [tag for tag, _ in page.tags].count("script") == 2
    assert all(
        value.startswith("data:") for _, a in page.tags for k, value in a.items() if k in ("src", "href")
    )
    assert page.text.count(MARKUP) >= 5
    assert "terrain" in page.text and "viewing direction" in page.text
    assert not any("nan" in attributes.get("d", "") for _, attributes in page.tags)


def test_zones_are_drawn_where_they_are():
    mask = zone_mask(busy_scenario(), 40, 40)  # cells of 0.1 m, from -2 m
    assert mask[4:11, 5:10].all() and mask[:, :20].sum() == 35
    assert mask[20, 34] and mask[:, 20:].sum() == pytest.approx(np.pi * 3**2, abs=4)


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome")
def test_the_slider_works_in_a_browser(tmp_path):
    team, path = busy_scenario(), tmp_path / "a.html"
    move = "<script>slider.value = 2.5; slider.dispatchEvent(new Event('input'));</script></body>"
    page = render_page(history_of(tmp_path, team, [(2.0, changed_map(team))]))
    path.write_text(page.replace("</body>", move), encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    command = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", path.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    x_m = float(re.search(r"Vehicle 1: search, x (\S+) m", shown)[1])
    assert x_m == pytest.approx(curve(team, 1, 2.5)[0], abs=0.01)
    assert ">over map 1<" in shown and ">2.5 s</output>" in shown
