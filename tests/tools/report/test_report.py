import base64
import dataclasses
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import msgspec
import numpy as np
import pytest
from PIL import Image, ImageSequence

from feo_rt.model.load import load_scenario
from feo_rt.pictures.overhead import density_colours, full_scale, walls_and_furniture, zone_mask
from feo_rt.sensing.coverage import coverage_image
from feo_services.log.reader import LogReader
from feo_services.messages.base import Ack, Event
from feo_services.messages.streamer import Command
from feo_tools.cli import main
from feo_tools.drawing.solids import visible_zones_m
from feo_tools.report.history import MAP_CELLS, read_history
from feo_tools.report.page import figures, render_page
from synthetic_flight import busy_scenario, changed_map, curve, flight, write_log

MARKUP = '</script><img src="x" onerror="alert(1)">$&'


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
    assert history.progress.items[-1][1] == history.summary.ergodicity


def test_the_page_stands_alone_and_text_stays_text(tmp_path):
    ridge = load_scenario("terrain-ridge")
    files = msgspec.structs.replace(ridge.files, name=MARKUP, toml=f"# {MARKUP}\n{ridge.files.toml}")
    extra = [(1.0, Event(service=MARKUP, level="error", text=MARKUP))]
    history = history_of(tmp_path, dataclasses.replace(ridge, files=files), extra)
    page = Tags(render_page(history, history.source))
    assert [tag for tag, _ in page.tags].count("script") == 2
    assert all(
        value.startswith("data:") for _, a in page.tags for k, value in a.items() if k in ("src", "href")
    )
    assert page.text.count(MARKUP) >= 5
    assert "terrain" in page.text and "viewing direction" in page.text
    assert not any("nan" in attributes.get("d", "") for _, attributes in page.tags)


def test_zones_are_drawn_where_they_are():
    mask = zone_mask(busy_scenario(), busy_scenario().zones, 40, 40)  # cells of 0.1 m, from -2 m
    assert mask[4:11, 5:10].all() and mask[:, :20].sum() == 35
    assert mask[20, 34] and mask[:, 20:].sum() == pytest.approx(np.pi * 3**2, abs=4)


def test_a_table_is_no_pillar_and_both_keep_their_height():
    boxes = [{"lower": [1, y, 0], "upper": [1.5, y + 0.4, top]} for y, top in ((1.0, 0.4), (-1.0, 2.5))]
    room = load_scenario("lab", {"keep_out.boxes": boxes})
    walls, furniture = walls_and_furniture(room)
    assert (walls.boxes_m[:, 5].tolist(), furniture.boxes_m[:, 5].tolist()) == ([2.5], [0.4])
    assert visible_zones_m(room)[0][:, 5].tolist() == [0.4, 2.5]


def test_an_even_map_is_dark_and_a_peak_is_bright():
    even, peaked = np.ones((8, 8)), load_scenario("lab").map.image(64)
    assert (
        density_colours(even, full_scale(even)).max()
        < 130
        < density_colours(peaked, full_scale(peaked)).max()
    )


def test_a_comparison_keeps_text_as_text_and_says_when_maps_differ(tmp_path, capsys):
    lab, ridge = load_scenario("lab"), load_scenario("terrain-ridge")
    logs = [
        str(write_log(tmp_path / name, each, flight(each, 1.0)))
        for name, each in (("a.mcap", lab), ("<img>$x", ridge))
    ]
    assert main(["report", *logs, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    page = Tags(Path(result["report"]).read_text(encoding="utf-8"))
    assert [each["log"] for each in result["flights"]] == logs
    assert "img" not in dict(page.tags) and "the map or workspace of <img>$x is not the first's" in page.text


@pytest.mark.parametrize("command", ["report a.mcap", "plan lab --starts 1 --duration 1"])
def test_a_video_shows_the_search_moving(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_log(tmp_path / "a.mcap", busy_scenario(), flight(busy_scenario(), 1.0))
    assert main([*command.split(), "--video", "f.avi"]) == 2
    assert "Use .gif or .webp" in capsys.readouterr().err
    assert main([*command.split(), "--video", "f.gif"]) == 0
    with Image.open("f.gif") as video:
        frames = [np.array(frame.convert("RGB"))[50:-50, :400] for frame in ImageSequence.Iterator(video)]
    changed = [(frame != frames[0]).any(axis=2).sum() for frame in frames]
    assert len(frames) > 10 and changed[-1] > changed[3] > 0


def test_a_repeated_go_is_listed_once_and_a_teams_events_name_their_vehicle(tmp_path):
    extra = [(0.5 * count, Command(request_id=str(count), action="go")) for count in (1, 2, 3)]
    extra += [(1.6, Ack(request_id="3", accepted=False, reason="the flight has already begun"))]
    extra += [(2.0, Event(vehicle=1, service="streamer", level="error", text="link_lost: land"))]
    texts = [entry.text for entry in history_of(tmp_path, busy_scenario(), extra).entries]
    assert texts[1:] == ["go", "Vehicle 1: the radio link was lost (link_lost: land)"]


def test_seen_by_area_is_what_an_even_map_would_give(tmp_path):
    peaked, even = load_scenario("lab"), load_scenario("lab", {"map": None})
    shown = {name: value for name, value, _ in figures(history_of(tmp_path, peaked))}
    (tmp_path / "a.mcap").unlink()
    assert shown["Seen, by area"] == f"{history_of(tmp_path, even).summary.search.seen:.1%}"
    assert shown["Seen, by area"] != shown["Seen, map-weighted"]


def test_ground_never_seen_stands_out_wherever_the_map_is_high_or_low(tmp_path):
    history = history_of(tmp_path, load_scenario("lab"))
    page = Tags(render_page(history, history.source))
    [url] = [
        attributes["src"] for _, attributes in page.tags if attributes.get("alt") == "What was never seen"
    ]
    colours = np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2])))) / 255
    luminance = ((colours + 0.055) / 1.055) ** 2.4 @ [0.2126, 0.7152, 0.0722] + 0.05  # as WCAG defines it
    unseen = (history.summary.tally.missed == 1).T[::-1]
    assert luminance[unseen].min() / luminance[~unseen].max() > 7
    assert "never seen, from low to high" in page.text


def test_a_flight_cut_short_does_not_seem_to_find_sooner(tmp_path):
    lab = load_scenario("lab")
    logs = [str(write_log(tmp_path / f"{length}.mcap", lab, flight(lab, length))) for length in (8.0, 2.0)]
    assert main(["report", *logs, "--out", str(tmp_path / "r.html")]) == 0
    text = Tags((tmp_path / "r.html").read_text(encoding="utf-8")).text
    whole_s, short_s = map(float, re.search(r"a miss counts as 8.0 s(\S+)\ss(\S+)\ss", text).groups())
    assert whole_s < short_s < 8 and "lasted only 2.0 s of 8.0 s" in text
