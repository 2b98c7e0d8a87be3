"""How a file is understood, in the file's own units."""

import numpy as np

from daq.core.session import Json
from daq.recordings.files.reader import LoggerFile
from daq.recordings.files.series.column import ColumnSeries
from drivers.reading import Channel, Quantity


def describe(file: LoggerFile) -> Json:
    channels = [_channel(channel, series, file) for channel, series in file.series.items()]
    first_s, last_s = file.span_s
    return {
        "channels": sorted(channels, key=lambda channel: channel["quantity"] != Quantity.DO),
        "left_out": [
            {"column": left.column, "reason": left.doubt.reason} for left in file.left_out
        ],
        "duration_s": round(last_s - first_s, 3),
        "marks": len(file.marks),
        **file.layout,
        "notes": list(file.notes),
    }


def _channel(channel: Channel, series: ColumnSeries, file: LoggerFile) -> Json:
    quantity = channel.quantity
    if series.meaning.is_do and Channel.of(channel.device, Quantity.DO) not in file.series:
        quantity = Quantity.DO
    rows = np.flatnonzero(np.isfinite(series.values))
    described: Json = {
        "column": series.heading,
        "channel": channel.id,
        "quantity": quantity.value,
        "unit": series.meaning.unit,
        "count": rows.size,
    }
    for end, row in {"first": rows[:1], "last": rows[-1:]}.items():
        elapsed_s = series.times_s[row].item() if row.size else None
        described[f"{end}_time"] = None if elapsed_s is None else file.timeline.iso(elapsed_s)
        described[f"{end}_elapsed_s"] = elapsed_s
        described[f"{end}_value"] = series.values[row].item() if row.size else None
    return described
