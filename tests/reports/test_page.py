"""The HTML page."""

import re
from dataclasses import replace

import numpy as np
from playwright.sync_api import sync_playwright

from daq.reports.render.charts import thinned
from daq.reports.render.formatting import Wording
from daq.reports.render.page import render
from daq.science.regression import Series
from testbed.support import program
from tests.reports import cases, shop
from tests.reports.rig import recording, report

A4_TEXT_WIDTH_PX = 680


def test_each_kind_stands_alone_and_fits_the_paper(tmp_path):
    requests, complaints = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        page = browser.new_page(viewport={"width": A4_TEXT_WIDTH_PX, "height": 900})
        page.emulate_media(media="print")
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        for case in (*cases.ALL, shop.three_rates):
            path = tmp_path / f"{case.__name__}.html"
            # A report's other charts are of the same sort and size as one of these.
            made = replace(
                case(), charts=[*{(c.x, c.y, not c.spans): c for c in case().charts}.values()]
            )
            path.write_text(render(made, Wording()), encoding="utf-8")
            page.goto(path.as_uri())
            text = page.inner_text("body")
            assert page.evaluate("document.documentElement.scrollWidth") <= A4_TEXT_WIDTH_PX
            assert page.locator("svg").count() == len(made.charts) + len(made.rate_charts)
            assert re.search(r"\b[0-9a-f]{64}\b", text)
            assert not re.search(r"\b(nan|inf|conforms)\b", text)
    assert complaints == []
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []


def bottle(name="a.csv", probe="do", start=8.0):
    return recording([(t, {f"{probe}.do": start - t / 100}) for t in range(0, 300, 10)], name)


def test_users_text_stays_text():
    hostile = "<script>alert(1)</script>$x^$"
    config = {"tank": {"name": hostile, "water": "process"}}
    page = render(report("our", [bottle(hostile, hostile)], config), Wording())
    assert "<script" not in page
    assert page.count("&lt;script&gt;") > 3


def test_the_hash_follows_the_readings_and_not_the_name():
    first, renamed, changed = (
        report("our", [each]).as_json()["sources"][0]["sha256"]
        for each in (bottle(), bottle("b.csv"), bottle(start=8.01))
    )
    assert first == renamed != changed


def test_us_units():
    made = cases.clean_water()
    rows = {label: row for label, *row in Wording("us").rows(made.results)}
    assert rows["SOTR"][1] == "lb/h"
    assert rows["SOTR"][0].startswith(f"{made.results['sotr'].value / 0.45359237:.1f} ±")
    assert Wording("us").amount(15, "degC") == "59 °F"


def test_a_long_series_is_thinned_and_keeps_its_peak():
    values = np.zeros(100_000)
    values[54_321] = 1
    few = thinned(Series(np.arange(100_000.0), values))
    assert few.size <= 600
    assert few.elapsed_s[few.values.argmax()] == 54_321
