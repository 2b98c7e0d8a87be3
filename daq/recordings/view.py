"""A replay's outcome and a file's inspection, as lines and tables for people."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from daq.core.session import Json, Recording
from daq.display.labels import FIGURES
from daq.display.units import in_units
from daq.recordings.files.common import counted, listed, printable, quoted
from daq.recordings.replay import figures_of

Part: TypeAlias = str | tuple[list[str], list[list[str]]]  # a line, or headings and rows

_MAIN = ("kla", "c_inf", "our")
_USES = {"series": "series named by", "unit": "units from", "status": "status from"}
_USES |= {"marks": "marks from"}
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}


class ReplaySummary:
    """Follows a replay's estimates, keeping the last, and the last of each run."""

    def __init__(self, recording: Recording, units: str = "metric") -> None:
        self._units = units
        self._recording = recording
        self._last: Json = {}
        self._runs: dict[int, Json] = {}

    def note(self, estimate: Json) -> None:
        self._last = estimate
        if estimate["run"] is not None:
            self._runs[estimate["run"]] = estimate

    @contextmanager
    def progress_bar(self, is_shown: bool) -> Iterator[Callable[[], None]]:
        """Yields what to call after each estimate."""
        from rich.console import Console
        from rich.progress import Progress

        first_s, last_s = self._recording.span_s
        console = Console(stderr=True)
        bar = Progress(console=console, transient=True, redirect_stdout=False)
        if not is_shown:
            yield lambda: None
            return
        with bar:
            task = bar.add_task("replay", total=last_s - first_s)
            yield lambda: bar.update(
                task,
                completed=self._last["elapsed_s"] - first_s,
                description=f"{self._last['phase']:<15} KLa {_brief(self._last['kla']):<12}",
            )

    def parts(self) -> Iterator[Part]:
        final = in_units(self._last, self._units)
        if not final:
            return
        end = " ".join(
            filter(None, (_clock(final["elapsed_s"]), final["time"] and f"({final['time']})"))
        )
        yield printable(
            f"{self._recording.name}, tank {final['tank']}, model {final['model']}: "
            f"at {end} the phase is {final['phase']}."
        )
        yield (
            ["Figure", "Value", "95 % interval", "Unit", "Status", "Basis"],
            [_figure_row(name, figure) for name, figure in figures_of(final).items()],
        )
        names = [FIGURES[name].label + f" ({final[name]['unit']})" for name in _MAIN]
        if len(self._runs) > 1 or (self._runs and final["run"] is None):
            rows = [
                [
                    str(run),
                    " to ".join(map(_clock, estimate["run_span_s"] or ())),
                    *_cells(estimate),
                ]
                for run, estimate in self._runs.items()
            ]
            yield ["Run", "Elapsed", *names], rows
        if len(final["probes"]) > 1:
            rows = [[printable(probe), *_cells(own)] for probe, own in final["probes"].items()]
            yield ["Probe", *names], rows
        yield from (printable(f"Warning: {warning}") for warning in final["warnings"])


def inspection_parts(name: str, described: Json) -> Iterator[Part]:
    facts = []
    if "sheet" in described:
        facts.append(f"sheet {quoted(described['sheet'])}")
    else:
        facts.append(
            f"separated by {_SEPARATORS.get(described['separator'], described['separator'])}"
        )
    if described["header_line"]:
        facts.append(f"header on line {described['header_line']}")
    facts.append("time from " + _names(described["time_columns"]))
    for use, told in _USES.items():
        if columns := [c["column"] for c in described["helper_columns"] if c["use"] == use]:
            facts.append(f"{told} {_names(columns)}")
    facts.append(f"lasts {_clock(described['duration_s'])}")
    if described["marks"]:
        facts.append(counted(described["marks"], "mark"))
    yield printable(f"{name}: {'; '.join(facts)}.")
    rows = [
        [
            printable(channel["column"]),
            channel["channel"],
            channel["unit"],
            str(channel["count"]),
            channel["first_time"]
            or (_clock(channel["first_elapsed_s"]) if channel["count"] else "-"),
            f"{channel['first_value']:.10g}" if channel["count"] else "-",
        ]
        for channel in described["channels"]
    ]
    yield ["Column", "Channel", "Unit", "Values", "First time", "First value"], rows
    if described["left_out"]:
        rows = [[printable(left["column"]), left["reason"]] for left in described["left_out"]]
        yield ["Left out", "Why"], rows


def _names(columns: list[str]) -> str:
    return " and ".join(map(quoted, columns)) if len(columns) < 3 else listed(columns, 3)


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:#.4g}"


def _interval(figure: Json) -> str:
    return "" if figure["low"] is None else f"{_number(figure['low'])} to {_number(figure['high'])}"


def _brief(figure: Json) -> str:
    return "-" if figure["value"] is None else f"{_number(figure['value'])} {figure['unit']}"


def _figure_row(name: str, figure: Json) -> list[str]:
    status = figure["status"] + (f" as of {figure['as_of']}" if figure.get("as_of") else "")
    basis = printable("; ".join(filter(None, (figure.get("method"), figure.get("reason")))))
    unit = "" if figure["unit"] == "1" else figure["unit"]
    return [FIGURES[name].label, _number(figure["value"]), _interval(figure), unit, status, basis]


def _cells(figures: Json) -> list[str]:
    return [
        f"{_number(figure['value'])} ({_interval(figure)}), {figure['status']}"
        if (figure := figures.get(name)) and figure["value"] is not None
        else "-"
        for name in _MAIN
    ]


def _clock(elapsed_s: float) -> str:
    minutes, seconds = divmod(round(abs(elapsed_s)), 60)
    return f"{'-' if elapsed_s < 0 else ''}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
