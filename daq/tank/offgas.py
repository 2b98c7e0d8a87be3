"""Off-gas analysis: what the analyser samples, its check against reference air, and OTE."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from daq.config.tank import OffgasConfig
from daq.science.gls import Array, binned, median_of
from daq.science.offgas import AIR_CO2, AIR_O2, mole_ratio, ote, ote_with_assumed_co2
from daq.science.saturation import vapour_pressure_kpa
from daq.science.uncertainty import Measurand, derive, product, total
from daq.tank.conditions import Conditions
from daq.tank.marks import Action

SETTLING_TIME_CONSTANTS = 5  # 99 % of a step
LEAST_FLUSH_S = 30.0
UNKNOWN_FLUSH_S = 120.0  # where the config does not say how slow the gas line is
PLAUSIBLE_AIR_PCT = (19.9, 22.0)  # wet air, to an analyser that reads 5 % high
PLATEAU_PCT, PLATEAU_BIN_S = 0.04, 10.0  # a settled reading stays this close, from bin to bin
DISTINCT_PCT = 0.1  # reference air is at least this much richer than the off-gas beside it
# Half a 95 % interval each, in vol % O₂, where o2_uncertainty is not set. They are our judgement
# of an analyser with an accuracy of 1 % of a range of 25 vol %.
UNCHECKED_ERROR_PCT = 0.25
DRIFT_IN_AN_HOUR_PCT = 0.02
RESPIRATORY_QUOTIENT_SD = 0.1
UNKNOWN_HUMIDITY_PCT = Measurand.within(50.0, 50.0, "humidity of the reference air")


class Sampled(Enum):
    """What the analyser draws."""

    OFFGAS = auto()
    REFERENCE_AIR = auto()
    NOTHING = auto()


SAMPLED_AFTER = {
    Action.OFFGAS: Sampled.OFFGAS,
    Action.REFERENCE_AIR: Sampled.REFERENCE_AIR,
    Action.MOVING: Sampled.NOTHING,
}


class Gas(NamedTuple):
    """What the analysers read of one gas. A quantity that nothing measures is lacking."""

    o2_pct: Measurand
    co2_pct: Measurand
    humidity_pct: Measurand
    temperature_c: Measurand


class ReferenceAir(NamedTuple):
    elapsed_s: float
    gain: Measurand  # what the analyser showed, over the truth


def flush_s(analyser: OffgasConfig) -> float:
    """How long the analyser takes to get over a change of gas."""
    if not analyser.is_response_known:
        return UNKNOWN_FLUSH_S
    settling_s = SETTLING_TIME_CONSTANTS * analyser.time_constant_s
    return analyser.delay_s + max(settling_s, LEAST_FLUSH_S)


def air_plateau_s(times_s: Array, o2_pct: Array) -> tuple[float, float] | None:
    """When the analyser had settled on reference air, if it did.

    Marks come early and late, so this looks for the plateau itself: air is the richest gas.
    """
    at_s, levels = binned(times_s, o2_pct, PLATEAU_BIN_S)
    top_s = at_s[levels > levels.max(initial=0) - PLATEAU_PCT]
    is_sparse = len(times_s) < 2 or median_of(np.diff(times_s)) > PLATEAU_BIN_S
    return (float(top_s[0]), float(top_s[-1])) if len(top_s) >= (1 if is_sparse else 3) else None


def reference_gain(air: Gas, beside_pct: Sequence[float], here: Conditions) -> Measurand:
    """`beside_pct` is the O₂ of the off-gas before it and after it, where that was read."""
    read_pct, (least, most) = air.o2_pct.value, PLAUSIBLE_AIR_PCT
    if not least <= read_pct <= most:
        return Measurand.lacking(f"reference air that reads as air, not {read_pct:.2f} % O₂")
    takes_up_oxygen = here.settings.tank.water == "process"
    if takes_up_oxygen and beside_pct and read_pct < min(beside_pct) + DISTINCT_PCT:
        return Measurand.lacking(f"reference air that differs from the {read_pct:.2f} % off-gas")
    humidity = UNKNOWN_HUMIDITY_PCT.assuming("reference air of unknown humidity")
    water = _water(air, humidity, here)
    return derive(lambda o2, wet: o2 / 100 / (1 - wet) / AIR_O2, air.o2_pct, water)


def analyser_gain(
    references: Sequence[ReferenceAir], elapsed_s: float, analyser: OffgasConfig
) -> Measurand:
    """Drift is taken as steady between readings of reference air, and as a random walk beyond."""
    stated_pct = analyser.o2_uncertainty_pct
    if not references:
        error = (UNCHECKED_ERROR_PCT if stated_pct is None else stated_pct) / 100 / AIR_O2
        unchecked = Measurand.within(1.0, error, "analyser")
        return unchecked.assuming("an analyser that has not read reference air")
    times_s, gains = zip(*references, strict=True)
    gain = derive(lambda *each: np.interp(elapsed_s, times_s, each), *gains)
    hours_away = min(abs(elapsed_s - each_s) for each_s in times_s) / 3600
    drift = drift_in_an_hour(analyser) * math.sqrt(hours_away)
    return total(gain, Measurand.within(0, drift, "analyser drift"))


def drift_in_an_hour(analyser: OffgasConfig) -> float:
    """Half the 95 % interval, as a share of the reading."""
    stated_pct = analyser.o2_uncertainty_pct
    return (DRIFT_IN_AN_HOUR_PCT if stated_pct is None else stated_pct) / 100 / AIR_O2


def transfer_efficiency(gas: Gas, gain: Measurand, here: Conditions) -> Measurand:
    """OTE, as a fraction."""
    analyser = here.settings.offgas
    saturated = Measurand.within(100.0, 10.0, "humidity of the off-gas")
    water = _water(gas, saturated.assuming("off-gas that is saturated with water"), here)
    co2 = product(0.01, gas.co2_pct)
    # CO₂ can be measured ahead of a scrubber, so a `gas` that is stated stands.
    if analyser.gas == "dry-co2-free" and (analyser.is_gas_stated or not co2.known):
        feed, co2 = mole_ratio(AIR_O2), Measurand(0.0)
    else:
        feed = mole_ratio(AIR_O2, AIR_CO2)
    if here.settings.tank.water == "clean":
        co2 = co2.otherwise(Measurand(AIR_CO2))

    def measured(o2_pct: float, gain: float, co2: float, water: float) -> float:
        return ote(mole_ratio(o2_pct / 100 / gain, co2, water), feed)

    def inferred(o2_pct: float, gain: float, quotient: float, water: float) -> float:
        return ote_with_assumed_co2(o2_pct / 100 / gain / (1 - water), feed, quotient)

    if co2.known:
        return derive(measured, gas.o2_pct, gain, co2, water)
    quotient = Measurand.with_sd(analyser.respiratory_quotient, RESPIRATORY_QUOTIENT_SD, "quotient")
    quotient = quotient.assuming(f"CO₂ from a respiratory quotient of {quotient.value:g}")
    return derive(inferred, gas.o2_pct, gain, quotient, water)


def _water(gas: Gas, unmeasured_pct: Measurand, here: Conditions) -> Measurand:
    """The share of water vapour in the gas at the analyser."""
    if here.settings.offgas.gas != "wet":
        return Measurand(0.0)
    of_the_water = here.temperature.assuming("gas at the water's temperature")
    return derive(
        lambda humidity, celsius, kpa: humidity / 100 * vapour_pressure_kpa(celsius) / kpa,
        gas.humidity_pct.otherwise(unmeasured_pct),
        gas.temperature_c if gas.temperature_c.known else of_the_water,
        # An error of 1 % in the pressure moves OTE by under 0.1 point.
        here.pressure.value,
    )
