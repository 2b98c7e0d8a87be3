"""What follows from KLa, C*∞ and the conditions: each figure whose inputs exist."""

import math

from daq.config.tank import Settings
from daq.estimator.expected import to_field
from daq.estimator.inputs import Conditions, Probe
from daq.estimator.known import Known, Uncertain, assumed, resting_on, uncertain
from daq.science.transfer import UPTAKE_FACTOR, kla20_per_h, oxygen_supplied_kg_h, transfer_kg_h


def at_standard_conditions(
    settings: Settings,
    figures: dict[str, Known],
    probes: list[dict[str, Known]],
    conditions: Conditions,
    air_exponent: Uncertain,
) -> dict[str, Known]:
    tank, temperature = settings.tank, conditions.temperature_c
    kla, c_inf, our = figures.get("kla"), figures["c_inf"], figures.get("our")
    if not (kla and kla.value.n > 0 and temperature):
        return {}
    to_20 = kla20_per_h(1.0, temperature.value.n, tank.theta)
    kla20 = resting_on(kla.value * to_20, kla, temperature)
    c_inf_20 = resting_on(
        c_inf.value / to_field(tank, conditions), c_inf, temperature, conditions.pressure_kpa
    )
    derived = {"kla20": kla20} | ({"c_inf_20": c_inf_20} if tank.water == "clean" else {})

    flow, power = conditions.air_flow_nm3_h, conditions.power_kw
    if flow and flow.value.n <= 0:
        flow = None
    resisted = UPTAKE_FACTOR[settings.estimator.model] - 1
    if tank.volume_m3 and (our or not resisted):
        rate = kla20.value * c_inf_20.value * _mean_of_products(probes)
        inputs = [kla20, c_inf_20]
        if our and resisted and tank.water == "process":
            rate, inputs = rate - resisted * our.value, [*inputs, our]
        method = "clean-water" if tank.water == "clean" else "process-water"
        sotr = resting_on(transfer_kg_h(rate, tank.volume_m3), *inputs, method=method)
        derived["sotr"] = sotr
        if flow:
            sote = 100 * sotr.value / oxygen_supplied_kg_h(flow.value.n)
            derived["sote"] = resting_on(sote, sotr, flow, method=method)
        if power and power.value.n > 0:
            derived["sae"] = resting_on(sotr.value / power.value.n, sotr, power, method=method)

    if tank.water == "process" and tank.clean_kla20_per_h:
        clean = uncertain(tank.clean_kla20_per_h)
        reason = "rests on clean_kla20, taken to be at this air flow"
        if flow and tank.clean_air_flow_nm3_h:
            clean *= (flow.value.n / tank.clean_air_flow_nm3_h) ** air_exponent
            reason = "rests on clean_kla20"
        derived["alpha"] = assumed(kla20.value / clean, reason)
    return derived


def transfer_now(
    settings: Settings,
    figures: dict[str, Known],
    probes: list[Probe],
    offgas_ote: Known | None,
    conditions: Conditions,
) -> dict[str, Known]:
    """OTR and OTE at this moment: from the off-gas if it is analysed, else from KLa."""
    flow, volume_m3 = conditions.air_flow_nm3_h, settings.tank.volume_m3
    supplied_kg_h = oxygen_supplied_kg_h(flow.value.n) if flow else 0.0
    if offgas_ote:
        derived = {"ote": resting_on(100 * offgas_ote.value, offgas_ote, method="off-gas")}
        if flow:
            otr = offgas_ote.value * supplied_kg_h
            derived["otr"] = resting_on(otr, offgas_ote, flow, method="off-gas")
        return derived

    kla, c_inf, our = figures.get("kla"), figures["c_inf"], figures.get("our")
    resisted = UPTAKE_FACTOR[settings.estimator.model] - 1
    if not (kla and kla.value.n > 0 and volume_m3 and probes) or (resisted and not our):
        return {}
    do_mg_l = sum(probe.water_mg_l() for probe in probes) / len(probes)
    rate = kla.value * (c_inf.value - do_mg_l) - (resisted * our.value if our else 0)
    derived = {"otr": resting_on(transfer_kg_h(rate, volume_m3), kla, c_inf, method="balance")}
    if flow and supplied_kg_h > 0:
        ote = 100 * derived["otr"].value / supplied_kg_h
        derived["ote"] = resting_on(ote, derived["otr"], flow, method="balance")
    return derived


def _mean_of_products(probes: list[dict[str, Known]]) -> float:
    """The mean over probes of KLa·C*∞, as a multiple of the product of the means."""
    pairs = [(p["kla"].value.n, p["c_inf"].value.n) for p in probes if "kla" in p and "c_inf" in p]
    if not pairs:
        return 1.0
    products = sum(kla * c_inf for kla, c_inf in pairs)
    return float(len(pairs) * products / sum(p[0] for p in pairs) / sum(p[1] for p in pairs))


def progress(
    settings: Settings, figures: dict[str, Known], do_mg_l: float
) -> tuple[float | None, float | None]:
    """While DO rises: its share of the plateau, and the seconds until that is 98 %."""
    clean = settings.tank.water == "clean"
    plateau = figures.get("c_r") or (figures["c_inf"] if clean else None)
    if plateau is None or plateau.value.n <= 0:
        return None, None
    fraction = max(do_mg_l / plateau.value.n, 0.0)
    if "c_r" not in figures:
        return fraction, None
    rate_per_s = (figures["kla"].value.n + settings.tank.dilution_per_h) / 3600
    return fraction, math.log(max((1 - fraction) / 0.02, 1.0)) / rate_per_s
