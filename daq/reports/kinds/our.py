"""The OUR report: the uptake rate from falling DO, by the bottle and dilution methods."""

from collections.abc import Sequence
from dataclasses import dataclass

from daq.config.report import ReportConfig
from daq.core.errors import InputError
from daq.reports.analysis.replicates import deviations_pct
from daq.reports.analysis.source import Source
from daq.reports.inputs import TypedValues, parse_input
from daq.reports.model import Chart, Check, Report, ReportTable, Row, lines_chart
from daq.science.curve_window import Decline, smoothed, straight_part, transients, without_spikes
from daq.science.regression import Series, fit_line
from daq.science.respirometry import sour_at_20_mg_g_h, sour_mg_g_h
from daq.science.uncertainty import Measurand, average, derive, difference, extent, product, total
from drivers.units import split

_METHOD = [
    "This test follows the method of APHA 2710 B. The uptake rate is the least-squares slope of "
    "the straight part of each fall of DO.",
    "The straight part is grown from the middle of the fall for as long as the readings stay on "
    "its line. The critical DO is where they begin to bend away; readings under it are left out.",
    "OUR = (slope − blank) × dilution factor, which is the total volume over that of the sample "
    "(J. Lee's dilution method). SOUR is OUR over the volatile solids. Every fall of every probe "
    "counts as a replicate, and the rate is that at the temperature of the test.",
    "SOUR at 20 °C is SOUR·θ^(20 − T), with θ = 1.05 above 20 °C and 1.07 below.",
]
_IN_THE_TANK = (
    "In a tank with through-flow, D·(C_in − C) is added to the slope, where D is the inflow over "
    "the volume, C_in the inflow's DO and C the mean DO of the straight part."
)


@dataclass(frozen=True)
class _Fall:
    source: Source
    probe: str
    points: Series
    decline: Decline

    @property
    def slope(self) -> Measurand:
        return self.source.of_do(product(-1, self.decline.line.slope_per_h))

    @property
    def through_flow(self) -> Measurand:
        """What the tank's inflow added to DO, unless a mark says that a sample was drawn."""
        line = self.decline.line
        added = self.source.conditions(line.points.span_s).through_flow(line.mean)
        if added.value == 0 or _sampled_s(self.source):
            return Measurand(0.0)
        return added.assuming("a fall in the tank itself, with its through-flow")

    @property
    def is_clear(self) -> bool:
        """Whether it is a fall at all, and not the wandering of a steady reading."""
        return self.slope.value > self.slope.half_width and self.decline.line.r_squared > 0.8

    @property
    def start_mg_l(self) -> float:
        return float(smoothed(self.points.values).max())


def build(sources: Sequence[Source], limits: ReportConfig, inputs: TypedValues) -> Report:
    blank, blank_probes = _blank(sources, inputs.typed.get("blank", ()))
    found = [
        _Fall(source, probe, transient.points, straight_part(transient.points))
        for source in sources
        for probe, series in source.require_probes().items()
        if (source.name, probe) not in blank_probes
        for transient in transients(series)
        if transient.change < 0
    ]
    found = [fall for fall in found if fall.is_clear]
    if not found:
        raise InputError(f"{sources[0].name}: has no fall of DO with 3 or more readings")
    every = dict(enumerate(found, 1))
    numbered = {number: every[number] for number in sorted(inputs.runs_kept(every))}
    falls = {
        n: fall for n, fall in numbered.items() if fall.start_mg_l >= limits.min_starting_do_mg_l
    }

    dilutions = {n: each for n, each in _dilutions(every, inputs).items() if n in numbered}
    knees = [fall.source.of_do(fall.decline.knee_mg_l) for fall in numbered.values()]
    is_bottled = "blank" in inputs or "dilution" in inputs
    inflows = {n: fall.through_flow for n, fall in falls.items() if not is_bottled}
    ours = {
        n: product(difference(total(fall.slope, inflows.get(n, 0.0)), blank), dilutions[n])
        for n, fall in falls.items()
    }
    too_low = Measurand.lacking(
        f"a fall that starts at {limits.min_starting_do_mg_l:g} mg/L or more"
    )
    our = average(list(ours.values())) if ours else too_low
    if our.value <= 0:
        our = Measurand.lacking("a sample that takes up more than the blank")
    sours_20 = [_sour_20(falls[n], each, inputs["vss"]) for n, each in ours.items()]
    rows: list[Row] = [
        {
            "run": number,
            "source": fall.source.name,
            "probe": fall.probe,
            "from_s": round(fall.decline.line.points.span_s[0], 3),
            "to_s": round(fall.decline.line.points.span_s[1], 3),
            "n": fall.decline.line.points.size,
            "slope": fall.slope,
            "r_squared": Measurand(fall.decline.line.r_squared),
            "critical_do": fall.decline.knee_mg_l,
            "our": ours.get(number, too_low),
        }
        for number, fall in numbered.items()
    ]
    used = blank_probes | {(fall.source.name, fall.probe) for fall in found}
    warnings = [f"run {n} starts too low and is left out" for n in numbered if n not in falls] + [
        f"{source.name}: probe {probe} shows no fall of DO"
        for source in sources
        for probe in source.probes
        if (source.name, probe) not in used
    ]
    if through := [each for each in inflows.values() if each.assumes or not each.known]:
        amount = f", which adds {average(through).value:.3g} mg/(L·h)" * average(through).known
        warnings.append(
            f"DO is taken to have fallen in the tank, so OUR allows for its through-flow{amount}; "
            "for a bottle, give --dilution 1"
        )
    method = "dilution" if max(dilutions.values()) > 1 else "bottle"
    report = Report(
        "Oxygen uptake rate",
        {
            "our": our,
            "sour": derive(sour_mg_g_h, our, inputs["vss"]),
            "sour_20": average(sours_20) if our.known else our,
            "critical_do": average(knees),
            "blank": blank if "blank" in inputs else blank.assuming("no --blank"),
        },
        headline=3,
        summary=f"{'The mean of ' + str(len(ours)) + ' falls' if len(ours) != 1 else 'One fall'}"
        f" of DO, by the {method} method.",
        tables=[
            ReportTable(
                "replicates", "Each fall of DO", rows, "From and To bound the straight part."
            )
        ],
        checks=_checks(numbered, ours, limits),
        charts=[_chart(source, numbered) for source in sources],
        method=_METHOD + [_IN_THE_TANK] * bool(through),
        warnings=warnings,
    )
    if len(set(dilutions.values())) > 1:
        _add_series(report, dilutions, ours, limits)
    else:
        report.results["dilution"] = Measurand(max(dilutions.values()))
    return report


def _sampled_s(source: Source) -> list[float]:
    return [mark.elapsed_s for mark in source.marks if mark.text.lower() == "sample"]


def _dilutions(falls: dict[int, _Fall], inputs: TypedValues) -> dict[int, float]:
    """A series has one for each fall, or one for each source that is not a blank."""
    sources = list(dict.fromkeys(id(fall.source) for fall in falls.values()))
    if len(inputs.typed.get("dilution", ())) == len(sources):
        given = inputs.for_each("dilution", len(sources), "sources")
        return {n: given[sources.index(id(fall.source))] for n, fall in falls.items()}
    return dict(zip(falls, inputs.for_each("dilution", len(falls), "falls of DO"), strict=True))


def _sour_20(fall: _Fall, our: Measurand, vss: Measurand) -> Measurand:
    temperature = fall.source.conditions(fall.decline.line.points.span_s).temperature
    return derive(sour_at_20_mg_g_h, derive(sour_mg_g_h, our, vss), temperature)


def _add_series(
    report: Report, dilutions: dict[int, float], ours: dict[int, Measurand], limits: ReportConfig
) -> None:
    """OUR should be the same at each. A trend shows a wrong blank, or sludge short of food."""
    runs = {each: [n for n in ours if dilutions[n] == each] for each in sorted(dilutions.values())}
    means = {each: average([ours[n] for n in some]) for each, some in runs.items() if some}
    rows: list[Row] = [
        {"dilution": Measurand(each), "runs": ", ".join(map(str, runs[each])), "our": our}
        for each, our in means.items()
    ]
    report.tables.append(ReportTable("dilutions", "Each dilution", rows))
    apart = deviations_pct({f"dilution {each:g}": our for each, our in means.items()}, "dilutions")
    check = Check.of_worst("A dilution's OUR from the mean", apart, "%", most=limits.run_spread_pct)
    report.checks.append(check)


def _blank(
    sources: Sequence[Source], given: Sequence[str]
) -> tuple[Measurand, set[tuple[str, str]]]:
    """Each --blank is a rate, a probe or a source."""
    rates, used = [], set()
    for text in given:
        named = {
            (source.name, probe): series
            for source in sources
            for probe, series in source.probes.items()
            if text in (probe, source.name) or text.endswith(f"/{source.name}")
        }
        used |= set(named)
        slopes = (fit_line(without_spikes(each)).slope_per_h for each in named.values())
        rates += [sources[0].of_do(product(-1, slope)) for slope in slopes]
        if not named and split(text):
            rates.append(Measurand(parse_input("blank", text)))
        elif not named:
            probes = ", ".join(dict.fromkeys(probe for each in sources for probe in each.probes))
            raise InputError(
                f'--blank: "{text}" is not a rate or one of the probes ({probes}); '
                "a blank's file or session must also be given as a SOURCE"
            )
    return average(rates) if rates else Measurand(0.0), used


def _chart(source: Source, falls: dict[int, _Fall]) -> Chart:
    lines = [(fall.probe, fall.decline.line) for fall in falls.values() if fall.source is source]
    return lines_chart(f"{source.name}: the straight parts", source.probes, lines)


def _checks(
    falls: dict[int, _Fall], ours: dict[int, Measurand], limits: ReportConfig
) -> list[Check]:
    starts, lengths, delays, temperatures = {}, {}, {}, []
    for number, fall in falls.items():
        where, (start_s, end_s) = f"run {number}", fall.decline.line.points.span_s
        starts[where] = Measurand(fall.start_mg_l)
        lengths[where] = Measurand((end_s - start_s) / 60)
        temperatures.append(fall.source.conditions((start_s, end_s)).temperature)
        taken = _sampled_s(fall.source)
        waits = [Measurand((start_s - each) / 60) for each in taken if each <= start_s]
        delays[where] = (
            waits[-1] if waits else Measurand.lacking('a mark "sample" when it was drawn')
        )
    apart = deviations_pct({f"run {number}": our for number, our in ours.items()}, "replicates")
    warmth = extent(*temperatures)
    return [
        Check.of_worst("DO at the start", starts, "mg/L", limits.min_starting_do_mg_l),
        Check.of_worst(
            "Length of the straight part", lengths, "min", most=limits.max_bottle_time_s / 60
        ),
        Check.of_worst("Time from sampling", delays, "min", most=limits.max_sampling_delay_s / 60),
        Check("Replicates", Measurand(len(ours)), least=limits.min_runs),
        Check.of_worst("A replicate from the mean", apart, "%", most=limits.run_spread_pct),
        Check("Temperature between replicates", warmth, "K", most=limits.max_temperature_drift_k),
    ]
