"""The clean-water report: SOTR, SOTE and SAE from re-aeration runs."""

from collections.abc import Sequence

import numpy as np

from daq.config.report import ReportConfig
from daq.core.errors import InputError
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
from daq.science.uncertainty import Measurand, derive, percent, product, ratio
from daq.tank.conditions import Conditions
from daq.tank.standard import standard_figures

_LEAST_C_INF_PCT = 95.0  # under this, the water is not clean or the probes read low
_NO_UPTAKE = Measurand(0.0)
_CORRECTED_FOR_TDS = ("sotr", "sote", "sae", "kla20")
_RESULTS = (
    "sotr sote sae kla20 c_inf_20 kla c_inf effective_depth sote_per_depth "
    "kla_standard sotr_standard sotr_lag_corrected sotr_log_deficit sotr_mid_depth "
    "c_inf_20_mid_depth"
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
    by_run = {run.number: _run(run, by_probe[run.number], tds[run.number]) for run in runs}
    groups = by_air_flow(runs)
    means = [mean_figures([by_run[run.number] for run in group]) for group in groups]

    corrected = " ".join(f"{key}_1000_tds" for key in _CORRECTED_FOR_TDS if limits.tds_mg_l)
    results = [
        pick(mean, f"{_RESULTS} {corrected}") | pick(mean_conditions(group), "air_flow tau omega")
        for group, mean in zip(groups, means, strict=True)
    ]
    report = Report(
        "Oxygen transfer in clean water",
        results[0],
        points=list(map(operating_point, groups, results)),
        headline=5,
        summary=f"{describe(groups[0])}, by the lag-corrected fit."
        + standard_fit_note(means[0]["kla"], means[0]["kla_standard"]),
        tables=_tables(runs, by_run, by_probe),
        checks=_checks(groups, by_run, by_probe, limits),
        charts=[run.chart() for run in runs],
        method=_METHOD + [_MID_DEPTH] * results[0]["c_inf_20_mid_depth"].known,
        warnings=events.warnings + uncounted(runs),
    )
    if corrected:
        solids = [{"run": n} | pick(each, f"tds {corrected}") for n, each in by_run.items()]
        note = "Each figure is multiplied by exp[9.65·10⁻⁵·(1000 − TDS)]."
        report.tables.insert(
            2, ReportTable("tds", "Each run, corrected for its solids", solids, note)
        )
    if len(groups) > 1:
        report.summary += " Runs at other air flows are in the tables."
        rows = [
            {"runs": numbers(group)}
            | pick(mean_conditions(group), "air_flow")
            | pick(mean, "kla20 c_inf_20 sotr sote sae")
            for group, mean in zip(groups, means, strict=True)
        ]
        report.tables.insert(2, ReportTable("air_flows", "Each air flow", rows))
        _add_air_flow_law(
            report, [(r.conditions.air_flow, by_run[r.number]["kla20"]) for r in runs]
        )
    return report


def _dissolved_solids(events: RunsFound, limits: ReportConfig) -> dict[int, Measurand]:
    """For each run: as configured, or else its salinity."""
    given = [Measurand(tds, ("the configured tds",)) for tds in limits.tds_mg_l]
    if len(given) > 1 and len(given) != events.found:
        # As in a guided test that is under way. The figures that need no solids still hold.
        events.warnings.append(
            f"there are {len(given)} values of dissolved solids for {events.found} "
            f"run{'s' * (events.found != 1)}, so none is used: give one in all, or one for each"
        )
        given = [Measurand.lacking("the dissolved solids of each run")]
    if given:
        return dict(enumerate(given if len(given) > 1 else given * events.found, 1))
    salinities = {run.number: run.conditions.salinity for run in events.runs}
    unknown = Measurand.lacking("tds under [report]")
    return {n: product(1000, each) if each.value else unknown for n, each in salinities.items()}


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
        "sotr_standard": _sotr(here, fit.standard_kla, fit.standard.plateau),
        "kla_lag_corrected": fit.kla,
        "c_inf_lag_corrected": fit.plateau,
        "probe_time_constant": fit.fitted_lag,
        "kla_log_deficit": log_deficit,
        "sotr_log_deficit": _sotr(here, log_deficit, deficit_from),
    }


def _run(run: Run, probes: dict[str, Figures], tds: Measurand) -> Figures:
    here, points = run.conditions, [(fit.kla, fit.plateau) for fit in run.trusted.values()]
    mean = mean_figures([probes[name] for name in run.trusted], "probes")
    mean |= pick(run.figures, "kla c_inf") | standard_figures(here, points, _NO_UPTAKE)
    mean |= {f"{key}_lag_corrected": mean[key] for key in ("kla", "c_inf", "sotr")}
    mid_depth = derive(clean_water.mid_depth_c_inf_mg_l, here.depth).assuming("the mid-depth rule")
    in_fresh_water = ratio(mean["c_inf"], here.beta)
    to_1000_tds = derive(clean_water.tds_factor, tds)
    return mean | {
        "sote_per_depth": ratio(mean["sote"], here.depth),
        "effective_depth": derive(
            clean_water.effective_depth_m, in_fresh_water, here.temperature, here.pressure
        ),
        "c_inf_20_mid_depth": mid_depth,
        "sotr_mid_depth": _sotr(here, mean["kla"], here.c_inf(mid_depth)),
        "tds": tds,
        **{f"{key}_1000_tds": product(mean[key], to_1000_tds) for key in _CORRECTED_FOR_TDS},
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
    return [
        conditions_table(runs),
        ReportTable(
            "runs", "Each run", [{"run": n} | pick(each, results) for n, each in by_run.items()]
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


def _add_air_flow_law(report: Report, runs: list[tuple[Measurand, Measurand]]) -> None:
    known = sorted((flow.value, kla.value) for flow, kla in runs if flow.known and kla.known)
    flows, klas = [flow for flow, _ in known], [kla for _, kla in known]
    exponent = clean_water.air_flow_exponent(flows, klas)
    specific = derive(lambda b: np.exp(np.mean(np.log(klas) - b * np.log(flows))), exponent)
    report.results |= {"air_flow_exponent": exponent, "specific_kla": specific.without_interval()}
    if exponent.known:
        along = np.linspace(flows[0], flows[-1], 50)
        law = Series(along, specific.value * along**exponent.value)
        points = Series(np.array(flows), np.array(klas))
        traces = [PlotLine("runs", points, "markers"), PlotLine("runs", law, "fit")]
        report.charts.append(Chart("KLa against air flow", "kla20", traces, x="air_flow"))
