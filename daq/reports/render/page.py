"""A report as one self-contained HTML page."""

from collections.abc import Callable

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from daq.display.labels import TERMS
from daq.reports.model import Report, ReportTable
from daq.reports.render.charts import draw
from daq.reports.render.document import Document
from daq.reports.render.formatting import Wording

MAX_CHARTS = 40
MAX_LOG_ENTRIES = 500

_TEMPLATES = Environment(
    loader=PackageLoader("daq.reports.render", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(
    report: Report, wording: Wording, progress: Callable[[str], None] = lambda _: None
) -> str:
    charts, shown = [], report.charts[:MAX_CHARTS]
    for index, chart in enumerate(shown):
        progress(f"Drawing chart {index + 1} of {len(shown)}")
        # Matplotlib escapes the text that it puts in an SVG.
        charts.append((chart.title, Markup(draw(chart, wording, f"chart{index}"))))
    small = [
        (chart, Markup(draw(chart, wording, f"rate{index}", is_small=True)))
        for index, chart in enumerate(report.rate_charts.values())
    ]
    document = Document.of(report, wording)
    return (
        _TEMPLATES.get_template("report.html")
        .render(
            report=report,
            document=document,
            charts=charts,
            rate_charts=small,
            # As escapes, so that nothing in it can end a style sheet's string.
            issue_css="".join(f"\\{ord(letter):06x}" for letter in document.issue),
            log=_shortened(document.record("log")),
            terms=TERMS,
            say=wording,
            columns=_columns,
        )
        .lstrip()
    )


def _shortened(log: ReportTable) -> ReportTable:
    if len(log.rows) <= MAX_LOG_ENTRIES:
        return log
    note = f"These are the first {MAX_LOG_ENTRIES} of {len(log.rows)} entries."
    return log._replace(rows=log.rows[:MAX_LOG_ENTRIES], note=note)


def _columns(table: ReportTable) -> dict[str, bool]:
    """Whether each holds numbers."""
    keys = table.rows[0] if table.rows else ()
    return {key: not any(isinstance(row[key], str) for row in table.rows) for key in keys}
