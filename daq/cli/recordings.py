"""replay, inspect, export and import."""

import errno
import functools
import inspect
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.options import (
    AsJson,
    ConfigFile,
    OptionalConfigFile,
    print_json,
    print_table,
    tell_notes,
)
from daq.core.errors import InputError, OxydaqError
from daq.recordings.options import NO_OPTIONS, FileOptions

if TYPE_CHECKING:
    from daq.core.session import Json

app = typer.Typer()

Command = Callable[..., None]


def _text(flag: str, metavar: str, explanation: str) -> Any:
    return Annotated[str | None, typer.Option(flag, metavar=metavar, help=explanation)]


_FILE_OPTIONS = {
    "columns": Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="NAMES=QUANTITY[:UNIT]",
            help='Say what columns contain, such as "O2=do:mg/L", "a..p=do:mg/L" or "3=ignore".',
        ),
    ],
    "time_unit": _text(
        "--time-unit",
        "UNIT",
        "The time column's unit: ms, s, min, h, d, day-fraction, epoch or excel.",
    ),
    "time_format": _text("--time-format", "FORMAT", 'How times are written, as "%d.%m.%y %H%M%S".'),
    "date_order": _text("--date-order", "ORDER", "The order of a date: dmy, mdy or ymd."),
    "zone": _text("--zone", "ZONE", "The file's time zone, such as Europe/Berlin or UTC-5."),
    "decimal": _text("--decimal", "MARK", "The decimal mark: point or comma."),
    "encoding": _text("--encoding", "NAME", "The file's text encoding, such as cp1251."),
    "sheet": _text("--sheet", "NAME", "The sheet of a workbook."),
    "lines": _text("--lines", "FIRST-LAST", "Read only these lines, such as 2-150."),
}
_RANGE_OPTIONS = {
    "start": _text("--from", "TIME", 'Start at an elapsed time ("10 min") or an ISO time.'),
    "end": _text("--to", "TIME", "End at an elapsed time or an ISO time."),
}
_CALIBRATION_OPTION = {
    "calibration": _text(
        "--calibration",
        "ID",
        "The calibration to apply to a session: live (the one used at the time, and the default), "
        "none, or an id from `oxydaq calibrate list`.",
    )
}
_CONFIG_OPTION = {
    "current_config": Annotated[
        bool,
        typer.Option(
            "--current-config", help="Use the config as it is now, not as the session ran with it."
        ),
    ]
}


def _with_options(added: dict[str, Any]) -> Callable[[Command], Command]:
    """Gives a command these options, which reach it as its parameter `options: FileOptions`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(**arguments: Any) -> None:
            given = {name: value for name in added if (value := arguments.pop(name))}
            given["columns"] = tuple(given.get("columns", ()))
            command(**arguments, options=FileOptions(**given))

        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [parameter for parameter in own if parameter.name != "options"] + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in added.items()
        ]
        gather.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gather.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return gather

    return decorate


with_source_options = _with_options(
    _RANGE_OPTIONS | _CALIBRATION_OPTION | _CONFIG_OPTION | _FILE_OPTIONS
)
LoggerPath = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, TSV, text, xlsx, xls or ods.")
]


@app.command()
@with_source_options
def replay(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A session id, last, or a file.")],
    config_file: OptionalConfigFile = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", help="Run at N times real time, not as fast as possible."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="The oxygen balance: asce or lee.")
    ] = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Publish over MQTT, marked as a replay.")
    ] = False,
    web: Annotated[bool, typer.Option("--web", help="Serve the live page.")] = False,
    as_json: AsJson = False,
    options: FileOptions = NO_OPTIONS,
) -> None:
    """Run a session or a logger file through the estimator."""
    from daq.config.file import load_config
    from daq.recordings.replay import JsonLines, with_model
    from daq.recordings.replay import replay as estimates_of
    from daq.recordings.source import notes_on, open_source, settings_for
    from daq.recordings.view import ReplaySummary
    from daq.service.client import catch_up

    if speed is not None and not 0 < speed < float("inf"):
        raise InputError("--speed: must be a number above zero")
    config = load_config(config_file)
    tell_notes(catch_up(config))
    recording = open_source(source, config, options)
    settings = with_model(settings_for(recording, config), model)
    tell_notes(notes_on(recording))
    if "tank" not in recording.snapshot | config.snapshot:
        tell_notes(["with no [tank], this is taken to be process water; give a config with -c"])
    summary = ReplaySummary(recording, config.report.units)
    is_quiet = web or not sys.stderr.isatty() or (as_json and sys.stdout.isatty())

    lines = JsonLines()
    with _until_the_pipe_closes():
        with summary.progress_bar(is_shown=not is_quiet) as advance:

            def take(estimate: "Json") -> None:
                summary.note(estimate)
                advance()
                if as_json:
                    print(lines.line(estimate), flush=True)

            if publish or web:
                from daq.service.replay_source import replay_through_daemon

                replay_through_daemon(
                    recording,
                    config,
                    settings,
                    speed=speed,
                    publish=publish,
                    web=web,
                    on_estimate=take,
                )
            else:
                for estimate in estimates_of(recording, settings, speed):
                    take(estimate.as_json())
        if not as_json:
            _show(summary.parts())


@app.command("inspect")
@_with_options(_FILE_OPTIONS)
def inspect_file(
    path: LoggerPath, as_json: AsJson = False, options: FileOptions = NO_OPTIONS
) -> None:
    """Show how a logger file is understood."""
    from daq.recordings.files.reader import read_file
    from daq.recordings.inspection import describe
    from daq.recordings.view import inspection_parts

    described = describe(read_file(path, options))
    with _until_the_pipe_closes():
        if as_json:
            print_json(described)
        else:
            _show(inspection_parts(path.name, described))
    tell_notes(described["notes"])


@app.command()
@_with_options(_RANGE_OPTIONS | _CALIBRATION_OPTION)
def export(
    config_file: ConfigFile,
    session: Annotated[
        str, typer.Argument(metavar="SESSION", help="A session id, or last.")
    ] = "last",
    long: Annotated[bool, typer.Option("--long", help="Give a row for each reading.")] = False,
    estimates: Annotated[
        bool, typer.Option("--estimates", help="Export the estimates instead of the readings.")
    ] = False,
    every: Annotated[
        str | None, typer.Option(metavar="TIME", help='Give a row at this interval, such as "1 s".')
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .csv or .xlsx file to write."),
    ] = None,
    options: FileOptions = NO_OPTIONS,
) -> None:
    """Write a session as CSV on stdout, or as a CSV or xlsx file."""
    from daq.config.file import load_config
    from daq.recordings.export import csv_chunks, session_rows, write_file
    from daq.service.client import catch_up

    config = load_config(config_file)
    tell_notes(catch_up(config))
    rows, notes = session_rows(
        config.storage.path, session, options, long=long, estimates=estimates, every=every
    )
    tell_notes(notes)
    if output:
        write_file(rows, output, "estimates" if estimates else "readings")
        return
    with _until_the_pipe_closes():
        sys.stdout.buffer.writelines(chunk.encode() for chunk in csv_chunks(rows))


@app.command("import")
@_with_options(_RANGE_OPTIONS | _FILE_OPTIONS)
def import_file(
    path: LoggerPath,
    config_file: ConfigFile,
    name: Annotated[
        str | None, typer.Option(help="The session's name. By default, the file's.")
    ] = None,
    as_json: AsJson = False,
    options: FileOptions = NO_OPTIONS,
) -> None:
    """Store a logger file as a session."""
    from daq.config.file import load_config
    from daq.recordings.source import open_file
    from daq.store.importing import import_recording

    config = load_config(config_file)
    recording = open_file(path, config, options)
    tell_notes(recording.notes)
    session = import_recording(config.storage, recording, name=name, snapshot=config.snapshot)
    if as_json:
        print_json({"session": session})
    else:
        print(f"Imported as session {session}.")


def _show(parts: Iterable[str | tuple[list[str], list[list[str]]]]) -> None:
    for part in parts:
        if isinstance(part, str):
            print(part)
        else:
            print()
            print_table(*part)


@contextmanager
def _until_the_pipe_closes() -> Iterator[None]:
    """A reader that has seen enough, such as `head`, is no failure."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC, errno.EDQUOT):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
        if error.errno != errno.EPIPE:
            raise OxydaqError(f"the output cannot be written: {error.strerror}") from None
