"""The process report: transfer in respiring sludge, by each method and under both models."""

from collections.abc import Sequence

from daq.config.report import ReportConfig
from daq.reports.analysis import process_methods
from daq.reports.analysis.budget import with_error
from daq.reports.analysis.process_methods import NEEDS, NON_STEADY, OFFGAS, STEADY, ByModel
from daq.reports.analysis.replayed import figures_of
from daq.reports.analysis.replicates import (
    conditions_table,
    curve_checks,
    describe,
    deviations_pct,
    mean_conditions,
    mean_of_runs,
    operating_point,
    standard_fit_note,
)
from daq.reports.analysis.runs import (
    NO_UPTAKE,
    Run,
    RunsFound,
    by_air_flow,
    find_events,
    measured_uptake,
    uncounted,
)
from daq.reports.analysis.source import Source, Span
from daq.reports.inputs import TypedValues
from daq.reports.model import (
    Chart,
    Check,
    Figures,
    Hypothesis,
    PlotLine,
    Report,
    ReportTable,
    Row,
    mean_figures,
    pick,
)
from daq.science import process
from daq.science.transfer import UPTAKE_FACTOR
from daq.science.uncertainty import Measurand, average, derive, ratio, total
from daq.tank.standard import clean_kla20, efficiency_pct, is_same_air_flow, transfer_rate

_STEADY_WINDOW_S = 300.0
# A fall is under way before it shows; much longer before, if nothing but DO shows it.
_MARGIN_S, _UNMARKED_MARGIN_S = 30.0, 240.0
_NO_KLA = Measurand.lacking("a transient, or steady DO with a known uptake rate")
_OF_A_METHOD = "kla kla20 c_inf our sotr_pw"
_METHOD = [
    "This test follows the method of ASCE/EWRI 18 for oxygen transfer in process water. The "
    "balance is dC/dt = KLa·(C*∞ − C) − R + D·(C_in − C), where R is the uptake rate and D is "
    "the inflow over the volume.",
    "Non-steady-state: a transient gives the rate K = KLa + D and the plateau C_R. R then follows "
    "from the expected C*∞ = τ·β·Ω·C*∞20. Air off and on: the fall of DO with the air off measures "
    "R, and C*∞ follows. Air steps: the rates and plateaus at two air flows give R and C*∞. "
    "Steady-state: KLa follows from R, the steady DO and the expected C*∞.",
    "The results come from a Kalman filter whose model includes the probes' lag and a changing "
    "load. The standard fit beside them is unweighted least squares of one exponential, taken as "
    "the non-steady-state method.",
    "SOTRpw = β·C*∞20·KLa20·V. SOTEpw is that over the oxygen supplied, αSOTE is SOTEpw over β, "
    "and SAE is SOTRpw over the power. OTR = KLa·(C*∞ − C)·V, at the DO on which a run ended.",
]
_LEE_FIGURES = ("m", "our_asce", "our_lee", "sotr_pw_asce", "sotr_pw_lee")
_LEE_METHOD = [
    "J. Lee argues that respiration also resists transfer, so that m·R stands for R in the balance "
    "while the air is on, with m = 2. In the accepted ASCE model m is 1, and his hypothesis is "
    "contested. Under it, SOTRpw is less by R·V for a given C*∞. Air off and on gives the same "
    "SOTRpw under both models.",
    "m = [KLa·(C*∞ − C_R) + D·(C_in − C_R)]/R, with R measured apart from the transient and C*∞ "
    "from the stated C*∞20, whose uncertainty is in the interval. It takes β as stated, and R as "
    "the same with the air on and off.",
]


def build(sources: Sequence[Source], limits: ReportConfig, inputs: TypedValues) -> Report:
    events = find_events(sources, limits, inputs)
    sources, bottle = list(events.analyses), inputs.measured_elsewhere("our")
    model = sources[0].settings.estimator.model
    groups = by_air_flow(events.runs)
    by_method = {run.number: process_methods.of_run(run) for run in events.runs}
    by_run = {run.number: _run(run, by_method[run.number], events, bottle) for run in events.runs}
    means = [mean_of_runs(group, [by_run[run.number] for run in group]) for group in groups]

    methods = _mean_methods(groups[0], by_method) if groups else {}
    if steady := _steady_states(sources, events, bottle, groups):
        methods[STEADY] = {each: mean_figures([s[each] for s in steady]) for each in UPTAKE_FACTOR}
    if groups:
        ours = means[0] | pick(mean_conditions(groups[0]), "air_flow tau omega")
        used = " method or the ".join(
            dict.fromkeys(next(iter(by_method[r.number])) for r in groups[0])
        )
        summary = f"{describe(groups[0])}, by the {used} method, under {model}."
        summary += standard_fit_note(ours["kla"], ours["kla_standard"])
    else:
        ours, summary = _without_runs(sources[-1], events, bottle, methods)
    results = pick(ours, "kla our sotr_pw m") | ours
    # The models part only where a method rests on the expected C*∞.
    for key in ("our", "sotr_pw") if groups else ("sotr_pw",):
        for each in UPTAKE_FACTOR:
            rests = methods.get(NON_STEADY if groups else STEADY)
            results[f"{key}_{each}"] = rests[each][key] if rests else _NO_KLA
    rows = [
        {"method": name, "model": each} | pick(figures, _OF_A_METHOD)
        for name, by_model in methods.items()
        for each, figures in by_model.items()
    ]
    tried = set(methods).union(*by_method.values())
    report = Report(
        "Oxygen transfer in process water",
        results,
        headline=4,
        summary=summary,
        tables=[ReportTable("methods", "Each method", rows)],
        charts=[_overview(source, events) for source in sources]
        + [each.chart() for each in events.runs],
        method=_METHOD,
        warnings=events.warnings + uncounted(events.runs),
        hints=[f"the {name} method needs {n}" for name, n in NEEDS.items() if name not in tried],
        lee=Hypothesis(_LEE_FIGURES, _LEE_METHOD, model == "lee", _verdict(results["m"])),
    )
    if groups:
        report.points = list(map(operating_point, groups, [results, *means[1:]]))
        _add_runs(report, events, groups, by_run, limits)
    if events.air_offs:
        falls: list[Row] = [
            {
                "source": off.source.name,
                "from_s": round(off.span[0]),
                "to_s": round(off.span[1]),
                "our": off.our,
            }
            for off in events.air_offs
        ]
        report.tables.append(ReportTable("air_offs", "Each stretch with the air off", falls))
    return report


def _run(run: Run, methods: dict[str, ByModel], events: RunsFound, bottle: Measurand) -> Figures:
    here, found, model = run.conditions, run.figures, run.source.settings.estimator.model
    figures = next(iter(methods.values()))[model]
    kla, plateau = found["kla"], found["c_r"]
    apart, known_c_inf = measured_uptake(run, events).otherwise(bottle), here.stated_c_inf_20
    balance = (kla, here.c_inf(known_c_inf), plateau, here.through_flow(plateau), apart)
    # A run that an event has ended has no present DO.
    otr = transfer_rate(here, kla, found["c_inf"], plateau, figures["our"])
    if "otr" in found:
        otr = with_error(run.source.of_do(found["otr"]), run.source.stated, "volume")
    fits = run.trusted.values()
    standard = process_methods.non_steady_state(
        here,
        average([fit.standard_kla for fit in fits], "probes"),
        average([fit.standard.plateau for fit in fits], "probes"),
    )[model]
    return figures | {
        "otr": otr,
        "ote": efficiency_pct(otr, here),
        "k": total(kla, here.dilution),
        "c_r": plateau,
        "m": derive(process.uptake_factor, *balance),
        "alpha": found.get("alpha") or ratio(figures["kla20"], clean_kla20(here)),
        **{f"{key}_standard": standard[key] for key in ("kla", "our", "sotr_pw", "sae")},
    }


def _mean_methods(runs: list[Run], by_method: dict[int, dict[str, ByModel]]) -> dict[str, ByModel]:
    means = {}
    for name in dict.fromkeys(name for run in runs for name in by_method[run.number]):
        found = [by_method[run.number][name] for run in runs if name in by_method[run.number]]
        means[name] = {each: mean_of_runs(runs, [f[each] for f in found]) for each in UPTAKE_FACTOR}
    return means


def _steady_states(
    sources: Sequence[Source], events: RunsFound, bottle: Measurand, groups: list[list[Run]]
) -> list[ByModel]:
    """Where DO is steady and the uptake is known: before the air went off, or at the end."""
    stretches: list[tuple[Source, Span, Measurand]] = []
    for off in events.air_offs:
        end_s = off.span[0] - (_UNMARKED_MARGIN_S if off.our.assumes else _MARGIN_S)
        stretches.append((off.source, (end_s - _STEADY_WINDOW_S, end_s), off.our))
    for source in sources if bottle.known and not stretches else ():
        end_s, times_s = source.recording.span_s[1], next(iter(source.probes.values())).elapsed_s
        stretches.append((source, (min(end_s - _STEADY_WINDOW_S, times_s[-4:][0]), end_s), bottle))
    found = (
        process_methods.steady_state(source, span, our, set(excluded))
        for source, span, our in stretches
        for excluded in [events.analyses[source].excluded_at(span[1])]
        if not groups
        or is_same_air_flow(groups[0][0].conditions.air_flow, source.conditions(span).air_flow)
    )
    return list(filter(None, found))


def _without_runs(
    source: Source, events: RunsFound, bottle: Measurand, methods: dict[str, ByModel]
) -> tuple[Figures, str]:
    """The off-gas at the end, or else the steady state, or else whatever is known."""
    final, model = events.analyses[source].final, source.settings.estimator.model
    assert final.basis
    found, here = (
        figures_of(source, final.basis.figures),
        source.with_stated(final.basis.conditions),
    )
    events.warnings += final.warnings
    lacking = {"m": Measurand.lacking(NEEDS[NON_STEADY])}
    if found["kla"].known and process_methods.method_of(found) == OFFGAS:
        figures = process_methods.under(model, here, found["kla"], found["c_inf"], found["our"])
        summary = f"By the {OFFGAS} method at the end of {source.name}, under {model}."
        return figures | lacking, summary
    if STEADY in methods:
        return methods[STEADY][model] | lacking, f"By the {STEADY} method, under {model}."
    our = average([off.our for off in events.air_offs] or [Measurand.lacking(NO_UPTAKE)])
    figures = process_methods.under(model, here, _NO_KLA, found["c_inf"], our.otherwise(bottle))
    return figures | lacking, f"No method gives KLa, under {model}."


def _verdict(m: Measurand) -> str:
    if not m.known:
        return ""
    fits = [name for name, value in UPTAKE_FACTOR.items() if abs(m.value - value) <= m.half_width]
    if len(fits) == 1:
        return f"The interval of m agrees with {fits[0]} and rules out the other model."
    if fits:
        return (
            "The interval of m includes both 1 and 2, so these data cannot tell the models apart."
        )
    return "The interval of m includes neither 1 nor 2: check c_inf_20, beta and the calibrations."


def _overview(source: Source, events: RunsFound) -> Chart:
    spans = [("air off", *off.span) for off in events.air_offs if off.source is source]
    spans += [(f"run {run.number}", *run.span) for run in events.runs if run.source is source]
    traces = [PlotLine(name, series) for name, series in source.probes.items()]
    return Chart(f"The whole of {source.name}", "do", traces, spans=spans)


def _add_runs(
    report: Report,
    events: RunsFound,
    groups: list[list[Run]],
    by_run: dict[int, Figures],
    limits: ReportConfig,
) -> None:
    runs = events.runs
    fits: list[Row] = [
        {"run": run.number, "probe": name, **fit.evidence}
        | {"k": fit.standard.rate_per_h, "c_r": fit.standard.plateau}
        | {"kla_lag_corrected": fit.kla, "probe_time_constant": fit.fitted_lag}
        for run in runs
        for name, fit in run.probes.items()
    ]
    each_run: list[Row] = [
        {**run.label, **pick(by_run[run.number], "k kla kla20 c_r our m alpha")} for run in runs
    ]
    transfer: list[Row] = [
        {
            "run": run.number,
            "air_flow": run.conditions.air_flow.without_interval(),
            **pick(by_run[run.number], "c_inf otr sotr_pw alpha_sote sae"),
        }
        for run in runs
    ]
    report.tables += [
        conditions_table(runs),
        ReportTable("runs", "Each run", each_run),
        ReportTable("transfer", "Transfer in each run", transfer),
        ReportTable("standard_fits", "The standard fit, for each run and probe", fits),
    ]
    runs = [run for group in groups for run in group]
    covered = {f"run {run.number}": Measurand(100 * run.covered) for run in runs}
    probes = {
        f"run {run.number}, {name}": off
        for run in runs
        for name, off in deviations_pct({n: f.kla for n, f in run.probes.items()}, "probes").items()
    }
    klas = {f"run {run.number}": by_run[run.number]["kla"] for run in groups[0]}
    plateaus = {f"run {run.number}": by_run[run.number]["c_r"] for run in runs}
    critical_mg_l = runs[0].source.settings.estimator.critical_do_mg_l
    report.checks += [
        Check.of_worst("Share of the way to the plateau", covered, "%", limits.min_approach_pct),
        Check.of_worst("Plateau DO, against the critical DO", plateaus, "mg/L", critical_mg_l),
        Check.of_worst("A probe's KLa from the mean", probes, "%", most=limits.probe_spread_pct),
        Check.of_worst(
            "A run's KLa from the mean",
            deviations_pct(klas, "runs"),
            "%",
            most=limits.run_spread_pct,
        ),
        *curve_checks(runs, limits),
    ]
