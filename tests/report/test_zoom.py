"""A long series zooms in a browser, offline. A page without one has no script."""

import json
import re
import shutil
import sys

import numpy as np
import pytest

from inverse_fem.report.charts import Axis, Band, Level, Panel, Series
from inverse_fem.report.charts.zoomable import LONG
from inverse_fem.report.page import Page

NAME = "</script><b>T&amp;1</b> <a href='x'>%{y}</a>"
PATIENCE = 300_000  # milliseconds, which only a broken page uses up
START = np.datetime64("2021-07-03T00:00", "s").astype(float)


def page_of(count):
    """Hourly readings, which rise by 10 each day, and a band beside them."""
    hours = np.arange(float(count))
    dates = Axis("date", dates=True)
    seconds = START + 3600 * hours
    readings = Series(seconds, 10 * (hours // 24) + 0.125, "dots", label=NAME)
    band = Band(seconds, -hours, hours)
    page = Page("logger")
    left = Panel(NAME, dates, Axis(NAME), [readings])
    right = Panel("band", dates, Axis(), [band, Level(0.0)])
    page.figure([[left, right]], "Readings.")
    return page


def test_only_a_page_with_a_long_series_has_scripts():
    short = page_of(LONG).html()
    assert "<script" not in short
    assert len(short) < 200_000

    long = page_of(LONG + 1).html()
    (text,) = re.findall(r'<script type="application/json">(.*?)</script>', long)
    assert "<" not in text
    ((left, _),) = json.loads(text)
    assert left["data"][0]["x"][25] == "2021-07-04T01:00:00.000"
    assert "<" not in left["data"][0]["name"]
    assert "plotly.graph_objs" not in sys.modules


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def address(tmp_path):
    page_of(20 * 24 + 1).save(tmp_path / "report.html")
    return (tmp_path / "report.html").as_uri()


@pytest.mark.slow
def test_a_reader_hovers_zooms_and_prints(browser, address):
    tab = browser.new_page(offline=True, timezone_id="Asia/Tokyo")
    tab.set_default_timeout(PATIENCE)
    requests = []
    errors = []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("pageerror", lambda error: errors.append(error))
    tab.on("console", lambda message: errors.append(message.text))
    tab.goto(address)
    tab.wait_for_selector("figure.ready")
    assert not tab.locator("figure > img").is_visible()
    area = tab.locator(".nsewdrag").first.bounding_box()

    def point_at(day):
        share = (0.04 + day / 20) / 1.08  # The axis has a margin of 4% at each end.
        tab.mouse.move(area["x"] + share * area["width"], area["y"] + area["height"] / 2, steps=3)

    def days_shown():
        script = "panels => panels.map(panel => panel.layout.xaxis.range)"
        ranges = np.array(tab.locator(".js-plotly-plot").evaluate_all(script), "datetime64[us]")
        return (ranges.astype(float) / 1e6 - START) / 86_400

    point_at(7.5)
    label = tab.locator(".hoverlayer", has_text="70.125").text_content()
    assert NAME in label
    assert re.search("2021-07-10 1[0-4]:00:00", label)
    assert tab.locator(".gtitle").first.text_content() == NAME
    assert tab.locator(".chart a[*|href], .chart b").count() == 0

    np.testing.assert_allclose(days_shown(), [[-0.8, 20.8]] * 2)
    point_at(5)
    tab.mouse.down()
    point_at(9)
    tab.mouse.up()
    tab.locator(".js-plotly-plot").last.locator(".xtick", has_text="Jul 9").wait_for()
    np.testing.assert_allclose(days_shown(), [[5, 9]] * 2, atol=0.15)

    tab.emulate_media(media="print")
    assert tab.locator("figure > img").is_visible()
    assert not tab.locator(".chart").is_visible()
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert errors == []


@pytest.mark.slow
def test_without_javascript_the_picture_stays(browser, address):
    tab = browser.new_page(offline=True, java_script_enabled=False)
    tab.set_default_timeout(PATIENCE)
    tab.goto(address)
    assert tab.locator("figure > img").bounding_box()["width"] > 500
    assert "Drag to zoom" not in tab.locator("figcaption").inner_text()
