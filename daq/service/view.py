"""The daemon's state in words, for a terminal."""

import math

from daq.core.session import Json
from daq.display.terminal import printable

_FIGURES = {"kla": "KLa", "c_inf": "C*∞", "our": "OUR"}


def figure_text(figure: Json) -> str:
    """Such as "9.98 (9.81 to 10.15) 1/h"."""
    value = figure["value"]
    if value is None:
        return "-"
    decimals = min(max(2 - math.floor(math.log10(abs(value) or 1)), 1), 4)
    if figure["low"] is None or figure["high"] is None:
        return f"{value:.{decimals}f} {figure['unit']}"
    interval = f"({figure['low']:.{decimals}f} to {figure['high']:.{decimals}f})"
    return f"{value:.{decimals}f} {interval} {figure['unit']}"


def summary(state: Json) -> list[str]:
    """The lines above the tables. What needs attention comes first."""
    running = "running" if state["running"] else "not running"
    lines = [f"Tank {state['tank']}: the daemon is {running}."]
    for alarm in state["alarms"]:
        seen = " (acknowledged)" if "acknowledged" in alarm else ""
        lines.append(f"ALARM {alarm['name']} since {alarm['since']}: {alarm['reason']}{seen}")
    lines += [f"Warning: {warning}" for warning in state["warnings"]]
    if session := state["session"]:
        title = "Session" if state["running"] else "Last session"
        name = f' "{session["name"]}"' if session["name"] else ""
        ended = f", {session['ended']}" if session.get("ended") else ""
        lines.append(f"{title} {session['id']}{name}, from {session['started']}{ended}")
    lines.append(_storage_line(state["storage"]))
    if broker := state["broker"]:
        link = "connected" if broker["connected"] else f"not connected: {broker['reason']}"
        lines.append(f"Broker: {link}")
    if estimate := state["estimate"]:
        title = "Estimate" if state["running"] else "Last estimate"
        lines.append(f"{title} at {estimate['time']}: phase {estimate['phase']}")
        lines += [f"Warning: {warning}" for warning in estimate["warnings"]]
    for device in state["devices"]:
        lines += [f"Warning: {device['name']}: {warning}" for warning in device["warnings"]]
    return [printable(line) for line in lines]


def tables(state: Json) -> list[tuple[list[str], list[list[str]]]]:
    """The headings and rows of each table that has rows."""
    estimate = state["estimate"]
    figures = [_figure_row(name, estimate[key]) for key, name in _FIGURES.items() if estimate]
    every = [
        (["Figure", "Value (95 % interval)", "Status", "Basis"], figures),
        (["Channel", "Value", "Age", "Quality"], list(map(_channel_row, state["channels"]))),
        (
            ["Device", "Polls", "Failed", "Missed", "State"],
            list(map(_device_row, state["devices"])),
        ),
    ]
    return [(headings, rows) for headings, rows in every if rows]


def _storage_line(storage: Json) -> str:
    parts = [storage["path"]]
    if not storage.get("ok", True):
        parts.append(f"FAILING: {storage['reason']}; {storage['buffered']} readings waiting")
    if storage.get("lost"):
        parts.append(f"{storage['lost']} readings LOST")
    if storage.get("free_mb") is not None:
        parts.append(f"{storage['free_mb']:,.0f} MB free")
    return "Database: " + ", ".join(parts)


def _figure_row(name: str, figure: Json) -> list[str]:
    status = figure["status"] + (f" as of {figure['as_of']}" if figure.get("as_of") else "")
    return [name, figure_text(figure), status, figure.get("reason") or figure.get("method", "")]


def _channel_row(channel: Json) -> list[str]:
    value = "-" if channel["value"] is None else f"{channel['value']:.5g} {channel['unit']}"
    age = "-" if channel["age_s"] is None else f"{channel['age_s']:.1f} s"
    quality = ": ".join(filter(None, (channel["quality"], channel["reason"])))
    return [channel["id"], value, age + (" STALE" if channel["stale"] else ""), quality]


def _device_row(device: Json) -> list[str]:
    counts = [str(device[key]) for key in ("polls", "failures", "missed")]
    state = "read by eye" if device["by_eye"] else "ok" if device["ok"] else device["reason"]
    return [device["name"], *counts, state]
