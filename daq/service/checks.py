"""The rounds that the daemon makes of its own parts, raising the built-in alarms."""

import asyncio
import logging
from datetime import datetime

from daq.service.alarms import silent
from daq.service.clock import Clock
from daq.service.pipeline import Pipeline
from daq.service.sources import Source
from daq.store.writer import StoreHealth
from drivers.reading import Quantity

_ROUND_S = 0.25
_NEARLY_FULL_MB = 100

log = logging.getLogger(__name__)


async def make_rounds(source: Source, pipeline: Pipeline) -> None:
    alarms, clock = pipeline.alarms, source.clock
    if last_stored := (pipeline.writer.earlier or {}).get("time"):
        clock.has_passed(datetime.fromisoformat(last_stored).timestamp())
    while True:
        if not source.is_replay:
            _follow_wall_clock(clock, pipeline)
        for device, fault in _device_faults(source, pipeline).items():
            alarms.note(silent(device), fault)
        store = pipeline.writer.health()
        alarms.note("disk", disk_fault(store), restate=True)
        if store.set_aside:
            alarms.note("database", f"a damaged database was set aside as {store.set_aside}")
        if pipeline.feed:
            broker = pipeline.feed.health()
            alarms.note("broker", "" if broker.connected else f"{broker.address}: {broker.reason}")
        alarms.note("estimator", pipeline.estimating.fault)
        alarms.tick()
        await asyncio.sleep(_ROUND_S)


def disk_fault(store: StoreHealth) -> str:
    if not store.ok:
        fate = "some readings have been lost" if store.lost else "readings wait in memory"
        return f"the database cannot be written: {store.reason}; {fate}"
    if store.free_mb is not None and store.free_mb < _NEARLY_FULL_MB:
        return f"the disk is nearly full: under {_NEARLY_FULL_MB} MB are free"
    return ""


def _device_faults(source: Source, pipeline: Pipeline) -> dict[str, str]:
    """A probe that gives its temperature but no DO is as much use as a silent one."""
    faults = dict.fromkeys(source.stale_after_s, "")
    heard_s = dict.fromkeys(faults, 0.0)
    for channel, reading in pipeline.latest.items():
        heard_s[channel.device] = max(heard_s.get(channel.device, 0.0), reading.elapsed_s)
    for channel, reading in pipeline.latest.items():
        is_wanted = channel.quantity is not Quantity.OTHER and channel.device in faults
        if reading.value is None and is_wanted and reading.elapsed_s == heard_s[channel.device]:
            faults[channel.device] = f"{channel.id} has no value: {reading.reason}"
    now_s = source.clock.elapsed_s()
    for device in source.health():
        if device.name not in faults:  # it is read by eye
            continue
        if not device.ok:
            faults[device.name] = f"{device.name} gives no usable reading: {device.reason}"
        elif now_s - heard_s[device.name] > source.stale_after_s[device.name]:
            faults[device.name] = (
                f"{device.name} is not being polled: its bus is stuck or overloaded"
            )
    return faults


def _follow_wall_clock(clock: Clock, pipeline: Pipeline) -> None:
    if step_s := clock.follow_step():
        elapsed_s, unix_s = clock.timeline.anchors[-1]
        text = f"the clock was stepped {'forward' if step_s > 0 else 'back'} by {abs(step_s):.1f} s"
        log.warning("%s; elapsed times and estimates are not affected", text)
        pipeline.writer.add_anchor(elapsed_s, unix_s)
        pipeline.writer.add_event(elapsed_s, "clock", text, {"step_s": round(step_s, 3)})
    pipeline.alarms.note("clock", clock.fault())
