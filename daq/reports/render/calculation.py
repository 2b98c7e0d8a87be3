"""The workbook's live formulas: from each probe's fit and each run's conditions to the verdicts.

They repeat the report's equations, so that a witness can follow them and try other inputs.
"""

import math
from collections.abc import Sequence
from statistics import fmean

from xlsxwriter.utility import xl_rowcol_to_cell

from daq.display.labels import TERMS, possible
from daq.reports.analysis.air_rates import in_order
from daq.reports.analysis.guarantees import Basis, OperatingPoint, Standing
from daq.reports.analysis.runs import Run
from daq.reports.model import Report
from daq.reports.render.formatting import Wording
from daq.reports.render.formula import Formula, exp
from daq.reports.render.sheets import Sheet, Styled, Value
from daq.science.saturation import WATER_KPA_PER_M
from daq.science.uncertainty import Measurand
from drivers.units import ATMOSPHERE_KPA, OXYGEN_KG_PER_NM3, ZERO_CELSIUS_K

Cells = dict[str, Formula]  # by a figure's key

_FITS = (Basis(), Basis(is_standard_fit=True))
_OF_A_PROBE = ("kla20", "c_inf_20", "sotr")
_FOR_TDS = ("kla20", "sotr", "sote", "sae")
_N = "Exponent n"
_METRIC = Wording()
_HOW = (
    "Blue cells are inputs, and the rest are formulas, in metric units. Change an input, and the "
    "Calc sheets follow, as do the Summary's verdicts, charts, SOTR, SOTE and SAE. The other "
    "sheets keep the report's own values."
)


class _Table:
    """Rows of a sheet. Each cell that is put there gives back a reference to itself."""

    def __init__(self, sheet: Sheet, title: str) -> None:
        self._sheet = sheet
        self._headings: list[Styled] = []
        self._row: list[Styled] = []
        sheet.lines += [[Styled(title, "bold")], self._headings]

    def row(self, heading: str, label: Value) -> Formula:
        self._row = []
        self._sheet.lines.append(self._row)
        return self.put(heading, label)

    def put(self, heading: str, value: Value, look: str = "") -> Formula:
        if len(self._headings) == len(self._row):
            label = _METRIC.heading(heading) if heading in TERMS else heading
            self._headings.append(Styled(label, "heading"))
        cell = xl_rowcol_to_cell(len(self._sheet.lines) - 1, len(self._row))
        self._row.append(Styled(value, look))
        held = value.value if isinstance(value, Formula) else math.nan if value is None else value
        return Formula(f"'{self._sheet.name}'!{cell}", held)

    def given(self, heading: str, value: Measurand | float | None) -> Formula:
        return self.put(heading, value.value if isinstance(value, Measurand) else value, "input")

    def close(self, note: str = "") -> None:
        self._sheet.lines += [[note], []] if note else [[]]


class Calculation:
    def __init__(self, report: Report) -> None:
        self.sheets: list[Sheet] = []
        self.rates: dict[str, Cells] = {}  # by the runs at each air flow
        self.verdicts: dict[int, Cells] = {}  # by the guarantee's place in the report
        if report.runs:
            conditions = self._conditions(report.runs)
            runs = [run for run, _ in report.runs]
            probes = self._probes(runs, conditions)
            self._runs(in_order(report.points), probes, conditions)
        if judged := {n: each for n, each in enumerate(report.guarantees) if each.result.known}:
            table = _Table(self._sheet("Calc verdicts", 30), "Each guarantee, in metric units")
            self.verdicts = {n: self._verdict(table, each) for n, each in judged.items()}
            table.close(
                "Result = tested × (guaranteed air flow/tested air flow)^n. The ends of its 95 % "
                "interval are the same shares of it as in the report. An impossible SOTE or SAE "
                "gives no verdict."
            )

    def _sheet(self, name: str, first_width: int = 8) -> Sheet:
        self.sheets.append(Sheet(name, [], [first_width, *[12] * 9], is_vital=True))
        return self.sheets[-1]

    def _conditions(self, runs: Sequence[tuple[Run, Measurand]]) -> dict[int, Cells]:
        sheet = self._sheet("Calc inputs")
        sheet.lines += [[_HOW], []]
        table, found = _Table(sheet, "The tank"), {}
        tanks: dict[tuple[float | None, ...], Cells] = {}  # sessions may each have their own
        for run, _ in runs:
            tank = run.conditions.settings.tank
            facts = (tank.volume_m3, tank.diffuser_depth_m, tank.theta)
            if facts not in tanks:
                table.row("From run", run.number)
                keys = ("volume", "diffuser_depth", "theta")
                tanks[facts] = {k: table.given(k, v) for k, v in zip(keys, facts, strict=True)}
                tanks[facts]["oxygen"] = table.given("O₂ in air, kg/Nm³", OXYGEN_KG_PER_NM3)
            found[run.number] = dict(tanks[facts])
        table.close()
        table = _Table(sheet, "What was read in each run")
        for run, tds in runs:
            table.row("run", run.number)
            read = run.conditions.shown | {"salinity": run.conditions.salinity, "tds": tds}
            found[run.number] |= {key: table.given(key, each) for key, each in read.items()}
        table.close()
        table = _Table(sheet, "The factors that lead to 20 °C, 1 atm and fresh water")
        for run, _ in runs:
            table.row("run", run.number)
            found[run.number] |= _factors(table, found[run.number], run.conditions.omega_rule)
        table.close(
            "Saturation is after Benson and Krause. By depth, Ω counts the water over a third of "
            "the submergence, less the vapour pressure; otherwise it is the pressure over 1 atm."
        )
        return found

    def _probes(self, runs: Sequence[Run], conditions: dict[int, Cells]) -> dict[int, list[Cells]]:
        title = "Each probe: by the lag-corrected fit, and then by the standard fit"
        table = _Table(sheet := self._sheet("Calc probes"), title)
        sheet.heading_lines = 2
        found: dict[int, list[Cells]] = {}
        for run in runs:
            here = conditions[run.number]
            for name, fit in run.probes.items():
                table.row("run", run.number)
                table.put("probe", name)
                cells = {"counts": table.given("Counts (1 or 0)", int(name in run.trusted))}
                pairs = ((fit.kla, fit.plateau), (fit.standard_kla, fit.standard.plateau))
                for basis, pair in zip(_FITS, pairs, strict=True):
                    kla = table.given(_heading("kla", basis), pair[0])
                    c_inf = table.given(_heading("c_inf", basis), pair[1])
                    kla20 = table.put(_heading("kla20", basis), kla * here["to_20"])
                    at_20 = c_inf / (here["tau"] * here["omega"] * here["salt"])
                    c_inf_20 = table.put(_heading("c_inf_20", basis), at_20)
                    sotr = kla20 * c_inf_20 * here["volume"] / 1000
                    figures = (kla20, c_inf_20, table.put(_heading("sotr", basis), sotr))
                    cells |= dict(zip(map(basis.key, _OF_A_PROBE), figures, strict=True))
                found.setdefault(run.number, []).append(cells)
        table.close("KLa20 = KLa·θ^(20 − T), C*∞20 = C*∞/(τ·Ω·salt), and SOTR = KLa20·C*∞20·V.")
        return found

    def _runs(
        self,
        points: Sequence[OperatingPoint],
        probes: dict[int, list[Cells]],
        conditions: dict[int, Cells],
    ) -> None:
        sheet = self._sheet("Calc runs")
        by_run = {number: {"air_flow": here["air_flow"]} for number, here in conditions.items()}
        for basis in _FITS:
            table = _Table(sheet, f"Each run, {basis.words}: the mean of the probes that count")
            for number, own in probes.items():
                table.row("run", number)
                by_run[number] |= _run(table, basis, own, conditions[number])
            table.close()
            table = _Table(sheet, f"Each air flow, {basis.words}: the mean of its runs")
            for point in points:
                table.row("runs", point.numbers)
                cells = self.rates.setdefault(point.numbers, {})
                for key, heading in _run_columns(basis).items():
                    mean = _mean([by_run[n][key] for n in point.runs if n in probes])
                    is_given = point.figures.get(key, point.air_flow).known
                    cells[key] = table.put(heading, mean if is_given else None)
            table.close()

    def _verdict(self, table: _Table, standing: Standing) -> Cells:
        guarantee, point, move = standing.guarantee, standing.point, standing.move
        assert point
        (name, basis), rate = Basis.of(guarantee), self.rates.get(point.numbers, {})

        def of_rate(heading: str, key: str, value: float | None) -> Formula:
            return table.put(heading, rate[key]) if key in rate else table.given(heading, value)

        table.row("Guarantee", _METRIC.guaranteed(guarantee))
        tested = of_rate(
            "Tested", basis.key(name), (move.tested if move else standing.result).value
        )
        at = of_rate("Tested air flow", "air_flow", point.air_flow.value)
        to = table.given("Guaranteed air flow", guarantee.air_flow_nm3_h)
        fitted = self._exponent(standing, at, to)
        n = table.put(_N, fitted) if fitted else table.given(_N, move.exponent if move else None)
        result = table.put("Result", tested * (to / at) ** n if move else tested)
        figure, value = standing.figure, standing.result.value
        ends = (value if end is None else end for end in (figure.low, figure.high))
        low, high = (result * (end / value) if value else result + end for end in ends)
        low, high = table.put("95 % low", low), table.put("95 % high", high)
        least, most = (
            table.given("At least", guarantee.least),
            table.given("At most", guarantee.most),
        )
        share = table.given("Tolerance, %", guarantee.tolerance_pct) / 100
        eased = (least * (1 - _signed(share, least)), most * (1 + _signed(share, most)))
        least, most = table.put("Least allowed", eased[0]), table.put("Most allowed", eased[1])
        sides = [(f"{low.text}>={least.text}", f"{high.text}<{least.text}")] * least.is_known
        sides += [(f"{high.text}<={most.text}", f"{low.text}>{most.text}")] * most.is_known
        meets, fails = (",".join(each) for each in zip(*sides, strict=True))
        text = f'IF(AND({meets}),"met",IF(OR({fails}),"not met","inconclusive"))'
        for key in ("sote", "sae"):
            if known := [each[key].text for each in self.rates.values() if each[key].is_known]:
                text = f'IF(MAX({",".join(known)})>{possible(key)[1]:g},"inconclusive",{text})'
        verdict = table.put("Verdict", Formula(text, standing.verdict), "bold")
        return {"result": result, "low": low, "high": high, "verdict": verdict}

    def _exponent(self, standing: Standing, at: Formula, to: Formula) -> Formula | None:
        """Where the curve is through every row of a table of air flows."""
        move, rates = standing.move, list(self.rates.values())
        if not (move and rates and len(move.curve) == len(rates) and move.curve_key in rates[0]):
            return None
        y, q = (f"LN({_range([rate[k] for rate in rates])})" for k in (move.curve_key, "air_flow"))
        text, parabola = f"SLOPE({y},{q})", f"LINEST({y},{q}^{{1,2}})"
        if len(rates) > 2:
            text = f"INDEX({parabola},1,2)+INDEX({parabola},1,1)*LN({at.text}*{to.text})"
        return Formula(text, move.exponent.value, is_array=True)


def _factors(table: _Table, here: Cells, omega_rule: str) -> Cells:
    kelvin = table.put("T, K", here["temperature"] + ZERO_CELSIUS_K)
    saturation = table.put("Saturation at T and 1 atm, mg/L", _saturation_mg_l(kelvin))
    at_20 = table.put("Saturation at 20 °C, mg/L", _saturation_mg_l(Formula("293.15", 293.15)))
    tau = table.put("tau", saturation / at_20)
    vapour = ATMOSPHERE_KPA * exp(11.8571 - 3840.70 / kelvin - 216961 / kelvin**2)
    vapour = table.put("Vapour pressure, kPa", vapour)
    omega = here["pressure"] / ATMOSPHERE_KPA
    if omega_rule == "depth":
        extra = WATER_KPA_PER_M * here["diffuser_depth"] / 3 - vapour
        omega = (here["pressure"] + extra) / (ATMOSPHERE_KPA + extra)
    salt = 1 / exp(here["salinity"] * (0.017674 - 10.754 / kelvin + 2140.7 / kelvin**2))
    return {
        "tau": tau,
        "omega": table.put("omega", omega),
        "salt": table.put("Salt", salt),
        "to_20": table.put("θ^(20 − T)", here["theta"] ** (20 - here["temperature"])),
        "to_1000_tds": table.put("To 1000 mg/L TDS", exp(9.65e-5 * (1000 - here["tds"]))),
    }


def _saturation_mg_l(k: Formula) -> Formula:
    ln_cs = 1.575701e5 / k - 6.642308e7 / k**2 + 1.243800e10 / k**3 - 8.621949e11 / k**4
    return exp(ln_cs - 139.34411)


def _run_columns(basis: Basis) -> dict[str, str]:
    """Each one's heading, by its key."""
    plain = {basis.key(name): name for name in (*_OF_A_PROBE, "sote", "sae")}
    at_1000 = basis._replace(is_at_1000_tds=True)
    corrected = {at_1000.key(name): f"{TERMS[name].label} at 1000 mg/L TDS" for name in _FOR_TDS}
    return {"air_flow": "air_flow"} | plain | corrected


def _run(table: _Table, basis: Basis, probes: list[Cells], here: Cells) -> Cells:
    columns, cells = _run_columns(basis), {}

    def put(key: str, formula: Formula) -> Formula:
        cells[key] = table.put(columns[key], formula)
        return cells[key]

    air_flow, counts = put("air_flow", here["air_flow"]), _range([p["counts"] for p in probes])
    for key in map(basis.key, _OF_A_PROBE):
        mean = _mean([probe[key] for probe in probes if probe["counts"].value])
        put(key, Formula(f"AVERAGEIF({counts},1,{_range([p[key] for p in probes])})", mean.value))
    sotr = cells[basis.key("sotr")]
    put(basis.key("sote"), 100 * sotr / (here["oxygen"] * air_flow))
    put(basis.key("sae"), sotr / here["power"])
    for name in _FOR_TDS:
        corrected = cells[basis.key(name)] * here["to_1000_tds"]
        put(basis._replace(is_at_1000_tds=True).key(name), corrected)
    return cells


def _heading(name: str, basis: Basis) -> str:
    return _METRIC.heading(name) + " (standard)" * basis.is_standard_fit


def _mean(cells: Sequence[Formula]) -> Formula:
    known = [cell for cell in cells if cell.is_known]
    value = fmean(cell.value for cell in known) if known else math.nan
    return Formula(f"AVERAGE({','.join(cell.text for cell in known)})", value)


def _range(column: Sequence[Formula]) -> str:
    return f"{column[0].text}:{column[-1].text.rpartition('!')[2]}"


def _signed(share: Formula, limit: Formula) -> Formula:
    return -1 * share if limit.value < 0 else share
