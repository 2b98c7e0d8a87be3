"""check, scan and profiles: getting the instruments to read."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from daq.cli.options import AsJson, ConfigFile, print_json, print_table, quantity, tell
from daq.core.errors import InputError, OxydaqError

if TYPE_CHECKING:
    from daq.config.file import Config
    from daq.core.session import Json
    from drivers.commissioning.scan import Found

app = typer.Typer()


@app.command()
def check(
    config_file: ConfigFile,
    read: Annotated[bool, typer.Option("--read", help="Read each instrument once.")] = False,
    as_json: AsJson = False,
) -> None:
    """Check a config, and with --read its instruments too."""
    from daq.config.file import load_config
    from daq.display.units import in_units
    from daq.service.doubts import database_doubts
    from drivers.port import absence

    config = load_config(config_file)
    config.refuse_if_empty()
    channel_ids, warnings = _validate(config)
    warnings += config.doubts + database_doubts(config, channel_ids)
    rows: list[Json] = []
    if read:
        rows, found_warnings = _read_instruments(config)
        warnings += found_warnings
    else:
        warnings += filter(None, (absence(bus.port) for bus in config.buses))
    warnings = list(dict.fromkeys(warnings))
    bad = [row["channel"] for row in rows if row["value"] is None]
    if as_json:
        print_json({"ok": not bad, "channels": channel_ids, "readings": rows, "warnings": warnings})
    else:
        print(f"{config_file} is valid.", flush=True)
        if channel_ids and not rows:
            print(f"Channels: {', '.join(channel_ids)}", flush=True)
        if shown := in_units(rows, config.report.units):
            cells = [[_shown(cell) for cell in row.values()] for row in shown]
            print_table([key.capitalize() for key in rows[0]], cells)
        for warning in warnings:
            tell(f"warning: {warning}")
    if bad:
        first = next(row for row in rows if row["value"] is None)
        count = f"{len(bad)} of {len(rows)} channels gave no value"
        raise OxydaqError(f"{count}; {first['channel']}: {first['reason']}")


@app.command()
def scan(
    port: Annotated[
        str,
        typer.Argument(
            metavar="PORT", help="A serial port, tcp://host:502 or rtu+tcp://host:4001."
        ),
    ],
    baud: Annotated[
        int | None, typer.Option(min=50, max=4_000_000, help="Try only this baud rate.")
    ] = None,
    parity: Annotated[
        Literal["N", "E", "O"] | None, typer.Option(help="Try only this parity.")
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(metavar="IDS", help='Try only these Modbus ids, such as "1-9,240".'),
    ] = None,
    timeout: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The wait for a reply: 0.1 s, or 0.5 s with --register."),
    ] = None,
    register: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Show this register (counted from 0) in all four byte orders."
        ),
    ] = None,
    table: Annotated[
        Literal["holding", "input"], typer.Option(help="The kind of register, for --register.")
    ] = "holding",
    count: Annotated[int, typer.Option(min=1, max=125, help="How many registers to show.")] = 2,
    as_json: AsJson = False,
) -> None:
    """Find the instruments on a port, and print their config.

    Nothing is written to them. Stop the daemon first. Ctrl-C prints what has been found so far.
    """
    import asyncio
    from contextlib import suppress

    from drivers.commissioning.scan import Scanner
    from drivers.instrument import DeviceError
    from drivers.modbus.registers import Span
    from drivers.port import PortError, network_address

    try:
        network_address(port)
    except ValueError as error:
        raise InputError(f"PORT: {error}") from None
    units = None if unit is None else _unit_ids(unit)
    timeout_s = quantity("--timeout", timeout or ("0.5 s" if register else "0.1 s"), "s")
    if not 0 < timeout_s <= 60:
        raise InputError("--timeout: must be above zero, and at most 60 s")
    if register is not None and units and len(units) > 1:
        raise InputError("--unit: give one id with --register")
    unit_id = units[0] if units else 1
    span = None if register is None else Span(table, _address(register, count), count)
    try:
        with _progress_bar() as on_progress:
            scanner = Scanner(port, baud, parity, timeout_s, on_progress)
            if span:
                line, data = asyncio.run(scanner.read(unit_id, span))
            else:
                with suppress(KeyboardInterrupt):  # shows what it has found so far
                    asyncio.run(scanner.scan(units))
    except PortError as error:
        raise OxydaqError(str(error)) from None
    except DeviceError as error:
        raise OxydaqError(f"unit {unit_id}: {error}") from None
    if span:
        at = "" if network_address(port) else f" at {line.baud} baud, parity {line.parity}"
        _show_registers(
            f"Unit {unit_id}{at}, {table}: {data.hex(' ')}", span.address, data, as_json
        )
    elif scanner.found:
        _show_found(port, scanner.found, as_json)
    else:
        hint = "something answered, but garbled or late" if scanner.heard_garble else "no answer"
        limits = {"--unit": unit, "--baud": baud, "--parity": parity}
        narrowed = " and ".join(name for name, given in limits.items() if given)
        widen = f"leave out {narrowed}, " if narrowed else ""
        raise OxydaqError(
            f"{port}: {hint}. Check the power, {widen}swap the A and B wires, or raise --timeout"
        )


@app.command()
def profiles(as_json: AsJson = False) -> None:
    """List the instrument profiles, and how far each is confirmed."""
    from drivers.catalog import find_profile, profile_names
    from drivers.port import LineSettings

    rows = []
    for name in profile_names():
        facts = find_profile(name)
        line = facts.baud and LineSettings(facts.baud, facts.parity or "N", facts.stop_bits or 1)
        rows.append([name, facts.title, str(line or ""), facts.confirmed])
    headings = ["Profile", "Instrument", "Line", "Confirmed"]
    if as_json:
        print_json([dict(zip(map(str.lower, headings), row, strict=True)) for row in rows])
    else:
        print_table(headings, rows)
        print("\nEach is based on manuals and public drivers; none has been tried on hardware.")


def _validate(config: "Config") -> tuple[list[str], list[str]]:
    """What the daemon would refuse at its start is refused here. Gives channels and warnings."""
    from daq.config.channels import with_mg_l
    from drivers.poller import Poller

    poller = Poller(config.buses, config.devices, lambda: 0.0, lambda _: None)
    channels = with_mg_l(poller.channels)
    warnings = [f"{each.name}: {text}" for each in poller.health() for text in each.warnings]
    if mqtt := config.mqtt:
        from daq.feed.security import CREDENTIALS_VARIABLE, credentials

        if mqtt.password_credential and CREDENTIALS_VARIABLE not in os.environ:
            warnings.append("mqtt: password_credential: not checked, as only systemd can pass it")
            mqtt = mqtt.model_copy(update={"password_credential": None})
        credentials(mqtt)
    if config.web:
        from daq.web.auth import read_token

        read_token(config.web)
    return [channel.id for channel in channels], warnings + poller.overloads()


def _read_instruments(config: "Config") -> "tuple[list[Json], list[str]]":
    import asyncio
    import logging

    from daq.corrections.dissolved import DissolvedOxygen
    from daq.store.lock import is_held
    from drivers.commissioning.trial import read_once

    if is_held(config.storage.path):
        raise OxydaqError("the daemon is running, and has the ports: stop it, or use oxydaq status")
    logging.getLogger("drivers").setLevel(logging.ERROR)  # the table tells of each failure
    polls, healths = asyncio.run(read_once(config.buses, config.devices))
    oxygen = DissolvedOxygen(config.tank)
    for poll in polls:  # so that every temperature is known before any per cent is converted
        oxygen.complete(poll)
    rows: list[Json] = [
        {
            "channel": reading.channel.id,
            "value": reading.value,
            "unit": reading.channel.unit,
            "quality": reading.quality.value,
            "reason": reading.reason if health.ok else _fuller(reading.reason, health.reason),
        }
        for poll, health in zip(polls, healths, strict=True)
        for reading in oxygen.complete(poll)
    ]
    return rows, [f"{each.name}: {text}" for each in healths for text in each.warnings]


def _fuller(reason: str, with_detail: str) -> str:
    return with_detail if with_detail.startswith(reason) else reason


def _shown(cell: object) -> str:
    return f"{cell:.6g}" if isinstance(cell, float) else "-" if cell is None else str(cell)


def _unit_ids(text: str) -> list[int]:
    ids: list[int] = []
    for part in text.split(","):
        ends = [end.strip() for end in part.split("-", 1)]
        is_number = all(end.isdecimal() and len(end) <= 3 for end in ends)
        if not (is_number and 1 <= int(ends[0]) <= int(ends[-1]) <= 255):
            raise InputError(f'--unit: {text!r} should be ids from 1 to 255, such as "1-9,240"')
        ids += range(int(ends[0]), int(ends[-1]) + 1)
    return list(dict.fromkeys(ids))


def _address(text: str, count: int) -> int:
    try:
        address = int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        address = -1
    if not 0 <= address <= 0x10000 - count:
        raise InputError(f"--register: {text!r} should be an address from 0 to {0x10000 - count}")
    return address


@contextmanager
def _progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("")
        yield lambda what, done, total: bar.update(
            task, description=f"{what:40}", completed=done, total=total
        )


def _show_found(port: str, found: "list[Found]", as_json: bool) -> None:
    from drivers.commissioning.findings import config_lines

    config = "\n".join(config_lines(port, found))
    if not as_json:
        print(config)
        return
    devices = [
        {"unit_id": each.unit_id, "baud": each.line.baud, "parity": each.line.parity}
        | {"profiles": each.profiles, "certain": each.is_certain}
        for each in found
    ]
    print_json({"devices": devices, "config": config})


def _show_registers(title: str, address: int, data: bytes, as_json: bool) -> None:
    from drivers.commissioning.findings import ORDERS, decodings

    rows = [
        {"address": at, "type": type_}
        | {order: v if math.isfinite(v) else None for order, v in zip(ORDERS, values, strict=True)}
        for at, type_, values in decodings(address, data)
    ]
    if as_json:
        print_json(rows)
    else:
        print(title)
        print_table(["Address", "Type", *ORDERS], [list(map(_shown, r.values())) for r in rows])
