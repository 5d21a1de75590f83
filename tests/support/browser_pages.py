"""A real browser, at a desktop's size and at a phone's."""

import os
import shutil
from contextlib import suppress

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
SCREENS = {
    "desktop": {"viewport": {"width": 1280, "height": 900}},
    "phone": {"viewport": {"width": 390, "height": 720}, "is_mobile": True, "has_touch": True},
}
AFTER_DRAWING = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
SMALLEST_TEXT_PX = """() => Math.min(...[...document.querySelectorAll("body *")]
    .filter((each) => each.checkVisibility() && !each.children.length && each.textContent.trim())
    .map((each) => parseFloat(getComputedStyle(each).fontSize) * (each.getScreenCTM?.().a ?? 1)))"""

needs_browser = pytest.mark.skipif(BROWSER is None and not os.environ.get("CI"), reason="needs Chromium")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    """It gives way to the real-time flights of tests that run beside it."""
    others = set(psutil.Process().children(recursive=True))
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--no-proxy-server"]
        launched = playwright.chromium.launch(executable_path=BROWSER, args=flags)
        for process in set(psutil.Process().children(recursive=True)) - others:
            with suppress(psutil.Error):
                process.nice(max(process.nice(), 5))
        yield launched


def assert_fits_and_can_be_read(page):
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
    assert page.evaluate(SMALLEST_TEXT_PX) >= 11.9


def pictures(page, selector="canvas.space"):
    page.evaluate(AFTER_DRAWING)
    return page.locator(selector).evaluate_all("(all) => all.map((canvas) => canvas.toDataURL())")


def swipe(page, locator, *fingers):
    """Each finger moves from one offset to another, in pixels from the element's middle."""
    locator.evaluate("(each) => each.scrollIntoView({ block: 'center' })")
    page.evaluate(AFTER_DRAWING)
    box, session = locator.bounding_box(), page.context.new_cdp_session(page)
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    for step in range(9):
        points = [
            {"id": i, "x": x + a[0] + (b[0] - a[0]) * step / 8, "y": y + a[1] + (b[1] - a[1]) * step / 8}
            for i, (a, b) in enumerate(fingers)
        ]
        kind = "touchMove" if step else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.evaluate(AFTER_DRAWING)
