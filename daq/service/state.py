"""The daemon's state as one JSON object, for `status`, the page and the metrics."""

import time
from dataclasses import asdict

from daq.config.file import Config
from daq.core.session import Json, Timeline, iso_time
from daq.service.live_source import ReadingSource
from daq.service.pipeline import Pipeline
from daq.store.reader import Reader
from drivers.reading import Channel, Quality, Reading


def running_state(config: Config, source: ReadingSource, pipeline: Pipeline) -> Json:
    timeline, now_s = source.clock.timeline, source.clock.elapsed_s()
    heard_from = {channel.device for channel in pipeline.latest}
    channels = []
    for channel in source.channels:
        if reading := pipeline.latest.get(channel):
            age_s = round(now_s - reading.elapsed_s, 3)
            stale = age_s > source.stale_after_s.get(channel.device, age_s)
            channels.append(_read(reading, timeline) | {"age_s": age_s, "stale": stale})
        elif channel.device not in heard_from:  # else it is unused, as % is on a probe set to mg/L
            channels.append(_unread(channel))
    estimating = pipeline.estimating
    return {
        "tank": config.tank.name,
        "running": True,
        "replay": source.is_replay,
        "time": timeline.iso(now_s),
        "elapsed_s": now_s,
        "session": _session(pipeline.session_id, pipeline.session_name, timeline),
        "estimate": pipeline.estimate,
        "channels": channels,
        "devices": [
            asdict(device) | {"by_eye": device.name not in source.stale_after_s}
            for device in source.health()
        ],
        "alarms": pipeline.alarms.active(),
        "warnings": pipeline.doubts,
        "storage": pipeline.writer.health().as_json() | {"path": str(config.storage.path)},
        "broker": pipeline.feed.health()._asdict() if pipeline.feed else None,
        "polling": source.is_advancing(),
        "estimator": {
            "ok": not estimating.fault,
            "reason": estimating.fault,
            "dropped": estimating.dropped,
        },
    }


def stopped_state(config: Config) -> Json:
    """The same keys, holding what the database knows of the last live session."""
    path, now_unix_s = config.storage.path, time.time()
    state: Json = {
        "tank": config.tank.name,
        "running": False,
        "replay": False,
        "time": iso_time(now_unix_s),
        "elapsed_s": None,
        "session": None,
        "estimate": None,
        "channels": [],
        "devices": [],
        "alarms": [],
        "warnings": [],
        "storage": {"path": str(path)},
        "broker": None,
        "polling": False,
        "estimator": None,
    }
    reader = Reader(path)
    live = [each for each in reader.sessions() if not each.imported] if path.exists() else []
    if not live:
        return state
    last = live[-1]
    timeline = reader.timeline(last.id)
    state["session"] = _session(last.id, last.name, timeline) | {"ended": last.ended}
    state["estimate"] = reader.last_estimate(last.id)
    for reading in reader.latest(last.id):
        age_s = round(now_unix_s - (timeline.unix_s(reading.elapsed_s) or 0.0), 3)
        age = {"age_s": age_s if age_s >= 0 else None, "stale": True}
        state["channels"].append(_read(reading, timeline) | age)
    return state


def _session(session_id: int, name: str, timeline: Timeline) -> Json:
    return {"id": session_id, "name": name or None, "started": timeline.iso(0.0)}


def _read(reading: Reading, timeline: Timeline) -> Json:
    channel = reading.channel
    return {
        "id": channel.id,
        "device": channel.device,
        "quantity": channel.quantity.value,
        "unit": channel.unit,
        "value": reading.value,
        "quality": reading.quality.value,
        "reason": reading.reason,
        "time": timeline.iso(reading.elapsed_s),
        "elapsed_s": reading.elapsed_s,
    }


def _unread(channel: Channel) -> Json:
    blank = _read(Reading(channel, 0.0, None, Quality.BAD, "not read yet"), Timeline())
    return blank | {"elapsed_s": None, "age_s": None, "stale": False}
