"""The oxygen balance of process water, as a state-space model. Rates are per hour.

    dC/dt = KLa·(C*∞ − C) − m·OUR + D·(C_in − C)        KLa = a·θ^(T − 20)·(q/q_ref)^b
    OUR = (load + stored)·C/(K + C)                     τ·dy/dt = C(t − δ) − y

Each function takes states of any shape (..., STATES), so that one call serves every probe, every
mode, and the nudged copies from which the Jacobian is taken.
"""

import math
from typing import NamedTuple

import numpy as np

from daq.science.gls import Array

# What moves by itself,
WATER = 0  # C, mg/L
PROBE = 1  # y, mg/L
NOISE = 2  # the probe's noise, which is correlated in time
LOAD = 3  # uptake at the nominal DO, mg/(L·h)
TREND = 4  # its rate of change
STORED = 5  # more uptake, by substrate that built up while there was no oxygen
# and the parameters, which only a disturbance of the tank can teach.
KLA = 6  # a: at 20 °C and the reference air flow
EXPONENT = 7  # b
C_INF = 8  # at 20 °C and 1 atm
LAG = 9  # τ, in seconds
DEAD_TIME = 10  # δ, in seconds. It is negative if the air meter is the slower instrument
HALF_SATURATION = 11  # K, mg/L
DILUTION_ERROR = 12  # these four are in units of their own standard deviation
INFLOW_DO_ERROR = 13
TRICKLE = 14  # of air, while the meter rests above zero
GAS_BIAS = 15
STATES = 16

LEAST_LAG_S, LEAST_RATE_PER_H = 2.0, 1e-3
MOST_RESCALING = 1.25  # a KLa further than this from the nominal one is still a guess
HIGHEST_OUR_MG_L_H = 500.0  # of any sludge
LEAST_DO_MG_L = 0.3  # the Monod term is not followed below this

_NUDGE = 1e-5
_NUDGES = np.vstack([np.zeros(STATES), _NUDGE * np.eye(STATES)])


class Nominal(NamedTuple):
    """The values about which the transfer is linearised.

    They move only slowly. If each step used its own latest estimates, their jitter would pass for
    a disturbance, and the filter would believe that it had learnt from it.
    """

    kla_per_h: float
    exponent: float
    c_inf_mg_l: float
    do_mg_l: float  # the load is the uptake at this DO


class Drive(NamedTuple):
    """What acts on the tank at one time."""

    air: float  # q/q_ref; zero while the air is off
    warmth: float  # θ^(T − 20)
    saturation: float  # τ·β·Ω
    dilution: tuple[float, float]  # D and its standard deviation
    inflow_do_mg_l: tuple[float, float]
    uptake_factor: float  # m: 1 unless the air is on
    nominal: Nominal
    trickle_sd: float = 0.0  # of (q/q_ref)^b, while the air is taken to be off


def nudged(states: Array) -> Array:
    """Shape (..., 1 + STATES, STATES): each state, and a copy with each element moved."""
    result: Array = states[..., None, :] + _NUDGES
    return result


def linearised(values: Array) -> tuple[Array, Array]:
    """A function's value and gradient, from its results on nudged states."""
    return values[..., 0], (values[..., 1:] - values[..., :1]) / _NUDGE


def kla_per_h(states: Array, drive: Drive, air: float) -> Array:
    if not air:
        return np.zeros(states.shape[:-1])
    nominal = drive.nominal
    bend = (states[..., EXPONENT] - nominal.exponent) * (nominal.kla_per_h * math.log(air))
    result: Array = (states[..., KLA] + bend) * (drive.warmth * air**nominal.exponent)
    return result


def supply_mg_l_h(
    states: Array, drive: Drive, air: float, water_mg_l: Array
) -> tuple[Array, Array]:
    """KLa·(C*∞ − C), and KLa."""
    nominal, kla = drive.nominal, kla_per_h(states, drive, air)
    gain = nominal.kla_per_h * drive.warmth * air**nominal.exponent * drive.saturation
    more = gain * (states[..., C_INF] - nominal.c_inf_mg_l)
    return kla * (nominal.c_inf_mg_l * drive.saturation - water_mg_l) + more, kla


def c_inf_mg_l(states: Array, drive: Drive, found_kla_per_h: Array) -> Array:
    """The state's departure from the nominal C*∞ acts through the nominal KLa. This undoes that."""
    nominal = drive.nominal
    scale = 1 / np.clip(found_kla_per_h / nominal.kla_per_h, 1 / MOST_RESCALING, MOST_RESCALING)
    departure = scale * (states[..., C_INF] - nominal.c_inf_mg_l)
    result: Array = (nominal.c_inf_mg_l + departure) * drive.saturation
    return result


def our_mg_l_h(states: Array, drive: Drive, ahead_h: float = 0.0) -> Array:
    load = states[..., LOAD] + states[..., STORED] + ahead_h * states[..., TREND]
    water, half = np.maximum(states[..., WATER], LEAST_DO_MG_L), states[..., HALF_SATURATION]
    # Monod's curve over its value at the nominal DO. It is kept finite if K strays below zero.
    excess = half * (water / drive.nominal.do_mg_l - 1) / (np.maximum(half, 0) + water)
    result: Array = load * (1 + excess)
    return result


def through_flow(states: Array, drive: Drive) -> tuple[Array, Array]:
    """D, and what it adds to DO in an hour."""
    dilution = drive.dilution[0] + drive.dilution[1] * states[..., DILUTION_ERROR]
    inflow_do = drive.inflow_do_mg_l[0] + drive.inflow_do_mg_l[1] * states[..., INFLOW_DO_ERROR]
    return dilution, dilution * (inflow_do - states[..., WATER])


def balance(
    states: Array, drive: Drive, step_h: float = 0.0, late_air: Array | float = 0.0
) -> tuple[Array, Array]:
    """dC/dt and the rate at which it dies away, averaged over a step.

    `late_air` is what the dead time adds to (q/q_ref)^b in this step.
    """
    water, half_saturation = states[..., WATER], np.maximum(states[..., HALF_SATURATION], 0)
    supply, kla = supply_mg_l_h(states, drive, drive.air, water)
    more_air = drive.warmth * (late_air + drive.trickle_sd * states[..., TRICKLE])
    supply = supply + more_air * states[..., KLA] * (states[..., C_INF] * drive.saturation - water)
    kla = kla + more_air * states[..., KLA]
    uptake = our_mg_l_h(states, drive, step_h / 2) * drive.uptake_factor
    dilution, brought = through_flow(states, drive)
    slope = supply - uptake + brought
    limited = np.maximum(water, LEAST_DO_MG_L)
    uptake_slope = uptake * half_saturation / (limited * (half_saturation + limited))
    return slope, np.maximum(kla + dilution + uptake_slope, LEAST_RATE_PER_H)


def respond(states: Array, slope: Array, rate: Array, step_h: Array | float) -> tuple[Array, Array]:
    """DO in the water and at the probe after a step of any length, in closed form."""
    water, lag_h = states[..., WATER], np.maximum(states[..., LAG], LEAST_LAG_S) / 3600
    decayed, settled = np.expm1(-rate * step_h), np.expm1(-step_h / lag_h)
    after = water - slope * decayed / rate
    behind = slope * lag_h * (decayed - settled) / (1 - rate * lag_h + 1e-9)
    behind += (lag_h - states[..., LAG] / 3600) * slope * settled  # a shorter lag, to first order
    return after, after - behind + (states[..., PROBE] - water) * (1 + settled)


def transfer_mg_l_h(states: Array, drive: Drive, air: float, water_mg_l: Array) -> Array:
    """What the gas loses, which is what the off-gas measures."""
    result = supply_mg_l_h(states, drive, air, water_mg_l)[0]
    if drive.uptake_factor != 1:
        result = result - (drive.uptake_factor - 1) * our_mg_l_h(states, drive)
    return result
