"""Numbers as people read them, in metric or US units."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from daq.config.report import Guarantee
from daq.display.labels import TERMS
from daq.display.units import US_UNITS
from daq.reports.analysis.guarantees import Basis, OperatingPoint, Standing
from daq.reports.model import Cell, Check, Figures, Report
from daq.science.figures import reason_of
from daq.science.uncertainty import Measurand
from drivers.units import linear

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#666666")
_PRINTED = {
    "degC": "°C",
    "degF": "°F",
    "mg/L/h": "mg/(L·h)",
    "mg/g/h": "mg/(g·h)",
    "lb/hp/h": "lb/(hp·h)",
}
_POWERS = str.maketrans("23", "²³")


@dataclass(frozen=True)
class Wording:
    units: str = "metric"

    def scale(self, unit: str) -> tuple[float, float]:
        """The gain and offset from a metric unit to the one that is shown."""
        return (
            linear(unit, US_UNITS[unit]) if self.units == "us" and unit in US_UNITS else (1.0, 0.0)
        )

    def unit(self, unit: str) -> str:
        shown = US_UNITS.get(unit, unit) if self.units == "us" else unit
        return _PRINTED.get(shown, shown.translate(_POWERS))

    def heading(self, key: str) -> str:
        label, unit, _ = TERMS[key]
        return f"{label}, {self.unit(unit)}" if unit else label

    def parts(self, number: Measurand, unit: str) -> tuple[str, str]:
        """The value and its half-width, to the digits that the interval supports."""
        if not number.known:
            return "–", ""
        gain, offset = self.scale(unit)
        value, half_width = number.value * gain + offset, number.half_width * gain
        decimals = _decimals(value, 4)
        if not half_width:
            return _plain(value), ""
        decimals = min(decimals, _decimals(half_width, 2)) if value else _decimals(half_width, 2)
        rounded_up = max(half_width, 10**-decimals)
        return f"{value:z.{decimals}f}", f"± {rounded_up:.{decimals}f}"

    def cell(self, key: str, cell: Cell) -> str:
        if cell is None or isinstance(cell, str):
            is_time = key in ("started", "time", "at")
            return (cell[:19].replace("T", " ") if is_time else cell) if cell else "–"
        if not isinstance(cell, Measurand):
            return f"{round(cell, 4):.10g}"
        mark = "†" if cell.known and cell.assumes else ""
        return " ".join(filter(None, self.parts(cell, TERMS[key].unit))) + mark

    def rows(self, results: Figures) -> list[list[str]]:
        """Label, value, and the unit or what the figure needs."""
        return [
            [
                label,
                self.cell(key, number),
                self.unit(unit) if number.known else f"{reason_of(number)}",
            ]
            for key, number in results.items()
            for label, unit, _ in [TERMS[key]]
        ]

    def warnings(self, report: Report) -> list[str]:
        failed = (check for check in report.checks if check.result == "warn")
        lines = [f"{c.name}: {self.found(c)}, and should be {self.limit(c)}" for c in failed]
        return lines + report.warnings

    def footnote(self, numbers: Iterable[Measurand]) -> str:
        """What the figures that are marked † rest on."""
        assumptions = dict.fromkeys(a for number in numbers if number.known for a in number.assumes)
        return f"† Rests on one or more of: {'; '.join(assumptions)}." if assumptions else ""

    def found(self, check: Check) -> str:
        if not check.found.known:
            return reason_of(check.found) or ""
        return self.amount(check.found.value, check.unit) + (
            f" ({check.where})" if check.where else ""
        )

    def amount(self, value: float, unit: str, digits: int = 4) -> str:
        gain, offset = self.scale(unit)
        return f"{_plain(value * gain + offset, digits)} {self.unit(unit)}".strip()

    def guaranteed(self, guarantee: Guarantee) -> str:
        flow, (name, basis) = guarantee.air_flow_nm3_h, Basis.of(guarantee)
        terms = [f"{TERMS[name].label} {self.limit(guarantee, digits=6)}"]
        terms += [] if flow is None else [f"with {self.amount(flow, 'Nm3/h')} of air"]
        terms += [basis.words] * (basis != Basis())
        terms += [f"tolerance {guarantee.tolerance_pct:g} %"] * bool(guarantee.tolerance_pct)
        return ", ".join(terms)

    def subject(self, guarantee: Guarantee) -> str:
        """What is guaranteed, without the limit."""
        flow, (name, basis) = guarantee.air_flow_nm3_h, Basis.of(guarantee)
        at = f" at {self.amount(flow, 'Nm3/h')}" if flow else ""
        return TERMS[name].label + at + f", {basis.words}" * (basis != Basis())

    def working(self, standing: Standing) -> list[str]:
        """The arithmetic from the runs to the verdict, for someone to repeat."""
        guarantee, point, move = standing.guarantee, standing.point, standing.move
        unit, label = guarantee.unit, TERMS[Basis.of(guarantee)[0]].label
        if not (point and standing.result.known):
            return []
        lines = []
        if move and guarantee.air_flow_nm3_h:
            flows = (guarantee.air_flow_nm3_h, point.air_flow.value)
            to, at = (_plain(flow * self.scale("Nm3/h")[0], 5) for flow in flows)
            tested, result = (self.amount(n.value, unit, 5) for n in (move.tested, standing.result))
            n = f"{move.exponent.value:.3f}"
            origin = f"fitted to {len(move.curve)} air flows" if move.curve else "a usual one"
            lines.append(
                f"{label}: {tested} × ({to}/{at})^{n} = {result}. "
                f"The exponent, ± {move.exponent.half_width:.2f}, is {origin}."
                if to != at
                else f"{label}: {result}, as tested at that air flow."
            )
        limits = zip("−+", (guarantee.least, guarantee.most), guarantee.allowed, strict=True)
        for sign, limit, allowed in limits if guarantee.tolerance_pct else ():
            if limit is not None and allowed is not None:
                lines.append(
                    f"Limit of {label}: {self.amount(limit, unit, 6)} {sign} "
                    f"{guarantee.tolerance_pct:g} % of it = {self.amount(allowed, unit, 6)}."
                )
        return lines

    def runs_at(self, point: OperatingPoint) -> str:
        flow = point.air_flow
        at = f", at {self.amount(flow.value, 'Nm3/h')}" if flow.known else ""
        return f"run{'s' * (len(point.runs) > 1)} {point.numbers}{at}"

    def of_results(self, report: Report) -> str:
        """Names what the report's own results are of, where other figures come before them."""
        return f"All figures of {self.runs_at(report.points[0])}"

    def outcome(self, standing: Standing) -> tuple[str, str]:
        """The result and its interval, with digits enough to show on which side its ends lie."""
        figure, unit = standing.figure, standing.guarantee.unit
        if figure.value is None:
            return "–", ""
        gain, offset = self.scale(unit)
        value = self.parts(standing.result, unit)[0]
        result = f"{value} {self.unit(unit)}".strip() + "†" * bool(standing.result.assumes)
        if figure.low is None or figure.high is None:
            return result, ""
        ends = [end * gain + offset for end in (figure.low, figure.high)]
        limits = standing.guarantee.allowed
        gaps = [abs(end - at * gain - offset) for end in ends for at in limits if at is not None]
        decimals = max(len(value.partition(".")[2]), min(_decimals(min(gaps), 1), 6))
        return result, " to ".join(f"{end:z.{decimals}f}" for end in ends)

    def limit(self, check: Check | Guarantee, digits: int = 4) -> str:
        bounds = (("at least", check.least), ("at most", check.most))
        return ", ".join(
            f"{word} {self.amount(v, check.unit, digits)}" for word, v in bounds if v is not None
        )


def _decimals(value: float, digits: int) -> int:
    return min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 9) if value else 0


def _plain(value: float, digits: int = 4) -> str:
    text = f"{value:z.{_decimals(value, digits)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
