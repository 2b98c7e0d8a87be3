"""The alpha report: a clean-water run against one in wastewater."""

from collections.abc import Sequence

from daq.config.report import ReportConfig
from daq.core.errors import InputError
from daq.core.notes import Note
from daq.reports.analysis.replayed import has_measured_c_inf
from daq.reports.analysis.replicates import (
    conditions_table,
    curve_checks,
    mean_conditions,
    mean_of_runs,
    numbers,
    operating_point,
)
from daq.reports.analysis.runs import (
    Run,
    RunsFound,
    by_air_flow,
    find_events,
    measured_uptake,
    uncounted,
)
from daq.reports.analysis.source import Source
from daq.reports.inputs import TypedValues
from daq.reports.model import ON_LEE, Check, Figures, Hypothesis, Report, ReportTable, Row, pick
from daq.science import process
from daq.science.transfer import UPTAKE_FACTOR
from daq.science.uncertainty import (
    Measurand,
    average,
    derive,
    difference,
    extent,
    percent,
    product,
    ratio,
    total,
)
from daq.tank.conditions import Conditions
from daq.tank.standard import is_same_air_flow

_WATERS = ("clean", "wastewater", "without microbes")
_LEAST_BETA = 0.9  # of the expected β: a lower plateau is held down by uptake, not by salts
_BETA_ERROR = 0.05  # of one that is not measured: 0.95 to 1 is usual in municipal wastewater
_NEAR = 0.2  # α′ within this share of α does not contradict Lee's hypothesis
_METHOD = [
    "α is KLa20 in wastewater over KLa20 in clean water, at the same air flow and volume, and β is "
    "the like ratio of C*∞20. KLa comes from each transient, less any through-flow.",
    "Sludge that respires levels off below its C*∞, so β then needs the uptake rate R.",
]
_FLOC_FIGURES = ("alpha_prime", "alpha_steady", "kla_floc", "floc_resistance")
_FLOC = (
    "The floc's resistance is Mahendraker's: 1/(α·KLa) − 1/(α′·KLa). Here α is that of the "
    "steady-state method, R/[KLa_clean·(C*∞f − C)], where R is known."
)
_MEASURED = f"α′ is α without the microbes, measured in effluent or filtrate. {_FLOC}"
_BY_LEE = (
    "α′ is α without the microbes. It was not measured, but follows from J. Lee's hypothesis, "
    f"α′ = α + R/[KLa_clean·(C*∞f − C)], which is contested. {_FLOC}"
)


def build(sources: Sequence[Source], limits: ReportConfig, inputs: TypedValues) -> Report:
    names = {source.test: source.name for source in reversed(sources)}
    if len(names) not in (2, 3):
        raise InputError(
            "report alpha takes a clean-water source, then a wastewater one, "
            "and then, if you have it, one of the wastewater without its microbes"
        )
    events = find_events(sources, limits, inputs)
    groups = _at_one_air_flow(names, events)
    bottle = inputs.measured_elsewhere("our")
    waters = [mean_of_runs(group, [_run(run, events, bottle) for run in group]) for group in groups]
    clean, waste = waters[:2]
    here = groups[1][0].conditions

    alpha, warnings = _kla_ratio(waste, clean), events.warnings
    for test in sorted(names):
        warnings += uncounted([run for run in events.runs if run.source.test == test])
    results = {"alpha": alpha, "beta": _beta(waters, here)} | _floc(waters, here, warnings)
    results |= {
        "alpha_standard": _kla_ratio(waste, clean, "kla20_standard"),
        "kla20_clean": clean["kla20"],
        "kla20_wastewater": waste["kla20"],
        "our": waste["our"],
    }
    rows: list[Row] = [
        {"water": name, "runs": numbers(group)}
        | pick(mean_conditions(group), "temperature air_flow")
        | pick(water, "kla kla20 c_r our")
        for name, group, water in zip(_WATERS, groups, waters, strict=False)
    ]
    runs = [run for group in groups for run in group]
    is_lee = here.settings.estimator.model == "lee"
    return Report(
        "Alpha and beta",
        results,
        headline=2,
        summary=f"Wastewater ({names[1]}) against clean water ({names[0]}).",
        tables=[ReportTable("waters", "Each water", rows), conditions_table(runs)],
        checks=_likeness(groups, limits) + curve_checks(runs, limits),
        charts=[run.chart() for run in runs],
        method=[*_METHOD, _MEASURED] if len(names) == 3 else _METHOD,
        points=[operating_point(groups[1], results)],
        lee=None if len(names) == 3 else Hypothesis(_FLOC_FIGURES, [_BY_LEE], is_lee),
        warnings=warnings,
    )


def _beta(waters: list[Figures], here: Conditions) -> Measurand:
    """The plateau of water without microbes is its C*∞. That of sludge needs the uptake rate."""
    clean, waste = waters[:2]
    if len(waters) == 3 and waters[2]["beta_c_inf_20"].known:
        return ratio(waters[2]["beta_c_inf_20"], clean["c_inf_20"])
    beta = ratio(waste["beta_c_inf_20"], clean["c_inf_20"])
    if waste["our"].known:
        return beta
    is_respiring = beta.known and beta.value < _LEAST_BETA * here.beta.value
    return waste["our"] if is_respiring else beta.assuming("wastewater that takes up no oxygen")


def _floc(waters: list[Figures], here: Conditions, warnings: list[str]) -> Figures:
    """Lee's α is what the gas shows at steady state, which a transient's KLa need not be."""
    clean, waste = waters[:2]
    alpha, our, plateau = _kla_ratio(waste, clean), waste["our"], waste["c_r"]
    # The sludge's own β came from this same balance, so using it would only give α back.
    beta = total(here.beta, Measurand.within(0, _BETA_ERROR))
    beta = beta.assuming(f"a β of {beta.value:.3g} ± {_BETA_ERROR:g}")
    if len(waters) == 3:
        beta = ratio(waters[2]["beta_c_inf_20"], clean["c_inf_20"]).otherwise(beta)
    c_inf = product(here.tau, beta, here.omega, clean["c_inf_20"])
    steady_kla = derive(process.steady_kla, our, c_inf, plateau, here.through_flow(plateau), 1)
    steady = product(alpha, ratio(steady_kla, waste["kla"]))
    if steady.value <= 0:
        steady = Measurand.lacking("an uptake rate above zero")
    if len(waters) == 3:
        alpha_prime = _kla_ratio(waters[2], clean)
    else:
        clean_kla = ratio(waste["kla"], alpha)  # at the wastewater's temperature
        alpha_prime = derive(process.alpha_without_microbes, steady, our, clean_kla, c_inf, plateau)
        alpha_prime = alpha_prime.assuming("Lee's hypothesis")
        gap = difference(alpha_prime, alpha)
        if abs(gap.value) > max(gap.half_width, _NEAR * alpha.value):
            doubt = (
                "If Lee's hypothesis were true, α′ would equal α from the transients. It does not, "
                "so do not rely on α′ or on the floc's figures"
            )
            warnings.append(Note(doubt, ON_LEE))
    with_floc, without = (
        product(each, clean["kla20"]) for each in (steady.otherwise(alpha), alpha_prime)
    )
    resistance = derive(process.floc_resistance_h, with_floc, without)
    return {
        "alpha_prime": alpha_prime,
        "alpha_steady": steady,
        "kla_floc": ratio(1, resistance),
        "floc_resistance": resistance,
    }


def _at_one_air_flow(names: dict[int, str], events: RunsFound) -> list[list[Run]]:
    """For each source, its runs at an air flow that they all share, if there is one."""
    choices = [by_air_flow([r for r in events.runs if r.source.test == n]) for n in sorted(names)]
    for test, groups in enumerate(choices):
        if not groups:
            raise InputError(f"{names[test]}: has no rise or fall of DO; see `oxydaq replay`")
    for wanted in choices[1]:
        air_flow = wanted[0].conditions.air_flow
        matches = [
            [group for group in groups if is_same_air_flow(air_flow, group[0].conditions.air_flow)]
            for groups in choices
        ]
        if all(matches):
            return [groups[0] for groups in matches]
    return [groups[0] for groups in choices]


def _run(run: Run, events: RunsFound, bottle: Measurand) -> Figures:
    here, settings = run.conditions, run.source.settings
    kla, c_inf = run.figures["kla"], run.figures["c_inf"]
    if settings.tank.water == "clean":
        plateau, our = c_inf, Measurand(0.0)
    elif has_measured_c_inf(run.figures) and "our" in run.figures:
        plateau, our = run.figures["c_r"], run.figures["our"]
    else:
        plateau, our = run.figures["c_r"], measured_uptake(run, events).otherwise(bottle)
        m, uptake = UPTAKE_FACTOR[settings.estimator.model], our.otherwise(Measurand(0.0))
        c_inf = derive(process.steady_c_inf, kla, uptake, plateau, here.through_flow(plateau), m)
    return {
        "kla": kla,
        "kla20": here.kla20(kla),
        "kla20_standard": here.kla20(average([fit.standard_kla for fit in run.trusted.values()])),
        "c_r": plateau,
        "air_flow": here.air_flow,
        "our": our,
        "c_inf_20": here.at_20(c_inf),
        "beta_c_inf_20": ratio(c_inf, product(here.tau, here.omega)),  # with its salt left in
    }


def _kla_ratio(water: Figures, clean: Figures, key: str = "kla20") -> Measurand:
    alpha, air_flows = ratio(water[key], clean[key]), (water["air_flow"], clean["air_flow"])
    if not all(air_flow.known for air_flow in air_flows):
        return alpha.assuming("the same air flow in each water")
    return alpha if is_same_air_flow(*air_flows) else Measurand.lacking("runs at the same air flow")


def _likeness(groups: list[list[Run]], limits: ReportConfig) -> list[Check]:
    def apart_pct(values: list[Measurand]) -> Measurand:
        return percent(extent(*values), values[0])

    air_flows = apart_pct([mean_conditions(group)["air_flow"] for group in groups])
    volumes = apart_pct([group[0].conditions.volume for group in groups])
    most = limits.max_air_flow_variation_pct
    return [
        Check("Difference in air flow between the waters", air_flows, "%", most=most),
        Check("Difference in volume between the waters", volumes, "%", most=most),
    ]
