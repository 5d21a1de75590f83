import re
from itertools import combinations

import pytest
from playwright.sync_api import expect

from browser_pages import SCREENS, assert_fits_and_can_be_read, browser, needs_browser, pictures, swipe  # noqa: F401
from feo_rt.model.load import load_scenario
from feo_services.messages.base import Event
from feo_services.messages.payload import TargetFound
from feo_tools.cli import main
from synthetic_flight import busy_scenario, changed_map, curve, flight, write_log

TEAM, RIDGE = busy_scenario(), load_scenario("terrain-ridge")

pytestmark = needs_browser


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    for index, each in enumerate((TEAM, RIDGE)):
        extra = [(2.0, changed_map(each)), (1.5, TargetFound(place_m=(0.5, 0.5), probability=0.99))]
        extra += [
            (1.0, Event(service="planner", level=level, text=level)) for level in ("error", "warning") * 2
        ]
        write_log(folder / f"{index}.mcap", each, flight(each, extra=extra))
    for logs in (["0.mcap"], ["0.mcap", "1.mcap"]):
        assert main(["report", *(str(folder / log) for log in logs)]) == 0
    return folder


@pytest.fixture
def opened(browser, reports):  # noqa: F811
    """Opens a report. The page may load nothing and complain of nothing."""
    pages, complaints, loaded = [], [], []

    def open_page(name, screen="desktop"):
        pages.append(page := browser.new_page(offline=True, **SCREENS[screen]))
        page.on(
            "console", lambda message: complaints.append(message.text) if message.type == "error" else None
        )
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: loaded.append(request.url))
        page.goto((reports / name).as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert complaints == []
    assert len([url for url in loaded if not url.startswith("data:")]) == len(pages)


def drag(page, pixels):
    canvas = page.locator("canvas.space").first
    canvas.hover(position={"x": 150, "y": 150})
    page.mouse.down()
    canvas.hover(position={"x": 150 + pixels, "y": 150})
    page.mouse.up()


def test_one_flight_seeks_turns_and_plays(opened):
    page = opened("0.html")
    page.locator("#time").fill("2.5")
    x_m = float(re.search(r"Vehicle 1: search, x (\S+) m", page.inner_text("#readout"))[1])
    assert x_m == pytest.approx(curve(TEAM, 1, 2.5)[0], abs=0.01)
    assert (page.inner_text("#map-version"), page.inner_text("#clock")) == ("over map 1", "2.5 s")
    before = pictures(page)
    assert pictures(page) == before
    drag(page, 100)
    turned = pictures(page)
    assert turned != before
    page.click("#play")
    expect(page.locator("#clock")).to_have_text("3.0 s", timeout=30_000)
    assert pictures(page) != turned


def test_compared_flights_turn_and_play_together(opened):
    page = opened("0-compared.html")
    assert page.locator(".compared th").all_inner_texts() == ["", "0.mcap", "1.mcap"]
    page.locator("#time").fill("2.5")
    before = pictures(page)
    drag(page, 100)
    turned = pictures(page)
    page.click("#play")
    expect(page.locator("#clock")).to_have_text("3.0 s", timeout=30_000)
    assert [len(set(views)) for views in zip(before, turned, pictures(page), strict=True)] == [3, 3]


@pytest.mark.parametrize("screen", SCREENS)
def test_the_page_can_be_read_and_hides_no_mark(opened, screen):
    page = opened("0.html", screen)
    assert_fits_and_can_be_read(page)
    assert page.locator(".verdict").last.bounding_box()["y"] < 500
    marks = [mark.bounding_box() for mark in page.locator(".mark").all()]
    assert page.inner_text(".mark.error") == "2" and page.locator(".mark.find").count() == 1
    assert all(max(abs(a[axis] - b[axis]) for axis in "xy") >= 15 for a, b in combinations(marks, 2))


@pytest.mark.parametrize("screen", SCREENS)
def test_a_comparison_keeps_each_number_on_one_line(opened, screen):
    page = opened("0-compared.html", screen)
    assert_fits_and_can_be_read(page)
    lines = page.locator(".compared td", has_text=re.compile(r"^[\d.e-]+(%|\s\w+)?$")).evaluate_all(
        """(all) => all.map((cell) => {
            const range = document.createRange();
            range.selectNodeContents(cell);
            return range.getClientRects().length;
        })"""
    )
    assert len(lines) >= 16 and set(lines) == {1}


def test_play_starts_at_the_beginning_and_the_address_and_a_find_seek(opened):
    page = opened("0.html")
    assert page.evaluate("() => (byId('play').click(), slider.valueAsNumber)") < 0.5
    page.evaluate("location.hash = '1.4'")
    expect(page.locator("#clock")).to_have_text("1.4 s")
    green = "byId('flight').getContext('2d').getImageData(657, 375, 1, 1).data.join()"  # on the find's ring
    assert page.evaluate(green) != "95,215,135,255"
    page.click(".verdict.find a")
    expect(page.locator("#clock")).to_have_text("1.5 s")
    assert page.evaluate(green) == "95,215,135,255"


def test_the_view_in_space_pans_and_resets(opened):
    page = opened("0.html")
    page.keyboard.down("Shift")
    drag(page, 100)
    assert page.evaluate("camera.across > 0.1 && camera.turn === HOME.turn")
    panned = pictures(page)
    page.click("#reset")
    assert pictures(page) != panned and page.evaluate("camera.across") == 0


def test_fingers_pinch_the_view_and_scroll_past_the_timeline(opened):
    page = opened("0.html", "phone")
    swipe(page, page.locator("canvas.space"), ((-30, 0), (-90, 0)), ((30, 0), (90, 0)))
    assert page.evaluate("camera.zoom") == pytest.approx(3, rel=0.1)
    clock, timeline = page.inner_text("#clock"), page.locator(".timeline")
    swipe(page, timeline, ((-100, 60), (-96, -60)))
    assert page.inner_text("#clock") == clock
    box = timeline.bounding_box()
    assert box["y"] + box["height"] / 2 < 300
    page.wait_for_function(
        "() => new Promise((done) => ((y) => setTimeout(() => done(y === scrollY), 150))(scrollY))"
    )
    swipe(page, timeline, ((-100, 0), (0, 0)))
    expect(page.locator("#clock")).to_have_text("1.5 s")
