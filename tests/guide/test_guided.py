"""Guided tests, carried out on the simulated tank and judged against its truth."""

from asyncio import to_thread

import pytest

from daq.core.commands import (
    Calibrate,
    EndSession,
    Exclude,
    FillSheet,
    Mistakes,
    Press,
    SetUp,
    Unconfirmed,
)
from daq.core.errors import InputError
from daq.store.reader import Reader
from simulators.tank import Step
from tests.guide.bench import QUICK, Bench

LOW_DO = {"name": "low-do", "channel": "do1.do", "below": "2 mg/L"}


async def dose_and_rise(bench):
    await bench.press("dosed")
    await bench.wait_for("DO is near zero: start the run")
    await bench.press("air-on")


async def reported(daemon, oxydaq):
    await daemon.commit()
    return await to_thread(oxydaq, "report", "clean-water", 2, "--json")


async def test_clean_water_through_a_restart_and_a_run_cut_short(tmp_path, oxydaq):
    bench = Bench(tmp_path, without=("do3", "do4"), alarm=[LOW_DO], **QUICK)
    async with bench.daemon_running() as daemon:
        await bench.begin("clean-water", runs=2, tank={"volume": "600 L"})
        # 7.88 kg for each kg of oxygen, and half as much again, in 600 L at 9.54 mg/L.
        assert bench.prompt["title"] == "Add 68 g of sulfite"
        assert "0.73 g of cobalt chloride" in bench.prompt["lines"][0]
        await dose_and_rise(bench)
        assert daemon.state()["alarms"] == []
        await bench.wait(60)
        assert bench.prompt["left_s"] == daemon.state()["estimate"]["time_to_98_s"] > 0
        await bench.wait_for("The run is over")
        shown, (first,) = bench.test["revision"], (await reported(daemon, oxydaq))["runs"]
        await bench.press("accept")
        with pytest.raises(InputError, match="moved on"):  # as from a second tablet
            await daemon.perform(Press(button="accept", revision=shown))
        await dose_and_rise(bench)
        await bench.wait(40)
    bench.now_s += 10
    async with bench.daemon_running() as daemon:
        assert (bench.test["step"], bench.prompt["progress"]) == ("dose", "run 2 of 2")
        assert daemon.state()["session"]["name"] == "Acceptance"
        await bench.wait(120)
        await dose_and_rise(bench)
        bench.apply(Step(0, air=0.5))
        await bench.wait(60)
        await bench.press("stop")
        await bench.press("repeat", "The valve slipped")
        await bench.wait(200)
        await dose_and_rise(bench)
        await bench.wait_for("The run is over")
        await bench.press("accept")
        slip_mended = SetUp(kind="clean-water", name="Acceptance", runs=2, tank={"volume": "60 L"})
        assert (await reported(daemon, oxydaq))["runs"][0] == first
        await daemon.perform(slip_mended)
        await bench.wait(10)
        true_sotr_kg_h = 120 * 9.54 * 0.06 / 1000
        live = daemon.state()["estimate"]["sotr"]["value"]
        assert live == pytest.approx(true_sotr_kg_h, rel=0.03)
        await bench.press("finish")
        assert daemon.state()["session"]["name"] is None
    report = oxydaq("report", "clean-water", 2, "--json")
    sotrs = [run["sotr"]["value"] for run in report["runs"]]
    assert sotrs == pytest.approx([true_sotr_kg_h] * 2, rel=0.03)
    reasons = [each["reason"] for each in report["corrections"]]
    assert {"Logging was interrupted", "The valve slipped"} <= set(reasons)


async def test_the_air_comes_on_again_at_2_mg_l(tmp_path, oxydaq):
    bench = Bench(tmp_path, "sludge", tank={"initial_do_mg_l": 6.0})
    async with bench.daemon_running():
        await bench.begin("process", runs=1)
        await bench.wait(10)
        assert bench.prompt["title"] == "Wait for DO to be steady"
        with pytest.raises(Unconfirmed, match="not steady"):
            await bench.press("air-off", ask=True)
        await bench.wait_for("Turn the air off")
        await bench.press("air-off", ask=True)
        await bench.wait(90)
        with pytest.raises(Unconfirmed, match="fallen only to"):
            await bench.press("air-on", ask=True)
        true_left_s = (bench.truth().do_mg_l - 2) / 72 * 3600
        assert bench.prompt["left_s"] == pytest.approx(true_left_s, abs=10)
        await bench.wait_for("Turn the air on")
        assert bench.truth().do_mg_l == pytest.approx(2, abs=0.1)
        await bench.press("air-on")
        await bench.wait_for("The run is over")
        await bench.press("accept")
        await bench.press("finish")
    report = oxydaq("report", "process", 2, "--json")
    assert len(report["runs"]) == 1
    assert (report["kla"]["value"], report["our"]["value"]) == pytest.approx((36, 72), rel=0.04)


async def test_a_restart_forgets_neither_the_air_nor_a_faulty_probe(tmp_path):
    bench = Bench(tmp_path, "sludge", tank={"initial_do_mg_l": 4.0})
    async with bench.daemon_running() as daemon:
        await daemon.perform(Exclude(session=1, probe="do2", reason="A cracked cap"))
        await bench.begin("process")
        await bench.press("air-off")
    bench.now_s += 120
    async with bench.daemon_running() as daemon:
        assert bench.prompt["title"] == "Turn the air on"
        assert "do2.do" in daemon.page_state()["left_out"]
        await bench.wait(80)
        assert list(daemon.state()["estimate"]["suspect_probes"]) == []


async def test_a_survey_through_a_restart_and_a_repeat(tmp_path, oxydaq):
    bench = Bench(tmp_path, "offgas", tank={"offgas_gain": 1.01})
    async with bench.daemon_running():
        await bench.begin("offgas", runs=2)
        await bench.press("on-air")
        await bench.wait_for("Place the hood")
        await bench.press("placed", "A")
        await bench.wait_for("The reading is done")
        await bench.press("accept")
    async with bench.daemon_running():
        await bench.press("placed", "B")
        bench.apply(Step(0, reference_air=True))
        await bench.wait_for("The reading is done")
        await bench.press("repeat", "The hose had come off")
        await bench.press("placed", "B")
        await bench.wait_for("The reading is done")
        await bench.press("accept")
        before_the_air = bench.test["results_key"]
        await bench.press("on-air")
        await bench.wait_for("All positions are done")
        assert bench.test["results_key"] != before_the_air
        await bench.press("finish")
    report = oxydaq("report", "offgas", 3, "--json")
    assert [each["position"] for each in report["positions"]] == ["A", "B"]
    assert len(report["references"]) == 2
    true_ote_pct = 100 * 90 * 0.06 / 1000 / (0.2993 * 0.36)
    assert report["ote"]["value"] == pytest.approx(true_ote_pct, rel=0.03)
    assert report["warnings"] == []


async def test_a_bad_set_up_is_refused_and_ending_the_session_ends_the_test(tmp_path):
    bench = Bench(tmp_path, **QUICK)
    async with bench.daemon_running() as daemon:
        with pytest.raises(InputError, match=r"(?s)pressure.*tds"):
            await bench.begin("clean-water", tank={"pressure": "987 kPa"}, report={"tds": "lots"})
        with pytest.raises(InputError, match="does not allow"):
            await bench.begin("offgas")
        assert bench.test is None
        await bench.begin("clean-water")
        await dose_and_rise(bench)
        await bench.wait(10)
        daemon.execute(EndSession())
        await bench.wait(2)
        assert (bench.test["step"], bench.test["counted"]) == ("over", 0)
        assert bench.test["left_out"] == [["", "The session was ended"]]


async def test_each_change_to_the_set_up_is_noted_with_the_test_even_after_it(tmp_path):
    bench = Bench(tmp_path, **QUICK)

    def asking(sote, **more):
        return {"guarantee": [{"figure": "sote", "at_least": sote}], **more}

    async with bench.daemon_running() as daemon:
        await bench.begin("clean-water", report=asking("30 %"))
        added = {"tds": ["900 mg/L", "1020 mg/L"], "uncertainty": {"volume": "1 %"}}
        setup = SetUp(kind="clean-water", name="Acceptance", report=asking("30 %", **added))
        await daemon.perform(setup)
        await bench.press("finish")
        await daemon.perform(setup.model_copy(update={"report": asking("20 %", **added)}))
    reader = Reader(bench.config.storage.path)
    assert [note.partition(" was changed from ")[2] for note in reader.recording(2).notes] == [
        "nothing to 900 mg/L; 1020 mg/L",
        "nothing to volume 1 %",
        "sote at least 30 % to sote at least 20 %, after the test",
    ]
    assert reader.recording(3).notes == ()


async def test_a_run_that_is_spoilt_or_lacks_its_sheet_is_not_green(tmp_path):
    slow = {"kla_per_h": 2.0, "initial_do_mg_l": 8.0, "script": ()}
    bench = Bench(tmp_path, tank=slow, without=("do3", "do4", "air"))
    async with bench.daemon_running() as daemon:
        await bench.begin("clean-water", runs=1)
        daemon.on_action = lambda mark: None  # the sulfite stays in its bag
        await bench.press("dosed")
        await bench.wait(2)
        with pytest.raises(Unconfirmed, match="should start near zero"):
            await bench.press("air-on", ask=True)
        await bench.press("air-on")
        await bench.wait(40)
        assert "The run sheet needs the air flow." in bench.prompt["lines"]
        await daemon.perform(Calibrate(sensor="do2", method="winkler", value="9.5 mg/L"))
        await daemon.commit()
        await bench.wait(2)
        assert (bench.prompt["title"], bench.prompt["tone"]) == ("This run is spoilt", "warn")
        await bench.press("stop")
        with pytest.raises(Unconfirmed, match="do2 was calibrated during it"):
            await bench.press("accept", ask=True)
        await bench.press("accept")
        assert (bench.test["step"], bench.prompt["tone"]) == ("complete", "warn")


async def test_a_test_that_is_put_away_is_corrected_while_another_runs(tmp_path):
    bench = Bench(tmp_path, without=("do3", "do4"), **QUICK)
    async with bench.daemon_running():
        await bench.begin("clean-water", runs=1)
        for button in ("dosed", "air-on", "stop", "accept"):
            await bench.wait(2)
            await bench.press(button)
    async with bench.daemon_running() as daemon:
        await bench.press("finish")
        await bench.begin("clean-water", is_new=True, tank={"volume": "50 L"})
        mended = FillSheet(session=3, attempt=0, values={"power": "12 W"}, edition=1, by="lab")
        with pytest.raises(Mistakes) as refusal:
            await daemon.perform(mended)
        assert list(refusal.value.fields) == ["reason"]
        mended = mended.model_copy(update={"reason": "it was forgotten"})
        await daemon.perform(mended)
        with pytest.raises(InputError, match="someone else"):  # as from a second tablet
            await daemon.perform(mended)
        done = await daemon.perform(Exclude(session=2, probe="do2", reason="A cracked cap"))
        assert done.endswith("in sessions 2, 3")
        assert daemon.page_state()["left_out"] == []
        (change,) = (await daemon.test_state(2))["changes"]
        assert "lab: power of run 1 was changed from nothing to 12 W (it was forgotten)" in change
        assert (bench.test["sessions"], bench.test["changes"]) == ((5,), ())
    reader = Reader(bench.config.storage.path)
    assert [row["power"] for row in reader.recording(2).setup["run"]] == ["12 W"]
    assert reader.recording(5).snapshot["tank"]["volume"] == "50 L"


async def test_a_rise_too_young_for_a_result_is_left_out_when_the_test_begins(tmp_path):
    bench = Bench(tmp_path, tank={"kla_per_h": 6.0, "initial_do_mg_l": 3.0})
    async with bench.daemon_running() as daemon:
        await bench.begin("clean-water")
        await bench.wait(30)
        estimate = daemon.state()["estimate"]
        assert (estimate["phase"], estimate["run"]) == ("reaeration", None)
        await bench.press("dosed")
        (exclusion,) = daemon._pipeline.corrections
        assert exclusion.reason.startswith("It came before the test's first run")
