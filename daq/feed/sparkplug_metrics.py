"""Readings, estimates and alarms as Sparkplug metrics."""

from collections.abc import Iterator
from datetime import datetime

from daq.core.session import Json
from daq.feed.messages import Alarm, Poll, Update
from daq.feed.sparkplug_wire import BAD, GOOD, STALE, DataType, Metric
from daq.science.figures import UNITS, Status
from drivers.reading import Channel, Quality

NODE = ""  # owns the estimates and alarms, as a device owns its readings

# Sparkplug has no code for "uncertain", and such a value must not pass for good.
_READING_QUALITY = {Quality.GOOD: GOOD, Quality.UNCERTAIN: STALE, Quality.BAD: BAD}
_FIGURE_QUALITY = {
    Status.MEASURED: GOOD,
    Status.ASSUMED: GOOD,
    Status.HELD: STALE,
    Status.UNAVAILABLE: BAD,
}


def unread(channel: Channel) -> Metric:
    return Metric(channel.name, DataType.DOUBLE, None, None, STALE, "not read yet", channel.unit)


def no_estimate() -> list[Metric]:
    """Every figure is in the first birth, so that screens can be built before it has a value."""
    return [without_value(metric) for metric in _estimate({}, with_absent=True)]


def without_value(metric: Metric) -> Metric:
    return metric._replace(unix_s=None, value=None, quality=STALE, reason="")


def metrics_of(update: Update, historical: bool = False) -> tuple[str, list[Metric]]:
    """The owner of an update, and its metrics."""
    if isinstance(update, Poll):
        unix_s, double = update.unix_s, DataType.DOUBLE
        return update.readings[0].channel.device, [
            Metric(
                channel.name, double, unix_s, value, _READING_QUALITY[quality], why, channel.unit
            )
            for channel, _, value, quality, why in update.readings
        ]
    if isinstance(update, Alarm):
        name, state = f"Alarms/{update.name}", update.state
        since_s, reason = _unix_s(state.get("since")), state.get("reason") or ""
        return NODE, [Metric(name, DataType.BOOLEAN, since_s, state["active"], GOOD, reason)]
    return NODE, list(_estimate(update, with_absent=not historical))


def _estimate(estimate: Json, with_absent: bool) -> Iterator[Metric]:
    unix_s = _unix_s(estimate.get("time"))

    def text(name: str, value: str | None) -> Metric:
        return Metric(f"Estimate/{name}", DataType.STRING, unix_s, value, GOOD)

    yield text("phase", estimate.get("phase"))
    yield text("warnings", "\n".join(estimate.get("warnings", ())))
    for name, usual_unit in UNITS.items():
        if name not in estimate and not with_absent:
            continue
        figure = estimate.get(name, {"status": Status.UNAVAILABLE, "unit": usual_unit})
        for part in ("value", "low", "high"):
            value = figure.get(part)
            quality = BAD if value is None else _FIGURE_QUALITY[figure["status"]]
            path = f"Estimate/{name}/{part}"
            yield Metric(path, DataType.DOUBLE, unix_s, value, quality, unit=figure["unit"])
        yield text(f"{name}/status", figure["status"])
        yield text(f"{name}/reason", figure.get("reason", ""))


def _unix_s(time: str | None) -> float | None:
    return datetime.fromisoformat(time).timestamp() if time else None
