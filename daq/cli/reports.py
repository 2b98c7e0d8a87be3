"""fit and report, and the options that calc shares with them."""

from collections import Counter
from collections.abc import Callable
from enum import StrEnum
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from daq.cli.options import (
    Altitude,
    AsJson,
    OptionalConfigFile,
    print_json,
    print_table,
    tell,
    tell_notes,
)
from daq.cli.recordings import with_source_options
from daq.core.errors import InputError
from daq.display.terminal import printable
from daq.recordings.options import NO_OPTIONS, FileOptions

if TYPE_CHECKING:
    from daq.reports.inputs import Exclusion
    from daq.reports.model import Report

app = typer.Typer()

_ON_A_RUN_SHEET = ("air_flow", "power", "pressure", "temperature")


class ReportKind(StrEnum):
    CLEAN_WATER = "clean-water"
    PROCESS = "process"
    OFFGAS = "offgas"
    OUR = "our"
    ALPHA = "alpha"
    RESPIROGRAM = "respirogram"


class Units(StrEnum):
    METRIC = "metric"
    US = "us"


def option(explanation: str, *flag: str) -> Any:
    return typer.Option(*flag, metavar="VALUE", help=explanation)


def _output(explanation: str) -> Any:
    return typer.Option("-o", "--output", metavar="FILE", help=explanation)


class EachOptionOnce(TyperCommand):
    """Refuses a repeated option that takes one value, of which Typer would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, order = self.make_parser(ctx).parse_args(list(args))
        for given, times in Counter(order).items():
            if times > 1 and not given.multiple and not getattr(given, "is_flag", False):
                on_sheet = ctx.info_name == "report" and given.name in _ON_A_RUN_SHEET
                advice = "; for a value for each run, use --run-sheet" * on_sheet
                raise InputError(f"{given.opts[-1]} is given {times} times, but takes one{advice}")
        # The order of the exclusions is that of their reasons.
        ctx.meta["exclusions"] = [p.name for p in order if str(p.name).startswith("exclude_")]
        return super().parse_args(ctx, args)


Text = str | None
ShownUnits = Annotated[Units | None, typer.Option(help="The units to show. JSON is always metric.")]
Temperature = Annotated[Text, option('The water temperature, such as "15 degC".')]
Pressure = Annotated[Text, option("The barometric pressure; 1 atm by default.")]
Depth = Annotated[Text, option('The depth of the diffusers, such as "4.5 m".')]
Volume = Annotated[Text, option('The volume of water, such as "500 m3".')]
Our = Annotated[Text, option('The uptake rate, such as "30 mg/L/h".')]
Vss = Annotated[Text, option('Volatile suspended solids, such as "2.5 g/L".')]
Yield = Annotated[Text, option("The share of COD that becomes biomass, such as 0.67.", "--yield")]
AirFlow = Annotated[Text, option('The air flow, such as "500 Nm3/h" or "300 scfm".')]


@app.command(cls=EachOptionOnce)
@with_source_options
def fit(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file, a session id or last.")],
    all_points: Annotated[
        bool, typer.Option("--all-points", help="Fit every reading, even the lowest.")
    ] = False,
    c_inf: Annotated[Text, option('Fix the plateau, such as "8.9 mg/L".')] = None,
    config_file: OptionalConfigFile = None,
    output: Annotated[
        Path | None, _output("Draw the curve and its residuals: .png or .svg.")
    ] = None,
    as_json: AsJson = False,
    options: FileOptions = NO_OPTIONS,
) -> None:
    """Fit one DO curve: KLa, C*∞ and C0."""
    from daq.config.file import load_config
    from daq.recordings.source import open_source, settings_for
    from daq.reports.analysis.source import Source
    from daq.reports.kinds.fit import MEANING, fit_curve
    from daq.reports.render.output import picture_form, write
    from daq.service.client import catch_up

    config = load_config(config_file)
    tell_notes(catch_up(config))
    form = picture_form(output) if output else ""
    recording = open_source(file, config, options)
    tell_notes(recording.notes)
    source = Source(recording, settings_for(recording, config))
    curve = fit_curve(source, all_points, c_inf)
    if output:
        from daq.reports.render.charts import picture

        write(output, picture(curve.chart(source), curve.caption, form))
    if as_json:
        print_json(curve.as_json())
        return
    print_table(["", "Value", "95 % interval", "Unit", "Status"], curve.rows())
    print(f"\n{curve.summary}\n{MEANING}")
    for warning in curve.warnings:
        tell(f"warning: {warning}")
    if output:
        print(f"\nWrote {output}")


@app.command(cls=EachOptionOnce)
@with_source_options
def report(
    context: typer.Context,
    kind: Annotated[ReportKind, typer.Argument(metavar="KIND", help="The kind of test.")],
    sources: Annotated[
        list[str], typer.Argument(metavar="SOURCE", help="Session ids, last, or files.")
    ],
    config_file: OptionalConfigFile = None,
    output: Annotated[
        Path | None,
        _output("A report (.html) or a workbook (.xlsx). By default, a new .html file."),
    ] = None,
    as_json: AsJson = False,
    units: ShownUnits = None,
    volume: Volume = None,
    temperature: Temperature = None,
    pressure: Pressure = None,
    altitude: Altitude = None,
    air_flow: AirFlow = None,
    power: Annotated[Text, option('The power of the blower or aerator, such as "36 kW".')] = None,
    depth: Depth = None,
    run_sheet: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Each run's air flow, power, pressure, temperature and TDS: CSV or a workbook.",
        ),
    ] = None,
    exclude_run: Annotated[
        list[int] | None, typer.Option(metavar="N", help="Leave out a run. May be repeated.")
    ] = None,
    exclude_probe: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Leave out a probe. May be repeated.")
    ] = None,
    reason: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TEXT", help="Why something is left out. Give one reason, or one for each."
        ),
    ] = None,
    our: Annotated[
        Text, option('Process and alpha reports: OUR from a bottle test, such as "19 mg/L/h".')
    ] = None,
    blank: Annotated[
        list[str] | None,
        option(
            "OUR reports: the blank to subtract, as a rate, a probe's name, a session or a file."
        ),
    ] = None,
    dilution: Annotated[
        list[str] | None,
        option("OUR reports and respirograms: total volume / sample volume. May be repeated."),
    ] = None,
    vss: Vss = None,
    kla: Annotated[Text, option('Respirograms: the vessel\'s KLa, such as "20 1/h".')] = None,
    cod_standard: Annotated[
        Text, option("Respirograms: the COD that a known dose gives in the vessel.")
    ] = None,
    yield_: Yield = None,
    cod: Annotated[Text, option("Respirograms: the sample's total COD.")] = None,
    sample_do: Annotated[Text, option("Respirograms: the sample's DO as it is added.")] = None,
    options: FileOptions = NO_OPTIONS,
) -> None:
    """Write a test report, as an HTML file or a workbook."""
    from daq.cli.progress import Progress
    from daq.config.file import load_config
    from daq.recordings.run_sheet import RunSheet, read_run_sheet
    from daq.recordings.source import is_session, open_tests
    from daq.reports.build import build_report, tank_of
    from daq.reports.inputs import TypedValues
    from daq.reports.render.output import new_path, report_form, write
    from daq.service.client import catch_up

    sheet = read_run_sheet(run_sheet) if run_sheet else RunSheet({}, [])
    tell_notes(sheet.notes)
    sources = [each for each in sources if Path(each) != run_sheet] or sources  # as from *.csv
    inputs = TypedValues(
        {"volume": volume, "temperature": temperature, "pressure": pressure, "altitude": altitude}
        | {"air_flow": air_flow, "power": power, "depth": depth}
        | {"our": our, "blank": blank, "dilution": dilution, "vss": vss, "kla": kla}
        | {"cod_standard": cod_standard, "yield": yield_, "cod": cod, "sample_do": sample_do},
        _exclusions(context, exclude_run or [], exclude_probe or [], reason or []),
        sheet.rows,
    )
    config = load_config(config_file)
    form = report_form(output) if output else "html"
    if output and output.suffix.lower() not in ("", ".html", ".htm", ".xlsx"):
        tell(f"warning: {output} will be HTML whatever its name; a browser prints that as a PDF")
    shown = units or config.report.units
    for doubt in config.doubts:
        tell(f"warning: {doubt}")
    tell_notes(catch_up(config))

    def facts_of(source: str) -> dict[str, float]:
        return tank_of(kind, None if is_session(source) else Path(source), config.report, inputs)

    with Progress(f"Opening {', '.join(sources)[:60]}"):
        recordings = list(open_tests(sources, config, options, facts_of))
    notes = dict.fromkeys(note for each in recordings for note in each.notes)
    tell_notes(f"{', '.join(r.name for r in recordings if n in r.notes)}: {n}" for n in notes)
    with Progress("Reading") as progress:
        made = build_report(kind, list(map(progress.following, recordings)), config, inputs)
        if output or not as_json:
            output = output or new_path(kind)
            write(output, _rendered(made, form, shown, progress.show))
    show_report(made, as_json, shown)
    if not as_json:
        print(f"\nWrote {output}")


def _exclusions(
    context: typer.Context, runs: list[int], probes: list[str], reasons: list[str]
) -> list["Exclusion"]:
    from daq.reports.inputs import Exclusion

    order = context.meta["exclusions"]
    places = [i for flag in ("run", "probe") for i, f in enumerate(order) if f.endswith(flag)]
    named = [Exclusion("run", str(run)) for run in runs] + [Exclusion("probe", p) for p in probes]
    if len(places) == len(named):
        named = [each for _, each in sorted(zip(places, named, strict=True))]
    if reasons and not named:
        raise InputError("--reason: goes with --exclude-run or --exclude-probe")
    if len(reasons) not in (0, 1, len(named)):
        raise InputError(
            f"--reason is given {len(reasons)} times, for {len(named)} left out: "
            "give it once for them all, or once for each"
        )
    if named and not reasons:
        tell("note: the report will say that no reason was given; add one with --reason")
    each_reason = zip(named, cycle(reasons or [""]))
    return list(dict.fromkeys(each._replace(reason=why.strip()) for each, why in each_reason))


def _rendered(made: "Report", form: str, units: str, progress: Callable[[str], None]) -> bytes:
    from daq.reports.render.formatting import Wording

    if form == "xlsx":
        from daq.reports.render.workbook import workbook

        return workbook(made, Wording(units), progress)
    from daq.reports.render.page import render

    return render(made, Wording(units), progress).encode(errors="replace")


def show_report(made: "Report", as_json: bool, units: str) -> None:
    from daq.reports.render.document import tidied
    from daq.reports.render.formatting import Wording

    if as_json:
        print_json(made.as_json() | {"warnings": Wording().warnings(made)})
        tell_notes(made.hints)
        return
    wording = Wording(units)
    if guarantees := [each for each in made.guarantees if each.applies]:
        rows = [
            [wording.guaranteed(each.guarantee), *wording.outcome(each), each.verdict]
            for each in guarantees
        ]
        print_table(["Guaranteed", "Result", "95 % interval", "Verdict"], rows)
        print("".join(f"\n{line}" for each in guarantees for line in wording.working(each)), "\n")
    for table in map(tidied, made.opening_tables):
        rows = [[wording.cell(key, cell) for key, cell in row.items()] for row in table.rows]
        print_table(list(map(wording.heading, table.rows[0])), rows, table.title)
        print()
    title = wording.of_results(made) if made.opening_tables else made.title
    print_table(["", "Value", "Unit"], wording.rows(made.results), title)
    for note in filter(None, (wording.footnote(made.results.values()), made.full_summary)):
        print(f"\n{printable(note)}")
    for row in made.record("corrections").rows if made.records else ():
        print(printable(f"{row['what']}: {row['reason'] or 'no reason was given'}"))
    for warning in wording.warnings(made):
        tell(f"warning: {warning}")
    tell_notes(made.hints)
