"""The life of one connection: greet, listen, confirm, send the backlog, say goodbye."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable

from daq.config.mqtt import MqttConfig
from daq.feed import backlog
from daq.feed.commands import Commands
from daq.feed.messages import HostOfflineError, LinkError, Message
from daq.feed.mqtt_client import MqttClient
from daq.feed.outbox import Outbox, SentSoFar

_BURST = 50  # of historical messages; a live one waits behind no more than a burst a stream
_CONFIRM_EVERY_S = 0.5
_SAVE_EVERY_S = 5.0  # each save writes a page to what may be an SD card
_GOODBYE_S = 2.0
_RETRY_REFUSED_S = 60.0  # a refused topic on which we seldom publish is tried again by reconnecting


class Pace:
    """A broker silently drops what a slow subscriber cannot take, so bulk has a set rate."""

    def __init__(self, per_s: float) -> None:
        self._per_s = per_s
        self._next_turn_s = 0.0

    async def turn(self, messages: int) -> None:
        now_s = time.monotonic()
        turn_s = max(self._next_turn_s, now_s - 0.05)  # makes up for a sleep that ran late
        self._next_turn_s = turn_s + messages / self._per_s
        await asyncio.sleep(turn_s - now_s)


class Connection:
    def __init__(
        self,
        mqtt: MqttConfig,
        make_link: Callable[[Message], MqttClient],
        outbox: Outbox,
        commands: Commands | None,
        report: Callable[[str], None],
    ) -> None:
        self._mqtt = mqtt
        self._outbox = outbox
        self._format = outbox.format
        self._commands = commands
        self._report = report
        self._number = outbox.connections
        self._online = asyncio.Event()
        self._pace = Pace(mqtt.backlog_per_s)
        self.link = make_link(self._format.will(self._number))

    async def hold(self) -> None:
        """Ends only by raising."""
        try:
            await self._open()
            await self._serve()
        except asyncio.CancelledError:
            await self._say_goodbye(is_final=True)
            raise
        except HostOfflineError:
            await self._say_goodbye(is_final=False)
            raise
        finally:
            self._outbox.link = None
            if self._online.is_set():
                self._outbox.rewind(self.link)
                self._outbox.save()
            await self.link.release()

    async def _open(self) -> None:
        topics = [*self._format.subscriptions, *([self._commands.topic] if self._commands else [])]
        try:
            await self.link.open(topics)
        finally:
            if self.link.transport.has_sent_connect:
                self._outbox.connections += 1
                self._outbox.save()

    async def _serve(self) -> None:
        self._announce(self._format.connected())
        jobs = [self._listen(), self._confirm(), *map(self._drain, self._outbox.cursors)]
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    def _announce(self, births: list[Message]) -> None:
        self.link.send(births)
        if not self._format.awaiting and not self._online.is_set():
            self._online.set()
            self._outbox.go_online(self.link)

    async def _listen(self) -> None:
        async for message in self.link.incoming():
            if self._commands and message.topic == self._commands.topic:
                self.link.send(self._commands.answer(message, time.monotonic()))
            else:
                self._announce(self._format.received(message))
            if not self.link.is_prompt:  # answer no faster than the broker takes the answers
                await self.link.confirm()

    async def _confirm(self) -> None:
        """Moves the cursors on, and finds out a connection that hangs.

        A broker that dies takes its last moments with it, acknowledged or not. So progress
        counts only once the connection has outlived it by the overlap. After a refused publish
        none counts: live values go on, and the next connection sends again all that is owed.
        """
        recent: deque[tuple[float, SentSoFar]] = deque()
        began_s = saved_s = time.monotonic()
        while True:
            asked_s = time.monotonic()
            if self._online.is_set():
                recent.append((asked_s, self._outbox.progress()))
            await self.link.confirm()
            self._report(self.link.refusal or self._format.awaiting)
            if self.link.refusal:
                recent.clear()
                if self.link.is_refusal_lifted or asked_s - began_s > _RETRY_REFUSED_S:
                    raise LinkError(self.link.refusal)
            while recent and recent[0][0] <= asked_s - self._mqtt.overlap_s:
                self._outbox.confirm(recent.popleft()[1])
            if asked_s - saved_s >= _SAVE_EVERY_S:
                saved_s = asked_s
                self._outbox.save()
            self._outbox.flush()
            if not any(cursor.gaps for cursor in self._outbox.cursors.values()):
                self.link.send(self._format.caught_up())
            await asyncio.sleep(_CONFIRM_EVERY_S)

    async def _drain(self, stream: str) -> None:
        assert self._outbox.writer  # or there would be no cursors
        await self._online.wait()
        size = int(min(_BURST, self._mqtt.backlog_per_s))
        async for page in backlog.pages(stream, self._outbox.cursors[stream], self._outbox.writer):
            for start in range(0, len(page), size):
                burst = page[start : start + size]
                await self._pace.turn(len(burst))
                self.link.send(self._format.history(burst))
                await self.link.confirm()
                if self.link.refusal:
                    return

    async def _say_goodbye(self, is_final: bool) -> None:
        """A broker discards the will of a client that leaves in good order, so we send it."""
        if not self.link.is_open:
            return
        self._outbox.flush(is_last_chance=True)
        self._outbox.link = None
        progress = self._outbox.progress(is_final)
        with contextlib.suppress(LinkError, TimeoutError):
            async with asyncio.timeout(_GOODBYE_S):
                self.link.send([self._format.will(self._number)])
                await self.link.confirm()
                if is_final and self._online.is_set() and not self.link.refusal:
                    self._outbox.confirm(progress)
                await self.link.disconnect()
