"""Transfer rates, and their correction to 20 °C and 1 atm."""

from drivers.units import OXYGEN_KG_PER_NM3

THETA = 1.024
USUAL_EXPONENT, EXPONENT_SD = 0.8, 0.1  # b in KLa ∝ q^b
# m in dC/dt = KLa·(C*∞ − C) − m·R + D·(C_in − C), while the air is on.
UPTAKE_FACTOR = {"asce": 1.0, "lee": 2.0}


def kla20_per_h(kla_per_h: float, temperature_c: float, theta: float = THETA) -> float:
    return float(kla_per_h * theta ** (20 - temperature_c))


def transfer_kg_h(rate_mg_l_h: float, volume_m3: float) -> float:
    """A rate for each litre as one for the tank. SOTR is this of KLa20·C*∞20."""
    return rate_mg_l_h * volume_m3 / 1000


def oxygen_supplied_kg_h(air_flow_nm3_h: float) -> float:
    return OXYGEN_KG_PER_NM3 * air_flow_nm3_h
