"""Simulated tests with a known truth, as readings that the estimator can be fed."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from daq.config.tank import Settings
from daq.core.session import Mark, Timeline
from daq.estimator.estimator import Estimator
from drivers.reading import Channel, Quantity, Reading
from simulators.tank import ProbeSpec, Step, Tank, TankSpec

AIR = Channel.of("air", Quantity.AIR_FLOW)
OFFGAS = Channel.of("gas", Quantity.OFFGAS_O2)
CO2 = Channel.of("co2", Quantity.OFFGAS_CO2)
SATURATION_MG_L = 9.092  # at 20 °C, as every trial is


@dataclass(frozen=True)
class Trial:
    spec: TankSpec
    duration_s: float
    seed: int = 0
    interval_s: float = 1.0
    channels: tuple[Channel, ...] = (AIR,)  # beside the probes
    marks: tuple[Mark, ...] = ()
    tank: dict = field(default_factory=dict)  # config keys, over those that the spec implies
    estimator: dict = field(default_factory=dict)
    offgas: dict = field(default_factory=dict)
    report: dict = field(default_factory=dict)

    @property
    def settings(self) -> Settings:
        spec = self.spec
        tank = {
            "name": "trial",
            "water": "process" if spec.our_mg_l_h else "clean",
            "volume": f"{spec.volume_m3} m3",
            "temperature": "20 degC",
            "pressure": "1 atm",
            "inflow": f"{spec.inflow_m3_h} m3/h",
            "inflow_do": f"{spec.inflow_do_mg_l} mg/L",
        }
        offgas = {"delay": f"{spec.offgas_delay_s} s", "time_constant": f"{spec.offgas_lag_s} s"}
        estimator = {"probe_time_constant": f"{spec.probes[0].lag_s} s"}
        return Settings.from_snapshot(
            {
                "tank": tank | self.tank,
                "estimator": estimator | self.estimator,
                "offgas": offgas | self.offgas,
                "report": self.report,
            }
        )

    def items(self) -> Iterator[Reading | Mark]:
        tank = Tank(self.spec, self.seed)
        probes = [Channel.of(f"do{n + 1}", Quantity.DO) for n in range(len(self.spec.probes))]
        read = {
            AIR: tank.read_air_nm3_h,
            OFFGAS: tank.read_offgas_o2_pct,
            CO2: tank.read_offgas_co2_pct,
        }
        marks = list(self.marks)
        for count in range(int(self.duration_s / self.interval_s) + 1):
            time_s = round(count * self.interval_s, 3)
            while marks and marks[0].elapsed_s <= time_s:
                yield marks.pop(0)
            tank.advance_to(time_s)
            for index, channel in enumerate(probes):
                yield Reading(channel, time_s, tank.read_do_mg_l(index))
            for channel in self.channels:
                yield Reading(channel, time_s, read[channel]())

    def estimates(self, items=None) -> list:
        """Every estimate, the final one last."""
        estimator = Estimator(self.settings, Timeline([(0.0, 1.8e9)]))
        return [*estimator.feed(self.items() if items is None else items), estimator.finish()]


def plateau_mg_l(spec: TankSpec) -> float:
    dilution = spec.inflow_m3_h / spec.volume_m3
    supply = spec.kla_per_h * spec.c_inf_mg_l + dilution * spec.inflow_do_mg_l
    return (supply - spec.uptake_factor * spec.our_mg_l_h) / (spec.kla_per_h + dilution)


def steady_sludge(kla_per_h=12.0, our_mg_l_h=40.0, c_inf_mg_l=10.2, **more) -> TankSpec:
    """A pilot tank on its plateau, with the air flow that gives it an OTE near 15 %."""
    air_nm3_h = our_mg_l_h * 50 / 1000 / 0.2993 / 0.15
    spec = TankSpec(
        volume_m3=50,
        air_nm3_h=air_nm3_h,
        kla_per_h=kla_per_h,
        c_inf_mg_l=c_inf_mg_l,
        our_mg_l_h=our_mg_l_h,
        **more,
    )
    return replace(spec, initial_do_mg_l=plateau_mg_l(spec))


def clean_water(seed: int, spike_rate: float = 0.0) -> Trial:
    """Sulfite, then air until DO is at 99 % of saturation."""
    draw = random.Random(f"clean {seed}")
    kla_per_h = 6 * (80 / 6) ** draw.random()
    c_inf_mg_l, lag_s = draw.uniform(9.1, 11.5), draw.uniform(8, 25)
    spec = TankSpec(
        kla_per_h=kla_per_h,
        c_inf_mg_l=c_inf_mg_l,
        probes=(ProbeSpec(lag_s=lag_s, spike_rate=spike_rate),),
        script=(Step(0, sulfite_mg_l=kla_per_h * c_inf_mg_l * 60 / 3600),),
    )
    return Trial(spec, 60 + lag_s + math.log(100) * 3600 / kla_per_h, seed, channels=())


def _random_sludge(draw: random.Random, deficit_mg_l: tuple[float, float]) -> TankSpec:
    our_mg_l_h = draw.uniform(25, 45)
    probes = (ProbeSpec(lag_s=draw.uniform(8, 25)),)
    kla_per_h = our_mg_l_h / draw.uniform(*deficit_mg_l)
    return steady_sludge(kla_per_h, our_mg_l_h, draw.uniform(9.5, 11), probes=probes)


def air_off_and_on(seed: int) -> Trial:
    spec = _random_sludge(random.Random(f"off {seed}"), (2, 4))
    spec = replace(spec, script=(Step(300.5, air=0), Step(600.5, air=1)))
    return Trial(spec, 600 + 5 * 3600 / spec.kla_per_h, seed)


def air_steps(seed: int) -> Trial:
    spec = _random_sludge(random.Random(f"steps {seed}"), (3, 5))
    second_s = 300.5 + 5 * 3600 / (spec.kla_per_h * 1.8**spec.air_exponent)
    spec = replace(spec, script=(Step(300.5, air=1.8), Step(second_s, air=0.7)))
    return Trial(spec, second_s + 5 * 3600 / (spec.kla_per_h * 0.7**spec.air_exponent), seed)


def steady_offgas(seed: int) -> Trial:
    """The analyser is off by as much as the default o2_uncertainty says that it may be."""
    draw = random.Random(f"gas {seed}")
    gain = 1 + draw.gauss(0, 0.02 / 1.96) / 18.3
    spec = _random_sludge(draw, (3, 5))
    spec = replace(spec, offgas_delay_s=20, offgas_lag_s=10, offgas_gain=gain)
    return Trial(spec, 900, seed, channels=(AIR, OFFGAS))
