"""Respirometry, and the oxygen demand that follows from it (after Serrano)."""

from daq.science.uncertainty import OutOfRange

COD_PER_VSS = 1.42
OXYGEN_PER_NITRIFIED_N = 4.57
USUAL_AOR_OVER_SOR = 0.33  # of diffusers in good order


def oxygen_yield(consumed_mg_l: float, standard_cod_mg_l: float) -> float:
    """Y_O2: the share of a standard's COD that becomes biomass."""
    if not 0 < consumed_mg_l < standard_cod_mg_l:
        raise OutOfRange("a standard whose COD is above the oxygen consumed")
    return 1 - consumed_mg_l / standard_cod_mg_l


def biodegradable_cod_mg_l(consumed_mg_l: float, yield_o2: float, dilution: float) -> float:
    return dilution * consumed_mg_l / (1 - yield_o2)


def remaining_cod_mg_l(cod_mg_l: float, part_mg_l: float) -> float:
    if part_mg_l > cod_mg_l:
        raise OutOfRange("a total COD that is not below its part")
    return cod_mg_l - part_mg_l


def sour_mg_g_h(our_mg_l_h: float, vss_mg_l: float) -> float:
    return our_mg_l_h / (vss_mg_l / 1000)


def specific_removal_per_d(removal_mg_l_h: float, vss_mg_l: float) -> float:
    return 24 * removal_mg_l_h / vss_mg_l


def decay_per_d(endogenous_sour_mg_g_h: float) -> float:
    return 0.024 * endogenous_sour_mg_g_h / COD_PER_VSS


def observed_yield(yield_o2: float, decay_per_d: float, sludge_age_d: float) -> float:
    return yield_o2 / COD_PER_VSS / (1 + decay_per_d * sludge_age_d)


def bcod_removed_mg_l(bcod_in_mg_l: float, cod_out_mg_l: float, nbcod_mg_l: float) -> float:
    return remaining_cod_mg_l(bcod_in_mg_l, remaining_cod_mg_l(cod_out_mg_l, nbcod_mg_l))


def oxygen_demand_mg_l(
    bcod_removed_mg_l: float,
    observed_yield: float,
    nitrified_mg_l: float,
    denitrified_mg_l: float,
    credit: float,
) -> float:
    """The actual oxygen requirement for each litre treated."""
    carbon = bcod_removed_mg_l * (1 - COD_PER_VSS * observed_yield)
    demand = carbon + OXYGEN_PER_NITRIFIED_N * nitrified_mg_l - credit * denitrified_mg_l
    if demand <= 0:
        raise OutOfRange("a denitrification credit that is below the demand")
    return demand
