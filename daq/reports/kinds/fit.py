"""`oxydaq fit`: the standard fit of one curve."""

from dataclasses import dataclass

from daq.config.tank import UNDESCRIBED_TANK
from daq.core.errors import InputError
from daq.core.session import Json, Recording, Timeline
from daq.recordings.replay import replay
from daq.reports.analysis.source import Source, for_water
from daq.reports.analysis.standard_fit import LaggedFit, fitted_lag, is_poor, lag_matters, qualified
from daq.reports.model import Chart, curves_chart
from daq.science.curve_window import fit_truncated, main_transient, transients
from daq.science.exponential import SHORT_CURVE, Exponential, fit_exponential
from daq.science.figures import Figure, Status, as_figure, rounded
from daq.science.regression import Series
from daq.science.saturation import saturation_mg_l
from daq.science.uncertainty import Measurand, difference
from daq.tank.conditions import Conditions
from drivers import units
from drivers.reading import Channel, Quantity, Reading

MEANING = (
    "The curve's rate is K = KLa + D, with D the inflow over the volume, so any D that is known is "
    "taken out. In process water the plateau is C_R, which lies under C*∞. Air and load are taken "
    "as steady. Probe lag is not corrected."
)
_FAR_TIME_CONSTANTS = 5  # C0 is of no use at a t = 0 that is further back than this
_MOST_FROM_AIR_MG_L = 25.0
_LOOSE = 0.15  # of the rate


@dataclass(frozen=True)
class FittedCurve:
    channel: Channel
    fit: Exponential
    warnings: list[str]
    dilution: Measurand  # D, in 1/h
    is_in_sludge: bool  # as the config says

    @property
    def c0_at_s(self) -> float:
        first_s = self.fit.points.span_s[0]
        time_constants = abs(first_s) / 3600 * self.fit.rate_per_h.value
        return first_s if time_constants > _FAR_TIME_CONSTANTS else 0.0

    @property
    def figures(self) -> dict[str, Figure]:
        kla = difference(self.fit.rate_per_h, self.dilution)
        if kla.value <= 0 < self.dilution.value:
            kla = Measurand.lacking("a curve that is quicker than the through-flow alone")
        numbers = [kla, self.fit.plateau, self.fit.at(self.c0_at_s)]
        if numbers[2].value < 0 and self.c0_at_s < self.fit.points.span_s[0]:
            numbers[2] = numbers[2].assuming("the curve carried back to before the rise began")
        kinds = ("kla", "c_inf", "c0")
        figures = map(as_figure, numbers, ("1/h", self.channel.unit, self.channel.unit), kinds)
        return dict(zip(kinds, figures, strict=True))

    @property
    def summary(self) -> str:
        start_s, end_s = self.fit.points.span_s
        used = (
            f"{self.fit.points.size} points of {self.channel.id}, from {start_s:g} s to {end_s:g} s"
        )
        return used + (
            "." if self.fit.rss is None else f"; residual sum of squares {self.fit.rss:.3g}."
        )

    def rows(self) -> list[list[str]]:
        plateau = "Plateau C_R" if self.is_in_sludge else "C*∞"
        labels = ("KLa", plateau, f"C0 at t = {self.c0_at_s:g} s")
        return [
            [label, "–", "–", figure.unit, figure.status]
            if figure.value is None
            else [
                label,
                f"{figure.value:.6g}",
                f"{figure.low:.4g} to {figure.high:.4g}",
                figure.unit,
                figure.status,
            ]
            for label, figure in zip(labels, self.figures.values(), strict=True)
        ]

    def chart(self, source: Source) -> Chart:
        series = source.series[self.channel]
        if self.fit.points.size:
            start_s, end_s = self.fit.points.span_s
            margin_s = (end_s - start_s) / 2
            series = series.between(start_s - margin_s, end_s + margin_s)
        curves = {self.channel.device: (series, self.fit)}
        return curves_chart(source.name, curves, self.channel.quantity.value)

    @property
    def caption(self) -> list[str]:
        figures = [
            f"{label} = {float(value):.4g} {unit} (95 % interval {interval}), {status}"
            for label, value, interval, unit, status in self.rows()
            if status != Status.UNAVAILABLE
        ]
        return [*figures, self.summary, *(f"Warning: {text}." for text in self.warnings)]

    def as_json(self) -> Json:
        return {key: figure.as_json() for key, figure in self.figures.items()} | {
            "n": self.fit.points.size,
            "rss": rounded(self.fit.rss),
            "warnings": self.warnings,
            "channel": self.channel.id,
            "span_s": list(self.fit.points.span_s),
            "c0_at_s": self.c0_at_s,
            "note": MEANING,
        }


def fit_curve(source: Source, all_points: bool, c_inf: str | None) -> FittedCurve:
    channels = _channels(source, c_inf)
    channel, series = next(iter(channels.items()))
    plateau = _plateau(source, c_inf, channel.unit) if c_inf else None
    transient = None if all_points else main_transient(series)
    fit = fit_truncated(transient, plateau) if transient else fit_exponential(series, plateau)
    lagged = _with_lag(source, channel, fit)
    fit = qualified(fit, source, channel, lagged)
    warnings = source.warnings + _warnings(
        fit, series, channel.unit, all_points, plateau is not None
    )
    if lag_matters(fit, source, channel, lagged):
        warnings.append(_lag_warning(fit, lagged))
    tank = source.settings.tank
    is_in_sludge = tank != UNDESCRIBED_TANK and tank.water == "process"
    curve = FittedCurve(channel, fit, warnings, _dilution(source, fit), is_in_sludge)
    if curve.dilution.value and curve.dilution.known and fit.rate_per_h.known:
        warnings.append(
            f"the curve's rate is {fit.rate_per_h.value:.4g} /h, of which "
            f"{curve.dilution.value:.3g} /h is the through-flow and not KLa"
        )
    if (reason := curve.figures["kla"].reason) and not (warnings and curve.dilution.known):
        warnings.append(f"KLa {reason}")
    if len(channels) > 1:
        warnings.append(
            f"there are {len(channels)} probes, and {channel.id} was fitted: "
            "choose another with --column, or use report for them all"
        )
    return curve


def _dilution(source: Source, fit: Exponential) -> Measurand:
    if source.settings.tank.water == "clean" or not fit.points.size:
        return Measurand(0.0)
    return source.conditions(fit.points.span_s).dilution


def _with_lag(source: Source, channel: Channel, fit: Exponential) -> LaggedFit | None:
    """The estimator's fit of this one curve, if it has one.

    The curve is scaled to clean water's plateau, so that sludge and per cent are fitted alike.
    """
    if fit.is_short or fit.plateau.value <= 0:
        return None
    start_s, end_s = fit.points.span_s
    settings = for_water(source.settings, "clean")
    gain = Conditions.of(settings, lambda _: None).expected_c_inf.value / fit.plateau.value
    curve = source.series[channel].between(start_s - (end_s - start_s) / 2, end_s)
    probe = Channel.of(channel.device, Quantity.DO)
    readings = [Reading(probe, float(t), float(gain * do)) for t, do in zip(*curve, strict=True)]
    alone = Recording(source.name, (probe,), Timeline(), curve.span_s, lambda: iter(readings))
    runs = [
        estimate.basis.figures
        for estimate in replay(alone, settings)
        if estimate.basis and estimate.run_span_s and estimate.run_span_s[1] > start_s
    ]
    if not runs or runs[-1]["c_inf"].assumes:
        return None
    return LaggedFit(runs[-1]["kla"], fitted_lag(runs[-1]))


def _lag_warning(fit: Exponential, lagged: LaggedFit | None) -> str:
    if not (lagged and lagged.shows_bias_of(fit)):
        return "at this rate a probe's lag makes the fit read low; report corrects for it"
    rate, lag = lagged
    return (
        f"the probe's lag makes the fit read {1 - fit.rate_per_h.value / rate.value:.0%} low: with "
        f"a time constant of about {lag.value:.0f} s fitted too, the rate is {rate.value:.3g} ± "
        f"{rate.half_width:.2g} /h. replay and report correct for the lag"
    )


def _channels(source: Source, c_inf: str | None) -> dict[Channel, Series]:
    """Those in mg/L, unless there are none or the plateau is given in per cent."""
    in_percent = source.channels(Quantity.DO_SATURATION)
    if in_percent and c_inf and "%" in c_inf:
        return in_percent
    if channels := source.channels(Quantity.DO) or in_percent:
        return channels
    raise InputError(f"{source.name}: has no DO readings")


def _plateau(source: Source, text: str, unit: str) -> Measurand:
    try:
        value = units.parse(text, unit)
    except units.UnitError as error:
        raise InputError(f"--c-inf: the curve is in {unit}, and {error}") from None
    if not 0 < value <= 1000:
        raise InputError(f"--c-inf: {text} is out of range: above 0 and up to 1000 {unit}")
    share_pct = source.settings.tank.c_inf_20_uncertainty_pct
    plateau = Measurand.within(value, value * share_pct / 100)
    return plateau.assuming(f"the --c-inf given, taken to be right within {share_pct:g} %")


def _warnings(
    fit: Exponential, series: Series, unit: str, all_points: bool, is_fixed: bool
) -> list[str]:
    warnings = []
    if not fit.rate_per_h.known:
        warnings.append(f"no rate: the fit needs {fit.rate_per_h.needs[0]}")
    elif fit.covered < SHORT_CURVE and not is_fixed:
        warnings.append(
            f"the curve covers only {fit.covered:.0%} of the way to its fitted plateau, so the "
            "rate and the plateau are poorly determined"
        )
    if fit.is_short and not is_fixed:
        warnings.append("a short curve can be fitted with its plateau given: use --c-inf")
    if fit.rate_per_h.known:
        if is_poor(fit):
            warnings.append("the readings scatter widely about the fit, or are not one exponential")
        elif fit.rate_per_h.half_width > _LOOSE * fit.rate_per_h.value and not fit.is_short:
            warnings.append("the rate is loosely determined: see its interval")
        if unit == "mg/L" and fit.first.value < fit.plateau.value < saturation_mg_l(40, 90):
            warnings.append("the plateau is too low to be the C*∞ of clean water")
        if unit == "mg/L" and fit.plateau.value > _MOST_FROM_AIR_MG_L:
            warnings.append("the plateau is more than air can dissolve: is the column in per cent?")
        if is_fixed and fit.rate_per_h.half_width > _LOOSE * fit.rate_per_h.value:
            warnings.append("the curve may not be heading for the --c-inf given: fit it without")
        if fit.plateau.value < 0:
            warnings.append("the plateau is under zero: this is more like uptake with the air off")
    rises = sum(transient.change > 0 for transient in transients(series))
    if rises > 1 and not all_points:
        warnings.append(
            f"DO rises {rises} times, and one curve was fitted: choose another with --from and "
            "--to, or use report for them all"
        )
    return warnings
