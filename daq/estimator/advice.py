"""What the estimator says when a figure is missing or in doubt."""

import math

from daq.config.tank import UNDESCRIBED_TANK
from daq.core.notes import Note
from daq.estimator.context import Context
from daq.estimator.findings import Findings
from daq.estimator.frames import COARSE_S
from daq.estimator.result import Phase
from daq.science.uncertainty import Measurand
from daq.tank.conditions import Conditions

SLOW_KLA_PER_H = 6.0  # what a test is planned for, where nothing better is known
RUN_TIME_CONSTANTS = 4.0  # to 98 %
WANTED_FALL_MG_L, LEAST_FALL_MG_L = 3.0, 1.5
LOWEST_DO_MG_L = 2.0  # a test should not starve the sludge
LONGEST_OFF_MIN = 10  # after that, solids settle
LAG_MATTERS = 0.15  # of KLa·τ: from here, the lag limits how well KLa is known
MISSTATED_LAG = 1.6  # as a factor either way
RISE_MG_L, RISE_S = 0.5, 300.0
_UNDER_WAY = (Phase.REAERATION, Phase.DESORPTION, Phase.AIR_STEP)


def missing(
    name: str, found: Findings, do_mg_l: float | None, here: Conditions, interval_s: float
) -> Measurand:
    """Which test would give KLa or OUR on this tank, and how long it would take."""
    if do_mg_l is None:
        return Measurand.lacking("DO readings")
    if found.refusal:
        return Measurand.lacking(f"readings that fit the model: {found.refusal}")
    kla = found.figures.get("kla")
    kla_per_h = kla.value if kla and kla.value > 0 else SLOW_KLA_PER_H
    run = f"{math.ceil(60 * RUN_TIME_CONSTANTS / kla_per_h)} minutes"
    if interval_s > COARSE_S:
        return Measurand.lacking("off-gas analysis, or a test with readings every minute or so")
    if name == "our" and found.phase is Phase.AIR_OFF:
        return Measurand.lacking("the air to stay off until DO has fallen further")
    if found.phase in _UNDER_WAY:
        return Measurand.lacking("DO to go further along its curve")
    if here.settings.tank.water == "clean":
        return Measurand.lacking(f"a run: take the oxygen out, then aerate for up to {run}")
    deficit_mg_l = max(found.figures["c_inf"].value - do_mg_l, 1.0)
    our = found.figures.get("our")
    our_mg_l_h = our.value if our and our.value > 1 else kla_per_h * deficit_mg_l
    fall_mg_l = min(do_mg_l - LOWEST_DO_MG_L, WANTED_FALL_MG_L)
    if fall_mg_l >= LEAST_FALL_MG_L:
        minutes = min(math.ceil(60 * fall_mg_l / our_mg_l_h), LONGEST_OFF_MIN)
        test = f"turn the air off for about {minutes} minutes, or until DO has fallen to "
        test += f"{do_mg_l - fall_mg_l:.1f} mg/L, and then on again for up to {run}"
    else:
        test = f"raise the air flow by 80 %, or the DO set point by 2 mg/L, for up to {run}"
    return Measurand.lacking(f"a test: {test}; or else off-gas analysis")


def warnings(context: Context, found: Findings, here: Conditions) -> list[Note]:
    notes = [*_lag_warnings(context, found)] if found.run else []
    c_inf, frames, settings = found.figures["c_inf"], context.frames, context.settings
    if not (c_inf.assumes or found.doubts) and here.is_surprising(c_inf.value):
        notes.append(odd_c_inf(c_inf.value, here.expected_c_inf.value))
    if frames and context.air.is_off(now := frames[-1]):
        then = frames.at(now.time_s - RISE_S)
        is_long_off = context.air.changed_s < then.time_s and context.air.is_off(then)
        if is_long_off and now.do_mg_l > then.do_mg_l + RISE_MG_L:
            text = 'DO is rising although the air is off; if it is on, mark "air on"'
            notes.append(Note(text, "rising-without-air"))
    if found.phase is Phase.DRIFTING and "kla" in found.figures and frames[-1].air_nm3_h is None:
        text = "DO is moving and nothing says why; KLa and OUR take the air as unchanged"
        notes.append(Note(text, "unexplained-drift"))
    if frames and frames[-1].ote and found.run and not settings.offgas.is_response_known:
        text = "the off-gas delay is not set, and matters while DO is moving"
        notes.append(Note(text, "offgas-delay-unset"))
    if settings.tank is UNDESCRIBED_TANK:
        text = "there is no [tank] table, so this is taken to be process water"
        notes.append(Note(text, "tank-undescribed"))
    return notes


def odd_c_inf(found_mg_l: float, expected_mg_l: float) -> Note:
    text = (
        f"C*∞ is {found_mg_l / expected_mg_l - 1:+.0%} from the expected {expected_mg_l:.2f} mg/L; "
        "check the probes' calibration, c_inf_20 and the model"
    )
    return Note(text, "odd-c-inf")


def impossible_efficiency(percent: float) -> Note:
    text = (
        f"the water seems to take up {percent:.0f} % of the oxygen in the air, which cannot be; "
        "check the volume, the air flow and its unit, and the probe"
    )
    return Note(text, "impossible-ote")


def impossible(figures: dict[str, Measurand]) -> list[Note]:
    most_pct = max((figures[name].value for name in ("ote", "sote") if name in figures), default=0)
    return [impossible_efficiency(most_pct)] if most_pct > 100 else []


def _lag_warnings(context: Context, found: Findings) -> dict[Note, None]:
    """Each once. A probe that has slowed is named among the suspects."""
    notes = []
    for probe in context.inputs.probes:
        lag = found.probes.get(probe.name, {}).get("probe_time_constant")
        if lag is None or lag.assumes or probe.name in context.lags.slowed:
            continue
        if probe.lag_s is None:
            if lag.value * found.figures["kla"].value / 3600 > LAG_MATTERS:
                text = (
                    "probe_time_constant is not set, so it is fitted; at this KLa, measuring it "
                    "and setting it would narrow the interval"
                )
                notes.append(Note(text, "lag-unset"))
        elif abs(lag.value - probe.lag_s) > lag.half_width + (MISSTATED_LAG - 1) * probe.lag_s + 2:
            text = (
                f"probe {probe.name} shows a time constant of {lag.value:.0f} s, and not the "
                f"{probe.lag_s:g} s that is set; it may be fouled, or the tank poorly mixed"
            )
            notes.append(Note(text, "lag-misstated", probe.name))
    return dict.fromkeys(notes)
