"""The off-gas report: a column test or a hood survey, and αF from one session to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from daq.config.report import ReportConfig
from daq.core.errors import InputError
from daq.reports.analysis.budget import with_error
from daq.reports.analysis.offgas_windows import AirReading, Visit, find_windows, gas_in
from daq.reports.analysis.replayed import Analysis
from daq.reports.analysis.replicates import saturation_note
from daq.reports.analysis.source import Source
from daq.reports.inputs import TypedValues
from daq.reports.model import Chart, Check, Figures, PlotLine, Report, ReportTable, Row, pick
from daq.science import process
from daq.science.gls import binned
from daq.science.offgas import AIR_O2
from daq.science.regression import Line, Series
from daq.science.transfer import oxygen_supplied_kg_h, transfer_kg_h
from daq.science.uncertainty import (
    Measurand,
    average,
    derive,
    extent,
    percent,
    product,
    ratio,
    stated,
    total,
)
from daq.tank.conditions import Conditions
from daq.tank.offgas import ReferenceAir, analyser_gain, transfer_efficiency
from daq.tank.standard import clean_kla20, efficiency_pct, is_same_air_flow
from drivers.reading import Quantity

_END_SHARE = 0.0501  # of a stretch, averaged at each end; the last bin is then nearly full
_METHOD = [
    "This test follows the off-gas method of ASCE/EWRI 18. OTE = 1 − MR_offgas/MR_feed, where MR "
    "is the mole ratio of oxygen to inert gas. Readings of reference air correct the analyser's "
    "gain, which is taken to drift evenly between them. Wet reference air whose humidity is not "
    "measured is taken at 50 ± 50 % relative humidity.",
    "Marks give the hood's positions. After each mark, the analyser's delay and five of its time "
    "constants, or a quarter of the stretch if that is longer, are left out. Positions are "
    "weighted by gas flow × area. The interval does not cover what no hood sampled.",
    "αSOTE = OTE·C*∞20·θ^(20 − T)/(τ·β·Ω·C*∞20 − C), and αF is αSOTE over the clean-water SOTE. "
    "OTR is OTE times the oxygen supplied, and OUR = OTR/V − dC/dt + D·(C_in − C).",
]


@dataclass(frozen=True)
class _Survey:
    source: Source
    airs: list[AirReading]
    positions: list[tuple[Visit, Figures]]
    results: Figures


def build(sources: Sequence[Source], limits: ReportConfig, _: TypedValues) -> Report:
    warnings: list[str] = []
    if all(source.time(0) for source in sources):
        sources = sorted(sources, key=lambda source: source.time(source.recording.span_s[0]) or "")
    surveys = [_survey(source, limits, warnings) for source in sources]
    last = surveys[-1]
    rows: list[Row] = [
        ({"source": survey.source.name} if len(surveys) > 1 else {})
        | {"position": visit.hood.name}
        | pick(figures, "offgas_o2 do gas_flow weight ote alpha_sote")
        for survey in surveys
        for visit, figures in survey.positions
    ]
    airs: list[Row] = [
        ({"source": survey.source.name} if len(surveys) > 1 else {})
        | {"from_s": round(air.span[0], 3), "offgas_o2": air.o2_pct, "analyser_gain": air.gain}
        for survey in surveys
        for air in survey.airs
    ]
    note = saturation_note(last.source.conditions(last.source.recording.span_s))
    hoods = {visit.hood.name for visit, _ in last.positions}
    kind = f"A survey of {len(hoods)} hood positions" if len(hoods) > 1 else "One sampling point"
    report = Report(
        "Oxygen transfer by off-gas analysis",
        dict(last.results),
        headline=4,
        summary=f"{kind}, in {last.source.name}. Each figure is a mean over the settled readings.",
        tables=[
            ReportTable("positions", "Each position", rows, note),
            ReportTable("references", "Reference air", airs, "" if airs else "None was read."),
        ],
        checks=_checks(surveys, limits),
        charts=[_chart(survey) for survey in surveys],
        method=_METHOD,
        warnings=warnings,
    )
    if len(surveys) > 1:
        _add_fouling(report, surveys)
    return report


def _survey(source: Source, limits: ReportConfig, warnings: list[str]) -> _Survey:
    visits, airs = find_windows(source, warnings)
    if not visits:
        raise InputError(
            f"{source.name}: has no off-gas readings from the tank once the analyser had settled; "
            "stay longer at each position"
        )
    references = [air.reference for air in airs if air.gain.known]
    analysis = Analysis.of(source)
    do_lines = [_do_lines(source, visit, analysis, warnings) for visit in visits]
    positions = [
        _position(source, references, *each) for each in zip(visits, do_lines, strict=True)
    ]
    flows = [figures["gas_flow"] for figures in positions]
    weights = _weights(source, visits, flows, warnings)
    whole = total(*weights)
    for figures, weight in zip(positions, weights, strict=True):
        figures["weight"] = percent(weight, whole)

    here = source.conditions((visits[0].span[0], visits[-1].span[1]))
    has_areas = all("area" in visit.hood.details for visit in visits)
    if limits.hood_area_m2 and has_areas and all(flow.known for flow in flows):
        here = replace(here, air_flow=ratio(whole, limits.hood_area_m2))
    else:
        here = replace(here, air_flow=_tank_air_flow(source, visits))
    air_flow = with_error(here.air_flow.without_interval(), source.stated, "air_flow")
    here = replace(here, air_flow=air_flow)
    results = _whole_tank(here, positions, limits, _is_survey(visits))
    return _Survey(source, airs, list(zip(visits, positions, strict=True)), results)


def _is_survey(visits: list[Visit]) -> bool:
    return len({visit.hood.name for visit in visits}) > 1


def _tank_air_flow(source: Source, visits: list[Visit]) -> Measurand:
    """A meter that changes with the position is on the hood, and not on the tank's supply."""
    flows = [source.conditions(visit.span).air_flow for visit in visits]
    follows_hood = _is_survey(visits) and not all(is_same_air_flow(flows[0], q) for q in flows)
    if not (follows_hood or source.settings.has_hood_meter):
        return average(flows).without_interval()
    need = "air_flow under [tank], or hood_area under [report] and an area in each mark"
    return stated(source.settings.tank.air_flow_nm3_h, need).assuming("the configured air_flow")


def _whole_tank(
    here: Conditions, positions: list[Figures], limits: ReportConfig, is_survey: bool
) -> Figures:
    def weighted(key: str) -> Measurand:
        return total(*(product(figures[key], figures["weight"], 0.01) for figures in positions))

    otr = product(weighted("ote"), 0.01, derive(oxygen_supplied_kg_h, here.air_flow))
    transfer = ratio(otr, derive(transfer_kg_h, 1, here.volume))
    do = average([figures["do"] for figures in positions])
    do = do.without_interval() if is_survey else do
    slope = weighted("slope").otherwise(Measurand(0.0).assuming("steady DO"))
    our = derive(process.our_from_transfer, transfer, slope, here.through_flow(do))
    if our.known and our.value < -our.half_width:
        our = Measurand.lacking(
            "a DO and an off-gas that stand for the whole tank (OUR is negative)"
        )
    return {
        "ote": weighted("ote"),
        "alpha_sote": weighted("alpha_sote"),
        "alpha_f": ratio(weighted("alpha_sote"), _clean_sote_pct(here, limits)),
        "our": our,
        "otr": otr,
        "do": do,
        **pick(here.shown, "temperature pressure air_flow"),
        "tau": here.tau,
        "omega": here.omega,
    }


def _weights(
    source: Source, visits: list[Visit], flows: list[Measurand], warnings: list[str]
) -> list[Measurand]:
    """Gas flow × area."""
    hoods = [visit.hood for visit in visits]
    areas = [hood.details.get("area") for hood in hoods]
    if _is_survey(visits) and not all(flow.known for flow in flows):
        warnings.append(f"{source.name}: not every position has a gas flow, so all count alike")
        flows = [Measurand(1.0).assuming("the same gas flow at every position")] * len(hoods)
    if any(areas) and not all(areas):
        warnings.append(f"{source.name}: not every position has an area, so all count alike")
    # A position that was sampled twice still stands for its area once.
    counts = [sum(other.name == hood.name for other in hoods) for hood in hoods]
    shares = [
        (area if all(areas) and area else 1) / n for area, n in zip(areas, counts, strict=True)
    ]
    return [product(f.otherwise(Measurand(1.0)), s) for f, s in zip(flows, shares, strict=True)]


def _position(
    source: Source, references: list[ReferenceAir], visit: Visit, lines: list[Line]
) -> Figures:
    here, gas = source.conditions(visit.span), gas_in(source, visit.span, visit.on_air)
    no_do = [Measurand.lacking("DO readings")]
    do = average([line.mean for line in lines] or no_do, "probes")
    gain = analyser_gain(references, sum(visit.span) / 2, source.settings.offgas)
    ote = percent(transfer_efficiency(gas, gain, here))
    theta = source.settings.tank.theta
    field = derive(process.field_ratio, here.c_inf(), do, here.c_inf_20, here.temperature, theta)
    metered = source.level(Quantity.AIR_FLOW, visit.span) or here.air_flow
    return {
        "offgas_o2": gas.o2_pct,
        "do": do,
        "slope": average([_mean_slope(line) for line in lines] or no_do),
        "gas_flow": stated(visit.hood.details.get("flow"), "a gas flow").otherwise(metered),
        "ote": ote,
        "alpha_sote": ratio(ote, field),
    }


def _do_lines(source: Source, visit: Visit, analysis: Analysis, warnings: list[str]) -> list[Line]:
    """Of the probes that the estimator counts, when the gas that was read left the water."""
    analyser = source.settings.offgas
    late_s = analyser.delay_s + analyser.time_constant_s
    lines = source.do_lines((visit.span[0] - late_s, visit.span[1] - late_s))
    excluded = analysis.excluded_at(visit.span[1])
    warnings += (
        f"{source.name}, position {visit.hood.name}: probe {name} {why}"
        for name, why in excluded.items()
    )
    return [line for name, line in lines.items() if name not in excluded]


def _mean_slope(line: Line) -> Measurand:
    """The balance wants the change from end to end, which a curve's straight line misses."""
    if not line.slope_per_h.known:
        return line.slope_per_h
    times_s = line.points.elapsed_s
    times_s, off_line = binned(times_s, line.residuals, _END_SHARE * np.ptp(times_s))
    return total(line.slope_per_h, 3600 * (off_line[-1] - off_line[0]) / np.ptp(times_s))


def _clean_sote_pct(here: Conditions, limits: ReportConfig) -> Measurand:
    given = stated(limits.clean_sote_pct, "clean_sote under [report]")
    then = stated(here.settings.tank.clean_air_flow_nm3_h, "clean_air_flow")
    here = replace(here, air_flow=here.air_flow.otherwise(then.assuming("the clean_air_flow")))
    sotr = derive(transfer_kg_h, product(clean_kla20(here), here.c_inf_20), here.volume)
    return given.otherwise(efficiency_pct(sotr, here)).assuming("the configured clean-water result")


def _checks(surveys: list[_Survey], limits: ReportConfig) -> list[Check]:
    references, drifts, deficits, efficiencies, steadiness = {}, {}, {}, {}, {}
    for survey in surveys:
        source, gains = survey.source, [air.gain for air in survey.airs if air.gain.known]
        references[source.name] = Measurand(len(gains))
        drifts[source.name] = (
            product(100 * AIR_O2, extent(*gains))
            if len(gains) > 1
            else Measurand.lacking("two readings of reference air")
        )
        for (hood, span, _), figures in survey.positions:
            where = f"position {hood.name}" + (f", {source.name}" if len(surveys) > 1 else "")
            here = source.conditions(span)
            metered = source.level(Quantity.AIR_FLOW, span) or here.air_flow
            deficits[where] = percent(figures["do"], here.c_inf())
            efficiencies[where] = figures["ote"]
            steadiness[where] = percent(source.spread(Quantity.AIR_FLOW, span), metered)
    return [
        Check.of_worst("Readings of reference air", references, least=1),
        Check.of_worst(
            "Drift of the analyser, as O₂", drifts, "%", most=limits.max_analyser_drift_pct
        ),
        Check.of_worst("OTE", efficiencies, "%", 0, 100),
        Check.of_worst("DO as a share of C*∞", deficits, "%", most=limits.max_offgas_do_pct),
        Check.of_worst(
            "Air flow variation", steadiness, "%", most=limits.max_air_flow_variation_pct
        ),
    ]


def _chart(survey: _Survey) -> Chart:
    channels = survey.source.channels(Quantity.OFFGAS_O2)
    traces = [PlotLine(channel.device, series) for channel, series in channels.items()]
    spans = [(visit.hood.name, *visit.span) for visit, _ in survey.positions]
    spans += [("ref. air", *air.span) for air in survey.airs if air.gain.known]
    return Chart(
        f"{survey.source.name}: off-gas O₂, and the stretches used",
        "offgas_o2",
        traces,
        spans=spans,
    )


def _add_fouling(report: Report, surveys: list[_Survey]) -> None:
    """The clean-water SOTE cancels from the change, so αSOTE alone is enough for it."""
    first = surveys[0].results["alpha_sote"]
    changes = [
        derive(lambda now, then: 100 * (now / then - 1), s.results["alpha_sote"], first)
        for s in surveys
    ]
    report.results["alpha_f_change"] = changes[-1]
    rows: list[Row] = [
        {
            "source": survey.source.name,
            "started": survey.source.time(survey.source.recording.span_s[0]),
        }
        | pick(survey.results, "air_flow ote alpha_sote alpha_f")
        | {"alpha_f_change": change if survey is not surveys[0] else None}
        for survey, change in zip(surveys, changes, strict=True)
    ]
    note = "A fall in αF shows fouling only if the wastewater and the air flow are alike."
    report.tables.insert(0, ReportTable("sessions", "Over the sessions", rows, note))
    key = "alpha_f" if all(s.results["alpha_f"].known for s in surveys) else "alpha_sote"
    times_s = [s.source.recording.timeline.unix_s(s.source.recording.span_s[0]) for s in surveys]
    dated = [time_s for time_s in times_s if time_s is not None]
    is_dated = len(dated) == len(surveys)
    along = (np.array(dated) - dated[0]) / 86400 if is_dated else np.arange(1.0, len(surveys) + 1)
    points = Series(along, np.array([survey.results[key].value for survey in surveys]))
    if np.isfinite(points.values).any():
        trace = PlotLine("sessions", points, "markers")
        report.charts.insert(
            0, Chart("Over the sessions", key, [trace], x="days" if is_dated else "source")
        )
