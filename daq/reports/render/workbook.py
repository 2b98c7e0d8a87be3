"""A report as a workbook: its summary, its calculation, its tables and the readings used."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from daq.core.errors import InputError
from daq.core.session import Json
from daq.display.labels import TERMS, kind_of
from daq.reports.analysis.air_rates import in_order
from daq.reports.analysis.guarantees import Basis
from daq.reports.model import Cell, Chart, PlotLine, Report, ReportTable
from daq.reports.render.calculation import Calculation, Cells
from daq.reports.render.document import Document, Part, tidied
from daq.reports.render.formatting import COLOURS, Wording
from daq.reports.render.formula import Formula
from daq.reports.render.sheets import (
    CHART_ROWS,
    Curve,
    Line,
    NativeChart,
    Reference,
    Sheet,
    Styled,
    Value,
    headings,
    saved,
)
from daq.science.figures import as_figure, rounded
from daq.science.gls import Array
from daq.science.uncertainty import Measurand

MAX_ROWS = 500_000  # of readings in all: half of what one sheet holds

_SUMMARY_WIDTHS = (38, 11, 11, 11, 11, 11, 12)
_SIGNATURE = (("Name", 2), ("Signature", 3), ("Date", 2))  # and the columns that each spans
_SMALL_PX = 255  # three charts fill the summary's width
_MOST_CURVES = 60  # in one chart
_NO_LINE: Json = {"line": {"none": True}}
_NO_MARKER: Json = {"marker": {"type": "none"}}
_FIT = _NO_MARKER | {"line": {"color": "black", "width": 0.75, "dash_type": "dash"}}
_MEASURED: Json = {
    "line": {"color": COLOURS[0], "width": 1},
    "marker": {"type": "circle", "size": 6, "fill": {"color": COLOURS[0]}},
}
_GUARANTEED = _NO_LINE | {"marker": {"type": "triangle", "size": 9, "fill": {"color": COLOURS[1]}}}
_HOW_TO_REPEAT = (
    "To repeat a fit, take one probe's rows that are used from the sheet Readings, and minimise "
    "the sum of the squared residuals against t, which counts from the first of them."
)

_Columns = dict[tuple[str, Basis], Reference]


def workbook(
    report: Report, wording: Wording, progress: Callable[[str], None] = lambda _: None
) -> bytes:
    count = sum(t.points.size for chart in report.charts for t in chart.traces if t.style != "fit")
    if count > MAX_ROWS:
        raise InputError(
            f"a workbook takes up to {MAX_ROWS:,} readings, and this has {count:,}; "
            "choose a part with --from and --to, or write an HTML report"
        )
    document, calculation = Document.of(report, wording), Calculation(report)
    sheets = [_summary(document, calculation), *calculation.sheets]
    sheets.append(Sheet("Uncertainty", list(_budget(document)), [36], title="Uncertainty budget"))
    for table in document.body.tables + [document.record(each.key) for each in report.records]:
        if table.rows:
            name = TERMS[table.key].label if table.key in TERMS else table.key.capitalize()
            lines = list(_table(table, wording))
            name, widths = name.replace("_", " "), _widths(lines)
            sheets.append(Sheet(name, lines, widths, title=table.title, heading_lines=1))
    if report.checks:
        sheets.append(
            Sheet("Checks", list(_checks(document)), [44, 8, 30, 28], title="Quality checks")
        )
    method = document.body.method + [_HOW_TO_REPEAT] * any(c.residuals for c in report.charts)
    sheets.append(Sheet("Method", [[text] for text in method], [45, 45], title="Method"))
    if document.appendix:
        sheets.append(Sheet("Appendix", list(_appendix(document.appendix, wording)), [36]))
    sheets += _plotted(report.charts, wording, progress)
    return saved(sheets, document.issue or report.title)


def _shown(value: Formula | float | None, unit: str, say: Wording) -> Value:
    gain, offset = say.scale(unit)
    if isinstance(value, Formula):
        return value if gain == 1 else value * gain + offset
    return None if value is None else rounded(value * gain + offset)


def _figure(key: str, number: Measurand, say: Wording, live: Cells | None = None) -> Line:
    unit = TERMS[key].unit
    figure = as_figure(number, unit, kind_of(key))
    values = {"result": figure.value, "low": figure.low, "high": figure.high}
    cells = [v if v is None else (live or {}).get(name, v) for name, v in values.items()]
    status = figure.status.value if number.known else None
    return [*(_shown(cell, unit, say) for cell in cells), say.unit(unit), status]


def _results(part: Part, say: Wording, title: str, live: Cells) -> Iterator[Line]:
    yield headings(title, "Value", "95 % low", "95 % high", "Unit", "Status")
    for key, number in part.results.items():
        cells = {}
        if key in live and (figure := as_figure(number, "", kind_of(key))).low and figure.high:
            ends = {"low": figure.low / number.value, "high": figure.high / number.value}
            cells = {"result": live[key]} | {end: live[key] * share for end, share in ends.items()}
        yield [TERMS[key].label, *_figure(key, number, say, cells)]
    notes = (part.summary, part.footnote.replace("† Rests", "What is assumed rests"))
    yield from ([text] for text in notes if text)


def _warnings(part: Part) -> Iterator[Line]:
    return ([f"Warning: {text}"] for text in part.warnings)


def _summary(document: Document, calculation: Calculation) -> Sheet:
    report, say = document.report, document.say
    sheet = Sheet("Summary", [[Styled(report.title, "title")]], _SUMMARY_WIDTHS, is_vital=True)
    if document.guarantees:
        sheet.lines += [*_guarantees(document, calculation), []]
    if report.rate_charts or document.rates:
        _add_rate_charts(sheet, report, _add_rates(sheet, report, calculation, say), say)
    sheet.lines += [*_warnings(document.body), []]
    title = say.of_results(report) if document.rates else "Result"
    own = calculation.rates.get(report.points[0].numbers, {}) if report.points else {}
    results = [*_results(document.body, say, title, own), [document.not_covered], []]
    job = [[Styled(k, "bold"), Styled(text, span=6)] for k, text in document.job.items()]
    sheet.lines += [*job, [], *results] if document.rates else [*results, *job, []]
    sheet.lines += [[document.origin], []]
    sheet.lines.append([Styled(text, "heading", span) for text, span in _SIGNATURE])
    for role, name in document.signatories.items():
        texts = zip((f"{role} {name}", "", ""), _SIGNATURE, strict=True)
        sheet.lines.append([Styled(text, "signature", span) for text, (_, span) in texts])
    return sheet


def _guarantees(document: Document, calculation: Calculation) -> Iterator[Line]:
    say = document.say
    yield headings("Guarantee", "Result", "95 % low", "95 % high", "Unit", "Status", "Verdict")
    for index, each in enumerate(document.report.guarantees):
        if each.applies:
            live = calculation.verdicts.get(index, {})
            result = _figure(each.guarantee.figure, each.result, say, live)
            verdict = Styled(live.get("verdict", each.verdict), "bold")
            yield [say.guaranteed(each.guarantee), *result, verdict]
            if each.obstacle:
                yield [None, Styled(f"No verdict: {each.obstacle}.", span=6)]


def _add_rates(sheet: Sheet, report: Report, calculation: Calculation, say: Wording) -> _Columns:
    """A table of the air flows for each basis. Gives where each figure stands."""
    points, lines = in_order(report.points), sheet.lines
    columns: _Columns = {}
    for basis, table in report.rates.items():
        keys = [key for key in tidied(table).rows[0] if key not in ("runs", "power")]
        lines += [[Styled(table.title, "bold")], headings("Runs", *map(say.heading, keys))]
        columns |= {(key, basis): sheet.below(n, len(points)) for n, key in enumerate(keys, 1)}
        for point, row in zip(points, table.rows, strict=True):
            live = calculation.rates[point.numbers]
            line: list[Value] = [point.numbers]
            for key in keys:
                own = cell.value if isinstance(cell := row[key], Measurand) else None
                value = live.get(key if key == "air_flow" else basis.key(key), own)
                line.append(_shown(value, TERMS[key].unit, say))
            lines.append(line)
        lines.append([])
    return columns


def _add_rate_charts(sheet: Sheet, report: Report, columns: _Columns, say: Wording) -> None:
    """They follow the cells of those tables, and of one with the guaranteed points."""
    lines, charts = sheet.lines, report.rate_charts
    curves = {
        k: [Curve("Measured", columns["air_flow", k[1]], columns[k], _MEASURED)] for k in charts
    }
    limits = {
        k: t.points for k, chart in charts.items() for t in chart.traces if t.style == "limits"
    }
    if limits:
        lines.append(headings("Guaranteed points", say.heading("air_flow"), "Limit"))
    for key, points in limits.items():
        x, y = (sheet.below(column, points.size) for column in (1, 2))
        curves[key].append(Curve("Guaranteed", x, y, _GUARANTEED))
        lines += (
            [
                say.heading(key[0]),
                _shown(flow, "Nm3/h", say),
                _shown(limit, TERMS[key[0]].unit, say),
            ]
            for flow, limit in np.column_stack(points).tolist()
        )
    for index, (key, chart) in enumerate(charts.items()):
        place = (len(lines) + index // 3 * CHART_ROWS, 0, index % 3 * _SMALL_PX, _SMALL_PX)
        labels = (chart.title, say.heading("air_flow"), say.heading(chart.y))
        sheet.charts.append(NativeChart(place, labels, curves[key]))
    lines += [[]] * (CHART_ROWS * math.ceil(len(charts) / 3))


def _widths(lines: Sequence[Line]) -> list[int]:
    """Enough for each column's text, within reason."""
    rows = [line for line in lines[1:] if len(line) == len(lines[0])]
    longest = (
        max(len(cell) if isinstance(cell, str) else 0 for cell in column)
        for column in zip(*rows, strict=True)
    )
    return [min(max(length + 2, 12), 40) for length in longest]


def _budget(document: Document) -> Iterator[Line]:
    sources, rows = document.budget
    kinds = ("{}: ± % of the figure", "Its share of the variance, %")
    yield headings("Figure", *(kind.format(s) for s in sources for kind in kinds), "Combined, ± %")
    for label, cells, combined_pct in rows:
        numbers = (n for source in sources for n in cells.get(source, (None, None)))
        yield [label, *map(rounded, numbers), rounded(combined_pct)]
    yield from ([], [document.not_covered])


def _table(table: ReportTable, say: Wording) -> Iterator[Line]:
    """A figure with an interval has its half-width in the next column."""
    numbers = [
        (key, cell)
        for row in table.rows
        for key, cell in row.items()
        if isinstance(cell, Measurand)
    ]
    uncertain = {key for key, cell in numbers if cell.sd}

    def cells(key: str, cell: Cell) -> Line:
        if not isinstance(cell, Measurand):
            cell = say.cell(key, cell) if cell and isinstance(cell, str) else cell
            return [cell, None] if key in uncertain else [cell]
        unit = TERMS[key].unit
        half_width = rounded(cell.half_width * say.scale(unit)[0]) if cell.sd else None
        return [_shown(cell.value, unit, say), *[half_width] * (key in uncertain)]

    pairs = ([say.heading(key), *["± (95 %)"] * (key in uncertain)] for key in table.rows[0])
    yield headings(*(text for pair in pairs for text in pair))
    for row in table.rows:
        yield [value for key, cell in row.items() for value in cells(key, cell)]
    yield from ([], [table.note])
    if assumed := dict.fromkeys(TERMS[key].label for key, cell in numbers if cell.assumes):
        yield [f"Some or all of these rest on what is assumed: {'; '.join(assumed)}."]


def _checks(document: Document) -> Iterator[Line]:
    say = document.say
    yield headings("Check", "Result", "Found, at worst", "Limit")
    for check in document.report.checks:
        if check.found.known:
            yield [check.name, check.result, say.found(check), say.limit(check)]
    yield from ([], [document.not_checked])


def _appendix(part: Part, say: Wording) -> Iterator[Line]:
    yield headings("Appendix: Lee's hypothesis")
    yield from ([text] for text in part.method)
    yield from ([], *_results(part, say, "Result", {}), *_warnings(part))
    for table in part.tables:
        yield from ([], [Styled(table.title, "bold")], *_table(table, say))


def _plotted(charts: Sequence[Chart], say: Wording, progress: Callable[[str], None]) -> list[Sheet]:
    """A sheet for each pair of axes."""
    by_axes: dict[tuple[str | None, str], list[Chart]] = {}
    for chart in charts:
        by_axes.setdefault((chart.x, chart.y), []).append(chart)
    groups = sorted(by_axes.values(), key=lambda group: group[0].x is not None)
    names = ["Readings", *(f"Plot {number}" for number in range(1, len(groups)))]
    return [_readings(*each, say, progress) for each in zip(names, groups, strict=False)]


def _readings(
    name: str, charts: Sequence[Chart], say: Wording, progress: Callable[[str], None]
) -> Sheet:
    """A row for each reading that the charts show. Only the charts, beside them, are printed."""
    labels = (say.heading(charts[0].x or "elapsed_s"), say.heading(charts[0].y))
    has_fits = any(chart.residuals for chart in charts)
    titles = ["Chart", "Series", *labels, *["Used", "t, s", "Fitted", "Residual"] * has_fits]
    titles += ["Stretch"] * any(chart.spans for chart in charts)
    beside = len(titles) + 1
    widths = [36, *[13] * len(titles), 50, 50]
    sheet = Sheet(name, [headings(*titles)], widths, heading_lines=1, printed_from=beside)
    blocks, first = [], 1
    for index, chart in enumerate(charts):
        curves = []
        for number, label in enumerate(dict.fromkeys(trace.label for trace in chart.traces)):
            own = [trace for trace in chart.traces if trace.label == label]
            shown = [np.column_stack(trace.points) for trace in own if trace.style != "fit"]
            points = np.unique(np.concatenate(shown), axis=0)
            if not len(points):
                continue
            blocks.append((chart, own, points))
            x, y, fit = ((name, first, c, first + len(points) - 1, c) for c in (2, 3, 6))
            line = {"line": {"color": COLOURS[number % len(COLOURS)], "width": 1.25}}
            curves.append(
                Curve(label, x, y, _MEASURED | _NO_LINE if chart.x else _NO_MARKER | line)
            )
            curves += [Curve("Fit", x, fit, _FIT, is_in_key=False)] * bool(chart.residuals)
            first += len(points)
        place = (1 + index // 2 * CHART_ROWS, beside + index % 2, 0, 350)
        if curves:
            sheet.charts.append(NativeChart(place, (chart.title, *labels), curves[:_MOST_CURVES]))

    def lines() -> Iterator[Sequence[str | float | None]]:
        for done, block in enumerate(blocks):
            progress(f"Writing the readings: {100 * done // len(blocks)} %")
            yield from _rows(*block, say, has_fits)

    sheet.data = lines()
    return sheet


def _rows(
    chart: Chart, traces: Sequence[PlotLine], points: Array, say: Wording, has_fits: bool
) -> Iterator[Sequence[str | float | None]]:
    x_gain = say.scale(TERMS[chart.x].unit)[0] if chart.x else 1.0
    fitted = {
        x: (round(x - fit.span_s[0], 3), round(y, 6))
        for _, fit, style in traces
        if style == "fit" and chart.residuals
        for x, y in np.column_stack(fit).tolist()
    }
    for x, y in points.tolist():
        line = [chart.title, traces[0].label, round(x * x_gain, 3), y]
        if x in fitted:
            line += ["yes", *fitted[x], round(y - fitted[x][1], 6)]
        elif has_fits:
            line += ["no", None, None, None]
        yield [*line, next((name for name, a, b in chart.spans if a <= x <= b), None)]
