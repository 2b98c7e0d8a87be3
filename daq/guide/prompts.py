"""What each step of a guided test tells the operator to do now."""

import math
from collections.abc import Callable
from typing import NamedTuple

from daq.core.session import Json
from daq.display.units import conversions
from daq.guide.machine import (
    BUTTONS,
    GuidedTest,
    GuideStep,
    Situation,
    current_run,
    settling_left_s,
)
from daq.science.clean_water import sulfite_mg_l
from daq.science.saturation import EFFECTIVE_DEPTH_FRACTION, c_inf_at_depth_mg_l
from drivers.units import ATMOSPHERE_KPA

LOWEST_DO_MG_L = 2.0  # with the air off in sludge. Below it, DO may limit the uptake
_LEAST_FALL_MG_L = 1.0
_NEAR_ZERO_MG_L = 0.5
_STEADY_MG_L_PER_MIN = 0.05
_SULFITE_EXCESS_PCT = 50.0
_COBALT_MG_L = 0.3  # the middle of the usual 0.1 to 0.5
_CHLORIDE_PER_COBALT = 237.93 / 58.93  # CoCl₂·6H₂O, by mass
_NO_DO = "No DO probe is reading."


class Prompt(NamedTuple):
    title: str
    lines: list[str]
    tone: str = "plain"  # or "good", "warn" or "bad"
    left_s: float | None = None
    until: str = ""  # what the time left leads to
    is_waiting: bool = False  # the first button is not yet the thing to press


def prompt(test: GuidedTest, now: Situation) -> Json:
    buttons = [
        {"name": name, "label": button.label, "asks": button.asks}
        for name, button in BUTTONS[test.step].items()
    ]
    said = _PROMPTS[test.step](test, now)
    return said._asdict() | {"progress": _progress(test), "buttons": buttons}


def _progress(test: GuidedTest) -> str:
    noun = "position" if test.is_survey else "run"
    if test.step in (
        GuideStep.PREPARE,
        GuideStep.AIR,
        GuideStep.ON_AIR,
        GuideStep.COMPLETE,
        GuideStep.OVER,
    ):
        return f"{test.counted} of {test.setup.runs} {noun}s done"
    number = test.counted + (test.step is not GuideStep.REVIEW or bool(test.attempts[-1].left_out))
    return f"{noun} {number} of {max(number, test.setup.runs)}"


def _prepare(test: GuidedTest, now: Situation) -> Prompt:
    lines = [
        "Calibrate now if you need to. Then put every probe in its place in the tank.",
        "Set the air flow of the test. The test's session opens when you begin.",
    ]
    return Prompt("Check the instruments", lines)


def _dose(test: GuidedTest, now: Situation) -> Prompt:
    tank, here = now.settings.tank, (now.estimate or {}).get("conditions", {})
    saturated_mg_l = c_inf_at_depth_mg_l(
        min(max(here.get("temperature", 20.0), 0.0), 40.0),
        here.get("pressure") or ATMOSPHERE_KPA,
        (tank.diffuser_depth_m or 0.0) * EFFECTIVE_DEPTH_FRACTION,
    )

    def amount(mg_l: float) -> str:
        if tank.volume_m3 is None:
            return f"{_rounded_up(mg_l)} mg/L"
        return _mass(mg_l * tank.volume_m3 / 1000, now.limits.units)

    sulfite = amount(sulfite_mg_l(saturated_mg_l, _SULFITE_EXCESS_PCT))
    lines = [
        f"Dissolve {sulfite} of anhydrous sodium sulfite, and spread it over the tank. That is "
        f"{_SULFITE_EXCESS_PCT:g} % more than saturated water needs.",
    ]
    if not test.attempts:
        lines.insert(
            0,
            f"First, once for each filling, mix in {amount(_COBALT_MG_L * _CHLORIDE_PER_COBALT)} "
            f"of cobalt chloride hexahydrate ({_COBALT_MG_L:g} mg/L of cobalt). It is toxic: "
            "follow its safety data sheet.",
        )
    return Prompt(f"Add {sulfite} of sulfite", lines)


def _mass(kg: float, units: str) -> str:
    if (us := conversions(units).get("kg")) and kg * us[1] >= 0.1:  # less is weighed in grams
        return f"{_rounded_up(kg * us[1])} {us[0]}"
    return f"{_rounded_up(kg)} kg" if kg >= 1 else f"{_rounded_up(kg * 1000)} g"


def _rounded_up(value: float) -> str:
    """To two significant digits, which is as well as a dose need be weighed."""
    power = math.floor(math.log10(value)) - 1
    return f"{math.ceil(value / 10**power) * 10**power:,.{max(-power, 0)}f}"


def _deoxygenate(test: GuidedTest, now: Situation) -> Prompt:
    if not now.do_mg_l:
        return Prompt("Cannot tell", [_NO_DO], "bad", is_waiting=True)
    if (highest := max(now.do_mg_l)) <= _NEAR_ZERO_MG_L:
        line = "Turn the air on if it is off, and keep its flow steady until the run is over."
        return Prompt("DO is near zero: start the run", [line], "good")
    lines = [
        f"Every probe should read under {_NEAR_ZERO_MG_L:g} mg/L. The highest is {highest:.2f}.",
        "If DO stops falling, add more sulfite.",
    ]
    return Prompt("Wait for DO to reach zero", lines, is_waiting=True)


def _steady(test: GuidedTest, now: Situation) -> Prompt:
    if not now.do_mg_l:
        return Prompt("Cannot tell", [_NO_DO], "bad", is_waiting=True)
    if (lowest := min(now.do_mg_l)) < LOWEST_DO_MG_L + _LEAST_FALL_MG_L:
        line = (
            f"DO is {lowest:.2f} mg/L, which leaves too little to fall to {LOWEST_DO_MG_L:g} mg/L. "
            "Keep the air on, and raise its flow if DO does not rise."
        )
        return Prompt("DO is too low to start", [line], "warn", is_waiting=True)
    if now.do_per_min is None or abs(now.do_per_min) > _STEADY_MG_L_PER_MIN:
        return Prompt("Wait for DO to be steady", ["Do not change the air flow."], is_waiting=True)
    return Prompt("Turn the air off", ["DO is steady. Keep the sludge mixed if you can."], "good")


def _fall(test: GuidedTest, now: Situation) -> Prompt:
    again = "Use the same air flow as before, and keep it steady."
    if not now.do_mg_l:
        return Prompt("Turn the air on", [_NO_DO, again], "bad")
    fall_per_s = max(-(now.do_per_min or 0.0) / 60, 0.0)
    settings = now.settings
    lag_s = max((settings.estimator.probe_time_constant_s or 0.0, *settings.device_lags_s.values()))
    above_mg_l = min(now.do_mg_l) - fall_per_s * lag_s - LOWEST_DO_MG_L  # the water is ahead
    if above_mg_l <= 0:
        line = f"The water is down to {LOWEST_DO_MG_L:g} mg/L. The probes lag a little behind it."
        return Prompt("Turn the air on", [line, again], "warn")
    left_s = above_mg_l / fall_per_s if fall_per_s * 60 > _STEADY_MG_L_PER_MIN else None
    lines = ["The fall of DO measures the uptake rate. Stay by the valve."]
    return Prompt("Keep the air off", lines, "plain", left_s, f"{LOWEST_DO_MG_L:g} mg/L", True)


def _rise(test: GuidedTest, now: Situation) -> Prompt:
    if not now.do_mg_l:
        return Prompt("Cannot tell", [_NO_DO], "bad", is_waiting=True)
    run = current_run(test, now) or {}
    lines = ["Keep the air flow steady. The run ends by itself, just past 98 % of the plateau."]
    if (fraction := run.get("saturation_fraction")) is not None:
        lines.insert(0, f"DO is at {max(math.floor(100 * fraction), 0)} % of its plateau.")
    lines += (
        f"Read {device}, and enter its reading below."
        for device, entered_s in now.entered_s.items()
        if entered_s is None or entered_s < test.attempts[-1].from_s
    )
    return Prompt("Let DO rise", lines, "plain", run.get("time_to_98_s") or None, "98 %", True)


def _air(test: GuidedTest, now: Situation) -> Prompt:
    why = (
        "This shows how far it has drifted." if test.counted else "This checks that it reads true."
    )
    return Prompt("Switch to reference air", [f"Let the analyser draw fresh air. {why}"])


def _position(test: GuidedTest, now: Situation) -> Prompt:
    lines = [
        "Set the hood down, and switch the analyser to off-gas.",
        "Positions are weighted by their gas flow and the area that each stands for.",
    ]
    return Prompt("Place the hood", lines)


def _settling(test: GuidedTest, now: Situation) -> Prompt:
    title = "Reading reference air" if test.step is GuideStep.ON_AIR else "Reading the off-gas"
    if (left_s := settling_left_s(test, now)) > 0:
        return Prompt(title, ["Leave everything as it is."], "plain", left_s, "settle", True)
    if now.o2_pct_per_min is None:
        return Prompt("Cannot tell", ["The analyser is not reading."], "bad", is_waiting=True)
    line = f"O₂ has not settled: it moves by {now.o2_pct_per_min:+.2f} % a minute."
    return Prompt(title, [line], "warn", is_waiting=True)


def _review(test: GuidedTest, now: Situation) -> Prompt:
    title = "The reading is done" if test.is_survey else "The run is over"
    line = "Look at its results and checks. If you repeat it, it is left out of the result."
    return Prompt(title, [line], "good")


def _complete(test: GuidedTest, now: Situation) -> Prompt:
    line = "Finishing closes the session. Logging goes on in a new one."
    if test.is_survey:
        back = "Put the analyser back on off-gas, and let it settle before you finish."
        return Prompt("All positions are done", [back, line], "good")
    return Prompt("All runs are done", [line], "good")


def _over(test: GuidedTest, now: Situation) -> Prompt:
    line = "You can still change the set-up or make a correction, and download the report again."
    lines = [line if test.counted else "Nothing was completed."]
    if test.setup.kind == "process":
        lines.insert(0, "Make sure that the air is on.")
    return Prompt("The test is over", lines)


_PROMPTS: dict[GuideStep, Callable[[GuidedTest, Situation], Prompt]] = {
    GuideStep.PREPARE: _prepare,
    GuideStep.DOSE: _dose,
    GuideStep.DEOXYGENATE: _deoxygenate,
    GuideStep.STEADY: _steady,
    GuideStep.FALL: _fall,
    GuideStep.RISE: _rise,
    GuideStep.AIR: _air,
    GuideStep.ON_AIR: _settling,
    GuideStep.POSITION: _position,
    GuideStep.SAMPLE: _settling,
    GuideStep.REVIEW: _review,
    GuideStep.COMPLETE: _complete,
    GuideStep.OVER: _over,
}
