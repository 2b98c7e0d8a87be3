"""A report as its client reads it, on a page or in a workbook."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import NamedTuple

from daq.config.tank import UNDESCRIBED_TANK
from daq.core.notes import code_of
from daq.core.session import iso_time
from daq.display.labels import TERMS
from daq.reports.analysis.budget import SOURCES, shares, unstated
from daq.reports.analysis.guarantees import Standing
from daq.reports.model import ON_LEE, Cell, Figures, Hypothesis, Report, ReportTable, Row
from daq.reports.render.formatting import Wording
from daq.reports.render.plain import name_of, plain
from daq.science.uncertainty import Measurand

_MODELS = {"asce": "ASCE", "lee": "Lee"}
_ERRORS = {
    "volume": "the volume",
    "air_flow": "the air flow meter",
    "power": "the power meter",
    "do": "the probes' calibration",
}
_JOB = {"number": "Report number", "power_basis": "Power"}
_ISSUE = {"Report": "number", "revision": "revision"}
_POWER = {"wire": "At the wire", "shaft": "At the shaft", "delivered": "As delivered to the air"}
_CAVEAT = (
    "The methods and limits are taken from published accounts of the standards, not from their "
    "texts, and this report certifies nothing."
)


class Part(NamedTuple):
    """The body of a report, or its appendix."""

    summary: str
    results: Figures
    tables: list[ReportTable]
    warnings: list[str]
    method: list[str]
    footnote: str


@dataclass(frozen=True)
class Document:
    report: Report
    say: Wording
    body: Part
    appendix: Part | None

    @classmethod
    def of(cls, report: Report, say: Wording) -> "Document":
        lee = report.lee or Hypothesis((), (), is_model=True)
        warnings = say.warnings(report)
        if lee.is_model:
            method = [*report.method, *lee.method, _CAVEAT]
            summary, results, tables = report.full_summary, report.results, report.tables
            whole = _part(say, summary, results, tables, warnings, method)
            return cls(report, say, whole, None)
        on_lee = [text for text in warnings if code_of(text) == ON_LEE]
        body = _part(
            say,
            report.summary,
            {key: number for key, number in report.results.items() if key not in lee.figures},
            [_without_lee(table, lee) for table in report.tables],
            [text for text in warnings if text not in on_lee],
            [*report.method, _CAVEAT],
        )
        results = {key: report.results[key] for key in lee.figures if key in report.results}
        tables = [
            table._replace(title=f"{table.title}, under both models")
            for table in report.tables
            if any("model" in row for row in table.rows)
        ]
        appendix = _part(say, lee.finding, results, tables, on_lee, lee.method)
        return cls(report, say, body, appendix if appendix.results else None)

    @property
    def headline(self) -> list[str]:
        chief = list(self.report.results)[: self.report.headline]
        fitted = [key for key, number in self.body.results.items() if number.sd]
        return [key for key in chief if key in self.body.results] or fitted[:2]

    @property
    def undetermined(self) -> str:
        """Said only where none of the chief figures is there, so that no other passes for them."""
        chief = list(self.report.results)[: self.report.headline]
        if any(key in self.body.results for key in chief):
            return ""
        return f"This test did not determine {TERMS[chief[0]].label}."

    @property
    def guarantees(self) -> list[Standing]:
        return [each for each in self.report.guarantees if each.applies]

    @property
    def rates(self) -> list[ReportTable]:
        return list(map(tidied, self.report.opening_tables))

    @property
    def results_footnote(self) -> str:
        """Of the figures on the first page."""
        rates = [cell for table in self.rates for row in table.rows for cell in row.values()]
        guaranteed = (each.result for each in self.guarantees)
        return _footnote(self.say, [*guaranteed, *(rates or self.body.results.values())])

    @property
    def issue(self) -> str:
        """The report's number and revision, for every page."""
        job = self.report.job
        parts = (f"{word} {job[key]}" for word, key in _ISSUE.items() if key in job)
        return " ".join(", ".join(parts).split())

    @property
    def signatories(self) -> dict[str, str]:
        job = self.report.job
        return {"Tested by": job.get("operator", ""), "Witnessed by": job.get("witness", "")}

    @property
    def job(self) -> dict[str, str]:
        facts = {_JOB.get(key, key.capitalize()): text for key, text in self.report.job.items()}
        if "Power" in facts:
            facts["Power"] = _POWER[facts["Power"]]
        elif self.report.runs and self.report.results["sae"].known:
            facts["Power"] = "Not stated whether at the wire or the shaft"
        notes = {"Notes": facts.pop("Notes")} if "Notes" in facts else {}
        sources, tank = self.report.record("sources").rows, str(self.report.tank["name"])
        names = dict.fromkeys(str(row["session_name"] or "") for row in sources)
        facts |= {
            "Tank": tank if tank != UNDESCRIBED_TANK.name else "",
            "Session": ", ".join(filter(None, names)),
            "Date (UTC)": self.dates,
            "Conditions": " · ".join(
                f"{TERMS[key].label} {self.say.amount(fact.value, TERMS[key].unit)}"
                for key, fact in self.report.tank.items()
                if isinstance(fact, Measurand) and (fact.value or key != "inflow")
            ),
            "Stated": " · ".join(
                f"{name_of(name)} {text}"
                for name, text in self.report.given.items()
                if name not in self.report.tank
            ),
        }
        return {label: text for label, text in (facts | notes).items() if text}

    @property
    def dates(self) -> str:
        rows = self.report.record("sources").rows
        days = sorted({str(row["started"])[:10] for row in rows if row["started"]})
        return " to ".join(dict.fromkeys(days[:1] + days[-1:]))

    @property
    def budget(self) -> tuple[list[str], list[tuple[str, dict[str, tuple[float, float]], float]]]:
        """The sources of error, and for each figure their half-widths, shares and sum."""
        say, report = self.say, self.report
        figures = {
            f"{say.subject(each.guarantee)}, as judged": each.result for each in self.guarantees
        }
        of_runs = f" of {say.runs_at(report.points[0])}" if len(report.points) > 1 else ""
        figures |= {TERMS[key].label + of_runs: self.body.results[key] for key in self.headline}
        found, names = shares(figures), {}
        for source, name in SOURCES.items():
            if any(each.source == source for each in found):
                pct = report.stated.pct(source)
                names[source] = f"{name}, ± {pct:g} %" if pct else name
        cells: dict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
        for figure, source, half_width_pct, share_pct in found:
            cells[figure][names[source]] = half_width_pct, share_pct
        rows = [(f, own, 100 * figures[f].relative_half_width) for f, own in cells.items()]
        return list(names.values()), rows

    @property
    def not_covered(self) -> str:
        names = [_ERRORS[key] for key in unstated(self.report.stated, self.report.results)]
        if not names:
            return ""
        listed = " or ".join(filter(None, (", ".join(names[:-1]), names[-1])))
        return f"No uncertainty was stated for {listed}, so the intervals do not allow for any."

    @property
    def not_checked(self) -> str:
        names = [check.name for check in self.report.checks if not check.found.known]
        return f"The data did not allow these checks: {'; '.join(names)}." if names else ""

    @property
    def origin(self) -> str:
        made = self.say.cell("time", iso_time(time.time()))
        return (
            f"Made by oxydaq {version('oxydaq')} on {made} UTC. Each hash is of the readings and "
            "marks as they were used, after any calibration."
        )

    def record(self, key: str) -> ReportTable:
        table = self.report.record(key)
        if key == "corrections":
            unsaid: Row = {"reason": "None was given"}
            rows = [{**row, **unsaid} if row["reason"] == "" else row for row in table.rows]
            table = table._replace(rows=rows)
        return tidied(table)


def _part(
    say: Wording,
    summary: str,
    results: Figures,
    tables: Sequence[ReportTable],
    warnings: Sequence[str],
    method: Sequence[str],
) -> Part:
    results = {key: number for key, number in results.items() if number.known}
    tables = [tidied(table) for table in tables]
    tables = [table for table in tables if _has_figures(table) or (table.note and not table.rows)]
    cells = [cell for table in tables for row in table.rows for cell in row.values()]
    return Part(
        plain(summary),
        results,
        tables,
        list(dict.fromkeys(map(plain, warnings))),
        list(map(plain, method)),
        _footnote(say, [*results.values(), *cells]),
    )


def _footnote(say: Wording, cells: Sequence[Cell]) -> str:
    numbers = (cell for cell in cells if isinstance(cell, Measurand))
    return say.footnote(replace(each, assumes=tuple(map(plain, each.assumes))) for each in numbers)


def _without_lee(table: ReportTable, lee: Hypothesis) -> ReportTable:
    rows = [row for row in table.rows if row.get("model") != "lee"]
    return _with_columns(table._replace(rows=rows), lambda key: key not in ("model", *lee.figures))


def tidied(table: ReportTable) -> ReportTable:
    """Less the columns that have nothing in them."""
    rows: list[Row] = [
        {**row, "model": _MODELS[str(row["model"])]} if "model" in row else row
        for row in table.rows
    ]
    filled = {key for row in rows for key, cell in row.items() if _is_filled(cell)}
    filled -= {"session", "session_from_s"}  # by which the live page knows a run
    return _with_columns(table._replace(rows=rows, note=plain(table.note)), filled.__contains__)


def _with_columns(table: ReportTable, is_kept: Callable[[str], bool]) -> ReportTable:
    """Every row gets every key, in the order of the fullest."""
    by_length = sorted(table.rows, key=len, reverse=True)
    keys = [key for key in dict.fromkeys(key for row in by_length for key in row) if is_kept(key)]
    return table._replace(rows=[{key: row.get(key) for key in keys} for row in table.rows])


def _has_figures(table: ReportTable) -> bool:
    return any(isinstance(cell, Measurand) for row in table.rows for cell in row.values())


def _is_filled(cell: Cell) -> bool:
    return cell.known if isinstance(cell, Measurand) else cell not in (None, "")
