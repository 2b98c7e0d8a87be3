"""Process water: finds the events, keeps the filter going, and numbers and holds the results."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from daq.estimator import priors
from daq.estimator.context import Context
from daq.estimator.events import Event, Kind
from daq.estimator.findings import Findings, RunSpan
from daq.estimator.held import HeldValue
from daq.estimator.probe_health import disagreeing
from daq.estimator.process import excitation, model
from daq.estimator.process.appraisal import CURRENT_FOR_S, Appraisal, counted_rows, expected_c_inf
from daq.estimator.process.filter import Start
from daq.estimator.process.history import LEAD_IN_S, FilterHistory
from daq.estimator.process.posterior import Posterior
from daq.estimator.process.tracker import RUN_TIME_CONSTANTS, Tracker
from daq.estimator.result import Curve, Phase
from daq.science.figures import USABLE_WITHIN
from daq.science.uncertainty import Measurand
from daq.tank.conditions import Conditions
from daq.tank.marks import Action

LOW_AND_HIGH_DO_MG_L = (3.0, 5.5)  # of the two priors for Monod's K
MOVED_MG_L, MOVED_TIME_CONSTANTS = 0.3, 0.5  # before which a run has shown nothing of its own
DRIFT_MG_L, DRIFT_S = 0.2, 300.0
# With no flowmeter, a fall is taken for the air being off if it is this long and leaves room for
# no more than this share of the KLa that must have been there before.
OFF_FALL_MG_L, OFF_KLA_SHARE, LEAST_KLA_PER_H = 0.8, 0.25, 3.0

_PHASES = {Kind.AIR_ON: Phase.REAERATION, Kind.AIR_STEP: Phase.AIR_STEP, Kind.BEND: Phase.AIR_STEP}


class ProcessWater:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._lags_s: dict[str, float | None] = {}
        new_tracker = partial(Tracker, context.settings, context.air, context.events, self._lags_s)
        self._history = FilterHistory(context.frames, context.events, new_tracker, self._conclude)
        self._is_started = self._is_taught = False
        self._seen: tuple[Event | None, bool] = (None, False)  # the last event; any off-gas
        self._runs = 0
        self._run: Event | None = None  # the latest event that has a number
        self._is_run_open = False
        self._concluded: Findings | None = None
        self._snapshot: Tracker | None = None  # never changed, so another thread may read it

    def mark(self, time_s: float, action: Action) -> None:
        if action in (Action.DOSE, Action.DEOXYGENATE):
            excitation.mark_dose(self._context.events, time_s, 1 if action is Action.DOSE else -1)

    def advance(self) -> None:
        """Takes in the newest frame."""
        frames, events, history = self._context.frames, self._context.events, self._history
        frame = frames[-1]
        self._lags_s |= {probe.name: probe.lag_s for probe in self._context.inputs.probes}
        has_pulse = self._is_started and bool(history.tracker.has_pulse.any())
        excitation.follow(frames, events, frame.conditions.expected_c_inf.value, has_pulse)
        if self._run and not events:  # it was a pulse on the probe
            self._is_taught = False
            for name in ("kla", "c_inf", "our"):
                self._context.held.forget(name, frame.time_s)
            self._run = None
        seen = (events[-1] if events else None, self._seen[1] or frame.ote is not None)
        if not self._is_started:
            self._start(frame.time_s, may_hold=True)
        elif seen != self._seen and not self._is_taught:
            self._start((events[0].start_s if events else frame.time_s) - LEAD_IN_S, may_hold=False)
        self._seen = seen
        history.catch_up()
        is_learning = frame.ote is not None or frame.time_s <= history.tracker.informed_until_s
        if is_learning and seen != (None, False):
            is_usable = history.tracker.kla_spread < USABLE_WITHIN
            self._is_taught |= is_usable and not self._is_lone_curve()
            history.relinearise()
        self._infer_air_off()
        self._snapshot = tracker = history.tracker.copy()
        for name, watch in zip(tracker.names, tracker.watches, strict=True):
            self._context.pulses[name].add(watch.last)

    @property
    def news_s(self) -> float:
        """When the latest event began."""
        return self._context.events[-1].start_s if self._context.events else 0.0

    def finish(self) -> None:
        """The filter has already taken in every frame."""

    def findings(self, here: Conditions, now_s: float) -> Findings:
        concluded, self._concluded = self._concluded, None
        return concluded or self._findings(self._history.tracker, here, now_s)

    def curves(self) -> dict[str, Curve]:
        """The course that each probe would take from now, if air and load stayed as they are."""
        if (tracker := self._snapshot) is None:
            return {}
        from_s = tracker.event.start_s if tracker.event else math.inf
        states, drive = tracker.filter.mean()[:, None], tracker.drive
        reach_h = min(RUN_TIME_CONSTANTS / tracker.rate_per_h(), 1.0) if drive.air else 0.1
        ahead_h = np.linspace(0, reach_h, 40)
        forecasts = model.respond(states, *model.balance(states, drive), ahead_h)[1]
        ahead_s = (tracker.frame.time_s + 3600 * ahead_h).round(3).tolist()
        ids = {probe.name: probe.channel.id for probe in self._context.inputs.probes}
        is_informed = tracker.frame.time_s <= tracker.informed_until_s
        has_forecast = is_informed and tracker.kla_spread < USABLE_WITHIN
        return {
            ids[name]: Curve(
                *tracker.past.fitted(row, from_s, tracker.informed_until_s),
                ahead_s if has_forecast else [],
                forecast.clip(0).round(4).tolist() if has_forecast else [],
            )
            for row, (name, forecast) in enumerate(zip(tracker.names, forecasts, strict=False))
        }

    def _start(self, from_s: float, may_hold: bool) -> None:
        """With `may_hold`, from the last session's KLa.

        The first test starts again without it, so that its result is independent.
        """
        frames, air = self._context.frames, self._context.air
        now, here = frames[-1], frames[-1].conditions
        held = self._context.held.recall("kla", now.time_s, here)
        kla = here.kla20(held).otherwise(held) if held else Measurand(priors.KLA.mean)
        sd = kla.sd if held and may_hold else priors.KLA.sd * kla.value
        c_inf = expected_c_inf(self._context, here, now.time_s).value / here.saturation_ratio.value
        flows = [f.air_nm3_h for f in frames.since(from_s) if f.air_nm3_h and not air.is_idle(f)]
        self._is_started = True
        start = Start(kla.value, sd, c_inf, c_inf, self._k_prior(from_s), self._is_lone_curve())
        self._history.start(from_s, start, max(flows, default=None))

    def _k_prior(self, from_s: float) -> tuple[float, float]:
        """The mean and standard deviation of Monod's K."""
        if self._is_lone_curve():
            return priors.K_OF_A_LONE_CURVE[:2]
        events, low, high = self._context.events, priors.K_AT_LOW_DO, priors.K_AT_HIGH_DO
        at_do = partial(np.interp, self._context.frames.at(from_s).do_mg_l, LOW_AND_HIGH_DO_MG_L)
        wider = priors.K_IN_STEPS.sd if events and events[0].kind is Kind.AIR_STEP else 1.0
        return float(at_do((low.mean, high.mean))), wider * float(at_do((low.sd, high.sd)))

    def _is_lone_curve(self) -> bool:
        """Whether all that has happened is a curve at unchanged air."""
        events = self._context.events
        return bool(events) and not any(event.sets_the_air for event in events)

    def _infer_air_off(self) -> None:
        tracker, frames = self._history.tracker, self._context.frames
        event, now = tracker.event, tracker.frame
        if not event or event.kind is not Kind.BEND or now.time_s > tracker.informed_until_s:
            return
        first = frames.at(event.start_s)
        fall_mg_l = first.do_mg_l - now.do_mg_l
        deficit_mg_l = now.conditions.expected_c_inf.value - first.do_mg_l
        if fall_mg_l < OFF_FALL_MG_L or deficit_mg_l <= 0:
            return
        kla_before = 3600 * fall_mg_l / (now.time_s - first.time_s) / deficit_mg_l
        kla = Posterior.of(tracker, 1.0).of_tank(counted_rows(self._context, tracker))["kla"]
        if kla_before > LEAST_KLA_PER_H and kla.value + kla.half_width < OFF_KLA_SHARE * kla_before:
            self._context.events.relabel(event, Kind.AIR_OFF)
            self._history.catch_up()

    def _conclude(self, tracker: Tracker) -> None:
        """A run that an event cuts short gives its result once more, without what followed."""
        if self._is_run_open and tracker.event is self._run:
            frame = tracker.frame
            found = self._findings(tracker, frame.conditions, frame.time_s)
            if found.run:
                self._concluded = replace(found, run=found.run._replace(is_over=True))
            self._is_run_open = False

    def _findings(self, tracker: Tracker, here: Conditions, now_s: float) -> Findings:
        appraisal = Appraisal(self._context, tracker, here, now_s, self._is_run(tracker, now_s))
        figures, water_mg_l = appraisal.of_tank()
        found = Findings(self._phase(tracker, "kla" in figures), figures, appraisal.of_probes())
        found.water_mg_l, found.warnings = water_mg_l, appraisal.warnings()
        found.doubts, found.refusal = [each.note for each in appraisal.doubts], appraisal.refusal
        if "c_r" in figures:
            found.run, found.suspects = self._run_span(tracker), disagreeing(found.probes)
        self._remember_or_recall(found, tracker, here, now_s)
        return found

    def _is_run(self, tracker: Tracker, now_s: float) -> bool:
        """Whether DO has answered the latest event, with the air on, and not long ago."""
        event = tracker.event
        if not event or not tracker.drive.air or now_s > tracker.informed_until_s + CURRENT_FOR_S:
            return False
        # After AIR_OFF, the air is back, but that is not yet an event.
        if event.kind is Kind.AIR_OFF or not tracker.has_oxygen_to_spare:
            return False
        if event is self._run:
            return True
        frames = self._context.frames.since(max(event.start_s, event.pushed_until_s))
        used = [
            f for f in frames if not tracker.is_too_low(f) and f.time_s <= tracker.informed_until_s
        ]
        if not used:
            return False
        levels = [frame.do_mg_l for frame in used]
        time_constants = (used[-1].time_s - used[0].time_s) * tracker.rate_per_h() / 3600
        return max(levels) - min(levels) >= MOVED_MG_L and time_constants >= MOVED_TIME_CONSTANTS

    def _run_span(self, tracker: Tracker) -> RunSpan:
        event, frame = tracker.event, tracker.frame
        assert event
        if event is not self._run:
            self._runs, self._run, self._is_run_open = self._runs + 1, event, True
        start_s = max(event.start_s, event.pushed_until_s, 0.0)
        span_s = (start_s, min(frame.time_s, tracker.informed_until_s))
        is_rising = frame.do_mg_l > self._context.frames.at(start_s).do_mg_l
        return RunSpan(self._runs, span_s, frame.conditions, is_rising)

    def _remember_or_recall(
        self, found: Findings, tracker: Tracker, here: Conditions, now_s: float
    ) -> None:
        held, figures, is_off = self._context.held, found.figures, not tracker.drive.air
        if not is_off:  # what the sludge took before it went without oxygen says nothing now
            held.forget("our", tracker.anoxic_s)
        # The first moments of a test give only guesses.
        is_settled = found.run is not None or any(f.method == "off-gas" for f in figures.values())
        is_worth_keeping = {
            "kla": is_settled,
            "c_inf": figures["c_inf"].method is not None,
            "our": (is_settled or is_off) and found.phase is not Phase.OXYGEN_LIMITED,
            "probe_time_constant": True,
        }
        for name, is_kept in is_worth_keeping.items():
            if figure := figures.get(name):
                if is_kept and not figure.held:
                    held.keep(name, HeldValue(figure, now_s, here))
            elif found.doubts or tracker.fit.usable_within < USABLE_WITHIN:
                held.forget(name, now_s)
            elif not (name == "kla" and is_off) and (earlier := held.recall(name, now_s, here)):
                figures[name] = earlier

    def _phase(self, tracker: Tracker, has_kla: bool) -> Phase:
        frames, frame, event = self._context.frames, tracker.frame, tracker.event
        if len(frames) < 3:
            return Phase.WAITING
        if tracker.is_limited(frame):
            return Phase.OXYGEN_LIMITED
        if not tracker.drive.air:
            return Phase.AIR_OFF
        if event and frame.time_s <= tracker.informed_until_s:
            if event.kind is Kind.BEND and not has_kla:
                return Phase.DRIFTING
            is_rising = (event.direction > 0) != (event.kind is Kind.DOSE)
            return _PHASES.get(event.kind, Phase.REAERATION if is_rising else Phase.DESORPTION)
        moved_mg_l = frame.do_mg_l - frames.at(frame.time_s - DRIFT_S).do_mg_l
        return Phase.DRIFTING if abs(moved_mg_l) > DRIFT_MG_L else Phase.STEADY
