"""Takes the filter through the frames, and decides at each what it may learn."""

import math
from copy import copy
from statistics import fmean
from typing import Self

import numpy as np

from daq.config.tank import Settings
from daq.estimator import priors
from daq.estimator.air import Air
from daq.estimator.events import Event, Events, Kind, Origin
from daq.estimator.frames import COARSE_S, Frame
from daq.estimator.process import model
from daq.estimator.process.checks import FAILED_FIT, FitRecord
from daq.estimator.process.filter import Filter, Start, Upset
from daq.estimator.process.gas_line import GasLine
from daq.estimator.process.model import (
    GAS_BIAS,
    KLA,
    LAG,
    PROBE,
    STATES,
    WATER,
    Drive,
)
from daq.estimator.process.past import KEPT, Past, PastFrame
from daq.estimator.pulses import PulseWatch, Sighting
from daq.science.figures import USABLE_WITHIN
from daq.science.gls import Z95, Array
from daq.science.transfer import UPTAKE_FACTOR, USUAL_EXPONENT
from daq.science.uncertainty import Measurand

RUN_TIME_CONSTANTS = 5.0  # an event informs until DO is within 1 % of its new plateau
RUN_S = (600.0, 5400.0)  # but for at least and at most this long
# Of critical_do: under the first, readings are not used; DO must reach the second at times.
ANOXIC_SHARE, AMPLE_SHARE = 1 / 3, 1.2
# After this long without oxygen, as in an SBR's fill, the load starts high and dies away as DO
# rises. That passes for another KLa, so such a rise teaches nothing.
LONG_ANOXIC_S = 1500.0
UNSEEN_ANOXIC_S = 900.0  # taken to have gone before a record that begins without oxygen
LIMITED_LASTS_S = 60.0  # the correlation time of uptake's distance from Monod's curve
# KLa and a probe's lag can swap places. Unless the lag is as stated, KLa·τ is kept under the
# first of these, or under the second once several edges have shown the probe to be slow.
MOST_KLA_LAG = (0.7, 1.1)
FIRST_EDGES = 2
LONGEST_AGEING_S = 2 * 3600.0  # a greater change of lag is left to the mode for that
NOMINAL_FOLLOWS_S = 1800.0
LEAST_NOMINAL_DO_MG_L = 2.0
STEP_SD = 1 / math.sqrt(12)  # of a moment that is anywhere in a step

_PARAMETERS = frozenset(range(KLA, STATES))


class Tracker:
    """A copy of it is a checkpoint, to go back to when an event is recognised late."""

    def __init__(
        self, settings: Settings, air: Air, events: Events, lags_s: dict[str, float | None]
    ) -> None:
        self._settings, self._air, self._events, self._lags_s = settings, air, events, lags_s
        self.event: Event | None = None  # the latest
        self.informed_until_s = -math.inf  # by that event
        self.anoxic_s = self.stripped_s = self._ample_s = -math.inf  # when DO was last so
        self.kla_spread = math.inf  # half its 95 % interval, as a share
        self._lead_mg_l = 0.0
        self.past = Past(maxlen=KEPT)
        self.fit = FitRecord()
        self._edges, self._edge_s = 0, 0.0  # that could show the lag: how many, and the last

    def begin(self, frame: Frame, start: Start, reference_nm3_h: float | None) -> None:
        name, do_mg_l = next(iter(frame.probes_mg_l.items()))
        self.filter = Filter(start, do_mg_l, priors.lag_s(self._lags_s[name]))
        self.names, self.frame, self.reference_nm3_h = [name], frame, reference_nm3_h
        self.watches = [PulseWatch(frame.time_s)]
        self.gas = GasLine(self._settings.offgas, frame.gas_epoch)
        self._relative_air, self._load_mg_l_h = 1.0, float(self.filter.mean()[0, model.LOAD])
        nominal_do_mg_l = max(do_mg_l, LEAST_NOMINAL_DO_MG_L)
        self.nominal = model.Nominal(
            start.kla_per_h, USUAL_EXPONENT, start.nominal_c_inf_mg_l, nominal_do_mg_l
        )
        self.drive = self._drive(frame)
        self._restart_past()
        self._add_probes(frame)
        self._aerobic_s, self._start = frame.time_s, start
        if self.is_anoxic(frame):  # for nobody knows how long
            self._aerobic_s -= UNSEEN_ANOXIC_S
            self.filter.predict(self.drive, 1800.0, Upset(anoxic_h=2.0), np.zeros_like)

    def copy(self) -> Self:
        twin = copy(self)
        twin.filter, twin.past, twin.gas = self.filter.copy(), self.past.copy(), copy(self.gas)
        return twin

    def is_anoxic(self, frame: Frame) -> bool:
        return frame.do_mg_l < ANOXIC_SHARE * self._settings.estimator.critical_do_mg_l

    def is_limited(self, frame: Frame) -> bool:
        return frame.do_mg_l < self._settings.estimator.critical_do_mg_l

    def is_too_low(self, frame: Frame) -> bool:
        return frame.do_mg_l < self._least_do_mg_l

    @property
    def _least_do_mg_l(self) -> float:
        """For a reading to be used. A lone curve cannot show how uptake falls off with DO."""
        share = 1.0 if self._start.is_lone_curve else ANOXIC_SHARE
        return share * self._settings.estimator.critical_do_mg_l

    @property
    def has_pulse(self) -> np.ndarray:
        """For each probe."""
        return np.array([watch.is_on(self.frame.time_s) for watch in self.watches])

    @property
    def has_oxygen_to_spare(self) -> bool:
        """At times. Otherwise DO's curves show how uptake follows DO, more than they show KLa."""
        return self.frame.time_s < self._ample_s + RUN_S[1]

    @property
    def is_following_lag(self) -> bool:
        lately_s = self.frame.time_s - RUN_S[0]
        return self._edges > 1 and min(self.informed_until_s, self._ample_s + RUN_S[0]) > lately_s

    def rate_per_h(self) -> float:
        """KLa + D: the rate at which DO comes to its plateau."""
        drive, nominal = self.drive, self.nominal
        kla_per_h = nominal.kla_per_h * drive.warmth * math.pow(drive.air, nominal.exponent)
        return kla_per_h + drive.dilution[0]

    def kla_at(self, rate_per_h: float) -> float:
        """At 20 °C and the reference air flow, if DO now comes to its plateau at this rate."""
        drive = self.drive
        kla_per_h = max(rate_per_h - drive.dilution[0], rate_per_h / 4)
        return float(kla_per_h / (drive.warmth * drive.air**self.nominal.exponent))

    def step(self, frame: Frame, kla_guesses: dict[Event, float]) -> None:
        step_s, event = frame.time_s - self.frame.time_s, self._events.at(frame.time_s)
        if event is not self.event and event:
            self._begin_event(event, frame, kla_guesses)
        self.event = event
        before, self.drive = self.drive, self._drive(frame)
        if frame.do_mg_l >= AMPLE_SHARE * self._settings.estimator.critical_do_mg_l:
            self._ample_s = frame.time_s
        is_informed = self._is_informed(frame) and self.has_oxygen_to_spare and step_s < COARSE_S
        if self.is_anoxic(frame):
            self.anoxic_s = frame.time_s
        else:
            self._aerobic_s = frame.time_s
        between, exponent = self._drive_between(before, frame), self.nominal.exponent
        late_air = self.past.late_air(frame.time_s, between.air, self.drive.air, exponent)
        self.filter.predict(between, step_s, self._upset(before, frame, is_informed), late_air)
        aerated_s = self.past[-1].aerated_s + between.air**exponent * step_s
        self._add_probes(frame)

        do_mg_l = np.array([frame.probes_mg_l.get(name, math.nan) for name in self.names])
        predicted = self.filter.mean()
        fixed = self._fixed(frame, is_informed)
        self._read_do(frame, do_mg_l, predicted, fixed)
        self.frame, water_mg_l = frame, self.filter.mean()[:, WATER]
        self.past.append(
            PastFrame(
                frame.time_s, self.drive.air, aerated_s, water_mg_l, predicted[:, PROBE], do_mg_l
            )
        )
        if self._has_offgas(frame):
            reference_nm3_h = self.reference_nm3_h or frame.conditions.air_flow.value
            self.gas.read(self.filter, frame, self.drive, self.past, reference_nm3_h, fixed)
        if is_informed:
            # The first edges are expected to correct what was assumed of the probe.
            upset = self._typical(self.filter.upset_weights)
            upset *= 0.5 if 0 < self._edges <= FIRST_EDGES else 1
            self.fit = self.fit.after_step(self._kla(), upset, step_s / 3600)
        elif self._has_offgas(frame):
            self.fit = self.fit.faded(step_s / 3600)
        self._follow_estimates(frame, step_s)

    def _read_do(
        self, frame: Frame, do_mg_l: Array, predicted: Array, fixed: frozenset[int]
    ) -> None:
        is_read, step_h = ~np.isnan(do_mg_l), (frame.time_s - self.frame.time_s) / 3600
        if self._events.is_dosing(frame.time_s):
            self.filter.restart_do(do_mg_l, is_read)
            return
        self._watch_for_pulses(frame, do_mg_l, predicted)
        is_read &= [not watch.is_on(frame.time_s) for watch in self.watches]
        if self.frame.do_mg_l - frame.do_mg_l > model.HIGHEST_OUR_MG_L_H * step_h:
            self.stripped_s = frame.time_s if is_read.any() else self.stripped_s
            self.filter.restart_do(do_mg_l, is_read)
        elif self._water_mg_l(frame) < self._least_do_mg_l:
            self.filter.restart_do(do_mg_l, is_read, keeps_lead=self.kla_spread < USABLE_WITHIN)
        else:
            innovations = self.filter.read_do(do_mg_l, is_read, frame.deadbands.do_mg_l, fixed)
            is_read &= [name not in frame.outvoted for name in self.names]
            if KLA not in fixed and is_read.any() and not frame.deadbands.do_mg_l:
                self.fit = self.fit.after_innovations(
                    innovations[is_read], self._typical(self.filter.noises_mg_l), step_h
                )
            if LAG not in fixed and self.drive.air:
                self._keep_lag_short()

    def _keep_lag_short(self) -> None:
        has_gained = self.filter.gained_lags_s() > 0
        rows = [
            n for n, name in enumerate(self.names) if self._lags_s[name] is None or has_gained[n]
        ]
        if rows:
            most = MOST_KLA_LAG[1] if has_gained.any() and self._edges > 1 else MOST_KLA_LAG[0]
            self.filter.keep_lag_short(self.kla_at(3600 * most), rows)

    def _watch_for_pulses(self, frame: Frame, do_mg_l: Array, predicted: Array) -> None:
        excess_mg_l, sd_mg_l = self.filter.excess(do_mg_l)
        rises_mg_l = do_mg_l - self.past[-1].read_mg_l
        lags_s = predicted[:, LAG] + 2 * self.filter.variances(LAG) ** 0.5
        shared = (self._load_mg_l_h, bool(self.drive.air), frame.air_nm3_h is not None)
        own = np.column_stack([excess_mg_l, sd_mg_l + frame.deadbands.do_mg_l, rises_mg_l, lags_s])
        self.watches = [
            watch.after(Sighting(frame.time_s, excess, sd, rise, lag_s, *shared))
            for watch, (excess, sd, rise, lag_s) in zip(self.watches, own.tolist(), strict=True)
        ]

    def _follow_estimates(self, frame: Frame, step_s: float) -> None:
        expected, ratio = frame.conditions.expected_c_inf, self.drive.saturation
        state, kla_sd = self.filter.likeliest(expected.value / ratio, expected.sd / ratio)
        kla, exponent, c_inf = state[KLA : KLA + 3].tolist()
        self.best = (kla, exponent, c_inf)
        self.kla_spread = Z95 * kla_sd / kla if kla > 0 else math.inf
        self._lead_mg_l = 0.0
        if self.kla_spread < USABLE_WITHIN:
            self._lead_mg_l = float(state[WATER] - state[PROBE])
            self._load_mg_l_h = float(state[model.LOAD])
            share = -math.expm1(-step_s / NOMINAL_FOLLOWS_S)
            pairs = zip(self.nominal, (*self.best, self.nominal.do_mg_l), strict=True)
            self.nominal = model.Nominal(*(was + share * (now - was) for was, now in pairs))

    def _add_probes(self, frame: Frame) -> None:
        for name, do_mg_l in frame.probes_mg_l.items():
            if name not in self.names:
                self.names = [*self.names, name]
                self.watches = [*self.watches, PulseWatch(frame.time_s)]
                self.filter.add_probe(do_mg_l, priors.lag_s(self._lags_s[name]))
                self._restart_past()

    def _restart_past(self) -> None:
        """Its arrays have a place for each probe."""
        aerated_s = self.past[-1].aerated_s if self.past else 0.0
        water_mg_l, unread = self.filter.mean()[:, WATER], np.full(len(self.names), math.nan)
        self.past.clear()
        self.past.append(
            PastFrame(self.frame.time_s, self.drive.air, aerated_s, water_mg_l, unread, unread)
        )

    def _drive(self, frame: Frame) -> Drive:
        here, is_idle, trickle = frame.conditions, self._air.is_idle(frame), 0.0
        if frame.air_nm3_h is not None and not is_idle:
            self.reference_nm3_h = self.reference_nm3_h or frame.air_nm3_h
            self._relative_air = frame.air_nm3_h / self.reference_nm3_h
        is_off = self._air.is_off(frame)
        if is_idle and is_off and self.reference_nm3_h:
            trickle = (self._air.rest_nm3_h / self.reference_nm3_h) ** self.nominal.exponent
        warmer_c = here.temperature.value - 20 if here.temperature.known else 0.0
        dilution = here.dilution.otherwise(Measurand(0.0))
        return Drive(
            0.0 if is_off else self._relative_air,
            self._settings.tank.theta**warmer_c,
            here.saturation_ratio.value,
            (dilution.value, dilution.sd),
            (here.inflow_do.value, here.inflow_do.sd),
            1.0 if is_off else UPTAKE_FACTOR[self._settings.estimator.model],
            self.nominal,
            priors.TRICKLE.sd * trickle,
        )

    def _drive_between(self, before: Drive, frame: Frame) -> Drive:
        """The mean over the step to this frame: from the meter, unless a mark overrides it."""
        drive, power = self.drive, self.nominal.exponent
        air = ((before.air**power + drive.air**power) / 2) ** (1 / power)
        ends = ((before, self.frame), (drive, frame))
        is_metered = all(self._air.is_idle(at) == (not each.air) for each, at in ends)
        if air and is_metered and frame.air_since_nm3_h is not None and self.reference_nm3_h:
            air = frame.air_since_nm3_h / self.reference_nm3_h
        return drive._replace(
            air=air, uptake_factor=(before.uptake_factor + drive.uptake_factor) / 2
        )

    def _begin_event(self, event: Event, frame: Frame, kla_guesses: dict[Event, float]) -> None:
        has_backlog = event.start_s - self._aerobic_s > LONG_ANOXIC_S
        # A controller answers a pulse on its probe with a step of air.
        is_answer = event.kind is Kind.AIR_STEP and any(
            watch.pulse and watch.pulse.is_jump and watch.is_on(frame.time_s)
            for watch in self.watches
        )
        self.informed_until_s = -math.inf if has_backlog or is_answer else math.inf
        if frame.air_nm3_h is None and event.sets_the_air and event.kind is not Kind.AIR_OFF:
            # Nothing says what the air is now, so KLa starts afresh.
            guess = kla_guesses.setdefault(event, self.nominal.kla_per_h)
            self.filter.reset(KLA, guess, priors.KLA.sd * guess)
            self.nominal = self.nominal._replace(kla_per_h=guess)
        elif event.kind is Kind.AIR_STEP:
            self.filter.loosen(KLA, priors.KLA_AT_A_STEP.sd)
        is_teaching = self.informed_until_s == math.inf and event.origin is not Origin.DO
        is_teaching &= self.has_oxygen_to_spare
        if is_teaching and not (frame.is_controlled and event.kind is Kind.AIR_STEP):
            self._question_probes(event.start_s)
        self.fit = self.fit.at_edge(self._kla(), self._typical(self.filter.variances(KLA)))

    def _question_probes(self, now_s: float) -> None:
        """At an edge that can show their lags."""
        has_failed = self.fit.misfit > FAILED_FIT or self._load_mg_l_h > model.HIGHEST_OUR_MG_L_H
        if self._edges:
            self.filter.age_probes(min(now_s - self._edge_s, LONGEST_AGEING_S) / 3600)
        if has_failed or self._edges < FIRST_EDGES:
            self.filter.reopen(has_failed)
        self._edges, self._edge_s = self._edges + 1, now_s

    def _kla(self) -> float:
        return self._typical(self.filter.mean()[:, KLA])

    def _typical(self, of_probes: Array) -> float:
        """The mean of those that count."""
        pairs = zip(self.names, of_probes.tolist(), strict=True)
        return fmean([x for name, x in pairs if name not in self.frame.outvoted] or of_probes)

    def _is_informed(self, frame: Frame) -> bool:
        event = self.event
        if event and self.informed_until_s == math.inf and self.drive.air:
            run_s = min(max(RUN_TIME_CONSTANTS * 3600 / self.rate_per_h(), RUN_S[0]), RUN_S[1])
            if self.frame.time_s > max(event.start_s, event.pushed_until_s) + run_s:
                self.informed_until_s = self.frame.time_s
        return event is not None and frame.time_s <= self.informed_until_s

    def _fixed(self, frame: Frame, is_informed: bool) -> frozenset[int]:
        """The states that this frame may not change."""
        kind = self.event.kind if self.event and is_informed else None
        if kind is None:
            return _PARAMETERS - {KLA} if self._has_offgas(frame) else _PARAMETERS
        if frame.is_controlled and kind is Kind.AIR_STEP:
            return _PARAMETERS - {KLA}  # the controller's answers to the load would bias the rest
        # Only a test with the air off is sure enough to check the analyser against.
        return frozenset(() if kind in (Kind.AIR_OFF, Kind.AIR_ON) else {GAS_BIAS})

    def _upset(self, before: Drive, frame: Frame, is_informed: bool) -> Upset:
        step_s = frame.time_s - self.frame.time_s
        change = self.drive.air**USUAL_EXPONENT - before.air**USUAL_EXPONENT
        unseen_s = min(frame.air_interval_s or step_s, step_s)
        air_s = abs(change) * math.hypot(STEP_SD * unseen_s, priors.AIR_DELAY_S.sd)
        if self.reference_nm3_h and self.drive.air:
            noise = USUAL_EXPONENT * self._air.noise_nm3_h / self.reference_nm3_h
            air_s = math.hypot(air_s, noise * step_s)
        for event in self._events:  # one whose moment is not known well is spread over its range
            if abs(frame.time_s - event.start_s) < 2 * event.start_sd_s + step_s:
                air_s = math.hypot(air_s, math.sqrt(event.start_sd_s * step_s) / 2)
        load_s = self._shortfall(frame) * math.sqrt(LIMITED_LASTS_S * step_s)
        return Upset(
            self._load_mg_l_h,
            air_s / 3600,
            priors.LIMITED_UPTAKE.sd * load_s / 3600,
            (frame.time_s - self._aerobic_s) / 3600,
            not is_informed,
            self.gas.drift_per_h(frame.ote),
        )

    def _shortfall(self, frame: Frame) -> float:
        """How far DO in the water is under the critical one, from 0 to 1."""
        critical_mg_l = self._settings.estimator.critical_do_mg_l
        return min(max(1 - self._water_mg_l(frame) / critical_mg_l, 0), 1) if critical_mg_l else 0.0

    def _water_mg_l(self, frame: Frame) -> float:
        """The reading, plus the lead that the water had over the probes at the last frame."""
        return frame.do_mg_l + self._lead_mg_l

    def _has_offgas(self, frame: Frame) -> bool:
        return bool(frame.ote and self._settings.tank.volume_m3 and frame.conditions.air_flow.known)
