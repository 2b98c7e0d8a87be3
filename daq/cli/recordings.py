"""replay, inspect, export and import."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from daq.cli.options import AsJson, OptionalConfigFile, print_json, tell
from daq.recordings.options import NO_OPTIONS, FileOptions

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
            help='What columns hold, such as "O2=do:mg/L", "a..p=do:mg/L" or "3=ignore".',
        ),
    ],
    "time_unit": _text("--time-unit", "UNIT", "ms, s, min, h, d, day-fraction, epoch or excel."),
    "date_order": _text("--date-order", "ORDER", "dmy, mdy or ymd."),
    "zone": _text("--zone", "ZONE", "The file's time zone, such as Europe/Berlin or UTC-5."),
    "decimal": _text("--decimal", "MARK", "point or comma."),
    "encoding": _text("--encoding", "NAME", "The file's code page, such as cp1251."),
    "sheet": _text("--sheet", "NAME", "The sheet of a workbook."),
    "lines": _text("--lines", "FIRST-LAST", "Take data from these lines only."),
}
_RANGE_OPTIONS = {
    "start": _text("--from", "TIME", 'Start at an elapsed time ("10 min") or an ISO time.'),
    "end": _text("--to", "TIME", "End at an elapsed time or an ISO time."),
}
_CALIBRATION_OPTION = {
    "calibration": _text("--calibration", "ID", "For a session: live (default), none or an id.")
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


@app.command()
@with_source_options
def replay(
    source: Annotated[str, typer.Argument(help="A session id, last, or a file.")],
    config_file: OptionalConfigFile = None,
    as_json: AsJson = False,
    options: FileOptions = NO_OPTIONS,
) -> None:
    """Run a session or a logger file through the estimator."""
    from daq.config.file import load_config
    from daq.estimator.rolling import Estimator
    from daq.recordings.source import open_source, settings_for

    config = load_config(config_file)
    recording = open_source(source, config, options)
    for note in recording.notes:
        tell(f"note: {note}")
    estimator = Estimator(settings_for(recording, config), recording.timeline, recording.earlier)
    for estimate in estimator.feed(recording.items()):
        if as_json:
            print_json(estimate.as_json())
    print_json(estimator.finish().as_json())
