"""Gives the off-gas to the filter. The analyser shows gas that left the tank some time ago."""

import math

import numpy as np

from daq.config.tank import OffgasConfig
from daq.estimator import priors
from daq.estimator.frames import Frame
from daq.estimator.process import model
from daq.estimator.process.filter import Filter
from daq.estimator.process.model import C_INF, GAS_BIAS, Drive
from daq.estimator.process.past import Past
from daq.science.gls import Z95, Array
from daq.science.offgas import AIR_O2
from daq.science.transfer import USUAL_EXPONENT, oxygen_supplied_kg_h
from daq.science.uncertainty import Measurand
from daq.tank import offgas

UNKNOWN_LINE_S = (0.0, 150.0)  # a delay and a time constant that spread over the usual range
# How much of OTE's change while the gas was on its way counts as an error, in variance.
KNOWN_TIMING, UNKNOWN_TIMING = 0.5, 8.0
OTE_PER_O2 = 1 / (1 - AIR_O2)  # the change in OTE for a relative change in the O₂ reading
ASTRAY_S = 300.0  # off-gas that disagrees for this long is believed


class GasLine:
    def __init__(self, config: OffgasConfig, epoch: int) -> None:
        self._config, self._epoch = config, epoch
        self._agreed_s = math.inf
        self.used: tuple[float, Measurand] | None = None  # the last OTE that was used, and when
        self.disagreed_s = -math.inf  # with DO, when that was last so

    def drift_per_h(self, ote: Measurand | None) -> float:
        """The variance that GAS_BIAS gains in an hour."""
        drift = OTE_PER_O2 * offgas.drift_in_an_hour(self._config) / Z95
        return (drift / ote.sd) ** 2 if ote and ote.sd else 0.0

    def read(
        self,
        filter_: Filter,
        frame: Frame,
        drive: Drive,
        past: Past,
        reference_nm3_h: float,
        fixed: frozenset[int],
    ) -> None:
        ote, now_s = frame.ote, frame.time_s
        assert ote
        if frame.gas_epoch != self._epoch:
            self._epoch = frame.gas_epoch
            filter_.reset(GAS_BIAS, 0.0, 1.0)
            filter_.loosen(model.KLA, priors.KLA_AT_A_NEW_POSITION.sd)
        shares = self._arrival_shares(np.array([now_s - each.time_s for each in past]))
        left = list(past)[-len(shares) :]
        airs, waters = np.array([p.air for p in left]), np.array([p.water_mg_l for p in left])
        if shares[airs == 0].sum() > 0.01 or not drive.air:
            return
        airs = np.where(airs > 0, airs, drive.air)
        air, water_mg_l = float(shares @ airs), shares @ waters
        supplied_kg_h = oxygen_supplied_kg_h(air * reference_nm3_h)
        supplied_mg_l_h = 1000 * supplied_kg_h / frame.conditions.volume.value
        nudged = model.nudged(filter_.states)
        transfer = model.transfer_mg_l_h(nudged, drive, air, water_mg_l[:, None, None])
        expected, gradient = model.linearised(
            transfer / supplied_mg_l_h + ote.sd * nudged[..., GAS_BIAS]
        )
        c_inf_mg_l = float(filter_.states[0, 0, C_INF]) * drive.saturation
        courses = airs ** (USUAL_EXPONENT - 1) * (c_inf_mg_l - waters[:, 0])
        spread = shares @ (courses / (shares @ courses + 1e-9) - 1) ** 2
        timing = KNOWN_TIMING if self._config.is_response_known else UNKNOWN_TIMING
        extra = timing * float(spread) * ote.value**2
        extra += (OTE_PER_O2 * frame.deadbands.o2_pct / (100 * AIR_O2)) ** 2 / 3
        if filter_.read_ote(ote.value - expected, gradient, extra, fixed):
            self.used, self._agreed_s = (now_s, ote), now_s
        elif now_s > min(self._agreed_s, now_s) + ASTRAY_S:
            self.disagreed_s = self._agreed_s = now_s
            filter_.loosen(model.KLA, priors.KLA_AT_A_NEW_POSITION.sd)
        else:
            self._agreed_s = min(self._agreed_s, now_s)

    def _arrival_shares(self, ages_s: Array) -> Array:
        """The share of the gas now at the analyser that left the tank at each recent frame."""
        line = self._config
        delay_s, lag_s = (
            (line.delay_s, line.time_constant_s) if line.is_response_known else UNKNOWN_LINE_S
        )
        reach_s = delay_s + offgas.SETTLING_TIME_CONSTANTS * lag_s
        ages_s = ages_s[max(int((ages_s > reach_s).sum()) - 1, 0) :]
        half_step_s = (ages_s[-2] / 2 if len(ages_s) > 1 else 0.0) + 1e-3
        edges_s = np.concatenate([[math.inf], (ages_s[1:] + ages_s[:-1]) / 2, [-math.inf]])
        waited_s = np.maximum(edges_s - delay_s + half_step_s, 0)
        result: Array = np.diff(np.exp(-waited_s / (lag_s + half_step_s)))
        return result
