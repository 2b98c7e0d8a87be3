"""A report as a workbook: its tables, the readings used and the fitted curves."""

import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from daq.core.errors import InputError
from daq.display.labels import TERMS, kind_of
from daq.reports.model import Cell, Chart, Report, ReportTable
from daq.reports.render.document import Document, Part
from daq.reports.render.formatting import Wording
from daq.reports.render.output import WORKBOOK_CREATOR
from daq.science.figures import as_figure, rounded
from daq.science.uncertainty import Measurand

MAX_ROWS = 500_000  # of readings in all: half of what one sheet holds

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\']")
_LONGEST_NAME = 31
_HOW_TO_REPEAT = (
    "To repeat a fit, take one probe's rows that are used, and minimise the sum of the squared "
    "residuals against t, which counts from the first of them."
)


class _Heading(str):
    """Text that is set in bold."""


Line: TypeAlias = Sequence[str | float | None]


def workbook(
    report: Report, wording: Wording, progress: Callable[[str], None] = lambda _: None
) -> bytes:
    count = sum(t.points.size for chart in report.charts for t in chart.traces if t.style != "fit")
    if count > MAX_ROWS:
        raise InputError(
            f"a workbook takes up to {MAX_ROWS:,} readings, and this has {count:,}; "
            "choose a part with --from and --to, or write an HTML report"
        )
    document, book = Document.of(report, wording), Workbook(write_only=True)
    book.properties.creator = WORKBOOK_CREATOR
    _add(book, "Summary", _summary(document), first_width=44)
    _add(book, "Uncertainty", _budget(document), first_width=44)
    records = [document.record(table.key) for table in report.records]
    for table in document.body.tables + records:
        if table.rows:
            name = TERMS[table.key].label if table.key in TERMS else table.key.capitalize()
            _add(book, name.replace("_", " "), _table(table, wording))
    if report.checks:
        _add(book, "Checks", _checks(document), first_width=44)
    written = itertools.count()

    def counted(lines: Iterable[Line]) -> Iterator[Line]:
        for line in lines:
            if (done := next(written)) % 1000 == 0:
                progress(f"Writing the readings: {100 * done // max(count, 1)} %")
            yield line

    for number, chart in enumerate(report.charts, 1):
        name = f"{number} {re.split('[,:]', chart.title)[0]}"
        _add(book, name, counted(_readings(chart, wording)))
    method = document.body.method + [_HOW_TO_REPEAT] * any(c.residuals for c in report.charts)
    _add(book, "Method", ([text] for text in method), first_width=120)
    if document.appendix:
        _add(book, "Appendix", _appendix(document.appendix, wording), first_width=44)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _add(book: Workbook, name: str, lines: Iterable[Line], first_width: int = 20) -> None:
    sheet = book.create_sheet(_NOT_IN_NAMES.sub(" ", _NOT_XML.sub("", name))[:_LONGEST_NAME])
    for column in range(1, 30):
        sheet.column_dimensions[get_column_letter(column)].width = 20
    sheet.column_dimensions["A"].width = first_width
    for line in lines:
        wraps = name == "Method" or (len(line) > 1 and isinstance(line[1], _Heading))
        sheet.append([_cell(sheet, value, wraps) for value in line])


def _cell(sheet: Any, value: str | float | None, wraps: bool) -> object:
    if value == "":
        return None
    if not isinstance(value, str):
        return value if value is not None and math.isfinite(value) else None
    cell = WriteOnlyCell(sheet, _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", value))
    cell.data_type = "s"  # or text that begins with = would be a formula
    if value.startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # and it stays text when the cell is edited
    if isinstance(value, _Heading):
        cell.font = Font(bold=True)
    if wraps:
        cell.alignment = Alignment(wrap_text=True, vertical="top")
    return cell


def _headings(*texts: str) -> Line:
    return [_Heading(text) for text in texts]


def _shown(value: float | None, unit: str, say: Wording) -> float | None:
    gain, offset = say.scale(unit)
    return None if value is None else rounded(value * gain + offset)


def _figure(key: str, number: Measurand, say: Wording) -> Line:
    unit = TERMS[key].unit
    figure = as_figure(number, unit, kind_of(key))
    values = (_shown(each, unit, say) for each in (figure.value, figure.low, figure.high))
    return [*values, say.unit(unit), figure.status.value if number.known else None]


def _results(part: Part, say: Wording) -> Iterator[Line]:
    yield _headings("Result", "Value", "95 % low", "95 % high", "Unit", "Status")
    yield from ([TERMS[key].label, *_figure(key, n, say)] for key, n in part.results.items())
    notes = (part.summary, part.footnote.replace("† Rests", "What is assumed rests"))
    yield from ([text] for text in notes if text)
    yield from ([f"Warning: {text}"] for text in part.warnings)


def _summary(document: Document) -> Iterator[Line]:
    say = document.say
    yield from (_headings(document.report.title), [])
    if document.guarantees:
        yield _headings("Guarantee", "Result", "95 % low", "95 % high", "Unit", "Status", "Verdict")
        for each in document.guarantees:
            result = _figure(each.guarantee.figure, each.result, say)
            yield [say.guaranteed(each.guarantee), *result, _Heading(each.verdict), each.reason]
        yield []
    yield from _results(document.body, say)
    yield from ([text] for text in [document.not_covered] if text)
    yield []
    yield from ([_Heading(label), text] for label, text in document.job.items())
    yield from ([], [document.origin])


def _budget(document: Document) -> Iterator[Line]:
    figures, rows = document.budget
    kinds = ("± % of {}", "Share of variance of {}, %")
    yield _headings("Source", *(kind.format(TERMS[k].label) for k in figures for kind in kinds))
    for label, cells in rows.items():
        yield [label, *(rounded(n) for key in figures for n in cells.get(key, (None, None)))]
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
            return [cell, None] if key in uncertain else [cell]
        unit = TERMS[key].unit
        half_width = rounded(cell.half_width * say.scale(unit)[0]) if cell.sd else None
        return [_shown(cell.value, unit, say), *[half_width] * (key in uncertain)]

    headings = ([say.heading(key), *["± (95 %)"] * (key in uncertain)] for key in table.rows[0])
    yield _headings(*(text for pair in headings for text in pair))
    for row in table.rows:
        yield [value for key, cell in row.items() for value in cells(key, cell)]
    yield from ([], [f"{table.title}. {table.note}".strip()])
    if assumed := dict.fromkeys(TERMS[key].label for key, cell in numbers if cell.assumes):
        yield [f"Some or all of these rest on what is assumed: {'; '.join(assumed)}."]


def _checks(document: Document) -> Iterator[Line]:
    say = document.say
    yield _headings("Check", "Result", "Found, at worst", "Limit")
    for check in document.report.checks:
        if check.found.known:
            yield [check.name, check.result, say.found(check), say.limit(check)]
    yield from ([], [document.not_checked])


def _appendix(part: Part, say: Wording) -> Iterator[Line]:
    yield _headings("Appendix: Lee's hypothesis")
    yield from ([text] for text in part.method)
    yield from ([], *_results(part, say))
    for table in part.tables:
        yield from ([], *_table(table, say))


def _readings(chart: Chart, say: Wording) -> Iterator[Line]:
    """A row for each reading that a chart shows, in full."""
    x_gain = say.scale(TERMS[chart.x].unit)[0] if chart.x else 1.0
    headings = ["Series", say.heading(chart.x or "elapsed_s"), say.heading(chart.y)]
    headings += ["Used", "t, s", "Fitted", "Residual"] * bool(chart.residuals)
    yield [*_headings(*headings, *["Stretch"] * bool(chart.spans)), None, chart.title]
    for label in dict.fromkeys(trace.label for trace in chart.traces):
        own = [trace for trace in chart.traces if trace.label == label]
        fitted = {
            x: ["yes", round(x - points.span_s[0], 3), round(y, 6)]
            for _, points, style in own
            if style == "fit" and chart.residuals
            for x, y in np.column_stack(points).tolist()
        }
        shown = (np.column_stack(trace.points).tolist() for trace in own if trace.style != "fit")
        for x, y in sorted({(x, y) for points in shown for x, y in points}):
            line: list[Any] = [label, round(x * x_gain, 3), y]
            if chart.residuals:
                fit = fitted.get(x)
                line += [*fit, round(y - fit[2], 6)] if fit else ["no", None, None, None]
            if chart.spans:
                line.append(next((name for name, a, b in chart.spans if a <= x <= b), None))
            yield line
