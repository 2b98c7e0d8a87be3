"""The rounds that the daemon makes of its own parts, raising the built-in alarms."""

import asyncio
import logging
import math
from collections import defaultdict
from datetime import datetime

from daq.service.alarms import silent
from daq.service.live_source import ReadingSource
from daq.service.pipeline import Pipeline
from daq.store.writer import StoreHealth
from drivers.poller import DeviceHealth
from drivers.reading import Quantity, Reading

_ROUND_S = 0.25
_NEARLY_FULL_MB = 100
_LOSS_SHOWN_S = 60
_VANISHED = "the database was moved or deleted while logging; the new one lacks what came before"

log = logging.getLogger(__name__)


async def watch_health(source: ReadingSource, pipeline: Pipeline) -> None:
    alarms, clock, writer = pipeline.alarms, source.clock, pipeline.writer
    if last_stored := (writer.past.earlier or {}).get("time"):
        clock.has_passed(datetime.fromisoformat(last_stored).timestamp())
    lost, lost_at_s = 0, -math.inf
    while True:
        if not source.is_replay:
            pipeline.follow_clock()
            alarms.note("clock", clock.fault())
        if writer.needs_new_session:
            source.start_session(pipeline, pipeline.session_name)
            log.info("logging goes on in session %d", pipeline.session_id)
        _check_devices(source, pipeline)
        store = writer.health()
        if store.lost > lost:
            lost, lost_at_s = store.lost, clock.running_s()
        has_lost = clock.running_s() - lost_at_s < _LOSS_SHOWN_S
        alarms.note("disk", disk_fault(store, has_lost), restate=True)
        damage = store.damage or (_VANISHED if store.has_vanished else "")
        alarms.note("database", damage, restate=True)
        alarms.note("software-fault", pipeline.fault)
        if pipeline.feed:
            broker = pipeline.feed.health()
            alarms.note("broker", "" if broker.connected else f"{broker.address}: {broker.reason}")
        alarms.note("estimator", pipeline.estimating.fault)
        alarms.tick()
        await asyncio.sleep(_ROUND_S)


def disk_fault(store: StoreHealth, has_lost: bool) -> str:
    if not store.ok:
        fate = "some readings have been lost" if has_lost else "readings wait in memory"
        return f"the database cannot be written: {store.reason}; {fate}"
    if has_lost:
        return "readings have been lost before they could be written"
    if store.free_mb is not None and store.free_mb < _NEARLY_FULL_MB:
        return f"the disk is nearly full: under {_NEARLY_FULL_MB} MB are free"
    return ""


def _check_devices(source: ReadingSource, pipeline: Pipeline) -> None:
    readings: dict[str, list[Reading]] = defaultdict(list)
    for reading in pipeline.latest.values():
        readings[reading.channel.device].append(reading)
    now_s = source.clock.elapsed_s()
    for device in source.health():
        if stale_after_s := source.stale_after_s.get(device.name):  # else it is read by eye
            fault = _device_fault(device, readings[device.name], now_s - stale_after_s)
            pipeline.alarms.note(silent(device.name), fault)


def _device_fault(device: DeviceHealth, latest: list[Reading], fresh_from_s: float) -> str:
    if not device.ok:
        return f"{device.name} gives no usable reading: {device.reason}"
    polled_s = max((reading.elapsed_s for reading in latest), default=0.0)
    if polled_s < fresh_from_s:
        return f"{device.name} is not being polled: its bus is stuck or overloaded"
    # A probe that gives its temperature but no DO is as much use as a silent one.
    for channel, elapsed_s, value, _, reason in latest:
        if value is None and elapsed_s == polled_s and channel.quantity is not Quantity.OTHER:
            return f"{channel.id} has no value: {reason}"
    return ""
