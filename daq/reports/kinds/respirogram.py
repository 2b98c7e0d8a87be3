"""The respirogram report: the oxygen that each dose of substrate consumes in aerated sludge."""

from collections.abc import Sequence

import numpy as np

from daq.config.report import ReportConfig
from daq.core.errors import InputError
from daq.reports.analysis.doses import Dip, Uptake, find_dips, recovery_kla, uptake
from daq.reports.analysis.replicates import deviations_pct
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
from daq.science import respirometry
from daq.science.regression import Series
from daq.science.uncertainty import Measurand, average, derive, difference, percent, product, ratio

_METHOD = [
    "This test follows the method of E. Serrano for respirometry in aerated sludge. The "
    "substrate's uptake rate is Rs = KLa·(C_baseline − C) − dC/dt, and the oxygen consumed is its "
    "integral, OC, until DO is back on the baseline, which is the steady DO before the dose. What "
    "a sample takes from DO as it mixes in is not counted.",
    "Unless it is given, KLa is fitted to the last 60 % of each recovery, which is valid if the "
    "substrate is gone by then.",
    "A standard of known COD gives the yield, Y = 1 − OC/COD. For a sample, "
    "bCOD = dilution × OC/(1 − Y) and nbCOD = COD − bCOD. The removal rate U is the bCOD in the "
    "vessel over the time that it takes to go, and q = 24·U/VSS.",
    "bCOD is split by fitting OC with two substrates: a readily biodegradable one, taken up by "
    "Monod kinetics, and a slowly biodegradable one, hydrolysed at no more than 4 /h.",
]


def build(sources: Sequence[Source], limits: ReportConfig, inputs: TypedValues) -> Report:
    dips = dict(enumerate((dip for source in sources for dip in find_dips(source)), 1))
    if not dips:
        raise InputError(f"{sources[0].name}: has no dip of DO")
    fitted = average([recovery_kla(dip) for dip in dips.values()])
    kla = inputs.measured_elsewhere("kla").otherwise(
        fitted.assuming("recoveries free of substrate")
    )
    if not kla.known:
        kla = Measurand.lacking("--kla, or a dip that recovers with no substrate left")
    standards = [n for n, dip in dips.items() if "standard" in dip.label.lower()]
    if "cod_standard" in inputs and not standards:
        standards = [1]
    samples = [number for number in dips if number not in standards]
    given = inputs.for_each("dilution", len(samples), "doses of the sample")
    dilutions = dict.fromkeys(standards, 1.0) | dict(zip(samples, given, strict=True))
    uptakes = {n: uptake(dip, kla, dilutions[n], inputs["sample_do"]) for n, dip in dips.items()}

    consumed = [uptakes[number].figures["oxygen_consumed"] for number in standards]
    yields = [derive(respirometry.oxygen_yield, each, inputs["cod_standard"]) for each in consumed]
    lacking = Measurand.lacking("--yield, or a standard dose and --cod-standard")
    yield_o2 = inputs["yield"].assuming("the --yield given").otherwise(average(yields or [lacking]))
    if not yield_o2.known and not yields:
        yield_o2 = lacking
    doses = {
        n: figures | _substrate(figures, yield_o2, dilutions[n], inputs["vss"])
        for n, (figures, _) in uptakes.items()
    }

    mean = mean_figures([doses[number] for number in samples or standards])
    if not samples:
        no_sample = Measurand.lacking("a dose of the sample, beside the standard")
        mean |= dict.fromkeys(("bcod", "rbcod", "sbcod"), no_sample)
    results = pick(mean, "rs oxygen_consumed bcod") | {"yield": yield_o2}
    results |= pick(mean, "rbcod sbcod") | {
        "nbcod": derive(respirometry.remaining_cod_mg_l, inputs["cod"], mean["bcod"]),
        "yield_vss": ratio(yield_o2, respirometry.COD_PER_VSS),
        **pick(mean, "removal_rate specific_removal_rate"),
        "kla": kla,
        "baseline": average([dip.source.of_do(dip.baseline) for dip in dips.values()]),
    }
    labelled: dict[int, Row] = {
        n: {"dose": n, "role": "standard" if n in standards else "sample"} for n in dips
    }
    rows: list[Row] = [
        {**labelled[n], "from_s": round(dips[n].points.span_s[0], 3)}
        | pick(dose, "rs oxygen_consumed duration bcod removal_rate specific_removal_rate")
        for n, dose in doses.items()
    ]
    parts: list[Row] = [
        {**labelled[n], "to_s": round(dips[n].points.span_s[1], 3), "baseline": dips[n].baseline}
        | pick(dose, "mixing_drop rbcod sbcod")
        for n, dose in doses.items()
    ]
    used = ", ".join(map(str, samples or standards))
    return Report(
        "Respirogram",
        results,
        headline=4,
        summary=f"Dose {used}" + (f"; the yield is from dose {standards[0]}." if yields else "."),
        tables=[
            ReportTable("doses", "Each dose", rows),
            ReportTable("fractions", "Its parts", parts),
        ],
        checks=_checks(dips, {n: _in_sample(doses[n], dilutions[n]) for n in samples}, limits),
        charts=[chart for source in sources for chart in _charts(source, dips, uptakes)],
        method=_METHOD,
        warnings=[f"{s.name}: only the first probe is used" for s in sources if len(s.probes) > 1]
        + [text for n, dip in dips.items() for text in _warnings(n, dip, doses[n], inputs)],
    )


def _in_sample(dose: Figures, dilution: float) -> Measurand:
    return product(dose["oxygen_consumed"], dilution)


def _substrate(dose: Figures, yield_o2: Measurand, dilution: float, vss: Measurand) -> Figures:
    in_vessel = derive(respirometry.biodegradable_cod_mg_l, dose["oxygen_consumed"], yield_o2, 1)
    removal, bcod = ratio(product(60, in_vessel), dose["duration"]), product(in_vessel, dilution)
    return {
        "bcod": bcod,
        "rbcod": product(bcod, dose["fast_share"]),
        "sbcod": product(bcod, difference(1, dose["fast_share"])),
        "removal_rate": removal,
        "specific_removal_rate": derive(respirometry.specific_removal_per_d, removal, vss),
    }


def _warnings(number: int, dip: Dip, dose: Figures, inputs: TypedValues) -> list[str]:
    warnings = []
    if dip.short_mg_l:
        warnings.append(
            f"dose {number}: DO ends {dip.short_mg_l:.2f} mg/L under the baseline, so slowly "
            "biodegradable COD may be missing; record until DO is back"
        )
    if "sample_do" not in inputs and (drop_mg_l := dose["mixing_drop"].value) > 0:
        warnings.append(
            f"dose {number}: DO fell by {drop_mg_l:.2f} mg/L at once, which is taken as mixing and "
            "not as uptake; give --sample-do to be sure"
        )
    return warnings


def _checks(
    dips: dict[int, Dip], samples: dict[int, Measurand], limits: ReportConfig
) -> list[Check]:
    lowest, regained = {}, {}
    for number, dip in dips.items():
        values = dip.points.values
        lowest[f"dose {number}"] = Measurand(float(values.min()))
        back = float(values[-max(len(values) // 25, 1) :].mean() - values.min())
        regained[f"dose {number}"] = percent(back, difference(dip.baseline, float(values.min())))
    apart = deviations_pct(
        {f"dose {n}": each for n, each in samples.items()}, "doses of the sample"
    )
    critical_mg_l = dips[1].source.settings.estimator.critical_do_mg_l
    return [
        Check.of_worst("Lowest DO, against the critical DO", lowest, "mg/L", critical_mg_l),
        Check.of_worst("Share of the dip that is regained", regained, "%", limits.min_approach_pct),
        Check.of_worst("A dose's oxygen from the mean", apart, "%", most=limits.run_spread_pct),
    ]


def _charts(source: Source, dips: dict[int, Dip], uptakes: dict[int, Uptake]) -> list[Chart]:
    own = {number: dip for number, dip in dips.items() if dip.source is source}
    if not own:
        return []
    first = next(iter(own.values()))
    series = source.probes[first.probe]
    baseline = Series(np.array(series.span_s), np.full(2, first.baseline.value))
    spans = [(f"dose {number}", *dip.points.span_s) for number, dip in own.items()]
    do = [PlotLine(first.probe, series), PlotLine(first.probe, baseline, "fit")]
    rs = [PlotLine(first.probe, uptakes[number].rs) for number in own if uptakes[number].rs.size]
    charts = [Chart(f"{source.name}: DO and its baseline", "do", do, spans=spans)]
    return charts + (
        [Chart(f"{source.name}: the respirogram", "rs_curve", rs, spans=spans)] if rs else []
    )
