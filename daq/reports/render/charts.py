"""Charts, as SVG to be set inside a page or as a picture of their own."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from daq.display.labels import TERMS
from daq.display.terminal import printable
from daq.reports.model import Chart, PlotLine
from daq.reports.render.formatting import COLOURS, Wording
from daq.science.regression import Series

_BUCKETS = 300
_FEW_POINTS = 80
_MOST_LABELS, _LABELS_IN_A_ROW = 12, 8
_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "svg.fonttype": "none",
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "grid.color": "#e8e8e8",
}


def draw(chart: Chart, wording: Wording, name: str, is_small: bool = False) -> str:
    """`name` keeps the ids in one chart apart from those in another on the same page."""
    with matplotlib.rc_context(_STYLE | {"svg.hashsalt": name}):
        text = io.StringIO()
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        (_small_figure if is_small else _figure)(chart, wording).savefig(
            text, format="svg", metadata=no_metadata
        )
    svg = text.getvalue()
    return svg[svg.index("<svg") :]


def picture(chart: Chart, caption: Sequence[str], form: str) -> bytes:
    """The chart with its title, and lines of text under it. `form` is png or svg."""
    lines = [line for text in caption for line in textwrap.wrap(printable(text), 115)]
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure, file = _figure(chart, Wording()), io.BytesIO()
        figure.set_figheight(4.2)
        figure.text(0.105, 0.98, printable(chart.title)[:80], size=11, weight="bold")
        figure.text(0.105, 0.0, "\n".join(lines), va="top", linespacing=1.5)
        figure.savefig(file, format=form, dpi=200, bbox_inches="tight", pad_inches=0.2)
    return file.getvalue()


def _figure(chart: Chart, wording: Wording) -> Figure:
    heights = [3, 1] if chart.residuals else [1]
    figure = Figure(figsize=(7.2, 2.85 if chart.residuals else 2.7))
    figure.subplots_adjust(0.105, 0.16, 0.98, 0.9, hspace=0.12)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    labels = list(dict.fromkeys(trace.label for trace in chart.traces))
    colours = {label: COLOURS[index % len(COLOURS)] for index, label in enumerate(labels)}
    x_gain = wording.scale(TERMS[chart.x].unit)[0] if chart.x else 1 / 60

    _plot(panels[0], chart.traces, colours, x_gain, wording.scale(TERMS[chart.y].unit)[0])
    panels[0].set_ylabel(wording.heading(chart.y))
    if chart.residuals:
        _plot(panels[1], chart.residuals, colours, x_gain)
        panels[1].axhline(0, color="black", linewidth=0.6)
        panels[1].set_ylabel("Residual")
        panels[1].locator_params("y", nbins=3, steps=[1, 2, 5, 10])
    panels[-1].set_xlabel(wording.heading(chart.x) if chart.x else "Elapsed time, min")
    for label, start_s, end_s in chart.spans:
        panels[0].axvspan(
            start_s * x_gain, end_s * x_gain, facecolor="#eef2f5", edgecolor="#c9d3db", zorder=0
        )
        if len(chart.spans) <= 2 * _MOST_LABELS:
            middle, above = (start_s + end_s) / 2 * x_gain, panels[0].get_xaxis_transform()
            panels[0].text(
                middle, 0.98, label[:16], transform=above, ha="center", va="top", size=7.5
            )
            panels[0].set_ymargin(0.14)

    keys = {
        label: Line2D([], [], color=colours[label])
        for label in labels
        if len(labels) <= _MOST_LABELS
    }
    styles = {trace.style for trace in chart.traces if trace.points.size}
    if "fit" in styles:
        keys["fit "] = Line2D([], [], color="black", linewidth=0.8, linestyle="--")
    if "left out" in styles:
        keys["left out "] = Line2D([], [], color="#bbbbbb", marker=".", linestyle="")
    if len(keys) > 1:
        # A leading underscore would hide a probe from the legend.
        figure.legend(
            keys.values(),
            [f" {key}"[:24] for key in keys],
            loc="lower right",
            bbox_to_anchor=(1, 1),
            bbox_transform=panels[0].transAxes,
            borderaxespad=0.2,
            ncols=_LABELS_IN_A_ROW,
            columnspacing=1.0,
            handlelength=1.4,
            handletextpad=0.3,
            frameon=False,
        )
        figure.subplots_adjust(top=0.9 if len(keys) <= _LABELS_IN_A_ROW else 0.84)
    return figure


def _small_figure(chart: Chart, wording: Wording) -> Figure:
    """A figure against the air flow. Three stand side by side, and the page gives their key."""
    figure = Figure(figsize=(2.4, 2.0))
    figure.subplots_adjust(0.17, 0.21, 0.97, 0.97)
    axes = figure.subplots()
    gains = (wording.scale(TERMS[key].unit)[0] for key in ("air_flow", chart.y))
    _plot(axes, chart.traces, {trace.label: COLOURS[0] for trace in chart.traces}, *gains)
    axes.set_xlabel(wording.heading("air_flow"))
    axes.margins(0.12)
    axes.locator_params(nbins=4)
    return figure


def _plot(
    axes: Axes,
    traces: Sequence[PlotLine],
    colours: dict[str, str],
    x_gain: float,
    y_gain: float = 1,
) -> None:
    for label, points, style in traces:
        x, y = thinned(points)
        x, y, colour = x * x_gain, y * y_gain, colours[label]
        if style == "fit":
            axes.plot(x, y, color="black", dashes=(4, 5), linewidth=0.7, zorder=3)
        elif style == "limits":
            axes.plot(x, y, "^", color=COLOURS[1], markersize=7, fillstyle="none", zorder=4)
        elif style == "left out":
            axes.plot(x, y, ".", color="#bbbbbb", markersize=2.5, markeredgewidth=0, zorder=1)
        elif style == "markers" or points.size < _FEW_POINTS:
            axes.plot(x, y, "o", color=colour, markersize=5 if style == "markers" else 3)
        else:
            axes.plot(x, y, color=colour, linewidth=1.3)


def thinned(points: Series) -> Series:
    """The lowest and highest reading of each bucket, so that peaks survive."""
    if points.size <= 2 * _BUCKETS:
        return points
    kept = np.zeros(points.size, dtype=bool)
    for bucket in np.array_split(np.arange(points.size), _BUCKETS):
        values = points.values[bucket]
        kept[bucket[[values.argmin(), values.argmax()]]] = True
    return points.take(kept)
