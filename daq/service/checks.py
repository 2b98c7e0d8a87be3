"""The rounds that the daemon makes of its own parts, raising the built-in alarms."""

import asyncio
import logging
from datetime import datetime

from daq.service.alarms import silent
from daq.service.clock import Clock
from daq.service.pipeline import Pipeline
from daq.service.sources import Source
from daq.store.writer import StoreHealth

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
        for device in source.health():
            fault = f"{device.name} gives no usable reading: {device.reason}"
            alarms.note(silent(device.name), "" if device.ok else fault)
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


def _follow_wall_clock(clock: Clock, pipeline: Pipeline) -> None:
    if step_s := clock.follow_step():
        elapsed_s, unix_s = clock.timeline.anchors[-1]
        text = f"the clock was stepped {'forward' if step_s > 0 else 'back'} by {abs(step_s):.1f} s"
        log.warning("%s; elapsed times and estimates are not affected", text)
        pipeline.writer.add_anchor(elapsed_s, unix_s)
        pipeline.writer.add_event(elapsed_s, "clock", text, {"step_s": round(step_s, 3)})
    pipeline.alarms.note("clock", clock.fault())
