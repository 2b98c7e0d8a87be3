"""One moment of the filter: checked for fit, weighed by the rules, and turned into figures."""

import math

from daq.core.notes import Note
from daq.estimator import priors
from daq.estimator.context import Context
from daq.estimator.events import Kind, Origin
from daq.estimator.frames import Frame
from daq.estimator.held import is_useful_our
from daq.estimator.process import checks, rules
from daq.estimator.process.model import DEAD_TIME, GAS_BIAS, KLA, LAG
from daq.estimator.process.posterior import NAMES, Posterior
from daq.estimator.process.tracker import Tracker
from daq.science.figures import MEASURED_WITHIN, USABLE_WITHIN
from daq.science.uncertainty import Measurand, arithmetic, product
from daq.tank.conditions import Conditions
from daq.tank.standard import efficiency_pct, transfer_rate

CURRENT_FOR_S = 600.0  # a run's result stays measured for this long on its plateau
STARVED_S = 180.0  # DO that is still near zero after this much air is staying there
OFFGAS_LASTS_S = 120.0
CHECKED_BIAS = 0.25  # of its first variance: DO has then checked the analyser
STRIPPED_TOLD_S = 1800.0

_STEADY_LOAD = "a steady load, as nothing shows what set DO moving"
_INFERRED_OFF = 'the air having been off, which only DO suggests (mark "air off" to confirm it)'
_RESTING_METER = "no air flowing while the air meter rests above zero"


def expected_c_inf(context: Context, here: Conditions, now_s: float) -> Measurand:
    """The held C*∞, unless it assumed a steady load; else the one from the config."""
    earlier = context.held.recall("c_inf", now_s, here)
    return earlier if earlier and _STEADY_LOAD not in earlier.assumes else here.expected_c_inf


def counted_rows(context: Context, tracker: Tracker) -> list[int]:
    """Of the filter: the probes that give the tank's value."""
    counted = {probe.name for probe in context.health.counted}
    rows = [row for row, name in enumerate(tracker.names) if name in counted]
    return rows or list(range(len(tracker.names)))


class Appraisal:
    def __init__(
        self, context: Context, tracker: Tracker, here: Conditions, now_s: float, is_run: bool
    ) -> None:
        self._context, self._tracker, self._here, self._now_s = context, tracker, here, now_s
        self._rows = rows = counted_rows(context, tracker)
        air = tracker.drive.air
        if air and tracker.reference_nm3_h and tracker.frame.air_nm3_h and here.air_flow.value > 0:
            air = here.air_flow.value / tracker.reference_nm3_h
        own, expected = Posterior.of(tracker, air), None  # from the readings alone
        if own.spreads(rows)["c_inf"] > MEASURED_WITHIN["c_inf"]:
            expected = expected_c_inf(context, here, now_s)
            best = own.given(expected.value, expected.sd)
        elif checks.is_odd(own.typical(rows, "c_inf"), here.expected_c_inf):
            best = own
        else:
            usual = here.expected_c_inf
            best = own.given(usual.value, max(usual.sd, priors.CONFIRMED_C_INF.sd * usual.value))
        self.doubts = checks.doubts(tracker.fit, self._fitted(own, best))
        self._had_kla = best.spreads(rows)["kla"] < USABLE_WITHIN
        self._best = best.widened(self.doubts)
        self._bases = rules.bases(self._evidence(own.widened(self.doubts), expected, is_run))
        for name in self._bases.keys() & {"kla", "our", "c_r"}:
            rests_on = (doubt.rests_on for doubt in self.doubts if doubt.rests_on)
            self._bases[name] = self._bases[name].assuming(*rests_on)

    def of_tank(self) -> tuple[dict[str, Measurand], Measurand]:
        """The figures that can be given, and DO in the water."""
        context, tracker, frame = self._context, self._tracker, self._tracker.frame
        values = self._best.of_tank(self._rows)
        if tracker.drive.air and frame.air_nm3_h:
            sds_nm3_h = {"kla": context.air.sd_nm3_h(frame), "our": frame.deadbands.air_nm3_h / 2}
            for name, sd_nm3_h in sds_nm3_h.items():
                meter = Measurand.with_sd(1, sd_nm3_h / frame.air_nm3_h)
                values[name] = product(values[name], meter)
        figures = {
            name: each.with_amount(values[name].amount) for name, each in self._bases.items()
        }
        is_low = tracker.is_anoxic(frame) or ("our" in figures and not tracker.has_oxygen_to_spare)
        if is_low and "kla" in figures:
            recent = context.frames.since(context.frames.at(frame.time_s - STARVED_S).time_s)
            if len(recent) > 1 and not any(map(context.air.is_off, recent)):
                our = self._limited_our(figures, values["water"], recent[0], recent[-1])
                figures["our"] = figures.get("our", our).with_amount(our.amount)
        return figures, values["water"]

    def of_probes(self) -> dict[str, dict[str, Measurand]]:
        probes = {}
        for row, name in sorted(enumerate(self._tracker.names), key=lambda each: each[1]):
            if name not in self._context.health.silent:
                probes[name] = {
                    figure: basis.with_amount(self._best.typical([row], figure).amount)
                    for figure, basis in self._bases.items()
                }
                if lag := self._context.pulses[name].lag(self._now_s):
                    probes[name].setdefault("probe_time_constant", lag)
        return probes

    @property
    def refusal(self) -> Note | None:
        """The failed check that leaves no KLa, if one does."""
        worst = max(self.doubts, key=lambda doubt: doubt.kla_error, default=None)
        if worst and "kla" not in self._bases and (self._had_kla or worst.kla_error == math.inf):
            return worst.note
        return None

    def warnings(self) -> list[Note]:
        now_s, logs = self._now_s, self._context.pulses
        notes = [note for name, log in logs.items() if (note := log.note(name, now_s))]
        if now_s - self._tracker.gas.disagreed_s < CURRENT_FOR_S:
            text = "the off-gas and DO give different KLa; check the hood for leaks, "
            notes.append(Note(text + "and the analyser", "offgas-disagrees"))
        if now_s - self._tracker.stripped_s < STRIPPED_TOLD_S:
            text = "DO fell faster than sludge can take it, as after sulfite; that fall is not used"
            notes.append(Note(text, "stripped"))
        if any(_INFERRED_OFF in basis.assumes for basis in self._bases.values()):
            text = "that the air was off is inferred from DO alone; if it was only turned down, "
            notes.append(Note(text + "OUR and C*∞ read low", "air-off-inferred"))
        return notes

    def _fitted(self, own: Posterior, best: Posterior) -> checks.Fitted:
        rows, here, filter_ = self._rows, self._here, self._tracker.filter
        states = filter_.mean()[rows].mean(0)
        kla, c_inf, our, water = (best.typical(rows, name) for name in NAMES[:4])
        otr = transfer_rate(here, kla, c_inf.without_interval(), water.without_interval(), our)
        return checks.Fitted(
            kla_per_h=float(states[KLA]),
            our=our,
            ote_pct=efficiency_pct(otr, here),
            c_inf=own.typical(rows, "c_inf"),
            expected_c_inf=here.expected_c_inf,
            do_mg_l=water.value,
            lag_s=float(states[LAG] + states[DEAD_TIME]),
            dead_time_s=float(states[DEAD_TIME]),
            described_lag_s=filter_.described_lags_s[rows].mean(0).tolist(),
            meter_interval_s=self._tracker.frame.air_interval_s,
        )

    def _evidence(self, own: Posterior, expected: Measurand | None, is_run: bool) -> rules.Evidence:
        context, tracker, rows = self._context, self._tracker, self._rows
        event, frame, run, gas = tracker.event, tracker.frame, self._run(), self._offgas()
        if gas and tracker.filter.variances(GAS_BIAS).mean() > CHECKED_BIAS:
            run = run.assuming(*gas.assumes)
        offs = [each for each in list(context.events)[-2:] if each.kind is Kind.AIR_OFF]
        uptake = run.by("off-gas" if gas else "air-off" if offs else "air-step")
        if any(each.origin is Origin.DO for each in offs):
            uptake = uptake.assuming(_INFERRED_OFF)
        if offs and context.air.rests_above_zero:
            uptake = uptake.assuming(_RESTING_METER)
        usable_within = tracker.fit.usable_within
        is_blind = tracker.is_too_low(frame) or context.events.is_dosing(frame.time_s)
        return rules.Evidence(
            is_off=not tracker.drive.air,
            is_run=is_run,
            was_under_way=event is not None and event.kind is Kind.UNDER_WAY,
            is_our_seen=not is_blind
            and is_useful_our(self._best.typical(rows, "our"), usable_within),
            is_lag_trusted=tracker.fit.worst_misfit < checks.BEYOND_EDDIES,
            is_lag_followed=tracker.is_following_lag,
            own_spread=own.spreads(rows),
            spread=self._best.spreads(rows),
            usable_within=usable_within,
            run=run,
            uptake=uptake,
            gas=gas,
            expected_c_inf=expected,
            held=context.held.bases(),
        )

    def _run(self) -> Measurand:
        context, event, now_s = self._context, self._tracker.event, self._tracker.frame.time_s
        start_s = max(event.start_s if event else -math.inf, now_s - CURRENT_FOR_S)
        assumes = [each for p in context.health.counted for each in p.caveats(start_s, now_s)]
        if event and event.kind in (Kind.BEND, Kind.UNDER_WAY):
            assumes.append(_STEADY_LOAD)
        if any(log.gets_bubbles(now_s) for log in context.pulses.values()):
            assumes.append("every bubble on the probe having been noticed")
        return Measurand(0.0, tuple(assumes), method="non-steady-state")

    def _offgas(self) -> Measurand | None:
        tracker, used = self._tracker, self._tracker.gas.used
        if used is None or self._now_s - used[0] > OFFGAS_LASTS_S or not tracker.drive.air:
            return None
        assumes = (*used[1].assumes, *tracker.frame.conditions.air_flow.assumes)
        return Measurand(0.0, assumes, method="off-gas")

    def _limited_our(
        self, figures: dict[str, Measurand], water: Measurand, then: Frame, now: Frame
    ) -> Measurand:
        """Short of oxygen, the sludge takes what it is given, whatever Monod's curve says."""
        factor, hours = self._tracker.drive.uptake_factor, (now.time_s - then.time_s) / 3600
        rise = Measurand.with_sd(now.do_mg_l - then.do_mg_l, priors.PROBE_NOISE_MG_L.sd * 2**0.5)
        our = arithmetic(
            lambda kla, c_inf, do, brought, up: (
                (kla * (c_inf - do) + brought - up / hours) / factor
            ),
            figures["kla"],
            figures["c_inf"],
            water,
            self._here.through_flow(water.value),
            rise,
        )
        return our.assuming("DO staying near zero").by("balance")
