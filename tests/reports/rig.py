"""Recordings of a simulated tank, and reports on them, with no file or process in between."""

import html
import re
from dataclasses import replace

from daq.config.file import parse_config
from daq.core.session import Mark, Recording, Timeline
from daq.reports.build import build_report
from daq.reports.inputs import TypedValues
from daq.reports.render.formatting import Wording
from daq.reports.render.page import render
from drivers.reading import Channel, Quantity, Reading
from simulators.tank import Tank

START_UNIX_S = 1_773_043_200.0  # 2026-03-09 08:00 UTC


def recording(rows, name="test.csv", marks=(), day=0):
    """From (elapsed_s, {"device.quantity": value}) pairs."""
    items = [
        Reading(Channel.of(device, Quantity(quantity)), float(elapsed_s), float(value))
        for elapsed_s, values in rows
        for channel, value in values.items()
        for device, quantity in [channel.split(".")]
    ]
    channels = tuple(dict.fromkeys(item.channel for item in items))
    items = sorted([*(Mark(*mark) for mark in marks), *items], key=lambda item: item.elapsed_s)
    timeline = Timeline([(0.0, START_UNIX_S + 86400 * day)])
    span_s = (items[0].elapsed_s, items[-1].elapsed_s)
    return Recording(name, channels, timeline, span_s, lambda: iter(items))


def simulated(spec, duration_s, seed=0, step_s=2, offgas=False, **details):
    tank, rows = Tank(replace(spec, step_s=0.5), seed), []
    for elapsed_s in range(0, duration_s, step_s):
        tank.advance_to(elapsed_s + 1e-9)
        values = {f"do{n + 1}.do": tank.read_do_mg_l(n) for n in range(len(spec.probes))}
        values |= {"air.air_flow": tank.read_air_nm3_h(), "blower.power": tank.power_kw}
        values |= {"do1.temperature": spec.temperature_c, "air.pressure": spec.pressure_kpa}
        if offgas:
            values["gas.offgas_o2"] = tank.read_offgas_o2_pct()
        rows.append((elapsed_s, values))
    return recording(rows, **details)


def tables(spec, water="process", **tank):
    """The config of someone who knows the tank's volume, the pressure and the probes."""
    known = {"volume": f"{spec.volume_m3} m3", "pressure": f"{spec.pressure_kpa} kPa"}
    return {
        "tank": {"name": "pilot", "water": water} | known | tank,
        "estimator": {"probe_time_constant": f"{spec.probes[0].lag_s} s", "interval": "20 s"},
    }


def report(kind, recordings, config=None, exclusions=(), **options):
    return build_report(
        kind, recordings, parse_config(config or {}), TypedValues(options, exclusions)
    )


def text_of(made):
    page = render(replace(made, charts=[], rate_charts={}), Wording()).partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", page)).split())


def holds(figure, truth):
    return figure["low"] <= truth <= figure["high"]


def results_of_checks(made):
    return {check.name: check.result for check in made.checks}
