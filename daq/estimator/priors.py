"""What the estimator assumes before it has seen a reading, and where each assumption is from."""

import math
from typing import NamedTuple

from daq.science.gls import USUAL_NOISE


class Prior(NamedTuple):
    mean: float
    sd: float
    source: str


TUNED = "tuned on the tanks of simulators/kinds.py"
JUDGED = "our judgement"
VAGUE = "so wide that the result owes nothing to it"

# Where a name has no unit, `sd` is a share of the quantity.
# The tank
KLA = Prior(10.0, 3.0, VAGUE)  # in 1/h
C_INF = Prior(1.0, 0.15, VAGUE)  # of the expected one
CLEAN_C_INF = Prior(1.0, 0.3, VAGUE)
CONFIRMED_C_INF = Prior(1.0, 0.035, JUDGED)  # the least error left to it once DO gives C*∞ too
LOAD_MG_L_H = Prior(0.0, 300.0, VAGUE)
AIR_EXPONENT = Prior(0.82, 0.09, "b is mostly reported as 0.7 to 0.95 for diffusers")
STORED_LOAD_PER_H = Prior(0.0, 0.3, TUNED)  # of KLa·C*∞, for each hour without oxygen
# Monod's K, in mg/L: at a DO of 3 mg/L or less, at 5.5 or more, and for one curve at unchanged air
K_AT_LOW_DO = Prior(0.33, 0.13, "ASM1 has 0.2 for heterotrophs and 0.4 for nitrifiers")
K_AT_HIGH_DO = Prior(0.04, 0.18, TUNED)
K_OF_A_LONE_CURVE = Prior(0.0, 0.25, "the usual test takes K as zero, and one curve cannot show it")
K_IN_STEPS = Prior(0.0, 1.5, TUNED)  # multiplies the sd: steps take DO over a wider range
SULFITE_TAIL_MG_L = Prior(0.0, 0.03, TUNED)  # by which it bends the start of a clean-water curve
KNEE_TAIL_MG_L = Prior(0.06, 0.15, TUNED)  # the same, after a knee
# The probe
UNSTATED_LAG_S = Prior(23.0, 18.0, "from 3 s for a new, quick probe to 90 s for a fouled one")
UNSTATED_LOG_LAG = Prior(math.log(16.0), 0.85, "the same range, for ln τ")
STATED_LAG = Prior(1.0, 0.25, "a data sheet's figure is for a new probe, well stirred")
LAG_IS_AS_STATED = Prior(0.4, 0.0, JUDGED)  # the chance that it was measured, and still holds
MIXING_LAG_S = Prior(0.0, 2.0, JUDGED)  # what the tank's own mixing adds
DEAD_TIME_S = Prior(0.0, 1.0, TUNED)
ODD_LAG_S = Prior(90.0, 70.0, TUNED)  # more, for a probe that is fouled or hangs in still water
ODD_DEAD_TIME_S = Prior(10.0, 30.0, "transmitters and PLCs average over up to a minute or two")
ODD_LEAD_S = Prior(-10.0, 45.0, "the same, where the air meter may be the one that averages")
FOULING_LAG_PER_ROOT_H = Prior(0.0, 0.25, TUNED)  # of the lag that a probe has gained
FOULING_GAIN_PER_ROOT_H = Prior(0.0, 0.0004, TUNED)  # for each second of lag gained
PROBE_NOISE_MG_L = Prior(0.0, USUAL_NOISE, "data sheets of optical probes")
WATER_AHEAD_MG_L = Prior(0.0, 0.5, JUDGED)  # of the probe, when DO is taken up afresh
# What the model leaves out
LIMITED_UPTAKE = Prior(0.0, 0.2, TUNED)  # its distance from Monod's curve at zero DO
AIR_DELAY_S = Prior(0.0, 1.0, JUDGED)  # by which one edge may differ from the dead time
TRICKLE = Prior(0.0, 0.6, "what a resting meter shows may be no air at all, or all air")
KLA_AT_A_STEP = Prior(0.0, 0.007, TUNED)  # its distance from a·q^b
KLA_AT_REST_PER_ROOT_H = Prior(0.0, 0.025, TUNED)  # between tests, even at a steady load
KLA_AT_A_NEW_POSITION = Prior(0.0, 0.3, JUDGED)  # under a hood that has been moved
REOPENED = Prior(0.0, 0.5, JUDGED)  # of KLa and the load, after a failed check of fit
OTE_NOISE = Prior(0.0, 0.0015, "0.025 vol % of O₂")

# How far a held value wanders in an hour, as a share. It grows with the square root of its age.
WANDER = {
    "clean": {"kla": 0.005, "c_inf": 0.002},
    "process": {"kla": 0.04, "c_inf": 0.002, "our": 0.10, "probe_time_constant": 0.2},
}


class Mode(NamedTuple):
    """One way in which a tank may be behaving. Walks are for an hour, and are shares."""

    share_of_time: float
    lasts_h: float
    trend_sd_per_h: float  # of the load
    trend_lasts_h: float
    load_walk: float
    kla_walk: float  # α follows the load
    lag_walk: float = 0.32
    dead_time_walk_s: float = 6.0
    c_inf_walk: float = 0.002  # as the probe shows it, so its gain is in this


MODES = {  # tuned on the tanks of simulators/kinds.py
    "at rest": Mode(0.45, 300.0, 0.003, 1.0, 0.002, 0.003),
    "an ordinary day": Mode(0.27, 8.0, 0.12, 0.4, 0.004, 0.03),
    "a lively day": Mode(0.273, 4.0, 0.28, 0.35, 0.005, 0.04),
    "the load jumps": Mode(0.002, 0.1, 1.5, 0.1, 0.6, 0.06),
    "the probe changes": Mode(0.004, 1.0, 0.2, 0.35, 0.005, 0.04, 1.0, 30.0, 0.05),
    "KLa jumps": Mode(0.001, 0.5, 0.2, 0.35, 0.005, 0.5),
}
# A lone curve at unchanged air is a test, for which a steady load was probably chosen.
LONE_CURVE_WEIGHTS = (0.85, 0.1, 0.05, 0.0, 0.0, 0.0)


def lag_s(stated_s: float | None) -> tuple[float, float]:
    """The mean and standard deviation of a probe's time constant."""
    if stated_s is None:
        return UNSTATED_LAG_S[:2]
    return stated_s, math.hypot(STATED_LAG.sd * stated_s, MIXING_LAG_S.sd)


def log_lag(stated_s: float | None) -> tuple[float, float]:
    """The same for ln τ."""
    if stated_s is None:
        return UNSTATED_LOG_LAG[:2]
    mean_s, sd_s = lag_s(max(stated_s, 1.0))
    return math.log(mean_s), min(sd_s / mean_s, UNSTATED_LOG_LAG.sd)
