"""Plays a recording through the daemon, for `replay --publish` and `replay --web`."""

import asyncio
import sys
import tempfile
from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path

from daq.config.file import Config
from daq.config.storage import StorageConfig
from daq.config.tank import Settings
from daq.config.web import WebConfig
from daq.core.commands import Enter
from daq.core.errors import InputError, OxydaqError
from daq.core.session import Item, Json, Mark, Recording
from daq.service.clock import Clock
from daq.service.daemon import Daemon
from daq.service.pipeline import Pipeline
from daq.service.runtime import stop_on_signals
from drivers.poller import DeviceHealth
from drivers.reading import Reading

_INSTANTS_A_BATCH = 50
_MAX_UNWRITTEN = 10_000
_DISK_PATIENCE_S = 30


def replay_through_daemon(
    recording: Recording,
    config: Config,
    settings: Settings,
    *,
    speed: float | None,
    publish: bool,
    web: bool,
    on_estimate: Callable[[Json], None],
) -> None:
    """Blocks to the end, or with `web` until Ctrl-C. The last estimate given is the final one."""
    if publish and config.mqtt is None:
        raise InputError("--publish needs a config with an [mqtt] table; give one with -c")
    page = config.web or WebConfig.model_validate({"listen": "127.0.0.1:0"})
    snapshot = config.snapshot | recording.snapshot  # a session's own tables, as in `settings`
    playback = Playback(recording, snapshot, settings, speed, on_estimate, stay=web)
    with tempfile.TemporaryDirectory(prefix="oxydaq-replay-") as folder:
        changes = {
            "tank": settings.tank,
            "storage": StorageConfig.model_validate({"path": Path(folder, "replay.db")}),
            "mqtt": config.mqtt if publish else None,
            "web": page if web else None,
        }
        asyncio.run(_run(Daemon(config.model_copy(update=changes), playback)))
    if not playback.is_finished:
        print(f"The replay was stopped before the end of {recording.name}.", file=sys.stderr)


async def _run(daemon: Daemon) -> None:
    async def tell_address() -> None:
        await daemon.ready.wait()
        if daemon.page_url:
            print(f"The page is at {daemon.page_url} until Ctrl-C.", file=sys.stderr)

    telling = asyncio.create_task(tell_address())
    try:
        await daemon.run(stop_on_signals())
    finally:
        telling.cancel()


class _Playhead(Clock):
    def __init__(self, recording: Recording) -> None:
        super().__init__()
        self.timeline = recording.timeline
        self.at_s = recording.span_s[0]

    def running_s(self) -> float:
        return self.at_s


class Playback:
    """A recording in place of the instruments. Unlike them it can wait, so it drops nothing."""

    is_replay = True

    def __init__(
        self,
        recording: Recording,
        snapshot: Json,
        settings: Settings,
        speed: float | None,
        on_estimate: Callable[[Json], None],
        stay: bool,
    ) -> None:
        self._playhead = _Playhead(recording)
        self.clock: Clock = self._playhead
        self.channels = recording.channels
        self.stale_after_s: dict[str, float] = {}
        self.per_cent_only: set[str] = set()
        self.is_finished = False
        self._recording = recording
        self._snapshot = snapshot
        self._settings = settings
        self._speed = speed
        self._on_estimate = on_estimate
        self._stay = stay

    def start_session(self, pipeline: Pipeline, name: str) -> None:
        recording = self._recording
        pipeline.on_estimate = self._on_estimate
        name = f"replay of {recording.name}"
        pipeline.start_session(name, self._snapshot, self._settings, recording.earlier)

    async def run(self, pipeline: Pipeline) -> None:
        loop = asyncio.get_running_loop()
        await _room(pipeline)
        began_s, first_s = loop.time(), self._playhead.at_s
        instants = groupby(self._recording.items(), key=lambda item: item.elapsed_s)
        for count, (elapsed_s, items) in enumerate(instants):
            # The instant before is complete now, so the estimator may have it.
            self._playhead.at_s = min(round(self._playhead.at_s + 0.001, 3), elapsed_s)
            if count % _INSTANTS_A_BATCH == 0:
                await _catch_up(pipeline)
            if self._speed:
                await asyncio.sleep(began_s + (elapsed_s - first_s) / self._speed - loop.time())
            self._playhead.at_s = elapsed_s
            await _play(items, pipeline)
        pipeline.estimating.end_session()
        await _catch_up(pipeline)
        self.is_finished = True
        if self._stay:
            await asyncio.Event().wait()

    def enter(self, entry: Enter) -> Reading:
        raise InputError("this is a replay, which takes no readings")

    def health(self) -> list[DeviceHealth]:
        return []

    def is_advancing(self) -> bool:
        return True


async def _play(instant: Iterable[Item], pipeline: Pipeline) -> None:
    polls = groupby(instant, key=lambda item: isinstance(item, Reading) and item.channel.device)
    for _, group in polls:
        await _room(pipeline)
        readings = []
        for item in group:
            if isinstance(item, Mark):
                pipeline.mark(item)
            else:
                readings.append(item)
        if readings:
            pipeline.take(readings)
    pipeline.alarms.tick()


async def _room(pipeline: Pipeline) -> None:
    if pipeline.feed:
        await pipeline.feed.wait_for_capacity()


async def _catch_up(pipeline: Pipeline) -> None:
    # Shielded, so that Ctrl-C cannot take a batch from under the estimator.
    await asyncio.shield(pipeline.estimating.catch_up())
    await _room(pipeline)
    writer = pipeline.writer
    is_behind = writer.health().buffered > _MAX_UNWRITTEN
    if is_behind and not await asyncio.to_thread(writer.flush, _DISK_PATIENCE_S):
        raise OxydaqError(f"{writer.path}: cannot be written: {writer.health().reason}")
