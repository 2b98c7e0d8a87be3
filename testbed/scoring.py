"""Scores every live update of the estimator against the truth.

Being a little late is forgiven: a figure is compared with the nearest truth of the last minutes.
"""

import math
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from daq.config.tank import Settings
from daq.core.session import Timeline
from daq.estimator.estimator import Estimator
from drivers.reading import Channel, Quantity, Reading
from simulators.ditch import Ditch
from simulators.kinds import DEPTH_M, Case
from simulators.tank import Tank
from testbed.trials import AIR, OFFGAS

DO = Channel.of("do1", Quantity.DO)
TEMPERATURE = Channel.of("do1", Quantity.TEMPERATURE)
FORGIVEN_S = {"kla": 120.0, "our": 300.0}
LEAST_DO_MG_L = 1.0  # below it, OUR is not scored
AIR_OFF = 0.1  # of the highest KLa: below it, KLa is not scored
WRONG = 0.05


@dataclass
class Score:
    """Of one figure, over one run or many."""

    updates: int = 0
    errors: list[float] = field(default_factory=list)  # of each update with a value, as shares
    widths: list[float] = field(default_factory=list)  # half intervals, as shares
    covered: int = 0
    measured: int = 0
    confidently_wrong: int = 0
    finals: list[float] = field(default_factory=list)  # the error of each run's last measured value

    def __add__(self, other):
        return Score(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def valued_pct(self):
        return 100 * len(self.errors) / self.updates if self.updates else math.nan

    @property
    def cover_pct(self):
        return 100 * self.covered / len(self.errors) if self.errors else math.nan

    @property
    def wrong_pct(self):
        return 100 * self.confidently_wrong / self.measured if self.measured else 0.0

    @property
    def width_pct(self):
        """The median half interval."""
        return _percentile_pct(self.widths, 50)

    def error_pct(self, percentile):
        return _percentile_pct(self.errors, percentile)

    @property
    def final_pct(self):
        """In nine runs of ten."""
        return _percentile_pct(self.finals, 90)


def score(estimates, times_s, truths, name, from_s=0.0):
    """`truths` is NaN where the figure is not scored."""
    result, final = Score(), math.inf
    for estimate in estimates:
        now_s, figure = estimate.elapsed_s, getattr(estimate, name)
        first, end = np.searchsorted(times_s, [now_s - FORGIVEN_S[name], now_s + 1e-6])
        if now_s < from_s or not end or np.isnan(truths[end - 1]):
            continue
        result.updates += 1
        if figure.value is None:
            continue
        recent = truths[first:end]
        least = np.nan_to_num(recent).min() if name == "kla" else np.nanmin(recent)  # air off is 0
        if not (truth := np.clip(figure.value, least, np.nanmax(recent))):
            result.updates -= 1
            continue
        error, half = abs(figure.value / truth - 1), (figure.high - figure.low) / 2
        result.errors.append(error)
        result.widths.append(half / truth)
        result.covered += figure.low <= truth <= figure.high
        if figure.status == "measured":
            outside = max(figure.low - truth, truth - figure.high)
            result.measured += 1
            result.confidently_wrong += error > WRONG and outside > half
            final = error
    result.finals.append(final)
    return result


def settings_of(case: Case, every_s: float = 0.0) -> Settings:
    """The config gives only the volume, the depth and the inflow, and what the case states."""
    spec = case.spec
    tank = {
        "name": "trial",
        "water": "process" if spec.our_mg_l_h else "clean",
        "volume": f"{spec.volume_m3} m3",
        "inflow": f"{spec.inflow_m3_h} m3/h",
    } | ({"diffuser_depth": f"{DEPTH_M} m"} if spec.our_mg_l_h else {})
    lag = {} if case.stated_lag_s is None else {"probe_time_constant": f"{case.stated_lag_s} s"}
    line = {"delay": f"{spec.offgas_delay_s} s", "time_constant": f"{spec.offgas_lag_s} s"}
    offgas = line if case.is_gas_line_stated else {}
    interval = {"interval": f"{max(case.interval_s, every_s)} s"}
    return Settings.from_snapshot({"tank": tank, "estimator": lag | interval, "offgas": offgas})


def simulate(case: Case, seed: int):
    """The readings, their times, and the true KLa and OUR at those times."""
    tank = Ditch(case.spec, case.ditch, seed) if case.ditch else Tank(case.spec, seed)
    ranges = {DO: 10.0, TEMPERATURE: 40.0, AIR: 4 * case.spec.air_nm3_h, OFFGAS: 5.0}
    readings, truths, logged = [], [], {}
    step_s, samples = 15 if case.is_averaged else min(case.interval_s, 60), []
    times_s = np.arange(0, case.duration_s, step_s, dtype=float)
    for time_s in times_s.tolist():
        tank.advance_to(time_s + 1e-6)
        truths.append((tank.kla_per_h, tank.uptake_mg_l_h, tank.do_mg_l))
        is_logged = not time_s % case.interval_s
        if is_logged or case.is_averaged:
            samples.append({DO: tank.read_do_mg_l(), TEMPERATURE: 20.0, AIR: tank.read_air_nm3_h()})
            samples[-1] |= {OFFGAS: tank.read_offgas_o2_pct()} if case.has_offgas else {}
        if not is_logged:
            continue
        read = {channel: fmean(each[channel] for each in samples) for channel in samples[0]}
        samples.clear()
        for channel, value in read.items():
            if abs(value - logged.get(channel, math.inf)) >= case.deadband * ranges[channel]:
                logged[channel] = value
                readings.append(Reading(channel, time_s, value))
    return readings, times_s, scored_truths(*np.array(truths).T)


def scored_truths(kla, our, do_mg_l):
    return {
        "kla": np.where(kla > AIR_OFF * kla.max(), kla, np.nan),
        "our": np.where((do_mg_l >= LEAST_DO_MG_L) & (our > 0), our, np.nan),
    }


def estimates_of(settings, readings):
    estimator = Estimator(settings, Timeline([(0.0, 1.8e9)]))
    return [*estimator.feed(readings), estimator.finish()]


def score_case(case: Case, seed: int, every_s: float = 0.0) -> dict[str, Score]:
    """With `every_s`, estimates are asked for only that often, which is quicker."""
    readings, times_s, truths = simulate(case, seed)
    estimates = estimates_of(settings_of(case, every_s), readings)
    return {name: score(estimates, times_s, truths[name], name, case.settling_s) for name in truths}


def _percentile_pct(errors, percentile):
    if not errors:
        return math.nan
    return 100 * float(np.percentile(errors, percentile, method="inverted_cdf"))
