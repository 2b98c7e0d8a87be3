"""The page in headless Chromium, against the real daemon."""

import re
from dataclasses import replace

import pytest
from playwright.async_api import expect

from daq.config.tank import Settings
from daq.core.commands import AddMark, Exclude
from daq.service.replay_source import Playback
from simulators.rig import Rig
from simulators.scenarios import SCENARIOS
from simulators.tank import ProbeSpec, Step
from testbed.support import free_port
from tests.web.support import ANY_PORT, TOKEN, a_clean_water_test, running, store, with_token

MARKUP = '<img src=x><a href="/x">a</a>'
ROTAMETER = {
    "name": "rota",
    "profile": "rotameter",
    "flow_unit": "scfm",
    "rotameter": {"pressure": "1 atm", "temperature": "70 degF"},
}
DO_SPAN = "document.querySelector('#chart-do .js-plotly-plot').layout.xaxis.range"
DO_POINTS = "document.querySelector('#chart-do .js-plotly-plot')?.data[0].x.length"


async def test_a_run_on_the_demo_rig(tmp_path, page, page_errors):
    demo = SCENARIOS["clean-water"]
    # The demo's own run takes five minutes.
    probes = (ProbeSpec(lag_s=0, noise_mg_l=0.01),) * 4
    quick = replace(demo.tank, kla_per_h=800, probes=probes, script=(Step(0, air=0),))
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    with Rig(tmp_path, replace(demo, tank=quick).polled_every(0.5)) as rig:
        config = rig.write_config(web=ANY_PORT, estimator={"probe_time_constant": "0 s"})
        async with running(config) as daemon:
            await page.goto(daemon.page_url)
            rig.apply(Step(0, air=1))
            await page.get_by_label("Note").fill("probes checked")
            await page.keyboard.press("Enter")
            await expect(page.locator("#marks")).to_contain_text("probes checked")

            rig.switch("blower", "silence")
            await expect(page.locator("#overall")).to_have_text("✕ Not reading: blower")
            await expect(page.locator("#alarms")).to_contain_text("silent-blower")
            await page.locator("#sessions").scroll_into_view_if_needed()
            await expect(page.locator("#alarm")).to_be_in_viewport()
            await expect(page).to_have_title(re.compile("^ALARM"))
            await page.get_by_role("button", name="Acknowledge").click()
            await expect(page.locator("#alarm-history")).to_contain_text("acknowledged")
            rig.switch("blower", "silence", on=False)
            await expect(page.locator("#overall")).to_have_text("✓ Everything is reading")

            await expect(page.locator("#verdict")).to_contain_text("You can stop the run")
            await expect(page.locator("#kla .badge")).to_have_text("✓ measured")
            kla = float(await page.locator("#kla .value").inner_text())
            assert kla == pytest.approx(800, rel=0.05)
            await expect(page.locator("#chart-do .legendtext")).to_have_text(
                ["do1", "do2", "do3", "do4", "fit", "forecast"]
            )
            for chart in ("residuals", "air_flow", "kla-history"):
                await expect(page.locator(f"#chart-{chart} .trace").first).to_be_attached()

            async with page.expect_download(timeout=150_000) as download:
                await page.get_by_role("button", name="Download").click()
            assert "SOTR" in (await (await download.value).path()).read_text()
            await page.close()
    assert page_errors == []
    assert all(url.removeprefix("blob:").startswith(daemon.page_url) for url in requested)


async def test_signing_in_working_on_a_phone_and_losing_the_daemon(rig, tmp_path, page):
    web = with_token(tmp_path) | {"listen": f"127.0.0.1:{free_port()}"}
    config = rig.write_config(web=web, tank={"name": MARKUP}, device=[ROTAMETER])
    await page.set_viewport_size({"width": 360, "height": 740})
    async with running(config) as daemon:
        await page.goto(daemon.page_url)
        await page.get_by_label("token").fill("a wrong token")
        await page.keyboard.press("Enter")
        await expect(page.locator("#sign-in-error")).to_contain_text("missing or wrong")
        await page.get_by_label("token").fill(TOKEN)
        await page.keyboard.press("Enter")

        await page.get_by_label("New session").fill(MARKUP)
        await page.keyboard.press("Enter")
        await page.get_by_label("Note").fill(MARKUP)
        await page.keyboard.press("Enter")
        for place in ("#tank", "#session", "#marks", "#sessions"):
            await expect(page.locator(place)).to_contain_text(MARKUP)
        await expect(page.locator("#chart-do .annotation-text")).to_contain_text(MARKUP[:20])
        assert await page.locator("img, #charts a").count() == 0
        assert await page.evaluate("document.documentElement.scrollWidth") == 360

        await page.get_by_label("Reading on rota, in scfm").fill("plenty")
        await page.keyboard.press("Enter")
        await expect(page.locator("#rotameters")).to_contain_text("✕ Type a number")
        await page.get_by_label("Reading on rota").fill("10")
        await page.keyboard.press("Enter")
        # 10 ft³/min at 70 °F is 16.99 m³/h, or 15.8 at 0 °C.
        await expect(page.locator("#devices")).to_contain_text("15.8 Nm³/h")
        await page.evaluate("scrollTo(0, 0)")
        await expect(page.locator("#do .value")).to_be_in_viewport(ratio=1)
        await page.get_by_label("Who is at this tablet").fill("night shift")
        await page.get_by_label("Note").fill("Air off valve looks rusty")
        await page.keyboard.press("Enter")
        await page.get_by_role("button", name="Record it").click()
        await page.get_by_role("button", name="Air off").click()
        await expect(page.locator("#marks li").nth(0)).to_have_text(re.compile("^air off.*night"))
        await expect(page.locator("#marks li").nth(1)).to_contain_text("Note: Air off valve")
        page.once("dialog", lambda dialog: dialog.accept())
        await page.get_by_role("button", name="End session").click()
        await expect(page.locator("#session")).to_contain_text("Session 3")
        await expect(page.locator("#download-session")).to_have_value("2")

    await expect(page.locator("#lost")).to_be_visible()
    await expect(page.get_by_role("button", name="Air off")).to_be_disabled()
    reading = page.locator("#devices .number").last
    await expect(reading).to_have_css("text-decoration-line", "line-through")
    await page.get_by_role("link", name="Session 1").click()
    await expect(page.locator("#past")).to_be_visible()
    await expect(page.locator("#marks-card")).to_be_hidden()
    await page.get_by_role("link", name="Back to live").click()
    async with running(config) as daemon:
        await expect(page.locator("#lost")).to_be_hidden()
        await expect(page.locator("#session")).to_contain_text("Session 4")
        rig.switch("do1", "exception")
        await expect(page.locator("#verdict")).to_contain_text("Cannot tell")
        await expect(page.locator("#c_inf")).to_have_class(re.compile("stale"))
        rig.switch("do1", "exception", on=False)
        await daemon.perform(Exclude(session=4, probe="do1", reason="A cracked cap"))
        await expect(page.locator("#overall")).to_have_text("✕ Every DO probe is left out")
        await expect(page.locator("#chart-do .shape-label-text")).to_have_text("do1 left out")


async def test_zooming_into_a_past_session(rig, tmp_path, page, page_errors):
    store(tmp_path, a_clean_water_test(3000))
    async with running(rig.write_config(web=ANY_PORT)) as daemon:
        await page.goto(daemon.page_url)
        await page.get_by_role("link", name="Session 1: old test").click()
        await expect(page.locator("#past")).to_contain_text("Session 1: old test")
        await expect(page.locator("#controls")).to_be_hidden()
        # The recording starts at 08:00 UTC, and the browser is 5½ hours ahead.
        await expect(page.locator("#marks")).to_contain_text("13:31:40")
        await page.wait_for_function(f"() => {DO_POINTS} > 1000")
        assert (await page.evaluate(DO_SPAN))[0].startswith("2027-01-15T13:30:00")

        plot = page.locator("#chart-do .nsewdrag")
        await plot.scroll_into_view_if_needed()
        box = await plot.bounding_box()
        await page.mouse.move(box["x"] + box["width"] * 0.5, box["y"] + 100)
        await page.mouse.down()
        await page.mouse.move(box["x"] + box["width"] * 0.6, box["y"] + 100, steps=3)
        await page.mouse.up()
        # A tenth of 3000 s and a margin, with every reading.
        await page.wait_for_function(f"() => Math.abs({DO_POINTS} - 330) < 20")
        assert re.match(r"2027-01-15T13:5[45]", (await page.evaluate(DO_SPAN))[0])

        await page.get_by_role("link", name="Back to live").click()
        await page.wait_for_function(f"() => {DO_POINTS} > 0")
        await expect(page.locator("#history-note")).to_contain_text("Time is in UTC+5.5 h")
        await page.get_by_role("button", name="Zoom in").click()
        await expect(page.locator("#history-note")).to_contain_text("Zoomed")
        zoomed = await page.evaluate(DO_SPAN)
        daemon.execute(AddMark(text="later"))
        await expect(page.locator("#marks")).to_contain_text("later")
        assert await page.evaluate(DO_SPAN) == zoomed
        await page.close()
    assert page_errors == []


async def test_a_replay_cannot_pass_for_the_tank(rig, page):
    recording = a_clean_water_test(600)
    settings = Settings.from_snapshot(recording.snapshot)
    playback = Playback(recording, recording.snapshot, settings, None, lambda _: None, stay=True)
    async with running(rig.write_config(web=ANY_PORT), playback) as daemon:
        await page.goto(daemon.page_url)
        await expect(page.locator("#replay")).to_be_visible()
        await expect(page).to_have_title(re.compile("^REPLAY"))
        await expect(page.locator("#controls")).to_be_hidden()
        await expect(page.locator("#kla .value")).to_have_text(re.compile(r"(39|40)\.\d"))

        for phase, fraction, status, run, headline in [
            ("reaeration", 0.979, "measured", 1, "Keep running"),
            ("reaeration", 0.98, "measured", 1, "You can stop the run"),
            ("reaeration", 0.99, "assumed", 1, "Keep running"),
            ("reaeration", None, "unavailable", None, "Keep running"),
            ("desorption", None, "measured", 1, "Keep running"),
            ("steady", 0.96, "measured", 1, "Keep running"),
            ("steady", None, "measured", 1, "You can stop the run"),
            ("steady", None, "assumed", 1, "The run is over"),
            ("steady", None, "held", None, "DO is steady"),
            ("lag", None, "held", None, "No run under way"),
        ]:
            estimate = {"phase": phase, "saturation_fraction": fraction, "run": run}
            judge = "async (e) => (await import('./static/verdict.js')).verdict(e, '')[1]"
            assert await page.evaluate(judge, estimate | {"kla": {"status": status}}) == headline

        rising = {"phase": "reaeration", "kla": {"status": "measured"}, "run_span_s": [10, 90]}
        judge = "async ([e, s]) => (await import('./static/verdict.js')).verdict(e, '', s)[1]"
        for fraction, state, headline in [
            (0.99, {"calibrated_s": {"do1.do": 95}}, "This run is spoilt"),
            (0.99, {"calibrated_s": {"do1.do": 5}}, "You can stop the run"),
            (None, {"is_do_flat": True}, "DO is not moving"),
            (0.95, {"is_do_flat": True}, "Keep running"),
        ]:
            estimate = rising | {"saturation_fraction": fraction}
            assert await page.evaluate(judge, [estimate, state]) == headline

        read = """async (text) => {
            const { quantity } = await import('./static/numbers.js');
            try { return quantity(text, 'kPa'); } catch { return null; }
        }"""
        for typed, meant in {
            "8,5": "8.5 kPa",
            "0,125": "0.125 kPa",
            "1013,250hPa": "1013.250 hPa",
            "1.013,25 hPa": "1013.25 hPa",
            "1,013.25 hPa": "1013.25 hPa",
            "101 325 Pa": "101325 Pa",
            "1.080": "1.080 kPa",
            "48 1/h": "48 1/h",
            "1,080": None,  # 1.08, or 1080
            "1,2,3": None,
            "8 5": None,
            "lots": None,
        }.items():
            assert await page.evaluate(read, typed) == meant, typed
