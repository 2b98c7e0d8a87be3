"""One well-mixed aerated tank, and what its instruments would sense. Time is passed in.

dC/dt = KLa·(C*∞ − C) − m·R + D·(C_in − C), with m = 1 while the air is off
"""

import math
import random
from collections import deque
from dataclasses import dataclass

from simulators.plant import Batch, Controller, ControlSpec, Load, LoadSpec
from simulators.probe import Probe, ProbeSpec, follow

AIR_O2 = 0.2095
OXYGEN_KG_PER_NM3 = 0.2993
SHUT = 1e-3  # of the usual air flow: a closing valve seats here


@dataclass(frozen=True)
class Step:
    """Something done to the tank."""

    at_s: float
    air: float | None = None  # as a multiple of the tank's usual air flow
    our_mg_l_h: float | None = None
    sulfite_mg_l: float = 0.0  # as the oxygen that the dose takes up
    oxygen_mg_l: float = 0.0  # added at once, as by peroxide
    reference_air: bool | None = None  # whether the analyser samples the feed air
    set_point_mg_l: float | None = None  # hands the air to the controller, until `air` is next set
    feed: tuple[Batch, ...] = ()
    alpha: float | None = None  # multiplies KLa, as a slug of surfactant or a burst diffuser does


@dataclass(frozen=True)
class TankSpec:
    volume_m3: float = 0.02
    kla_per_h: float = 40.0  # at the usual air flow
    air_nm3_h: float = 0.12
    air_exponent: float = 0.8  # b in KLa ∝ q^b
    air_noise: float = 0.005  # relative
    c_inf_mg_l: float = 9.3
    initial_do_mg_l: float = 0.0
    our_mg_l_h: float = 0.0
    critical_do_mg_l: float = 1.0  # below this, uptake falls in proportion
    uptake_factor: float = 1.0  # m
    inflow_m3_h: float = 0.0
    inflow_do_mg_l: float = 0.0
    temperature_c: float = 20.0
    pressure_kpa: float = 101.325
    power_kw: float = 0.003  # at the usual air flow
    offgas_delay_s: float = 0.0
    offgas_lag_s: float = 0.0
    offgas_noise_pct: float = 0.02
    offgas_gain: float = 1.0
    respiratory_quotient: float = 0.0  # CO₂ that reaches the analyser; 0 when scrubbed out
    probes: tuple[ProbeSpec, ...] = (ProbeSpec(),)
    script: tuple[Step, ...] = ()
    repeat_s: float | None = None  # the script starts again after this long
    half_saturation_mg_l: float = 0.0  # K in Monod's R·C/(K + C), in place of the critical DO
    load: LoadSpec = LoadSpec()  # noqa: RUF009  (it is frozen)
    control: ControlSpec = ControlSpec()  # noqa: RUF009
    valve_s: float = 0.0  # the time constant with which the air follows an order
    sulfite_rate_per_s: float = 0.1  # how fast excess sulfite takes up the DO that is present
    offgas_drift_pct_h: float = 0.0
    step_s: float = 0.25  # of the integration
    meter_zero: float = 0.0  # the least that the air meter shows, as a share of the usual flow
    meter_lag_s: float = 0.0
    sulfite_order: int = 0  # with 1, that rate is for each mg/L of sulfite that is left


class Tank:
    """Attributes are the truth; the `read_` methods are what an instrument would sense."""

    def __init__(self, spec: TankSpec, seed: int = 0) -> None:
        self.spec = spec
        self.time_s = 0.0
        self.do_mg_l = spec.initial_do_mg_l
        self.our_mg_l_h = spec.our_mg_l_h
        self._air = self._ordered_air = self._alpha = 1.0
        self._load = Load(spec.load, seed)
        self._controller = Controller(spec.control)
        self._set_point_mg_l: float | None = None
        self._batches: dict[Batch, float] = {}  # the demand that is left of each
        self._sulfite_mg_l = 0.0
        self._reference_air = False
        self._random = random.Random(seed)
        self._steps_done = 0
        self._probes = [Probe(each, self.do_mg_l, self._random) for each in spec.probes]
        self._metered_air = 1.0
        self._sensed_ote = self.ote
        self._gas_line = deque([(-math.inf, self.ote)])

    @property
    def air_nm3_h(self) -> float:
        return self.spec.air_nm3_h * self._air

    @property
    def kla_per_h(self) -> float:
        alpha = self._alpha * self._load.alpha
        return float(self.spec.kla_per_h * alpha * self._air**self.spec.air_exponent)

    @property
    def uptake_mg_l_h(self) -> float:
        """OUR as it is at the present load and DO."""
        return self._uptake_mg_l_h(self.do_mg_l)

    @property
    def power_kw(self) -> float:
        return self.spec.power_kw * self._air

    @property
    def ote(self) -> float:
        """The share of the oxygen supplied that the gas loses."""
        if not self._air:
            return 0.0
        transferred_kg_h = self._transfer_mg_l_h(self.do_mg_l) * self.spec.volume_m3 / 1000
        return transferred_kg_h / (OXYGEN_KG_PER_NM3 * self.air_nm3_h)

    def advance_to(self, time_s: float) -> None:
        while self.time_s < time_s:
            step_at_s = self._next_step_at_s()
            if step_at_s <= self.time_s:
                self.apply(self.spec.script[self._steps_done % len(self.spec.script)])
                self._steps_done += 1
            else:
                self._integrate_to(min(time_s, step_at_s, self.time_s + self.spec.step_s))

    def apply(self, step: Step) -> None:
        if step.air is not None:
            self._ordered_air, self._set_point_mg_l = step.air, None
            if not self.spec.valve_s:
                self._air = step.air
        if step.set_point_mg_l is not None:
            self._set_point_mg_l = step.set_point_mg_l
        for batch in step.feed:
            self._batches[batch] = self._batches.get(batch, 0.0) + batch.demand_mg_l
        if step.our_mg_l_h is not None:
            self.our_mg_l_h = step.our_mg_l_h
        if step.alpha is not None:
            self._alpha = step.alpha
        if step.reference_air is not None:
            self._reference_air = step.reference_air
        self._sulfite_mg_l += step.sulfite_mg_l
        self.do_mg_l += step.oxygen_mg_l

    def read_do_mg_l(self, probe: int = 0) -> float:
        return self._probes[probe].read_mg_l(self.time_s)

    def read_air_nm3_h(self) -> float:
        spec = self.spec
        air = max(self._metered_air if spec.meter_lag_s else self._air, spec.meter_zero)
        return spec.air_nm3_h * air * self._random.gauss(1, spec.air_noise)

    def read_offgas_o2_pct(self) -> float:
        o2_pct = self.spec.offgas_gain * self._dry_offgas_pct()[0]
        o2_pct += self.spec.offgas_drift_pct_h * self.time_s / 3600
        return self._random.gauss(o2_pct, self.spec.offgas_noise_pct)

    def read_offgas_co2_pct(self) -> float:
        return self._dry_offgas_pct()[1]

    def _dry_offgas_pct(self) -> tuple[float, float]:
        used = AIR_O2 * self._sensed_ote
        made = self.spec.respiratory_quotient * max(used, 0.0)
        total = 1 - used + made
        return 100 * (AIR_O2 - used) / total, 100 * made / total

    def _next_step_at_s(self) -> float:
        script, repeat_s = self.spec.script, self.spec.repeat_s
        if not script or (repeat_s is None and self._steps_done >= len(script)):
            return math.inf
        cycle, index = divmod(self._steps_done, len(script))
        return cycle * (repeat_s or 0.0) + script[index].at_s

    def _uptake_mg_l_h(self, do_mg_l: float) -> float:
        fed = sum(_rate_mg_l_h(*each) for each in self._batches.items()) if self._batches else 0.0
        return (self.our_mg_l_h * self._load.factor + fed) * self._oxygen_limit(do_mg_l)

    def _oxygen_limit(self, do_mg_l: float) -> float:
        do_mg_l = max(do_mg_l, 0.0)
        if self.spec.half_saturation_mg_l:
            return do_mg_l / (self.spec.half_saturation_mg_l + do_mg_l)
        return min(1.0, do_mg_l / self.spec.critical_do_mg_l)

    def _transfer_mg_l_h(self, do_mg_l: float) -> float:
        if not self._air:
            return 0.0
        resisted = (self.spec.uptake_factor - 1) * self._uptake_mg_l_h(do_mg_l)
        return self.kla_per_h * (self.spec.c_inf_mg_l - do_mg_l) - resisted

    def _slope_mg_l_s(self, do_mg_l: float) -> float:
        spec = self.spec
        inflow = spec.inflow_m3_h / spec.volume_m3 * (spec.inflow_do_mg_l - do_mg_l)
        return (self._transfer_mg_l_h(do_mg_l) - self._uptake_mg_l_h(do_mg_l) + inflow) / 3600

    def _operate(self, step_s: float) -> None:
        """Moves the load, the controller and the valve on."""
        self._load.advance(self.time_s, step_s)
        for batch, left_mg_l in self._batches.items():
            used_mg_l_h = _rate_mg_l_h(batch, left_mg_l) * self._oxygen_limit(self.do_mg_l)
            self._batches[batch] = max(left_mg_l - used_mg_l_h * step_s / 3600, 0.0)
        if self._set_point_mg_l is not None:
            read_mg_l = self._probes[0].output_mg_l
            self._ordered_air = self._controller.air(self._set_point_mg_l - read_mg_l, step_s)
        self._air = follow(self._air, self._ordered_air, step_s, self.spec.valve_s)
        if self._air < SHUT and not self._ordered_air:
            self._air = 0.0
        self._metered_air = follow(self._metered_air, self._air, step_s, self.spec.meter_lag_s)

    def _react(self, step_s: float) -> None:
        """Moves DO on."""
        halfway = self.do_mg_l + step_s / 2 * self._slope_mg_l_s(self.do_mg_l)
        after = max(self.do_mg_l + step_s * self._slope_mg_l_s(halfway), 0.0)
        rate_per_s = self.spec.sulfite_rate_per_s * self._sulfite_mg_l**self.spec.sulfite_order
        reacting = -math.expm1(-rate_per_s * step_s)
        taken = min(self._sulfite_mg_l, after * reacting)
        self._sulfite_mg_l -= taken
        self.do_mg_l = after - taken

    @property
    def _at_probe_mg_l(self) -> float:
        return self.do_mg_l

    def _integrate_to(self, time_s: float) -> None:
        step_s, before = time_s - self.time_s, self._at_probe_mg_l
        self._operate(step_s)
        self._react(step_s)
        self.time_s, after = time_s, self._at_probe_mg_l
        for probe in self._probes:
            water_mg_l = (before + after) / 2 if probe.spec.lag_s else after
            probe.advance(time_s, step_s, water_mg_l, self.spec.c_inf_mg_l if self._air else None)

        self._gas_line.append((time_s, self.ote))
        while len(self._gas_line) > 1 and self._gas_line[1][0] <= time_s - self.spec.offgas_delay_s:
            self._gas_line.popleft()
        arriving = 0.0 if self._reference_air else self._gas_line[0][1]
        self._sensed_ote = follow(self._sensed_ote, arriving, step_s, self.spec.offgas_lag_s)


def _rate_mg_l_h(batch: Batch, left_mg_l: float) -> float:
    return batch.rate_mg_l_h * left_mg_l / (batch.half_saturation_mg_l + left_mg_l)
