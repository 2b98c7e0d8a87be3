"""The design calculations of `oxydaq calc`."""

from collections.abc import Callable

from daq.core.errors import InputError
from daq.reports.inputs import TypedValues, flag
from daq.reports.model import Figures, Report
from daq.science import clean_water, process, respirometry
from daq.science.lee_baillod import Column, predict_c_inf_mg_l, solve_baseline
from daq.science.saturation import (
    EFFECTIVE_DEPTH_FRACTION,
    c_inf_at_depth_mg_l,
    omega,
    saturation_mg_l,
    tau,
)
from daq.science.transfer import UPTAKE_FACTOR, kla20_per_h, transfer_kg_h
from daq.science.uncertainty import Measurand, derive, percent, product, ratio
from drivers.units import ATMOSPHERE_KPA, OXYGEN_KG_PER_NM3

_SULFATE_PER_SULFITE = 142.04 / 126.04
_USUAL_AOR_OVER_SOR = (0.3, 0.5)
_WORN = 0.7
_FOR_DEMAND = ("bcod", "cod_out", "nbcod", "yield", "our", "vss", "sludge_age", "flow")


def calculate(kind: str, inputs: TypedValues) -> Report:
    report = _KINDS[kind](inputs)
    results = report.results.values()
    if not any(number.known for number in results):
        needs = dict.fromkeys(need for number in results for need in number.needs)
        raise InputError(f"calc {kind} needs {', '.join(needs)}")
    return report


def _saturation(given: TypedValues) -> Report:
    temperature, pressure, depth = given["temperature"], given["pressure"], given["depth"]
    surface = derive(saturation_mg_l, temperature, pressure, given["salinity"])
    results = {
        "saturation": surface,
        "tau": derive(tau, temperature),
        "omega": _omega(given) if temperature.known else temperature,
    }
    if depth.known:
        salt = ratio(surface, derive(saturation_mg_l, temperature, pressure))
        mid_depth = derive(clean_water.mid_depth_c_inf_mg_l, depth, temperature, pressure)
        results["c_inf"] = product(salt, _c_inf_at(depth, temperature, pressure))
        results["c_inf_mid_depth"] = product(salt, mid_depth)
    report = Report("Oxygen saturation", results)
    if "lee" in given or "bulk_modulus" in given or "density" in given:
        modulus = given["bulk_modulus"].otherwise(derive(clean_water.bulk_modulus_gpa, temperature))
        density = given["density"].otherwise(derive(clean_water.density_kg_m3, temperature))
        law = clean_water.lee_solubility_mg_l
        results["saturation_lee"] = derive(law, temperature, pressure, modulus, density)
        report.warnings.append("Lee's law is for comparison only, and takes no account of salinity")
    return report


def _sulfite(given: TypedValues) -> Report:
    temperature, depth = given["temperature"], given["depth"]
    saturated = _c_inf_at(depth.otherwise(Measurand(0)), temperature, given["pressure"])
    do = given["do"].otherwise(saturated.assuming("water that is saturated from the run before"))
    if not do.known:
        do = Measurand.lacking("--do or --temperature")
    dose = derive(clean_water.sulfite_mg_l, do, given["excess"])
    results = {
        "sulfite": product(dose, given["volume"], 1e-3),
        "sulfite_concentration": dose,
        "tds_added": product(dose, _SULFATE_PER_SULFITE),
        "do": do,
    }
    return Report("Sulfite for one run", results)


def _field(given: TypedValues) -> Report:
    results = _field_ratio(given)
    rate = product(results["field_ratio"], given["sotr"])
    lee = derive(
        process.less_resistance_kg_h, rate, given["our"], given["volume"], UPTAKE_FACTOR["lee"]
    )
    report = Report("Transfer in the field", {"otr_f": rate, "otr_f_lee": lee} | results)
    if lee.known and lee.value <= 0:
        report.warnings.append("by Lee's model, this aerator cannot meet that uptake at that DO")
    return report


def _sizing(given: TypedValues) -> Report:
    demand = product(given["bod"], given["removal"], 0.01, given["oxygen_per_bod"])
    aor = given["aor"].otherwise(derive(transfer_kg_h, demand, given["flow"]))
    field = _field_ratio(given)
    sor = ratio(product(given["safety_factor"], aor), field["field_ratio"])
    air_flow = ratio(sor, product(given["sote"], 0.01, OXYGEN_KG_PER_NM3))
    results = {"sor": sor, "power": ratio(sor, given["sae"]), "air_flow": air_flow, "aor": aor}
    return Report("Aeration needed", results | field)


def _baseline(given: TypedValues) -> Report:
    temperature = given["temperature"].otherwise(Measurand(20).assuming("--temperature 20 degC"))
    area, depth, air_flow = given["area"], given["depth"], given["air_flow"]
    tank = (area, depth, air_flow, temperature, given["pressure"])

    def solved(field: str) -> Measurand:
        return derive(
            lambda kla, c_inf, *column: getattr(solve_baseline(Column(*column), kla, c_inf), field),
            given["kla"],
            given["c_inf"],
            *tank,
        )

    results = {
        "kla0": solved("kla0_per_h"),
        "factor_n": solved("n"),
        "factor_m": solved("m"),
        "equilibrium_height": solved("equilibrium_height_m"),
        "gas_velocity": derive(lambda *column: Column(*column).gas_velocity_m_s, *tank),
        "depletion": derive(lambda *column: Column(*column).depletion_s_m, *tank),
    }
    if any(name in given for name in ("new_depth", "new_air_flow", "alpha")):
        results |= _predicted(given, results, temperature)
    return Report("Baseline KLa0", results)


def _predicted(given: TypedValues, baseline: Figures, temperature: Measurand) -> Figures:
    area, pressure = given["area"], given["pressure"]
    depth = given["new_depth"].otherwise(given["depth"])
    air_flow = given["new_air_flow"].otherwise(given["air_flow"])
    tank = (area, depth, air_flow, temperature, pressure)
    kla0 = product(baseline["kla0"], given["alpha"].otherwise(Measurand(1)))
    if "new_depth" in given or "new_air_flow" in given:
        # KLa0 belongs to one gas velocity, and the same air is slower in a deeper tank.
        velocity = derive(lambda *column: Column(*column).gas_velocity_m_s, *tank)
        faster = ratio(velocity, baseline["gas_velocity"])
        kla0 = product(kla0, derive(pow, faster, given["exponent"]))
    share = ratio(baseline["equilibrium_height"], given["depth"])
    share = share.assuming("an equilibrium level at the same share of the depth")
    kla = derive(lambda k, e, *column: Column(*column).kla_per_h(k, e), kla0, share, *tank)
    c_inf = derive(lambda k, e, *c: predict_c_inf_mg_l(Column(*c), k, e), kla0, share, *tank)
    tau_omega = product(derive(tau, temperature), derive(omega, pressure, temperature, depth))
    rate = product(derive(kla20_per_h, kla, temperature), ratio(c_inf, tau_omega))
    sotr = derive(transfer_kg_h, rate, product(area, depth))
    return {
        "kla_predicted": kla,
        "c_inf_predicted": c_inf,
        "sotr_predicted": sotr,
        "sote_predicted": percent(sotr, product(air_flow, OXYGEN_KG_PER_NM3)),
    }


def _health(given: TypedValues) -> Report:
    demand = {"aor": given["aor"]} if "aor" in given else _demand_from_respirometry(given)
    aor = demand["aor"]
    supplied = product(given["air_flow"], given["oxygen_per_nm3"])
    sor = product(supplied, given["sote"], 0.01)
    share = ratio(aor, sor)
    fouling = ratio(share, respirometry.USUAL_AOR_OVER_SOR)
    results = {
        "aor": aor,
        "sor": sor,
        "aor_sor": share,
        "ote_f": percent(aor, supplied),
        "fouling_factor": fouling,
        "energy_saving": derive(lambda factor: 100 * max(1 - factor, 0), fouling),
        "air_flow_needed": product(fouling, given["air_flow"]),
        "oxygen_supplied": supplied,
    }
    report = Report("Health of the diffusers", results | demand)
    if share.known and share.value < _USUAL_AOR_OVER_SOR[0]:
        report.warnings.append("AOR/SOR is under 0.3: the aeration is deficient")
    if share.known and share.value > _USUAL_AOR_OVER_SOR[1]:
        report.warnings.append("AOR/SOR is over the usual 0.3 to 0.5: check the inputs")
    if fouling.known and fouling.value < _WORN + 0.02:
        report.warnings.append("F is near or under 0.7: clean the diffusers or renew the membranes")
    return report


def _demand_from_respirometry(given: TypedValues) -> Figures:
    removed = derive(
        respirometry.bcod_removed_mg_l, given["bcod"], given["cod_out"], given["nbcod"]
    )
    sour = derive(respirometry.sour_mg_g_h, given["our"], given["vss"])
    decay = derive(respirometry.decay_per_d, sour)
    observed = derive(respirometry.observed_yield, given["yield"], decay, given["sludge_age"])
    nitrogen = (given[name] for name in ("nitrified", "denitrified", "denitrification_credit"))
    demand = derive(respirometry.oxygen_demand_mg_l, removed, observed, *nitrogen)
    aor = derive(transfer_kg_h, demand, given["flow"])
    if absent := [flag(name) for name in _FOR_DEMAND if name not in given]:
        aor = Measurand.lacking(f"--aor (or else {', '.join(absent)})")
    return {
        "aor": aor,
        "bcod_removed": removed,
        "decay": decay,
        "yield_observed": observed,
        "sludge_production": product(24, observed, derive(transfer_kg_h, removed, given["flow"])),
    }


def _field_ratio(given: TypedValues) -> Figures:
    temperature = given["temperature"]
    by_depth = _c_inf_at(given["depth"], Measurand(20), Measurand(ATMOSPHERE_KPA))
    c_inf_20 = given["c_inf_20"].otherwise(by_depth)
    if not c_inf_20.known:
        c_inf_20 = Measurand.lacking("--c-inf-20 or --depth")
    clean = given["c_inf"].otherwise(product(derive(tau, temperature), _omega(given), c_inf_20))
    c_inf = product(given["beta"], clean)
    driving = derive(process.field_ratio, c_inf, given["do"], c_inf_20, temperature, given["theta"])
    share = product(given["alpha"], given["fouling"], driving)
    return {"field_ratio": share, "c_inf_field": c_inf}


def _omega(given: TypedValues) -> Measurand:
    depth_m = given["depth"].value if "depth" in given else None
    return derive(lambda kpa, c: omega(kpa, c, depth_m), given["pressure"], given["temperature"])


def _c_inf_at(depth: Measurand, temperature: Measurand, pressure: Measurand) -> Measurand:
    effective = product(EFFECTIVE_DEPTH_FRACTION, depth)
    if depth.value:
        effective = effective.assuming("an effective depth of a third of the submergence")
    return derive(c_inf_at_depth_mg_l, temperature, pressure, effective)


_KINDS: dict[str, Callable[[TypedValues], Report]] = {
    "saturation": _saturation,
    "sulfite": _sulfite,
    "field": _field,
    "baseline": _baseline,
    "health": _health,
    "sizing": _sizing,
}
