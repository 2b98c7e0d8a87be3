"""The feed: live values first, and behind them whatever the broker missed."""

import asyncio
import hashlib
import logging
import random
import secrets
import time
from collections.abc import Sequence
from typing import NamedTuple

from daq.config.file import Config
from daq.core.commands import Execute
from daq.core.errors import InputError, OxydaqError
from daq.core.session import Json, Timeline
from daq.feed.commands import Commands
from daq.feed.connection import Connection, Pace
from daq.feed.json_format import JsonFormat
from daq.feed.messages import Alarm, Format, LinkError, Poll, tank_level
from daq.feed.mqtt_client import Login
from daq.feed.outbox import Outbox
from daq.feed.security import credentials
from daq.store.backlog import Position
from daq.store.writer import Writer
from drivers.reading import Channel, Reading

MAX_LIVE_AGE_S = 0.75  # any older goes as history, so that what is live arrives within a second
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 5.0
_STEADY_S = 15.0  # a connection that lasted this long earns a quick retry

log = logging.getLogger(__name__)


class FeedHealth(NamedTuple):
    connected: bool
    reason: str
    address: str
    sent: int
    backlog: bool  # whether stored rows are still to be sent
    dropped: int  # what may never arrive: a replay's messages, or old changes of alarms


class Feed:
    """Start a session before `run`. Send a reading or an estimate after the writer has it."""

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
        level = tank_level(config.tank.name, replay)
        root = identity = f"{mqtt.prefix}/{level}"
        format: Format = JsonFormat(root, config.tank.name, replay)
        if mqtt.format == "sparkplug":
            from daq.feed.sparkplug import EdgeNode  # only this format pays for protobuf

            format = EdgeNode(mqtt, level, channels, replay, time.time)
            identity = f"spBv1.0/{mqtt.group}/{level}"
        self._login = Login(mqtt, credentials(mqtt), _client_id(identity, mqtt.client_id, replay))
        self._commands = None
        if mqtt.commands and execute is not None and not replay:
            self._commands = Commands(root, execute)
        if replay:
            self._outbox = Outbox(format, None, mqtt.timeout_s)
        else:
            self._outbox = Outbox(format, writer, MAX_LIVE_AGE_S)
        self._session = 0
        self._timeline = Timeline()
        self._pace = Pace(mqtt.backlog_per_s)
        self._reason = "not connected yet"
        self._sent_earlier = 0

    def start_session(self, session: int, timeline: Timeline) -> None:
        self._session, self._timeline = session, timeline
        self._outbox.start_session(session)

    def send_readings(self, readings: Sequence[Reading]) -> None:
        """Takes one poll of one device."""
        if readings:
            elapsed_s = readings[0].elapsed_s
            poll = Poll(self._timeline.unix_s(elapsed_s), readings)
            self._outbox.add("readings", Position.at(self._session, elapsed_s), poll)

    def send_estimate(self, estimate: Json, session: int | None = None) -> None:
        """A session's last estimates may come after the next has started."""
        position = Position.at(session or self._session, estimate["elapsed_s"])
        self._outbox.add("estimates", position, estimate)

    def send_alarm(self, name: str, state: Json) -> None:
        self._outbox.add_alarm(Alarm(name, state))

    def health(self) -> FeedHealth:
        outbox = self._outbox
        return FeedHealth(
            connected=not self._reason,
            reason=self._reason,
            address=self._mqtt.address,
            sent=self._sent_earlier + (outbox.link.sent if outbox.link else 0),
            backlog=any(cursor.gaps for cursor in outbox.cursors.values()),
            dropped=outbox.dropped,
        )

    async def wait_for_capacity(self) -> None:
        """Lets a replay, which has no backlog to fall back on, go no faster than the broker."""
        await self._pace.turn(1)
        outbox, deadline_s = self._outbox, time.monotonic() + self._mqtt.timeout_s
        outbox.flush()
        while self._reason or outbox.waiting or not (outbox.link and outbox.link.is_prompt):
            if time.monotonic() > deadline_s:
                reason = self._reason or "it has stopped answering"
                raise OxydaqError(f"cannot publish to the broker at {self._mqtt.address}: {reason}")
            await asyncio.sleep(0.01)

    async def run(self) -> None:
        """Keeps a connection until cancelled, then says goodbye."""
        retry_s = _FIRST_RETRY_S
        try:
            while True:
                began_s = time.monotonic()
                await self._connect_once()
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError  # a link that failed at that moment hid it
                if time.monotonic() - began_s > _STEADY_S:
                    retry_s = _FIRST_RETRY_S
                await asyncio.sleep(retry_s * random.uniform(0.7, 1))
                retry_s = min(2 * retry_s, _LAST_RETRY_S)
        finally:
            self._reason = "stopped"
            self._outbox.flush(is_last_chance=True)
            if self._outbox.dropped:
                log.warning("%d MQTT messages may not have been delivered", self._outbox.dropped)

    async def _connect_once(self) -> None:
        try:
            make_link = await self._login.client_maker()
            connection = Connection(
                self._mqtt, make_link, self._outbox, self._commands, self._report
            )
            try:
                await connection.hold()
            finally:
                self._sent_earlier += connection.link.sent
        except LinkError as error:
            self._report(str(error))

    def _report(self, reason: str) -> None:
        if reason != self._reason:
            level = logging.WARNING if reason else logging.INFO
            log.log(level, "MQTT broker %s: %s", self._mqtt.address, reason or "connected")
        self._reason = reason


def _client_id(identity: str, given: str | None, replay: bool) -> str:
    """At most 23 letters and digits, which every broker takes. A second use ends the first."""
    if replay:
        return f"oxydaqreplay{secrets.token_hex(5)}"
    return given or f"oxydaq{hashlib.sha256(identity.encode()).hexdigest()[:17]}"
