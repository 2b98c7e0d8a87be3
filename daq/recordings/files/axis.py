"""The clocks of a file's tables, brought to one axis of elapsed seconds."""

import numpy as np

from daq.errors import InputError
from daq.recordings.files.clock import ClockReader, Times
from daq.recordings.files.common import Floats
from daq.recordings.files.headings import ELAPSED_HEADING
from daq.recordings.files.tables import Table
from daq.session import Timeline

_ROUNDING_S = 0.0025


def is_our_export(table: Table) -> bool:
    return ELAPSED_HEADING in table.headings and any(m.channel for m in table.meanings)


def times_of(table: Table, reader: ClockReader) -> list[Times]:
    return [
        reader.times(
            [
                (
                    table.headings[i],
                    table.meanings[i],
                    table.stamps.get(i) or table.numbers[i].values,
                )
                for i in clock
            ]
        )
        for clock in table.clocks
    ]


def on_one_axis(
    tables: list[Table], times: list[list[Times]]
) -> tuple[list[list[Floats]], Timeline]:
    """Elapsed seconds for every clock of every table, and how they map to UTC."""
    every = [clock for clocks in times for clock in clocks]
    dated = [clock.unix_s for clock in every if clock.unix_s is not None]
    undated = [clock.elapsed_s for clock in every if clock.elapsed_s is not None]
    if len(dated) == len(every):
        unix_s = np.concatenate(dated)
        if not np.isfinite(unix_s).any():
            raise InputError("has no row with both a date and a time")
        anchors = []
        if len(undated) == len(every):
            anchors = _anchors(np.concatenate(undated), unix_s, is_our_export(tables[0]))
        start_s = float(np.nanmin(unix_s))
        axes = undated if anchors else [clock - start_s for clock in dated]
        timeline = Timeline(anchors or [(0.0, start_s)])
    elif len(undated) == len(every):
        axes, timeline = undated, Timeline()
    else:
        raise InputError(
            'its time columns cannot be put on one axis; choose with --column "NAME=time"'
        )
    rounded = (axis.round(3) for axis in axes)
    return [[next(rounded) for _ in clocks] for clocks in times], timeline


def _anchors(elapsed_s: Floats, unix_s: Floats, is_ours: bool) -> list[tuple[float, float]]:
    """Ties an elapsed column to the dates beside it, or gives none if the dates are the better."""
    rows = np.flatnonzero(np.isfinite(elapsed_s + unix_s))
    if is_ours:  # a change of offset is a step of the wall clock
        rows = rows[np.argsort(elapsed_s[rows], kind="stable")]
        rows = rows[abs(np.diff(unix_s[rows] - elapsed_s[rows], prepend=np.inf)) > _ROUNDING_S]
    elif rows.size == np.isfinite(unix_s).sum():
        tolerance_s = 2 if (unix_s[rows] % 60).any() else 60
        agrees = np.ptp(unix_s[rows] - elapsed_s[rows]) <= tolerance_s
        is_as_fine = np.unique(elapsed_s).size >= np.unique(unix_s).size
        is_only_the_start = np.ptp(unix_s[rows]) == 0
        rows = rows[: 1 if (agrees and is_as_fine) or is_only_the_start else 0]
    else:
        return []
    return list(zip(elapsed_s[rows].round(3).tolist(), unix_s[rows].tolist(), strict=True))
