"""A whole acceptance test, from the page alone."""

import re

import pytest
from playwright.async_api import expect

from daq.core.commands import SetUp
from simulators.tank import Step
from testbed.support import free_port
from tests.guide.bench import QUICK, Bench
from tests.service.daemons import ROTAMETER

MARKUP = "<img src=x> & Sons"
AIR_SHARES = (1.0, 0.75, 0.5)  # of 1.08 Nm³/h, which takes 12 W


def true_figures(share):
    """SOTR is KLa·C*∞·V. SOTE and SAE are that over the oxygen supplied, and over the power."""
    sotr_kg_h = 120 * share**0.8 * 9.54 * 0.06 / 1000
    return [sotr_kg_h, 100 * sotr_kg_h / (0.2993 * 1.08 * share), sotr_kg_h / (0.012 * share)]


class Technician:
    def __init__(self, page, bench):
        self.page, self.bench = page, bench
        self.title, self.dialog = page.locator("#guide-title"), page.locator("#dialog")

    async def click(self, name, within=None):
        await self.page.clock.fast_forward(1000)  # to the next poll, and past a double tap
        await (within or self.page).get_by_role("button", name=name, exact=True).first.click()

    def field(self, label, index=0):
        return self.dialog.get_by_label(re.compile(f"^{label}")).nth(index)

    async def answer(self, verb, **fields):
        for label, text in fields.items():
            await self.field(label).fill(text)
        await self.click(verb, self.dialog)
        await expect(self.dialog).to_be_hidden()

    async def is_asked(self, words, action, answer=True):
        """`action` must draw a question."""
        questions = []

        async def reply(question):
            questions.append(question.message)
            await (question.accept() if answer else question.dismiss())

        self.page.once("dialog", reply)
        async with self.page.expect_event("dialog"):
            await action
        assert words in questions[0]

    async def enter(self, reading):
        await self.page.get_by_label("Reading on rota").fill(reading)
        await self.page.keyboard.press("Enter")
        shown = f"Entered {reading.replace(',', '.')} on"
        await expect(self.page.locator("#toast")).to_contain_text(shown)

    async def start_a_run(self, share):
        await self.click("Sulfite is in")
        await expect(self.title).to_have_text("Wait for DO to reach zero")
        await self.bench.wait_for("DO is near zero: start the run")
        await self.click("Air is on")
        await expect(self.title).to_have_text("Let DO rise")
        self.bench.apply(Step(0, air=share))

    async def accept(self, **sheet):
        await self.click("Run sheet")
        await self.answer("Save the run sheet", **sheet)
        await self.bench.wait_for("The run is over")
        await self.click("Accept")
        await expect(self.title).not_to_contain_text("The run is over")

    async def figures(self):
        """SOTR, SOTE and SAE of each run."""
        await expect(self.page.locator("#results-body")).not_to_have_class("stale")
        cells = "#runs tbody td:nth-child(-n + 4) .number"
        return list(map(float, await self.page.locator(cells).all_inner_texts()))


async def set_up(me, daemon):
    """With a slip, a reload, and a colleague who saves other fields meanwhile."""
    await me.page.goto(daemon.page_url)
    await me.click("Set up a guided test")
    await expect(me.field("Volume")).to_have_attribute("placeholder", "0.06 m³, as configured")
    for n, (figure, limit, flow) in enumerate([("sote", "23,5", "0.54"), ("sotr", "0.06", "0.85")]):
        await me.field("Figure", n).select_option(figure)
        await me.field("Guaranteed value", n).fill(limit)
        await me.field("At an air flow", n).fill(flow)
    await me.field("Client").fill(MARKUP)
    await me.dialog.get_by_text("Uncertainties").click()
    folded = me.dialog.locator("details input").last
    await folded.fill("1")
    await me.page.reload()
    await me.click("Set up a guided test")
    await expect(folded).to_be_visible()  # a value is never hidden
    await folded.fill("")
    theirs = {"site": "Hall 2", "client": "Somebody"}
    await daemon.perform(SetUp(kind="clean-water", name="Grid A", report=theirs))
    await me.field("Who are you").fill("first shift")
    await me.field("Barometric").fill("1013")
    await me.click("Save the set-up")
    await expect(me.field("Client")).to_have_accessible_description(re.compile("saved “Somebody”"))
    await me.click("Save the set-up")
    await expect(me.field("Barometric")).to_have_accessible_description(
        "✕ Barometric pressure: should be at most 115 kPa"
    )
    await me.field("Barometric").fill("1013 hPa")
    await me.field("Volume").fill("60")
    await me.is_asked("60 m3, is far from the earlier 60 L", me.click("Save the set-up"), False)
    await me.answer("Save the set-up", Volume="", Dissolved="900")


async def test_three_air_rates_through_slips_and_a_restart_end_in_verdicts(
    tmp_path, page, page_errors
):
    rotameter = ROTAMETER | {"rotameter": {"pressure": "1 atm", "temperature": "70 degF"}}
    web = {"listen": f"127.0.0.1:{free_port()}"}
    bench = Bench(
        tmp_path, without=("air", "blower", "do3", "do4"), web=web, device=[rotameter], **QUICK
    )
    me = Technician(page, bench)
    await page.clock.install()
    async with bench.daemon_running() as daemon:
        await set_up(me, daemon)
        await me.click("Begin the test")
        await expect(me.title).to_have_text("Add 6.8 g of sulfite")
        await bench.wait(10)
        await me.start_a_run(AIR_SHARES[0])
        await me.is_asked("has not reached its plateau", me.click("End the run now"))
        await expect(me.title).to_have_text("▲ No result")
        await me.click("Repeat")
        await me.answer("Repeat", Reason="The valve was knocked")
        await bench.wait(30)
        await me.enter("1,08")
        await bench.wait(30)

        await me.start_a_run(AIR_SHARES[0])
        await me.is_asked("far from the last", me.enter("10,8"))
        await me.click("Correct", page.locator("#marks li", has_text="10.8"))
        await me.answer("Record the correction", Reason=f"A typing slip {MARKUP}")
        await me.accept(Power="12 W")
        live_sote_pct = float(await page.locator("#sote .value").inner_text())
        assert live_sote_pct == pytest.approx(true_figures(1)[1], rel=0.03)
        accepted = await me.figures()
        await me.start_a_run(AIR_SHARES[1])
        await bench.wait(40)
    bench.now_s += 30
    async with bench.daemon_running() as daemon:
        await expect(page.locator("#guide-lines")).to_contain_text("Logging was interrupted")
        await me.start_a_run(AIR_SHARES[1])
        await me.accept(Air="0,81", Power="0.009")
        await me.start_a_run(AIR_SHARES[2])
        await me.accept(Air="0.54", Power="0.0066")
        await expect(me.title).to_have_text("✓ All runs are done")
        await me.click("Finish the test")
        await me.click("Put away")

        await page.locator("#tests").get_by_role("link", name="Grid A").click()
        await page.get_by_text("Run sheet of each run").click()
        await me.click("Edit", page.locator("#sheet li", has_text="Run 3"))
        await me.answer("Save the run sheet", Power="0.006", Reason="It was misread")
        await expect(page.locator("#footnotes")).to_contain_text("It was misread")
        async with page.expect_download() as download:
            await me.click("Download the report")
        figures = await me.figures()
        assert figures[:3] == accepted
        truth = [figure for share in AIR_SHARES for figure in true_figures(share)]
        assert figures == pytest.approx(truth, rel=0.02)
        # SOTE is 24.4 % at 0.54 Nm³/h, and SOTR is 0.0567 kg/h at 0.85.
        await expect(page.locator("#standing .badge")).to_have_text(["✓ met", "✕ not met"])
        await expect(page.locator("#footnotes")).to_contain_text("The valve was knocked")
        assert await page.locator("img").count() == 0
        report = await (await download.value).path()
        await page.goto("about:blank")
    expected = "status of (400|503)|ERR_CONNECTION|ERR_EMPTY_RESPONSE"
    assert [error for error in page_errors if not re.search(expected, error)] == []

    await page.set_content(report.read_text())
    text = await page.locator("body").inner_text()
    for words in (
        MARKUP,
        "Grid A",
        "Hall 2",
        "The valve was knocked",
        "Entry of 10.8 on rota",
        "typing slip",
        "first shift: power of run 3 was changed from 0.0066 kW to 0.006 kW (It was misread)",
    ):
        assert words in text
    assert "None was given" not in text
    assert re.search(r"accepted run 1\s+first shift", text)
    verdict = re.search(
        r"SOTE\s+at least 23.5 %.*?([\d.]+) %.*?\s(not met|met|inconclusive)", text, re.I | re.S
    )
    assert float(verdict[1]) == pytest.approx(true_figures(0.5)[1], rel=0.02)
    assert verdict[2].lower() == "met"
