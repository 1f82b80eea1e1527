"""The report in headless Chromium."""

import itertools
import os
import shutil
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd
import pytest

from tests.report.studies import DOLLARS, EVERYTHING, LONG, MARKUP, compared, everything, solved
from tnep_pp import report

PHONE = {"viewport": {"width": 340, "height": 700}, "has_touch": True}
DESKTOP = {"viewport": {"width": 1280, "height": 1000}}
BOXES = "texts => texts.map(t => t.getBoundingClientRect()).map(b => [b.left, b.top, b.right, b.bottom])"
MIDDLE = """path => {
    const { x, y } = path.getPointAtLength(path.getTotalLength() * 0.4).matrixTransform(path.getScreenCTM());
    return [x, y];
}"""


@pytest.fixture(scope="module")
def browser():
    missing = pytest.fail if os.environ.get("CI") else pytest.skip
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        missing("Chromium is not on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("playwright is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    n, plan = solved(everything, EVERYTHING)
    first = pd.DataFrame({"seconds": [0.0], "objective": 2 * plan.objective, "bound": 0.0})
    return report.write_report(
        n,
        replace(plan, history=pd.concat([first, plan.history])),
        tmp_path_factory.mktemp("report") / "report.html",
        comparison=compared(everything, EVERYTHING),
        provenance={MARKUP: LONG, LONG: MARKUP},
    ).as_uri()


@contextmanager
def opened(browser, address, **device):
    """The page, offline. It must ask for nothing else and log nothing."""
    requests, messages = [], []
    with browser.new_context(offline=True, **device) as context:
        context.set_default_timeout(180_000)  # for a busy machine
        page = context.new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", messages.append)
        page.goto(address)
        yield page
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert messages == []


def view(page):
    return [float(number) for number in page.get_attribute("#drawing", "viewBox").split()]


def on_branch(page, index):
    page.locator("#drawing").evaluate("map => map.scrollIntoView()")
    return page.locator(f'[data-branch="{index}"]').evaluate(MIDDLE)


def test_names_stay_text(browser, address):
    with opened(browser, address, **DESKTOP) as page:
        assert page.title() == f"Transmission plan: {MARKUP}"
        for name in (MARKUP, DOLLARS):
            assert f"Line {name}" in page.inner_text("#investments")
        page.get_by_role("link", name=f"Line {MARKUP}").first.click()
        assert page.inner_text("#facts").splitlines()[:2] == [
            f"Line {MARKUP}",
            f"{MARKUP} \N{EN DASH} {DOLLARS}",
        ]
        assert page.locator("b, [onerror]").count() == 0
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True, True]


def test_the_map_answers_the_mouse_and_keyboard(browser, address):
    with opened(browser, address, **DESKTOP) as page:
        for index, name in enumerate(["Line north", "Line south"]):  # parallel circuits
            page.mouse.move(*on_branch(page, index))
            assert page.inner_text("#facts strong") == name
        page.mouse.move(*page.locator('[data-bus="0"]').evaluate(MIDDLE))
        assert page.inner_text("#facts").startswith("Hill\nBus 1\nWind: 600 MW")

        page.get_by_role("button", name="Line loading").click()
        assert page.is_visible('g[data-layer="loading"]') and page.is_hidden('g[data-layer="investments"]')
        assert "At its limit" in page.inner_text(".legend:visible")

        whole = view(page)
        page.get_by_role("button", name="Zoom in").click()
        zoomed = view(page)
        assert zoomed[2] == pytest.approx(whole[2] / 2)
        page.hover("#drawing")
        page.mouse.down()
        box = page.locator("#drawing").bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2 + 80, box["y"] + box["height"] / 2)
        page.mouse.up()
        assert view(page)[0] < zoomed[0]
        page.press("#drawing", "+")
        assert view(page)[2] < zoomed[2]
        page.get_by_role("button", name="Show the whole grid").click()
        assert view(page) == whole


def test_a_phone_shows_the_verdict_first_and_nothing_sticks_out(browser, address):
    with opened(browser, address, **PHONE) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
        cards = page.locator(".cards").bounding_box()
        assert cards["y"] + cards["height"] < PHONE["viewport"]["height"]
        page.touchscreen.tap(*on_branch(page, 4))
        assert page.inner_text("#facts strong") == "Line spur"


def test_the_verdict_fits_a_screen_and_no_label_covers_another(browser, address):
    with opened(browser, address, **DESKTOP) as page:
        verdict = page.locator("#verdict").bounding_box()
        assert verdict["y"] + verdict["height"] < DESKTOP["viewport"]["height"]
        for tab in page.locator("[data-tab]").all():
            tab.click()
            boxes = page.locator(".label text:visible").evaluate_all(BOXES)
            assert len(boxes) >= 5
            for a, b in itertools.combinations(boxes, 2):
                assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]


def test_it_reads_without_scripts(browser, address):
    with opened(browser, address, java_script_enabled=False, **DESKTOP) as page:
        assert page.inner_text("h1").startswith("Build 1 new circuit")
        assert page.is_visible('g[data-layer="investments"]')
