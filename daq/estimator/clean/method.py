"""Clean water: each probe's fit of the run, and the tank's value from them all."""

import math
from dataclasses import dataclass, replace

import numpy as np

from daq.estimator import priors
from daq.estimator.clean import window
from daq.estimator.clean.fit import LEAST_POINTS, CurveFit, fit_curve
from daq.estimator.clean.runs import LEAST_CHANGE_MG_L, TURN_MG_L, CleanRun, RunFinder
from daq.estimator.context import Context
from daq.estimator.findings import Findings, RunSpan
from daq.estimator.held import HeldValue
from daq.estimator.inputs import Probe
from daq.estimator.probe_health import disagreeing
from daq.estimator.result import Curve, Phase
from daq.science.figures import graded
from daq.science.gls import median_of
from daq.science.uncertainty import Measurand, average
from daq.tank.conditions import Conditions
from daq.tank.marks import Action
from daq.tank.readings import QUICKEST_KLA_PER_H

REFIT_GROWTH = 0.08  # a fit is redone when its data have grown by this share
USUAL_PROBES = 4  # with more, by up to three times that, so that the cost stays about the same
# In time constants: what a curve must last to measure KLa, and to overrule the expected C*∞;
LEAST_LENGTH, CONVINCING_LENGTH = 1.3, 2.5
OWN_C_INF_WITHIN = 0.05  # a curve that leaves C*∞ wider than this is given the expected one
ARRIVED, SETTLED = 4.6, 7.0  # when DO is at 99 %, and when more readings add nothing
LONGEST_RUN_S = 12 * 3600.0
CURRENT_FOR_S = 600.0  # a result stays measured for this long on its plateau
HIGHEST_KLA_PER_H = 1000.0  # of any aerated tank
PROBE_ALONE = 1.5  # of KLa·τ
IMPOSSIBLE_C_INF = 0.85  # of saturation at the surface
WHOLE_RUN = 0.65  # of the longest curve: a probe that has less joined late or fell silent
TREND_S = 30.0

Result = dict[str, Measurand]  # of one probe, by figure


@dataclass(frozen=True)
class RunResult:
    run: CleanRun
    fitted_s: float
    fits: dict[str, CurveFit]  # by channel id
    findings: Findings
    time_constants: float


class CleanWater:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._finder = RunFinder(context)
        self._result: RunResult | None = None
        self._numbered: CleanRun | None = None
        self._runs = 0
        self._tried_s = -math.inf
        self._concluded: Findings | None = None

    def mark(self, time_s: float, action: Action) -> None:
        """A dose needs no mark here: DO shows it."""

    def advance(self) -> None:
        """Takes in the newest frame."""
        now, run = self._context.frames[-1], self._finder.run
        self._finder.follow(self._expected_c_inf(now.conditions, now.time_s).value)
        if run and run is not self._finder.run:
            self._fit(run, run.end_s)
            if self._result and (span := self._result.findings.run):
                self._concluded = replace(self._result.findings, run=span._replace(is_over=True))
            self._retire()
        elif run and not run.is_dipping and self._is_due(run, now.time_s):
            self._fit(run, now.time_s)
            length = self._result.time_constants if self._result else 0.0
            if length >= SETTLED or now.time_s > run.start_s + LONGEST_RUN_S:
                self._finder.end(now.time_s)
        elif self._result and self._result.run is not run and not self._is_on_plateau(self._result):
            self._retire()

    @property
    def news_s(self) -> float:
        """When the run began. While DO is low, one may begin at any moment."""
        frames, run = self._context.frames, self._finder.run
        if run:
            return run.start_s
        return frames[-1].time_s if frames and self._phase() is not Phase.STEADY else 0.0

    def finish(self) -> None:
        if (run := self._finder.run) and not run.is_dipping:
            self._fit(run, math.inf)

    def findings(self, here: Conditions, now_s: float) -> Findings:
        held, concluded, self._concluded = self._context.held, self._concluded, None
        result = concluded or (self._result and self._result.findings)
        found = replace(result or Findings(Phase.WAITING), phase=self._phase())
        found.figures = {"c_inf": self._expected_c_inf(here, now_s)} | found.figures
        if not result:
            found.probes = held.recall_probes(now_s, here)
            is_off = self._context.air.is_off(self._context.frames[-1])
            if not is_off and (kla := held.recall("kla", now_s, here)):
                found.figures["kla"] = kla
        return found

    def curves(self) -> dict[str, Curve]:
        result = self._result  # read once, as the estimator's thread may replace it
        fits = result.fits if result else {}
        return {channel_id: _curve(fit) for channel_id, fit in fits.items()}

    def _expected_c_inf(self, here: Conditions, now_s: float) -> Measurand:
        return self._context.held.recall("c_inf", now_s, here) or here.expected_c_inf

    def _is_due(self, run: CleanRun, now_s: float) -> bool:
        fitted_s = self._result.fitted_s if self._result and self._result.run is run else -math.inf
        growth = REFIT_GROWTH * min(max(len(self._context.health.counted) / USUAL_PROBES, 1), 3)
        rest_s = len(self._context.health.counted) - USUAL_PROBES  # a second for each further probe
        is_rested = now_s - max(self._tried_s, run.start_s) >= rest_s
        return is_rested and now_s - fitted_s >= growth * (now_s - run.start_s)

    def _is_on_plateau(self, result: RunResult) -> bool:
        frames = self._context.frames
        then, now = frames.at(result.run.end_s), frames[-1]
        is_same_air = self._context.air.changed_s < result.run.end_s
        is_recent = now.time_s < result.run.end_s + CURRENT_FOR_S
        return is_same_air and is_recent and abs(now.do_mg_l - then.do_mg_l) < TURN_MG_L

    def _retire(self) -> None:
        """The result is held from now on."""
        if self._result:
            self.remember()
        self._result = None

    def remember(self) -> None:
        found = self._result.findings if self._result else None
        if found and (run := found.run):
            if found.figures["c_inf"].value < IMPOSSIBLE_C_INF * run.conditions.surface_mg_l:
                return  # a bubble or a failed probe, which must not steer the next fit
            for name in ("kla", "c_inf"):
                if name == "kla" or not found.figures[name].assumes:
                    probes = {probe: own[name] for probe, own in found.probes.items()}
                    value = HeldValue(found.figures[name], run.span_s[1], run.conditions, probes)
                    self._context.held.keep(name, value, run.number)

    def _fit(self, run: CleanRun, end_s: float) -> None:
        context = self._context
        if self._result and self._result.run is not run:
            self._retire()
        now_s = self._tried_s = context.frames[-1].time_s
        end_s = min(end_s, max(probe.trace.last_s for probe in context.inputs.probes))
        here = context.inputs.conditions(run.start_s, end_s)
        expected = self._expected_c_inf(here, now_s)
        probes = [p for p in context.inputs.probes if p.name not in context.health.excluded]
        fitted = {p: fit for p in probes if (fit := _fit_probe(p, run, end_s, here, expected))}
        if run.is_void or not fitted or 2 * len(fitted) < len(context.health.counted):
            self._result = None
            return
        results = {probe: own for probe, (_, own) in fitted.items()}
        unusable = _unusable(probes, results, (run.start_s, end_s), here)
        found = _joined({probe.name: own for probe, own in results.items()}, unusable)
        if run is not self._numbered:
            self._runs, self._numbered = self._runs + 1, run
        fits = {probe.channel.id: fit for probe, (fit, _) in fitted.items()}
        start_s = float(median_of(np.array([fit.times_s[0] for fit in fits.values()])))
        found.run = RunSpan(self._runs, (start_s, end_s), here, run.direction > 0)
        length = found.figures["kla"].value * (end_s - start_s) / 3600
        is_measured = not found.figures["c_inf"].assumes or not expected.assumes
        self._result = RunResult(run, now_s, fits, found, length if is_measured else 0.0)

    def _phase(self) -> Phase:
        frames, run = self._context.frames, self._finder.run
        now = frames[-1]
        if len(frames) < 3:
            return Phase.WAITING
        if run and not (self._result and self._result.time_constants > ARRIVED):
            return Phase.REAERATION if run.direction > 0 else Phase.DESORPTION
        moved_mg_l = now.do_mg_l - frames.at(min(now.time_s - TREND_S, frames[-2].time_s)).do_mg_l
        is_low = now.do_mg_l < window.FOOT * now.conditions.expected_c_inf.value
        if not run and moved_mg_l < -TURN_MG_L / 2:
            return Phase.DEOXYGENATION
        if moved_mg_l > TURN_MG_L / 2 and (is_low or not (run or self._result)):
            return Phase.REAERATION
        if is_low:
            return Phase.LAG
        return Phase.AIR_OFF if self._context.air.is_off(now) else Phase.STEADY


def _fit_probe(
    probe: Probe, run: CleanRun, end_s: float, here: Conditions, expected: Measurand
) -> tuple[CurveFit, Result] | None:
    """First with C*∞ free. Only if that leaves it open is the expected C*∞ brought in."""
    readings = probe.trace.between(run.start_s - probe.trace.interval_s / 2, end_s)
    points = window.usable(*readings, run.direction, expected.value, probe.lag_s)
    times_s, do_mg_l, _ = points
    if len(times_s) < LEAST_POINTS or abs(do_mg_l[-1] - do_mg_l[0]) < LEAST_CHANGE_MG_L:
        return None
    fit = fit_curve(points, probe.lag_s, (expected.value, priors.CLEAN_C_INF.sd * expected.value))
    own = fit.measurands()
    least = CONVINCING_LENGTH if here.is_surprising(own["c_inf"].value) else LEAST_LENGTH
    if fit.time_constants < least or own["c_inf"].relative_half_width > OWN_C_INF_WITHIN:
        fit = fit_curve(points, probe.lag_s, (expected.value, expected.sd))
        own = fit.measurands(expected)
        basis = "the expected C*∞" if expected.assumes else "C*∞ as measured earlier"
        own["c_inf"] = expected.with_amount(own["c_inf"].amount)
        for name in ("kla", "probe_time_constant"):
            own[name] = own[name].assuming(f"{basis}, as too little of the curve has been seen")
    if fit.kla_per_h * max(own["probe_time_constant"].value, probe.lag_s or 0) / 3600 > PROBE_ALONE:
        return None  # the curve is the probe's own answer to a jump, as at a dose
    mirrored_per_h = 3600 / own["probe_time_constant"].value  # if the two had been swapped
    is_quick = fit.kla_per_h > QUICKEST_KLA_PER_H and mirrored_per_h < HIGHEST_KLA_PER_H
    if probe.lag_s is None and is_quick:
        own["kla"] = own["kla"].assuming("a probe that is quicker than the tank")
    caveats = probe.caveats(float(times_s[0]), end_s)
    own = {name: each.assuming(*caveats) for name, each in own.items()}
    own["c_r"] = replace(own["kla"], amount=own["c_inf"].amount, method=None)
    return (fit, own) if graded(own["kla"], "kla").known else None


def _unusable(
    probes: list[Probe], fitted: dict[Probe, Result], span_s: tuple[float, float], here: Conditions
) -> dict[str, str]:
    """Why a probe has no say in a run. At least one always has."""
    found = {}
    read_s = {probe: np.ptp(probe.trace.between(*span_s)[0]) for probe in fitted}
    is_any_measured = any(not own["kla"].assumes for own in fitted.values())
    for probe in probes:
        if probe not in fitted:
            if is_any_measured:
                found[probe.name] = "gives no curve in this run"
            continue
        own = fitted[probe]
        if own["c_inf"].value < IMPOSSIBLE_C_INF * here.surface_mg_l:
            c_inf_mg_l = own["c_inf"].value
            found[probe.name] = f"reads a C*∞ of {c_inf_mg_l:.1f} mg/L, which air cannot give"
        elif read_s[probe] < WHOLE_RUN * max(read_s.values()):
            found[probe.name] = "was read for only a part of this run"
    return found if any(probe.name not in found for probe in fitted) else {}


def _joined(probes: dict[str, Result], unusable: dict[str, str]) -> Findings:
    """Each probe stands for an equal share of the tank, however far it is from the others."""
    counted = [own for name, own in probes.items() if name not in unusable]
    return Findings(
        Phase.WAITING,
        {name: average([own[name] for own in counted], "probes") for name in counted[0]},
        probes,
        points=[(own["kla"], own["c_inf"]) for own in counted],
        suspects=disagreeing(probes) | unusable,
        excluded=frozenset(unusable),
    )


def _curve(fit: CurveFit) -> Curve:
    last_s = fit.times_s[-1]
    ahead_s = max(ARRIVED - fit.time_constants, ARRIVED / 4) * 3600 / fit.kla_per_h
    forecast_s, fitted = last_s + np.linspace(0, ahead_s, 40), fit.at(fit.times_s)
    parts = (fit.times_s, fitted, fit.do_mg_l - fitted, forecast_s, fit.at(forecast_s))
    return Curve(*(part.round(4).tolist() for part in parts))
