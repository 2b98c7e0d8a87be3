"""The clean-water report: SOTR, SOTE and SAE from re-aeration runs."""

from collections.abc import Sequence

import numpy as np

from daq.config.report import ReportConfig
from daq.core.errors import InputError
from daq.reports.analysis.air_flow_curve import MOST_BEYOND
from daq.reports.analysis.air_rates import rate_charts, rate_tables
from daq.reports.analysis.guarantees import Basis
from daq.reports.analysis.replicates import (
    conditions_table,
    curve_checks,
    describe,
    deviations_pct,
    mean_conditions,
    numbers,
    operating_point,
    standard_fit_note,
)
from daq.reports.analysis.runs import ProbeFit, Run, RunsFound, by_air_flow, find_events, uncounted
from daq.reports.analysis.source import Source
from daq.reports.inputs import TypedValues
from daq.reports.model import (
    Chart,
    Check,
    Figures,
    PlotLine,
    Report,
    ReportTable,
    Row,
    mean_figures,
    pick,
)
from daq.science import clean_water
from daq.science.exponential import log_deficit_rate_per_h
from daq.science.regression import Series
from daq.science.saturation import saturation_mg_l
from daq.science.uncertainty import Measurand, derive, percent, product, ratio, stated
from daq.tank.conditions import Conditions
from daq.tank.standard import standard_figures

_LEAST_C_INF_PCT = 95.0  # under this, the water is not clean or the probes read low
_MOST_PCT_M = 15.0  # our judgement: twice what fine pores give, so an input is likely to be wrong
_NO_UPTAKE = Measurand(0.0)
_CORRECTED_FOR_TDS = ("sotr", "sote", "sae", "kla20")
_AS_READ = "tds air_per_diffuser diffuser_loss"  # conditions, which are not being estimated
_RESULTS = (
    "sotr sote sae kla20 c_inf_20 kla c_inf effective_depth sote_per_depth "
    "kla_standard sotr_standard sote_standard sae_standard sotr_lag_corrected sotr_log_deficit "
    "sotr_mid_depth c_inf_20_mid_depth"
)
_METHOD = [
    "This test follows the method of ASCE/EWRI 2 for oxygen transfer in clean water.",
    "The standard fit is unweighted least squares of C = C*∞ − (C*∞ − C0)·exp(−KLa·t) for each "
    "probe, with t counted from the first reading kept. The foot of the curve, spikes, bubbles and "
    "readings more than six time constants later are left out. The tables give the stretch that "
    "was kept, so that the fit can be repeated in a spreadsheet.",
    "The lag-corrected fit gives the result, as it did during the test. It is the same curve seen "
    "through a probe with a time constant, which is fitted too, near any value that is stated. "
    "The log-deficit fit is the slope of ln(C*∞ − C) over the first "
    "90 % of the deficit, with the configured C*∞20 if there is one and the fitted C*∞ if not.",
    "KLa20 = KLa·θ^(20 − T) and C*∞20 = C*∞/(τ·Ω), with saturation after Benson and Krause, "
    "and with the effect of any salinity taken out. SOTR "
    "is the volume times the mean over the probes of KLa20·C*∞20. SOTE is SOTR over the oxygen "
    "supplied, at 0.2993 kg for each normal cubic metre of air, and SAE is SOTR over the power.",
]
_AT_THE_FLOW = (
    "A guarantee is judged at its own air flow. The result at the nearest flow tested is "
    "multiplied by (guaranteed flow/tested flow)^n. n follows the least-squares curve of "
    "ln(figure) against ln(air flow): a line through two flows, and a parabola through more, with "
    "the effect of any stated dissolved solids taken out. The interval allows for the shape of "
    "that curve, and for any stated error of the air flow meter. No result is moved over "
    f"{100 * MOST_BEYOND:g} % outside the flows tested."
)
_MID_DEPTH = (
    "The mid-depth figure follows the method of EN 12255-15 and DWA-M 209: it puts "
    "Cs·(1 + depth/20.7 m) in place of the measured C*∞20."
)


def build(sources: Sequence[Source], limits: ReportConfig, inputs: TypedValues) -> Report:
    events = find_events(sources, limits, inputs)
    runs = events.runs
    if not runs:
        raise InputError(f"{sources[0].name}: has no re-aeration run; see `oxydaq replay`")
    by_probe = {run.number: {n: _probe(run, fit) for n, fit in run.probes.items()} for run in runs}
    tds = _dissolved_solids(events, limits)
    by_run = {run.number: _run(run, by_probe[run.number], tds[run.number], limits) for run in runs}
    groups = by_air_flow(runs)
    means = [_mean([by_run[run.number] for run in group]) for group in groups]
    points = [
        operating_point(group, mean | pick(mean_conditions(group), "air_flow power tau omega"))
        for group, mean in zip(groups, means, strict=True)
    ]

    has_tds = bool(limits.tds_mg_l) or any(run.row and run.row.tds_mg_l is not None for run in runs)
    corrected = " ".join(f"{key}_1000_tds" for key in _CORRECTED_FOR_TDS if has_tds)
    as_read = " ".join(key for key in ("air_per_diffuser", "diffuser_loss") if means[0][key].known)
    report = Report(
        "Oxygen transfer in clean water",
        pick(points[0].figures, f"{_RESULTS} {corrected} air_flow {as_read} tau omega"),
        points=points,
        rates=rate_tables(points, limits.guarantees),
        rate_charts=rate_charts(points, limits.guarantees),
        runs=[(run, tds[run.number]) for run in runs],
        headline=5,
        summary=f"{describe(groups[0])}, by the lag-corrected fit."
        + standard_fit_note(means[0]["kla"], means[0]["kla_standard"]),
        tables=_tables(runs, by_run, by_probe),
        checks=_checks(groups, by_run, by_probe, limits),
        charts=[run.chart() for run in runs],
        method=_METHOD + [_MID_DEPTH] * means[0]["c_inf_20_mid_depth"].known,
        warnings=events.warnings + uncounted(runs),
    )
    if corrected:
        solids = [{"run": n} | pick(each, f"tds {corrected}") for n, each in by_run.items()]
        note = "Each figure is multiplied by exp[9.65·10⁻⁵·(1000 − TDS)]."
        report.tables.insert(
            2, ReportTable("tds", "Each run, corrected for its solids", solids, note)
        )
        report.warnings += (
            f"run {n} has no usable dissolved solids, so its air flow has no corrected figures"
            for n, each in by_run.items()
            if each["kla20"].known and not each["kla20_1000_tds"].known
        )
    if any(each.air_flow_nm3_h for each in limits.guarantees):
        report.method.append(_AT_THE_FLOW)
    if len(groups) > 1:
        report.summary += " Runs at other air flows are in the tables."
        rows = [
            {"runs": point.numbers} | pick(point.figures, "air_flow kla20 c_inf_20 sotr sote sae")
            for point in points
        ]
        report.tables.insert(2, ReportTable("air_flows", "Each air flow, as tested", rows))
        _add_air_flow_law(report, [(r.conditions.air_flow, by_run[r.number]) for r in runs])
    return report


def _dissolved_solids(events: RunsFound, limits: ReportConfig) -> dict[int, Measurand]:
    """For each run: from the run sheet, or else as configured, or else its salinity."""
    given = [Measurand(tds, ("the configured tds",)) for tds in limits.tds_mg_l]
    if len(given) > 1 and len(given) != events.found:
        # As in a guided test that is under way. The figures that need no solids still hold.
        events.warnings.append(
            f"there are {len(given)} values of dissolved solids for {events.found} "
            f"run{'s' * (events.found != 1)}, so none is used: give one in all, or one for each"
        )
        given = [Measurand.lacking("the dissolved solids of each run")]

    def solids(run: Run) -> Measurand:
        if run.row and run.row.tds_mg_l is not None:
            return Measurand(run.row.tds_mg_l)
        if given:
            return given[run.number - 1 if len(given) > 1 else 0]
        salinity = run.conditions.salinity
        return (
            product(1000, salinity) if salinity.value else Measurand.lacking("tds under [report]")
        )

    return {run.number: solids(run) for run in events.runs}


def _mean(runs: Sequence[Figures]) -> Figures:
    """A figure corrected for solids is of every run or of none, to match the plain one."""
    mean = mean_figures(runs)
    for key in (Basis(fit, True).key(name) for name in _CORRECTED_FOR_TDS for fit in (False, True)):
        if lacking := [run[key] for run in runs if not run["kla20_1000_tds"].known]:
            mean[key] = lacking[0]
    return mean | {key: mean[key].without_interval() for key in _AS_READ.split()}


def _sotr(here: Conditions, kla: Measurand, c_inf: Measurand) -> Measurand:
    return standard_figures(here, [(kla, c_inf)], _NO_UPTAKE)["sotr"]


def _probe(run: Run, fit: ProbeFit) -> Figures:
    here = run.conditions
    given = here.c_inf(here.stated_c_inf_20).assuming("the configured c_inf_20")
    deficit_from = given.otherwise(fit.standard.plateau)
    as_read = ratio(deficit_from, run.source.of_do(Measurand(1.0)))
    log_deficit = log_deficit_rate_per_h(fit.standard.points, as_read)
    log_deficit = log_deficit.assuming(*fit.standard.first.assumes)
    return {
        "kla": fit.kla,
        "c_inf": fit.plateau,
        "kla20": here.kla20(fit.kla),
        "c_inf_20": here.at_20(fit.plateau),
        "kla_standard": fit.standard_kla,
        "c_inf_standard": fit.standard.plateau,
        "kla_lag_corrected": fit.kla,
        "c_inf_lag_corrected": fit.plateau,
        "probe_time_constant": fit.fitted_lag,
        "kla_log_deficit": log_deficit,
        "sotr_log_deficit": _sotr(here, log_deficit, deficit_from),
    }


def _run(run: Run, probes: dict[str, Figures], tds: Measurand, limits: ReportConfig) -> Figures:
    fits, here = run.trusted.values(), run.conditions
    mean = mean_figures([probes[name] for name in run.trusted], "probes")
    lagged = pick(run.figures, "kla c_inf")
    plain = {key: mean[f"{key}_standard"] for key in lagged}
    for is_standard, found, points in (
        (False, lagged, [(fit.kla, fit.plateau) for fit in fits]),
        (True, plain, [(fit.standard_kla, fit.standard.plateau) for fit in fits]),
    ):
        found = _by_one_fit(here, found | standard_figures(here, points, _NO_UPTAKE))
        mean |= {Basis(is_standard).key(key): each for key, each in found.items()}
        for key in _CORRECTED_FOR_TDS:
            corrected = product(found[key], derive(clean_water.tds_factor, tds))
            mean[Basis(is_standard, True).key(key)] = corrected
    loss_kpa = run.row.diffuser_loss_kpa if run.row else None
    diffusers = stated(limits.diffusers, "diffusers under [report]")
    return mean | {
        **{f"{key}_lag_corrected": mean[key] for key in ("kla", "c_inf", "sotr")},
        "tds": tds,
        "air_per_diffuser": ratio(here.air_flow, diffusers).without_interval(),
        "diffuser_loss": stated(loss_kpa, "a run sheet that gives it"),
    }


def _by_one_fit(here: Conditions, found: Figures) -> Figures:
    mid_depth = derive(clean_water.mid_depth_c_inf_mg_l, here.depth).assuming("the mid-depth rule")
    in_fresh_water = ratio(found["c_inf"], here.beta)
    return found | {
        "sote_per_depth": ratio(found["sote"], here.depth),
        "effective_depth": derive(
            clean_water.effective_depth_m, in_fresh_water, here.temperature, here.pressure
        ),
        "c_inf_20_mid_depth": mid_depth,
        "sotr_mid_depth": _sotr(here, found["kla"], here.c_inf(mid_depth)),
    }


def _tables(
    runs: Sequence[Run], by_run: dict[int, Figures], by_probe: dict[int, dict[str, Figures]]
) -> list[ReportTable]:
    def each_probe(keys: str, with_evidence: bool = False) -> list[Row]:
        return [
            {
                "run": run.number,
                "probe": name,
                **(fit.evidence if with_evidence else {}),
                **pick(by_probe[run.number][name], keys),
            }
            for run in runs
            for name, fit in run.probes.items()
        ]

    results = "kla20 c_inf_20 effective_depth sotr sote sae"
    compared = "kla_standard kla_lag_corrected kla_log_deficit c_inf_lag_corrected kla20 c_inf_20"
    compared += " probe_time_constant"
    has_lag = any(fit.lag_s for run in runs for fit in run.probes.values())
    note = "" if has_lag else "No time constant of the probes is stated."
    conditions = conditions_table(runs)
    in_each_run = [
        {**row, "diffuser_loss": by_run[run.number]["diffuser_loss"]}
        for run, row in zip(runs, conditions.rows, strict=True)
    ]
    return [
        conditions._replace(rows=in_each_run),
        ReportTable(
            "runs", "Each run", [{**r.label, **pick(by_run[r.number], results)} for r in runs]
        ),
        ReportTable(
            "standard_fits",
            "The standard fit, for each run and probe",
            each_probe("kla_standard c_inf_standard", with_evidence=True),
            "Times count from the start of the recording. C0 is the curve's value at the first.",
        ),
        ReportTable("probes", "The three fits side by side", each_probe(compared), note),
    ]


def _checks(
    groups: list[list[Run]],
    by_run: dict[int, Figures],
    by_probe: dict[int, dict[str, Figures]],
    limits: ReportConfig,
) -> list[Check]:
    runs = [run for group in groups for run in group]
    lowest, reached, probes, agreeing, temperatures = {}, {}, {}, {}, {}
    apart: dict[str, Measurand] = {}
    for run in runs:
        where = f"run {run.number}"
        for name, fit in run.trusted.items():
            if (kept := fit.standard.points).size:
                # The last few readings are averaged, so that noise neither passes nor fails a run.
                last = float(kept.values[-max(kept.size // 50, 1) :].mean())
                cut_by = fit.plateau if fit.standard.is_short else fit.standard.plateau
                lowest[f"{where}, {name}"] = percent(float(kept.values.min()), cut_by)
                reached[f"{where}, {name}"] = percent(last, fit.plateau)
        klas = {name: figures["kla"] for name, figures in by_probe[run.number].items()}
        probes[where] = Measurand(sum(klas[name].known for name in run.trusted))
        agreeing[where] = derive(
            lambda *off: 100 * np.mean(np.array(off) <= limits.probe_spread_pct),
            *deviations_pct(klas, "probes").values(),
        )
        temperatures[where] = run.conditions.temperature
    for group in groups:
        klas = {
            f"run {r.number}": by_run[r.number]["kla20"].otherwise(by_run[r.number]["kla"])
            for r in group
        }
        apart |= deviations_pct(klas, "runs at one air flow")
    counts = {f"run {numbers(group)}": Measurand(len(group)) for group in groups}
    saturations = {
        f"run {n}": percent(run["c_inf_20"], saturation_mg_l(20)) for n, run in by_run.items()
    }
    efficiencies = {f"run {n}": run["sote"] for n, run in by_run.items()}
    per_depth = {f"run {n}": run["sote_per_depth"] for n, run in by_run.items()}
    per_depth_check = Check.of_worst(
        "SOTE over the submergence", per_depth, "%/m", most=_MOST_PCT_M
    )
    solids = {f"run {n}": run["tds"] for n, run in by_run.items()}
    warmth = (limits.min_temperature_c, limits.max_temperature_c)
    return [
        Check.of_worst(
            "Lowest DO kept, as a share of C*∞", lowest, "%", most=limits.truncation_pct
        ),
        Check.of_worst("DO reached, as a share of C*∞", reached, "%", limits.min_saturation_pct),
        Check.of_worst(
            "C*∞20, as a share of surface saturation", saturations, "%", _LEAST_C_INF_PCT
        ),
        Check.of_worst("SOTE", efficiencies, "%", most=100),
        *[per_depth_check] * per_depth_check.found.known,
        Check.of_worst("Probes with a result", probes, least=limits.min_probes),
        Check.of_worst(
            f"Probes within {limits.probe_spread_pct:g} % of the mean KLa20",
            agreeing,
            "%",
            limits.min_probes_agreeing_pct,
        ),
        Check.of_worst("Replicate runs", counts, least=limits.min_runs),
        Check.of_worst("A run's KLa20 from the mean", apart, "%", most=limits.run_spread_pct),
        Check.of_worst("Water temperature", temperatures, "degC", *warmth),
        Check.of_worst("Dissolved solids", solids, "mg/L", most=limits.max_tds_mg_l),
        *curve_checks(runs, limits),
    ]


def _add_air_flow_law(report: Report, runs: list[tuple[Measurand, Figures]]) -> None:
    """Solids build up from run to run, and would pass for an effect of the air flow."""
    key = "kla20_1000_tds" if all(run["kla20_1000_tds"].known for _, run in runs) else "kla20"
    known = sorted((q.value, run[key].value) for q, run in runs if q.value > 0 and run[key].known)
    flows, klas = [flow for flow, _ in known], [kla for _, kla in known]
    exponent = clean_water.air_flow_exponent(flows, klas)
    specific = derive(lambda b: np.exp(np.mean(np.log(klas) - b * np.log(flows))), exponent)
    report.results |= {"air_flow_exponent": exponent, "specific_kla": specific.without_interval()}
    if exponent.known:
        along = np.linspace(flows[0], flows[-1], 50)
        law = Series(along, specific.value * along**exponent.value)
        points = Series(np.array(flows), np.array(klas))
        traces = [PlotLine("runs", points, "markers"), PlotLine("runs", law, "fit")]
        title = "KLa against air flow" + ", at 1000 mg/L of dissolved solids" * (key != "kla20")
        report.charts.append(Chart(title, "kla20", traces, x="air_flow"))
