"""What each step of a guided test tells the operator to do now."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from daq.core.session import Json
from daq.display.units import conversions
from daq.guide.machine import (
    BUTTONS,
    FIRST_STEP,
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
_NO_DO = "No DO probe is reading, or all are left out."
_SHEET_WORDS = {
    "air_flow": "air flow",
    "power": "power",
    "pressure": "barometric pressure",
    "temperature": "water temperature",
    "tds": "dissolved solids",
}


class Prompt(NamedTuple):
    title: str
    lines: list[str]
    tone: str = "plain"  # or "good", "warn" or "bad"
    left_s: float | None = None
    until: str = ""  # what the time left leads to
    doubt: str = ""  # why the first button is not yet the thing to press


_CANNOT_TELL = Prompt("Cannot tell", [_NO_DO], "bad", doubt=_NO_DO)


def prompt(test: GuidedTest, now: Situation) -> Json:
    buttons = [
        {"name": name, "label": button.label, "asks": button.asks, "is_timed": bool(button.mark)}
        for name, button in BUTTONS[test.step].items()
    ]
    said = _PROMPTS[test.step](test, now)
    if test.step is FIRST_STEP[test.setup.kind] and test.attempts and test.attempts[-1].left_out:
        again = f"The last one is left out, and must be made again: {test.attempts[-1].left_out}."
        said = said._replace(lines=[again.replace("..", "."), *said.lines])
    return said._asdict() | {"progress": _progress(test), "buttons": buttons}


def question(test: GuidedTest, button: str, now: Situation) -> str:
    """What to ask before a button is obeyed, if anything."""
    is_first = button == next(iter(BUTTONS[test.step]), None)
    doubt = _PROMPTS[test.step](test, now).doubt if is_first else ""
    return doubt and f"{doubt} Go on all the same?"


def _progress(test: GuidedTest) -> str:
    noun = "position" if test.is_survey else "run"
    if test.has_results and not test.attempts:
        return "over"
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
    return Prompt("Check the instruments", lines, doubt="" if now.do_mg_l else _NO_DO)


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
    else:
        lines.append("If this run is at another air flow, set that before DO starts to rise.")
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
        return _CANNOT_TELL
    if (highest := max(now.do_mg_l)) <= _NEAR_ZERO_MG_L:
        line = "Turn the air on if it is off, and keep its flow steady until the run is over."
        return Prompt("DO is near zero: start the run", [line], "good")
    lines = [
        f"Every probe should read under {_NEAR_ZERO_MG_L:g} mg/L. The highest is {highest:.2f}.",
        "If DO stops falling, add more sulfite.",
    ]
    doubt = f"DO is still {highest:.2f} mg/L, and a run should start near zero."
    return Prompt("Wait for DO to reach zero", lines, doubt=doubt)


def _steady(test: GuidedTest, now: Situation) -> Prompt:
    if not now.do_mg_l:
        return _CANNOT_TELL
    if (lowest := min(now.do_mg_l)) < LOWEST_DO_MG_L + _LEAST_FALL_MG_L:
        line = (
            f"DO is {lowest:.2f} mg/L, which leaves too little to fall to {LOWEST_DO_MG_L:g} mg/L. "
            "Keep the air on, and raise its flow if DO does not rise."
        )
        return Prompt("DO is too low to start", [line], "warn", doubt=line)
    if now.do_per_min is None or abs(now.do_per_min) > _STEADY_MG_L_PER_MIN:
        lines = ["Do not change the air flow."]
        return Prompt("Wait for DO to be steady", lines, doubt="DO is not steady yet.")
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
    until = f"{LOWEST_DO_MG_L:g} mg/L"
    doubt = f"DO has fallen only to {min(now.do_mg_l):.2f} mg/L, and may go down to {until}."
    return Prompt("Keep the air off", lines, "plain", left_s, until, doubt)


def _rise(test: GuidedTest, now: Situation) -> Prompt:
    if flaw := test.attempts[-1].flaw:
        return Prompt("This run is spoilt", [f"End it and repeat it, as {flaw}."], "warn")
    if not now.do_mg_l:
        return _CANNOT_TELL
    run, doubt = current_run(test, now) or {}, "DO has not reached its plateau."
    lines = ["Keep the air flow steady. The run ends by itself, just past 98 % of the plateau."]
    if (fraction := run.get("saturation_fraction")) is not None:
        doubt = f"DO is at {max(math.floor(100 * fraction), 0)} % of its plateau."
        lines.insert(0, doubt)
    elif now.is_do_flat and not run:
        lines[0] = "Is the air on? If so, and DO is near zero, there is still sulfite to use up."
        return Prompt("DO is not rising yet", lines, "warn", doubt=doubt)
    lines += (f"Read {device}, and enter its reading below." for device in _unread(test, now))
    if gaps := _gaps(test, now, besides=["air_flow"] if now.entered_s else []):
        lines.append(f"The run sheet needs the {gaps}.")
    return Prompt("Let DO rise", lines, "plain", run.get("time_to_98_s") or None, "98 %", doubt)


def _unread(test: GuidedTest, now: Situation) -> list[str]:
    """The rotameters with no entry between the last run and the end of this one."""
    *earlier, last = test.attempts
    if last.session != now.session or "air_flow" in last.sheet:
        return []
    since_s = max((each.to_s or 0.0 for each in earlier if each.session == now.session), default=0)
    return [
        device
        for device, entered_s in now.entered_s.items()
        if entered_s is None or not since_s <= entered_s <= (last.to_s or math.inf)
    ]


def _gaps(test: GuidedTest, now: Situation, besides: Sequence[str] = ()) -> str:
    """What the last run's sheet lacks, so that an older value or none would stand in for it."""
    *earlier, last = test.attempts
    wanted = {fact for each in earlier for fact in each.sheet}
    if test.setup.kind == "clean-water" and not now.settings.tank.air_flow_nm3_h:
        wanted.add("air_flow")
    if now.entered_s:
        wanted = wanted | {"air_flow"} if _unread(test, now) else wanted - {"air_flow"}
    lacking = wanted - {*last.sheet, *now.polled, *besides}
    words = ", ".join(words for fact, words in _SHEET_WORDS.items() if fact in lacking)
    return " and ".join(words.rsplit(", ", 1))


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
    unsettled = "The analyser has not settled yet."
    if (left_s := settling_left_s(test, now)) > 0:
        return Prompt(title, ["Leave everything as it is."], "plain", left_s, "settle", unsettled)
    if now.o2_pct_per_min is None:
        return Prompt("Cannot tell", ["The analyser is not reading."], "bad", doubt=unsettled)
    line = f"O₂ has not settled: it moves by {now.o2_pct_per_min:+.2f} % a minute."
    return Prompt(title, [line], "warn", doubt=unsettled)


def _review(test: GuidedTest, now: Situation) -> Prompt:
    last = test.attempts[-1]
    title = "The reading is done" if test.is_survey else "The run is over"
    lines = ["Look at its results and checks. If you repeat it, it is left out of the result."]
    doubt = ""
    if last.left_out:
        doubt = f"It is left out: {last.left_out.rstrip('.')}."
    elif last.flaw:
        doubt = f"It had better be repeated, as {last.flaw}."
    elif not test.is_survey and (gaps := _gaps(test, now)):
        doubt = f"Its run sheet lacks the {gaps}."
    if doubt:
        return Prompt(title, [doubt, *lines], "warn", doubt=doubt)
    return Prompt(title, lines, "good")


def _complete(test: GuidedTest, now: Situation) -> Prompt:
    noun = "position" if test.is_survey else "run"
    doubts = [
        f"{noun.capitalize()} {each.position or test.number(index)} counts, although {each.flaw}."
        for index, each in enumerate(test.attempts)
        if each.counts and each.flaw
    ]
    lines = [*doubts, "Finishing closes the session. Logging goes on in a new one."]
    if test.is_survey:
        lines.append("Put the analyser back on off-gas, and let it settle before you finish.")
    if test.counted < test.setup.runs:  # one was left out afterwards, or more are wanted now
        doubt = f"Only {test.counted} of {test.setup.runs} {noun}s count."
        return Prompt(f"Another {noun} is needed", [doubt, *lines], "warn", doubt=doubt)
    return Prompt(f"All {noun}s are done", lines, "warn" if doubts else "good")


def _over(test: GuidedTest, now: Situation) -> Prompt:
    line = "You can still change the set-up or make a correction, and download the report again."
    lines = [line if test.has_results else "Nothing was completed."]
    if test.setup.kind == "process" and now.session == test.sessions[-1] + 1:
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
