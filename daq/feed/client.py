"""The feed: live values first, and behind them whatever the broker missed."""

import asyncio
import contextlib
import hashlib
import logging
import random
import secrets
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from daq.commands import Execute
from daq.config.file import Config
from daq.errors import InputError, OxydaqError
from daq.feed import backlog
from daq.feed.commands import Commands
from daq.feed.json_format import JsonFormat, named_topic
from daq.feed.link import Link
from daq.feed.messages import (
    Alarm,
    Format,
    HostOfflineError,
    LinkError,
    Message,
    Poll,
    Update,
    tank_level,
)
from daq.feed.outbox import Outbox, Progress
from daq.feed.security import credentials
from daq.session import Json, Timeline
from daq.store.backlog import Position
from daq.store.writer import Writer
from drivers.reading import Channel, Reading

MAX_LIVE_AGE_S = 1.0  # an update that has waited longer goes as history
MAX_WAITING = 2000
_BURST = 50  # historical messages that may be ahead of a live one
_CONFIRM_EVERY_S = 0.25
_SAVE_EVERY_S = 5.0  # each save writes a page to what may be an SD card
_GOODBYE_S = 2.0
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 5.0
_STATE_KEY = "feed"

log = logging.getLogger(__name__)


class FeedHealth(NamedTuple):
    connected: bool
    reason: str
    address: str
    sent: int
    backlog: bool  # whether stored rows are still to be sent
    dropped: int  # what will never be sent: a replay's messages, or old alarm changes


class _Waiting(NamedTuple):
    since_s: float
    stream: str
    position: Position
    update: Update


class Feed:
    """Call it on the event loop. Give it a reading or an estimate after the writer has it."""

    def __init__(
        self,
        config: Config,
        channels: Sequence[Channel],
        writer: Writer | None,
        execute: Execute | None = None,
        *,
        replay: bool = False,
    ) -> None:
        if config.mqtt is None:
            raise InputError("the config has no [mqtt] table, so there is no broker to publish to")
        self._mqtt = mqtt = config.mqtt
        self._credentials = credentials(mqtt)
        self._writer = None if replay else writer
        self._replay = replay
        level = tank_level(config.tank.name, replay)
        self._root = identity = f"{mqtt.prefix}/{level}"
        self._format: Format = JsonFormat(self._root, config.tank.name, replay)
        if mqtt.format == "sparkplug":
            from daq.feed.sparkplug import EdgeNode  # only this format pays for protobuf

            self._format = EdgeNode(mqtt, level, channels, replay, time.time)
            identity = f"{mqtt.group}/{level}/sparkplug"
        self._client_id = _client_id(identity, mqtt.client_id, replay)
        may_command = mqtt.commands and not replay
        self._commands = Commands(self._root, execute) if execute and may_command else None

        saved = self._writer.state(_STATE_KEY) if self._writer else None
        self._outbox = Outbox(saved)
        self._format.connections = (saved or {}).get("connections", 0)
        self._session = 0
        self._timeline = Timeline()
        self._waiting: deque[_Waiting] = deque()
        self._link: Link | None = None  # set while we may publish
        self._reason = "not connected yet"
        self._sent_earlier = 0
        self._paced_until_s = 0.0

    def start_session(self, session: int, timeline: Timeline) -> None:
        self._session, self._timeline = session, timeline
        if self._writer:
            self._outbox.start_session(session)
            self._save()

    def send_readings(self, readings: Sequence[Reading]) -> None:
        """Takes one poll of one device."""
        if readings:
            elapsed_s = readings[0].elapsed_s
            self._offer("readings", elapsed_s, Poll(self._timeline.unix_s(elapsed_s), readings))

    def send_estimate(self, estimate: Json) -> None:
        self._offer("estimates", estimate["elapsed_s"], estimate)

    def send_alarm(self, name: str, state: Json) -> None:
        alarm = Alarm(name, state)
        is_new = name not in self._outbox.alarms
        self._outbox.add_alarm(alarm)
        if self._link:
            self._link.send(self._format.live(alarm))
        else:
            self._format.missed(alarm)
        if is_new:
            self._save()

    def health(self) -> FeedHealth:
        sent = self._sent_earlier + (self._link.sent if self._link else 0)
        outbox, address = self._outbox, self._mqtt.address
        is_connected = self._link is not None
        return FeedHealth(
            is_connected, self._reason, address, sent, outbox.has_backlog, outbox.dropped
        )

    async def room(self) -> None:
        """Lets a replay, which has no backlog to fall back on, go no faster than the broker."""
        await self._pace(1)
        deadline = time.monotonic() + self._mqtt.timeout_s
        while self._waiting or not (self._link and self._link.is_prompt):
            if time.monotonic() > deadline:
                reason = self._reason or "it has stopped answering"
                raise OxydaqError(f"cannot publish to the broker at {self._mqtt.address}: {reason}")
            await asyncio.sleep(0.01)

    async def run(self) -> None:
        """Keeps a connection until cancelled, then says goodbye."""
        retry_s = _FIRST_RETRY_S
        try:
            while True:
                began_s = time.monotonic()
                try:
                    await self._hold_connection()
                except LinkError as error:
                    self._report(str(error))
                if time.monotonic() - began_s > 2 * _LAST_RETRY_S:
                    retry_s = _FIRST_RETRY_S
                await asyncio.sleep(retry_s * random.uniform(0.7, 1))
                retry_s = min(2 * retry_s, _LAST_RETRY_S)
        finally:
            self._reason = "stopped"
            self._pass_on_waiting(max_age_s=-1)

    def _offer(self, stream: str, elapsed_s: float, update: Update) -> None:
        position = Position.at(self._session, elapsed_s)
        self._waiting.append(_Waiting(time.monotonic(), stream, position, update))
        self._pass_on_waiting()

    def _pass_on_waiting(self, max_age_s: float = MAX_LIVE_AGE_S) -> None:
        """Sends each waiting update live if it can, and leaves it to the backlog once stale."""
        stale_s = time.monotonic() - max_age_s
        while self._waiting:
            since_s, stream, position, update = self._waiting[0]
            cursor = self._outbox.cursors.get(stream)
            if since_s < stale_s or len(self._waiting) > MAX_WAITING:
                self._format.missed(update)
                if cursor:
                    cursor.missed(position)
                else:
                    self._outbox.dropped += 1
            elif self._link and self._link.is_prompt:
                self._link.send(self._format.live(update))
                if cursor:
                    cursor.sent(position)
            else:
                return
            self._waiting.popleft()

    async def _hold_connection(self) -> None:
        link = Link(self._mqtt, self._credentials, self._client_id, will := self._format.will())
        topics = [*self._format.subscriptions, *([self._commands.topic] if self._commands else [])]
        try:
            try:
                await link.open(topics)
            finally:
                self._format.connections += link.has_sent_connect
                self._save()
            await self._serve(link)
        except (asyncio.CancelledError, HostOfflineError) as error:
            await self._say_goodbye(link, will, isinstance(error, asyncio.CancelledError))
            raise
        finally:
            link.abort()
            self._sent_earlier += link.sent
            if self._link:
                self._link = None
                self._outbox.rewind()
                self._outbox.dropped += link.sent - link.confirmed if self._replay else 0
            self._save()

    async def _serve(self, link: Link) -> None:
        """Ends only by raising: the first failure of any of its jobs."""
        self._go_online(link, self._format.connected())
        jobs = [self._listen(link), self._confirm(link)]
        jobs += [self._drain(link, stream) for stream in backlog.STREAMS]
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    def _go_online(self, link: Link, births: list[Message]) -> None:
        if self._format.awaiting:
            self._report(self._format.awaiting)
            return
        link.send(births)
        if self._link is None:
            self._link = link
            self._report("")
            for name in self._outbox.retired_alarms():
                link.send([Message(named_topic(self._root, "alarm", name), b"", retain=True)])
            link.send(self._format.history(list(self._outbox.superseded_alarms())))
            for alarm in self._outbox.alarms.values():
                link.send(self._format.live(alarm))
            self._pass_on_waiting()

    async def _listen(self, link: Link) -> None:
        async for message in link.incoming():
            if self._commands and message.topic == self._commands.topic:
                link.send(self._commands.answer(message, time.monotonic()))
            else:
                self._go_online(link, self._format.received(message))
            if not link.is_prompt:  # answer no faster than the broker takes the answers
                await link.confirm()

    async def _confirm(self, link: Link) -> None:
        """Moves the cursors on, and finds out a connection that hangs.

        A broker that dies takes its last moments with it, acknowledged or not. So progress
        counts only once the connection has outlived it by the overlap.
        """
        recent: deque[tuple[float, Progress]] = deque()
        saved_s = time.monotonic()
        while True:
            asked_s = time.monotonic()
            if self._link:
                recent.append((asked_s, self._outbox.progress()))
            await link.confirm()
            while recent and recent[0][0] <= asked_s - self._mqtt.overlap_s:
                self._outbox.confirm(recent.popleft()[1])
            if asked_s - saved_s >= _SAVE_EVERY_S:
                saved_s = asked_s
                self._save()
            self._pass_on_waiting()
            await asyncio.sleep(_CONFIRM_EVERY_S)

    async def _drain(self, link: Link, stream: str) -> None:
        if self._writer is None:
            return
        while self._link is None or stream not in self._outbox.cursors:
            await asyncio.sleep(_CONFIRM_EVERY_S)
        cursor = self._outbox.cursors[stream]
        burst_size = int(min(_BURST, self._mqtt.backlog_per_s))
        async for page in backlog.pages(stream, cursor, self._writer):
            for start in range(0, len(page), burst_size):
                burst = page[start : start + burst_size]
                await self._pace(len(burst))
                link.send(self._format.history(burst))
                await link.confirm()

    async def _pace(self, messages: int) -> None:
        """A broker silently drops what a slow subscriber cannot take, so bulk has a set rate."""
        now_s = time.monotonic()
        turn_s = max(self._paced_until_s, now_s - 0.05)
        self._paced_until_s = turn_s + messages / self._mqtt.backlog_per_s
        await asyncio.sleep(max(0, turn_s - now_s))

    async def _say_goodbye(self, link: Link, will: Message, is_stopping: bool) -> None:
        if not link.is_open:
            return
        self._pass_on_waiting()
        was_online, self._link = self._link is not None, None
        self._pass_on_waiting(max_age_s=-1)
        progress = self._outbox.progress(is_final=True)
        with contextlib.suppress(LinkError, TimeoutError):
            async with asyncio.timeout(_GOODBYE_S):
                link.send([will])
                await link.confirm()
                if is_stopping and was_online:
                    self._outbox.confirm(progress)
                await link.close()
        self._link = link if was_online else None

    def _report(self, reason: str) -> None:
        if reason and reason != self._reason:
            log.warning("MQTT broker %s: %s", self._mqtt.address, reason)
        elif not reason:
            log.info("MQTT broker %s: connected", self._mqtt.address)
        self._reason = reason

    def _save(self) -> None:
        if self._writer:
            connections = {"connections": self._format.connections}
            self._writer.set_state(_STATE_KEY, self._outbox.as_json() | connections)


def _client_id(identity: str, given: str | None, replay: bool) -> str:
    """23 letters and digits, which every broker takes. A second use of one ends the first."""
    if replay:
        return f"oxydaqreplay{secrets.token_hex(5)}"
    return given or f"oxydaq{hashlib.sha256(identity.encode()).hexdigest()[:17]}"
