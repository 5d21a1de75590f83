import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from feo_rt.model.load import load_scenario
from feo_tools.cli import main
from synthetic_flight import busy_scenario, changed_map, curve, flight, write_log

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
TEAM, RIDGE = busy_scenario(), load_scenario("terrain-ridge")
AFTER_DRAWING = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"

pytestmark = pytest.mark.skipif(
    BROWSER is None and not os.environ.get("CI"), reason="needs Chromium or Chrome"
)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=["--disable-gpu", "--no-proxy-server"])


@pytest.fixture
def report_of(browser, tmp_path):
    """Opens the report of some flights. The page may load nothing and complain of nothing."""
    page, complaints, loaded, path = browser.new_page(offline=True), [], [], tmp_path / "report.html"
    page.on("console", lambda message: complaints.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: loaded.append(request.url))

    def opened(*scenarios):
        logs = [
            write_log(tmp_path / f"{index}.mcap", each, flight(each, extra=[(2.0, changed_map(each))]))
            for index, each in enumerate(scenarios)
        ]
        assert main(["report", *map(str, logs), "--out", str(path)]) == 0
        page.goto(path.as_uri())
        return page

    yield opened
    page.close()
    assert complaints == []
    assert [url for url in loaded if not url.startswith("data:")] == [path.as_uri()]


def pictures(page):
    page.evaluate(AFTER_DRAWING)
    return page.locator("canvas.space").evaluate_all("(all) => all.map((canvas) => canvas.toDataURL())")


def drag(page, pixels):
    canvas = page.locator("canvas.space").first
    canvas.hover(position={"x": 150, "y": 150})
    page.mouse.down()
    canvas.hover(position={"x": 150 + pixels, "y": 150})
    page.mouse.up()


def test_one_flight_seeks_turns_and_plays(report_of):
    page = report_of(TEAM)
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


def test_compared_flights_turn_and_play_together(report_of):
    page = report_of(TEAM, RIDGE)
    assert page.locator(".compared th").all_inner_texts() == ["", "0.mcap", "1.mcap"]
    page.locator("#time").fill("2.5")
    before = pictures(page)
    drag(page, 100)
    turned = pictures(page)
    page.click("#play")
    expect(page.locator("#clock")).to_have_text("3.0 s", timeout=30_000)
    assert [len(set(views)) for views in zip(before, turned, pictures(page), strict=True)] == [3, 3]
