"""The demo's estimates beside the simulator's truth."""

import asyncio
import sys

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table

from daq.core.session import Json
from daq.display.terminal import printable
from daq.service.daemon import Daemon
from daq.service.view import figure_text
from simulators.rig import Rig, Truth

REDRAW_S = 0.5
PLAIN_LINE_S = 5.0
_STATUS_STYLES = {"measured": "green", "assumed": "yellow", "held": "cyan", "unavailable": "dim"}
_NOT_YET: Json = {"value": None, "status": "unavailable", "reason": "waiting for readings"}


async def show(introduction: list[str], daemon: Daemon, rig: Rig) -> None:
    """Until cancelled. It writes from a thread, so that a paused terminal holds up no poll."""
    print("\n".join(introduction), end="\n\n", flush=True)
    if not sys.stdout.isatty():
        while True:
            await asyncio.sleep(PLAIN_LINE_S)
            await asyncio.to_thread(print, plain_line(daemon.state(), rig.truth()), flush=True)
    console = Console(markup=False, highlight=False, emoji=False)
    with Live(console=console, auto_refresh=False) as live:
        while True:
            await asyncio.to_thread(live.update, screen(daemon.state(), rig.truth()), refresh=True)
            await asyncio.sleep(REDRAW_S)


def plain_line(state: Json, truth: Truth) -> str:
    figures = [
        f"{name} {figure_text(figure)} {figure['status']}, truth {true:.2f}"
        for name, figure, true in _figures(state, truth)
    ]
    return " | ".join([_progress(state), *figures, *_troubles(state)])


def screen(state: Json, truth: Truth) -> Group:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("", style="bold")
    table.add_column("Estimate (95 % interval)", min_width=30, no_wrap=True)
    table.add_column("Truth", justify="right", min_width=6)
    table.add_column("Status", min_width=11)
    reasons = []
    for name, figure, true in _figures(state, truth):
        cells = (name, figure_text(figure), f"{true:.2f}", figure["status"])
        table.add_row(*cells, style=_STATUS_STYLES[figure["status"]])
        if figure.get("reason"):
            reasons.append(f"{name}: {figure['reason']}")
    probes = "  ".join(
        f"{channel['device']} " + ("-" if channel["value"] is None else f"{channel['value']:.2f}")
        for channel in state["channels"]
        if channel["quantity"] == "do"
    )
    readings = f"DO, mg/L: {probes}  (in the water: {truth.do_mg_l:.2f})"
    return Group(_progress(state), readings, "", table, "", *reasons, *_troubles(state))


def _figures(state: Json, truth: Truth) -> list[tuple[str, Json, float]]:
    estimate = state["estimate"] or {}
    return [
        ("KLa", estimate.get("kla", _NOT_YET), truth.kla_per_h),
        ("C*∞", estimate.get("c_inf", _NOT_YET), truth.c_inf_mg_l),
        ("OUR", estimate.get("our", _NOT_YET), truth.our_mg_l_h),
    ]


def _progress(state: Json) -> str:
    estimate = state["estimate"] or {}
    text = f"{_minutes(state['elapsed_s'])} {estimate.get('phase', 'waiting')}"
    if (fraction := estimate.get("saturation_fraction")) is not None:
        text += f", {100 * fraction:.0f} % of the plateau"
    if left_s := estimate.get("time_to_98_s"):
        text += f", {_minutes(left_s)} to 98 %"
    return text


def _minutes(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))


def _troubles(state: Json) -> list[str]:
    lines = [f"ALARM {alarm['name']}: {alarm['reason']}" for alarm in state["alarms"]]
    lines += [f"Warning: {warning}" for warning in (state["estimate"] or {}).get("warnings", ())]
    return [printable(line) for line in lines]
