"""The daemon: starts the parts, answers commands, and stops in an order that loses nothing."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from daq.config.file import Config
from daq.core.commands import (
    Acknowledge,
    AddMark,
    Calibrate,
    Command,
    EndSession,
    Enter,
    FillSheet,
    PauseAlarms,
    Press,
    Request,
    SetUp,
    StartSession,
    Unconfirmed,
)
from daq.core.errors import InputError, OxydaqError
from daq.core.session import Json, Mark
from daq.display.units import in_units
from daq.estimator.result import Curve, Phase
from daq.operations import calibrate
from daq.operations.correct import correct
from daq.service import control
from daq.service.clock import Clock
from daq.service.guide import Guide, kinds_of_test
from daq.service.health_checks import watch_health
from daq.service.live_source import Instruments, ReadingSource
from daq.service.pipeline import Pipeline
from daq.service.state import running_state
from daq.store.writer import Writer
from daq.tank.marks import doubtful_words

if TYPE_CHECKING:
    from daq.feed.client import Feed

_LOOK_EVERY_S = 0.25
_COMMIT_PATIENCE_S = 5.0
_IN_A_RUN = (Phase.REAERATION, Phase.DESORPTION, Phase.AIR_STEP)

log = logging.getLogger(__name__)


class Daemon:
    _pipeline: Pipeline  # from the start of `run`
    _guide: Guide

    def __init__(self, config: Config, source: ReadingSource | None = None) -> None:
        self.database = config.storage.path
        self.ready = asyncio.Event()
        self.page_url: str | None = None
        self.source = source or Instruments(config, Clock())
        # Hears the text of each mark, and None as a guided test begins. The demo acts on them.
        self.on_action: Callable[[str | None], None] = lambda mark: None
        self._config = config
        self._takes_commands = False

    async def run(self, stop: asyncio.Event) -> None:
        """Returns once `stop` is set and everything read is stored. Parts stop in reverse order."""
        config, source = self._config, self.source
        for doubt in config.doubts:
            log.warning("%s", doubt)
        async with AsyncExitStack() as parts:
            writer = Writer(config.storage)
            parts.callback(_close, writer)
            feed = self._make_feed(writer)
            pipeline = self._pipeline = Pipeline(
                config, source.channels, source.clock, writer, feed, source.is_replay
            )
            guide = self._guide = Guide(config, source, pipeline, self._do)
            guide.on_begin = lambda: self.on_action(None)
            if config.web:
                from daq.web.server import serve  # only a daemon with a page pays for aiohttp

                self.page_url = await parts.enter_async_context(serve(config, self))
                log.info("the page is at %s", self.page_url)
            if not source.is_replay:
                socket = control.listen(self.database, self.state, self.perform, self.commit)
                await parts.enter_async_context(socket)

            # All that can refuse to start has started, so a failed start leaves no empty session.
            guide.first_session()
            log.info("logging session %d to %s", pipeline.session_id, self.database)
            start = partial(_start, parts, stop)
            if feed:
                start(pipeline.feed_guard.keep_running(partial(_run_feed, feed, writer)))
            estimating = pipeline.estimating
            start(pipeline.estimates_guard.keep_running(estimating.run), end=estimating.close)
            start(pipeline.alarms_guard.keep_running(partial(watch_health, source, pipeline)))
            start(pipeline.guide_guard.keep_running(guide.run))
            start(source.run(pipeline))
            self._takes_commands = True
            self.ready.set()
            try:
                await stop.wait()
            finally:
                self._takes_commands = False

    def state(self) -> Json:
        return running_state(self._config, self.source, self._pipeline)

    def curves(self) -> dict[str, Curve]:
        return self._pipeline.estimating.curves()

    def page_state(self) -> Json:
        """What the page shows besides `state`."""
        pipeline = self._pipeline
        return {
            "test": self._guide.state(self._guide.test),
            "is_do_flat": self._guide.is_do_flat,
            "calibrated_s": {c.id: at_s for c, at_s in pipeline.calibrated_s.items()},
            "kinds": kinds_of_test(self._config, self.source),
            "left_out": sorted(pipeline.left_out()),
            "pause_s": pipeline.alarms.pause_left_s(),
            "calibrations": {
                each.channel: {"time": each.time, "method": each.method, "formula": each.formula}
                for each in pipeline.writer.calibrations
            },
        }

    async def test_state(self, session: int | None) -> Json | None:
        """Of the guided test that a session was part of, or else of the current one."""
        return self._guide.state(await self._guide.find(session))

    async def commit(self) -> bool:
        """Whether all that has happened so far is in the database, for others to read."""
        return await asyncio.to_thread(self._pipeline.writer.flush, _COMMIT_PATIENCE_S)

    def execute(self, command: Command) -> str:
        self._check_ready()
        return self._told(self._carry_out(command))

    async def perform(self, request: Request) -> str:
        if isinstance(request, Command | Acknowledge | PauseAlarms):  # these wait for nothing
            self._check_ready()
            return self._told(await self._do(request))
        # Shielded, as a browser that leaves must not leave it half done.
        return await asyncio.shield(self._perform_in_turn(request))

    async def _perform_in_turn(self, request: Request) -> str:
        self._check_ready()
        async with self._guide.lock:
            return self._told(await self._do(request, is_users=True))

    async def _do(self, request: Request, is_users: bool = False) -> str:
        pipeline = self._pipeline
        match request:
            case Acknowledge() | PauseAlarms():
                return pipeline.attend(request)
            case SetUp():
                kinds = kinds_of_test(self._config, self.source)
                if request.kind not in kinds and request.session is None:
                    raise InputError(f"this tank's config does not allow a {request.kind} test")
                return await self._guide.set_up(request)
            case FillSheet():
                return await self._guide.fill_sheet(request)
            case Press():
                return await self._guide.press(request)
        if isinstance(request, Command):
            return self._carry_out(request, self._config.report.units)
        if not await self.commit():
            raise OxydaqError("the database cannot be written, so nothing was done")
        now_unix_s = self.source.clock.timeline.unix_s(self.source.clock.elapsed_s()) or 0.0
        if isinstance(request, Calibrate):
            if request.ask and (pipeline.estimate or {}).get("phase") in _IN_A_RUN:
                raise Unconfirmed(
                    "A run is under way, and this would spoil it. Go on all the same?"
                )
            tank = self._guide.tank
            return await asyncio.to_thread(
                calibrate.from_page, self._config, tank, request, now_unix_s
            )
        done, changed = await asyncio.to_thread(correct, self.database, request, now_unix_s)
        for session, records in changed.items():
            pipeline.follow(session, records)
            if is_users:  # the guide knows of its own
                self._guide.follow(session, records)
        return done

    def _check_ready(self) -> None:
        if self.source.is_replay:
            raise InputError("this is a replay, which takes no commands")
        if not self._takes_commands:
            raise InputError("the daemon is starting or stopping, so nothing was done")

    def _told(self, done: str) -> str:
        if done:
            log.info("%s", done)
        store = self._pipeline.writer.health()
        return done if store.ok else f"{done or 'done'}; not on the disk yet: {store.reason}"

    def _carry_out(self, command: Command, units: str = "metric") -> str:
        pipeline, clock = self._pipeline, self.source.clock
        match command:
            case AddMark(text=text):
                words = doubtful_words(text)
                if words and command.ask:
                    raise Unconfirmed(
                        f'This begins like the mark "{words}", which bears on the results.'
                    )
                pipeline.mark(Mark(clock.elapsed_s(), text, command.by))
                self.on_action(text)
                done = f'marked "{text}" at {clock.stamp()} in session {pipeline.session_id}'
                return f'{done}; it counts as "{words}"' if words else done
            case Enter(device=device, value=value):
                reading = self.source.enter(command)
                given = {"value": reading.value, "unit": reading.channel.unit}
                flow = "{value:.4g} {unit}".format(**in_units(given, units))
                return f"entered {value} on {device}, which is {flow} once corrected"
            case StartSession(name=name):
                pipeline.log_action(f'ended the session, to start "{name}"', command.by)
                pipeline.setup = {}
                self.source.start_session(pipeline, name)
                return f'started session {pipeline.session_id}, "{name}"'
            case EndSession():
                if not pipeline.session_name:
                    raise InputError("no named session is open, so there is none to end")
                ended = f'ended session {pipeline.session_id}, "{pipeline.session_name}"'
                pipeline.log_action("ended the session", command.by)
                pipeline.setup = {}
                self.source.start_session(pipeline, "")
                return f"{ended}; logging goes on in session {pipeline.session_id}"

    def _make_feed(self, writer: Writer) -> "Feed | None":
        if self._config.mqtt is None:
            return None
        from daq.feed.client import Feed  # only a daemon with a broker pays for its client

        def execute(command: Command) -> str:
            return self.execute(command.model_copy(update={"by": command.by or "MQTT"}))

        source = self.source
        return Feed(self._config, source.channels, writer, execute, replay=source.is_replay)


async def _run_feed(feed: "Feed", writer: Writer) -> None:
    """A connection made before the database could be read has no backlog, so it is made again."""
    if writer.is_blind:
        async with asyncio.TaskGroup() as tasks:
            blind = tasks.create_task(feed.run())
            while writer.is_blind:
                await asyncio.sleep(_LOOK_EVERY_S)
            blind.cancel()
    await feed.run()


def _start(
    parts: AsyncExitStack,
    stop: asyncio.Event,
    work: Coroutine[Any, Any, None],
    end: Callable[[], None] | None = None,
) -> None:
    """Runs a part until its turn to stop. If it ends before that, so does the daemon."""
    task = asyncio.create_task(work)
    task.add_done_callback(lambda _: stop.set())

    @parts.push_async_callback
    async def finish() -> None:
        (end or task.cancel)()
        with suppress(asyncio.CancelledError):
            await task


def _close(writer: Writer) -> None:
    unwritten = writer.close()
    store = writer.health()
    if lost := unwritten + store.lost:
        raise OxydaqError(f"{writer.path}: {lost} readings could not be stored")
    if store.has_vanished:
        log.warning("stopped; some readings were in a database that was moved or deleted")
    elif store.written and not writer.spooled:
        log.info("stopped, with all %d readings stored", store.written)
