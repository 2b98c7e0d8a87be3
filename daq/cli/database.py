"""sessions, backup and calibrate: the commands that work on the database."""

import time
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import (
    Altitude,
    AsJson,
    ConfigFile,
    print_json,
    print_table,
    quantity,
    tell,
    tell_notes,
    user_name,
)
from daq.core.errors import InputError, OxydaqError

app = typer.Typer()
calibrate = typer.Typer(no_args_is_help=True)
app.add_typer(
    calibrate,
    name="calibrate",
    help="Calibrate a DO probe or an off-gas analyser. The instrument itself is not changed.",
)

Sensor = Annotated[
    str, typer.Argument(metavar="DEVICE", help="A device such as do1, or a channel such as do1.do.")
]
Raw = Annotated[
    str | None,
    typer.Option(
        metavar="VALUE",
        help="What it read before any calibration, with a unit. "
        "By default, the settled value of its latest stored readings.",
    ),
]
Note = Annotated[str, typer.Option(metavar="TEXT", help="A remark to keep with the calibration.")]

_DOUBTFUL_AIR_GAIN = 1.01


@app.command()
def sessions(config_file: ConfigFile, as_json: AsJson = False) -> None:
    """List the stored sessions."""
    from datetime import timedelta

    from daq.config.file import load_config
    from daq.store.reader import Reader

    path = load_config(config_file).storage.path
    found = Reader(path).sessions()
    if as_json:
        print_json([session.as_json() for session in found])
    elif not found:
        print(f"Nothing has been logged to {path} yet.")
    else:
        rows = [
            [
                str(session.id),
                session.name,
                _to_the_second(session.started),
                str(timedelta(seconds=round(session.duration_s))),
                f"{session.readings:,}",
                session.ended or "running",
            ]
            for session in found
        ]
        print_table(["Session", "Name", "Started (UTC)", "Length", "Readings", "State"], rows)


@app.command()
def backup(
    destination: Annotated[
        str, typer.Argument(metavar="DEST", help="A new file, or a folder to put a dated one in.")
    ],
    config_file: ConfigFile,
) -> None:
    """Copy the database safely, even while the daemon logs."""
    from daq.config.file import load_config
    from daq.service.client import catch_up
    from daq.store.backup import back_up

    if destination.endswith("/") and not Path(destination).is_dir():
        raise InputError(f"{destination}: no such folder")
    config = load_config(config_file)
    tell_notes(catch_up(config))
    copy = back_up(config.storage.path, Path(destination))
    print(f"Copied and checked: {copy} ({copy.stat().st_size / 1e6:.1f} MB)")


@calibrate.command()
def zero(
    sensor: Sensor,
    config_file: ConfigFile,
    raw: Raw = None,
    note: Note = "",
    as_json: AsJson = False,
) -> None:
    """Zero a DO probe in sulfite solution or nitrogen."""
    _calibrate("zero", sensor, config_file, note, as_json, raw=raw)


@calibrate.command()
def air(
    sensor: Sensor,
    config_file: ConfigFile,
    temperature: Annotated[
        str | None,
        typer.Option(metavar="VALUE", help="The probe's temperature, if it measures none."),
    ] = None,
    pressure: Annotated[
        str | None,
        typer.Option(
            metavar="VALUE", help="The barometer at the site, not corrected to sea level."
        ),
    ] = None,
    altitude: Altitude = None,
    raw: Raw = None,
    note: Note = "",
    as_json: AsJson = False,
) -> None:
    """Calibrate a DO probe in moist air or air-saturated water."""
    if altitude:
        from daq.reports.inputs import TypedValues

        kpa = TypedValues({"pressure": pressure, "altitude": altitude})["pressure"].value
        pressure = f"{kpa:.2f} kPa"
        tell(f"note: taking {pressure}; the weather can move that, and so the probe, by 2 %")
    given = {"raw": raw, "temperature": temperature, "pressure": pressure}
    _calibrate("air", sensor, config_file, note, as_json, **given)


@calibrate.command()
def winkler(
    sensor: Sensor,
    config_file: ConfigFile,
    value: Annotated[
        str, typer.Option("--value", metavar="VALUE", help='The titrated DO, such as "8.45 mg/L".')
    ],
    ago: Annotated[
        str | None,
        typer.Option(metavar="TIME", help='How long ago the sample was drawn, such as "20 min".'),
    ] = None,
    raw: Raw = None,
    note: Note = "",
    as_json: AsJson = False,
) -> None:
    """Calibrate a DO probe against a titrated sample."""
    _calibrate("winkler", sensor, config_file, note, as_json, raw=raw, value=value, ago=ago)


@calibrate.command()
def reference_air(
    sensor: Sensor,
    config_file: ConfigFile,
    value: Annotated[
        str | None,
        typer.Option("--value", metavar="VALUE", help='The O₂ in the gas, if not "20.95 %".'),
    ] = None,
    raw: Raw = None,
    note: Note = "",
    as_json: AsJson = False,
) -> None:
    """Calibrate an off-gas O₂ analyser on fresh air."""
    _calibrate("reference-air", sensor, config_file, note, as_json, raw=raw, value=value)


@calibrate.command()
def clear(
    sensor: Sensor, config_file: ConfigFile, note: Note = "", as_json: AsJson = False
) -> None:
    """Go back to raw readings, as for a new sensor."""
    _calibrate("clear", sensor, config_file, note, as_json)


@calibrate.command("list")
def list_calibrations(config_file: ConfigFile, as_json: AsJson = False) -> None:
    """List the calibrations. Each channel uses its latest one."""
    from daq.config.file import load_config
    from daq.store.reader import Reader

    records = Reader(load_config(config_file).storage.path).calibrations()
    in_force = {record.channel: record.id for record in records}.values()
    if as_json:
        print_json([record.as_json() | {"in_force": record.id in in_force} for record in records])
    elif not records:
        print("There are no calibrations: readings are used as the instruments give them.")
    else:
        rows = [
            [
                str(record.id),
                _to_the_second(record.time),
                record.channel,
                record.method,
                record.formula,
                "yes" if record.id in in_force else "",
                record.note,
            ]
            for record in records
        ]
        print_table(["Id", "Time (UTC)", "Channel", "Method", "Value", "In force", "Note"], rows)


def _calibrate(
    method: str, sensor: str, config_file: Path, note: str, as_json: bool, **given: str | None
) -> None:
    """`given` holds the options that are quantities, by name."""
    from daq.config.file import load_config
    from daq.corrections.calibration import Method
    from daq.operations import calibrate as procedure
    from daq.service.client import catch_up
    from daq.store.lock import is_held

    config = load_config(config_file)
    channel = procedure.find_channel(config, sensor, Method(method))

    def number(option: str, unit: str) -> float | None:
        text = given.get(option)
        return None if text is None else quantity(f"--{option}", text, unit)

    request = procedure.Request(
        Method(method),
        channel,
        number("raw", channel.unit),
        number("value", channel.unit),
        number("temperature", "degC"),
        number("pressure", "kPa"),
        number("ago", "s") or 0.0,
        note,
        user_name(),
    )
    if request.raw is None and (notes := catch_up(config)):  # older ones may be of other water
        raise OxydaqError(f"{notes[0]}; nothing was done")
    record = procedure.calibrate(config, request, time.time())
    if record.method is Method.REFERENCE_AIR and record.gain > _DOUBTFUL_AIR_GAIN:
        tell(
            f"warning: {channel.id} read {1 - 1 / record.gain:.1%} low, just as it would on "
            "off-gas. If it was not drawing fresh air, undo this with `calibrate clear`"
        )
    if as_json:
        print_json(record.as_json())
        return
    print(f"Calibration {record.id}: {record.channel} = {record.formula}")
    for point in record.points:
        reads = f"read {point.raw:.3f} for {point.reference:.3f} {record.unit}"
        print(f"  {point.method}, {_to_the_second(point.time)} UTC: {reads}")
    when = "now on" if is_held(config.storage.path) else "the daemon's next start"
    tell(f"It applies from {when}. Earlier readings keep the calibration that they had.")


def _to_the_second(iso_time: str | None) -> str:
    return iso_time[:19].replace("T", " ") if iso_time else "no date"
