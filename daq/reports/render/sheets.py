"""A workbook's sheets, laid out for the screen and for paper. Users' text stays text."""

import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import xlsxwriter

from daq.reports.render.formula import Formula
from daq.reports.render.output import WORKBOOK_CREATOR

MAX_PAGES = 30
CHART_ROWS = 16  # the height of a chart
_ROW_PT, _CHARACTER_PX = 15, 7
_UPRIGHT_PT, _SIDEWAYS_PT = (523, 695), (770, 495)  # A4's width, and a height that Letter has too
_UPRIGHT_WIDTH = 135  # in characters. A wider sheet is printed on its side
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FONT = {"font_name": "Arial", "font_size": 10}
_LOOKS: dict[str, dict[str, Any]] = {
    "": {},
    "title": {"bold": True, "font_size": 15},
    "heading": {"bold": True, "bottom": 1, "bg_color": "#eef2f5"},
    "bold": {"bold": True},
    "input": {"font_color": "#0000ff"},
    "signature": {"bottom": 1, "valign": "bottom"},
}

Value: TypeAlias = Formula | str | float | None


class Styled(NamedTuple):
    value: Value
    look: str = ""  # a key of _LOOKS
    span: int = 1  # in columns


Line: TypeAlias = Sequence[Styled | Value]
Reference: TypeAlias = tuple[str, int, int, int, int]  # a sheet, and the first and last cell


class Curve(NamedTuple):
    """A series of a chart."""

    name: str
    x: Reference
    y: Reference
    look: dict[str, Any]
    is_in_key: bool = True


class NativeChart(NamedTuple):
    place: tuple[int, int, int, int]  # its row, its column, and its indent and width in pixels
    labels: Sequence[str]  # its title, and those of x and y
    curves: Sequence[Curve]

    @property
    def row(self) -> int:
        return self.place[0]


@dataclass
class Sheet:
    name: str
    lines: list[Line]
    widths: Sequence[int] = ()  # of the first columns, in characters. Any others are 13
    charts: list[NativeChart] = field(default_factory=list)
    title: str = ""  # at the head of each printed page
    heading_lines: int = 0  # these first lines stay in view, and are on every page
    is_vital: bool = False  # it is printed whole, if at all possible
    data: Iterable[Sequence[str | float | None]] = ()  # more lines, too many to print
    printed_from: int = 0  # the first column that is printed

    def width(self, first: int, count: int = 1) -> int:
        return sum(
            self.widths[c] if c < len(self.widths) else 13 for c in range(first, first + count)
        )

    def below(self, column: int, count: int) -> Reference:
        """The cells of a column in the lines that come next."""
        return self.name, len(self.lines), column, len(self.lines) + count - 1, column

    @property
    def columns(self) -> int:
        return max([len(self.widths), *(len(line) for line in self.lines)])


def headings(*texts: str) -> Line:
    return [Styled(text, "heading") for text in texts]


def saved(sheets: Sequence[Sheet], footer: str) -> bytes:
    file = io.BytesIO()
    # Rows are written in order, so that a long recording need not fit in memory.
    with xlsxwriter.Workbook(
        file, {"constant_memory": True, "default_format_properties": _FONT}
    ) as book:
        book.set_properties({"author": WORKBOOK_CREATOR})
        writers = [_Writer(book, sheet) for sheet in sheets]
        allowed = [len(writer.page_ends) for writer in writers]
        for _ in range(sum(allowed) - MAX_PAGES):
            # The longest sheet gives way, and the summary and the calculation last of all.
            ranks = [(n > 1, not s.is_vital, n) for n, s in zip(allowed, sheets, strict=True)]
            allowed[ranks.index(max(ranks))] -= 1
        for writer, pages in zip(writers, allowed, strict=True):
            writer.write()
            writer.set_up_pages(pages, footer)
    return file.getvalue()


class _Writer:
    def __init__(self, book: Any, sheet: Sheet) -> None:
        self._book, self._sheet = book, sheet
        self._out = book.add_worksheet(sheet.name)
        self._formats: dict[tuple[str, str, bool], Any] = {}
        self._heights_pt = [self._height_pt(line) for line in sheet.lines]
        last_row = max((chart.row + CHART_ROWS for chart in sheet.charts), default=0)
        self._heights_pt += [_ROW_PT] * (last_row - len(sheet.lines))
        self._width = sheet.width(sheet.printed_from, sheet.columns - sheet.printed_from)
        self.page_ends = self._page_ends()

    def write(self) -> None:
        sheet, out = self._sheet, self._out
        for column in range(sheet.columns):
            out.set_column(column, column, sheet.width(column))
        if sheet.heading_lines:
            out.freeze_panes(sheet.heading_lines, 0)
        for row, line in enumerate(sheet.lines):
            out.set_row(row, self._heights_pt[row])
            column = 0
            for cell in self._styled(line):
                self._put(row, column, cell)
                column += cell.span
        for row, line in enumerate(sheet.data, len(sheet.lines)):
            for column, value in enumerate(line):
                if isinstance(value, str):
                    out.write_string(row, column, _safe(value), self._format("", value, False))
                elif value is not None:
                    out.write_number(row, column, value)
        for chart in sheet.charts:
            out.insert_chart(*chart.place[:2], self._chart(chart), {"x_offset": chart.place[2]})

    def set_up_pages(self, pages: int, footer: str) -> None:
        sheet, out, ends = self._sheet, self._out, self.page_ends[:pages]
        if self._width > _UPRIGHT_WIDTH:
            out.set_landscape()
        out.set_paper(9)  # A4
        out.set_margins(0.5, 0.5, 0.65, 0.65)
        out.fit_to_pages(1, 0)
        out.print_area(0, sheet.printed_from, ends[-1] - 1, sheet.columns - 1)
        out.set_h_pagebreaks(ends[:-1])
        if sheet.heading_lines and not sheet.printed_from:
            out.repeat_rows(0, sheet.heading_lines - 1)
        out.set_header(f"&L&B{_in_margin(sheet.title)}")
        cut = ": the rest is not printed" * (pages < len(self.page_ends))
        out.set_footer(f"&L&8 {_in_margin(footer)}&C&8&A{cut}&R&8&P / &N")

    def _page_ends(self) -> list[int]:
        """The row after each page's last. None ends within a chart, or within a short table."""
        sheet = self._sheet
        across_pt, down_pt = _UPRIGHT_PT if self._width <= _UPRIGHT_WIDTH else _SIDEWAYS_PT
        width_pt = 0.75 * (_CHARACTER_PX * self._width + 5 * (sheet.columns - sheet.printed_from))
        repeated_pt = sum(self._heights_pt[: sheet.heading_lines])
        room_pt = 0.97 * down_pt * max(width_pt / across_pt, 1) - repeated_pt
        starts = [0, *(row + 1 for row, line in enumerate(sheet.lines) if not line)]
        tables = [range(a, b) for a, b in pairwise([*starts, len(sheet.lines)]) if b - a < 20]
        blocks = tables + [range(chart.row, chart.row + CHART_ROWS) for chart in sheet.charts]
        tops = {row: block.start for block in blocks for row in block}
        ends, first = [], 0
        for row in range(len(self._heights_pt)):
            if row > first and sum(self._heights_pt[first : row + 1]) > room_pt:
                ends.append(first := top if (top := tops.get(row, row)) > first else row)
        return [*ends, len(self._heights_pt)]

    def _styled(self, line: Line) -> list[Styled]:
        """A line's lone text runs across the sheet."""
        cells = [cell if isinstance(cell, Styled) else Styled(cell) for cell in line]
        return [cells[0]._replace(span=self._sheet.columns)] if len(cells) == 1 else cells

    def _height_pt(self, line: Line) -> int:
        """No program fits a row to text that is wrapped across several cells."""
        rows, column = 1, 0
        for value, look, span in self._styled(line):
            width = self._sheet.width(column, span) * (1 if look else 1.05)
            if isinstance(value, str):
                rows = max(rows, sum(_rows_of(part, width) for part in value.split("\n")))
            rows = max(rows, 2) if look in ("title", "signature") else rows
            column += span
        return min(_ROW_PT * rows, 409)  # Excel's limit

    def _put(self, row: int, column: int, cell: Styled) -> None:
        value, out = cell.value, self._out
        look = self._format(cell.look, value, True)
        if cell.span > 1:
            out.merge_range(row, column, row, column + cell.span - 1, "", look)
        if isinstance(value, Formula) and value.is_known:
            text = value.text.replace(f"'{self._sheet.name}'!", "")
            written = f"{{={text}}}" if value.is_array else f"={text}"
            out.write_formula(row, column, written, look, value.value)
        elif isinstance(value, str) and value:
            out.write_string(row, column, _safe(value), look)
        elif isinstance(value, int | float) and math.isfinite(value):
            out.write_number(row, column, value, look)
        else:
            out.write_blank(row, column, None, look)

    def _format(self, look: str, value: Value, wraps: bool) -> Any:
        number = value.value if isinstance(value, Formula) else value
        shown = "General"
        if isinstance(value, str):
            shown = "quoted" if value.startswith(("=", "+", "-", "@")) else shown
        elif isinstance(number, float) and _is_long(number, 6 if look == "input" else 4):
            shown = "0." + "0" * min(max(3 - math.floor(math.log10(abs(number))), 1), 9)
        if (look, shown, wraps) not in self._formats:
            # With a quote in front, text stays text when its cell is edited.
            own = {"quote_prefix": True} if shown == "quoted" else {"num_format": shown}
            alike = {"text_wrap": wraps, "valign": "top", "align": "left"}
            self._formats[look, shown, wraps] = self._book.add_format(alike | own | _LOOKS[look])
        return self._formats[look, shown, wraps]

    def _chart(self, chart: NativeChart) -> Any:
        drawn = self._book.add_chart({"type": "scatter"})
        for name, x, y, look, _ in chart.curves:
            drawn.add_series({"name": _label(name), "categories": [*x], "values": [*y]} | look)
        title, x_label, y_label = map(_label, chart.labels)
        small = {"size": 9, "bold": False}
        grid = {"visible": True, "line": {"color": "#e8e8e8"}}
        axis = {"name_font": small, "major_gridlines": grid, "num_format": "General"}
        drawn.set_x_axis({"name": x_label, "label_position": "low"} | axis)
        drawn.set_y_axis({"name": y_label} | axis)
        drawn.set_title({"name": title, "name_font": small | {"bold": True}})
        hidden = [index for index, curve in enumerate(chart.curves) if not curve.is_in_key]
        drawn.set_legend({"position": "bottom", "delete_series": hidden, "font": small})
        drawn.set_size({"width": chart.place[3], "height": (CHART_ROWS * _ROW_PT - 6) / 0.75})
        return drawn


def _is_long(number: float, digits: int) -> bool:
    return math.isfinite(number) and float(f"{number:.{digits}g}") != number


def _rows_of(text: str, width: float) -> int:
    return len(textwrap.wrap(text, max(int(width), 1))) or 1


def _in_margin(text: str) -> str:
    return _safe(text)[:80].replace("&", "&&")


def _label(text: str) -> str:
    """In a chart, where the library would take "=" or "!" to mean a reference."""
    return _safe(text)[:200].replace("!", "\N{FULLWIDTH EXCLAMATION MARK}").lstrip("=")


def _safe(text: str) -> str:
    text = _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", text)
    return f" {text}" if text.startswith("<r>") else text  # which the library would take as XML
