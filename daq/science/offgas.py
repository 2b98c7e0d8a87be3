"""Oxygen transfer efficiency from the gas that leaves the tank. All shares are fractions."""

AIR_O2 = 0.2095
AIR_CO2 = 0.0004


def mole_ratio(o2: float, co2: float = 0.0, water: float = 0.0) -> float:
    """Oxygen over inert gas. Give what is present at the analyser: zero if scrubbed out."""
    return o2 / (1 - o2 - co2 - water)


def ote(offgas_ratio: float, feed_ratio: float) -> float:
    return 1 - offgas_ratio / feed_ratio


def ote_with_assumed_co2(dry_o2: float, feed_ratio: float, respiratory_quotient: float) -> float:
    """OTE where CO₂ is neither measured nor scrubbed: each mole of O₂ used adds RQ moles."""
    feed_co2_ratio = AIR_CO2 / (1 - AIR_O2 - AIR_CO2)
    unchanged = feed_ratio - dry_o2 * (1 + feed_ratio + feed_co2_ratio)
    return unchanged / (feed_ratio * (1 - dry_o2 * (1 - respiratory_quotient)))
