"""Everything that the broker is owed, and the part of that which outlives the process."""

import asyncio
import time
from collections import deque
from typing import NamedTuple

from daq.core.session import Json
from daq.feed.backlog import STREAMS
from daq.feed.cursor import Checkpoint, Cursor
from daq.feed.messages import Alarm, Format, Update
from daq.feed.mqtt_client import MqttClient
from daq.store.backlog import Position
from daq.store.recovery import BLIND_SESSION_KEY
from daq.store.writer import Writer

MAX_WAITING = 2000
MAX_ALARM_CHANGES = 500
_GATHER_S = 0.02  # a few messages at one go cost far less CPU than each on its own
_BATCH = 50
_STATE_KEY = "feed"


class SentSoFar(NamedTuple):
    """How far sending had got at one moment."""

    checkpoints: dict[str, Checkpoint]
    alarm_changes: int


class _Waiting(NamedTuple):
    since_s: float
    stream: str
    position: Position
    update: Update


class Outbox:
    """With no writer there is no backlog: what cannot be sent live is dropped, and counted."""

    def __init__(self, format: Format, writer: Writer | None, max_age_s: float) -> None:
        self.format = format
        self.writer = writer
        self.link: MqttClient | None = None  # set while we may publish
        self.waiting: deque[_Waiting] = deque()
        self.cursors: dict[str, Cursor] = {}  # from the first session that knows what is owed
        self.dropped = 0
        self._max_age_s = max_age_s
        self._next_batch_s = 0.0
        self._saved: Json = {}
        self.connections = 0  # CONNECT packets, over all runs
        self._session = 0
        self._earlier_alarms: set[str] = set()
        self._alarms: dict[str, Alarm] = {}
        self._changes: deque[Alarm] = deque()  # the last few of `_change_count`, unconfirmed
        self._change_count = 0

    def start_session(self, session: int) -> None:
        if self.writer and not self.cursors and not self.writer.is_blind:
            self._restore(self.writer, session)
        self._session = session
        self.save()

    def _restore(self, writer: Writer, session: int) -> None:
        saved = self._saved = writer.state(_STATE_KEY) or {}
        self.connections += saved.get("connections", 0)
        self._earlier_alarms = set(saved.get("alarms", ()))
        # A session that began with the database unreadable saved no progress, so is owed whole.
        blind: int = writer.state(BLIND_SESSION_KEY) or 0
        unsaved = Checkpoint((), Position(blind, 0)) if blind else None
        for stream in STREAMS:
            checkpoint = Checkpoint.from_json(saved[stream]) if stream in saved else unsaved
            self.cursors[stream] = Cursor(session, checkpoint, max(saved.get("session", 0), blind))

    def add(self, stream: str, position: Position, update: Update) -> None:
        now_s = time.monotonic()
        self.waiting.append(_Waiting(now_s, stream, position, update))
        if self.link is None or now_s >= self._next_batch_s or len(self.waiting) >= _BATCH:
            self.flush()
        elif len(self.waiting) == 1:
            asyncio.get_running_loop().call_later(self._next_batch_s - now_s, self.flush)

    def add_alarm(self, alarm: Alarm) -> None:
        is_new = alarm.name not in self._alarms
        self._alarms[alarm.name] = alarm
        if is_new:
            self.save()
        if alarm.state["active"] or not is_new:
            self._changes.append(alarm)
            self._change_count += 1
        if len(self._changes) > MAX_ALARM_CHANGES:
            self._changes.popleft()
            self.dropped += 1
        self.flush()  # the reading that raised it goes first
        if self.link:
            self.link.send(self.format.live(alarm))
        else:
            self.format.missed(alarm)

    def flush(self, is_last_chance: bool = False) -> None:
        """Sends each waiting update live if it can, and leaves it to the backlog once stale."""
        now_s = time.monotonic()
        while self.waiting:
            self._next_batch_s = now_s + _GATHER_S
            since_s, stream, position, update = self.waiting[0]
            cursor = self.cursors.get(stream)
            is_fresh = now_s - since_s <= self._max_age_s
            if is_fresh and self.link and self.link.is_prompt:
                self.link.send(self.format.live(update))
                if cursor:
                    cursor.sent(position)
            elif is_fresh and len(self.waiting) <= MAX_WAITING and not is_last_chance:
                return
            else:
                self.format.missed(update)
                if cursor:
                    cursor.missed(position)
                elif self.writer is None:
                    self.dropped += 1
            self.waiting.popleft()

    def go_online(self, link: MqttClient) -> None:
        self.link = link
        for name in sorted(self._earlier_alarms - self._alarms.keys()):
            link.send(self.format.retired(name))
        superseded = [alarm for alarm in self._changes if alarm is not self._alarms[alarm.name]]
        link.send(self.format.history(superseded))
        for alarm in self._alarms.values():
            link.send(self.format.live(alarm))
        self.flush()

    def progress(self, is_final: bool = False) -> SentSoFar:
        checkpoints = {name: cursor.checkpoint(is_final) for name, cursor in self.cursors.items()}
        return SentSoFar(checkpoints, self._change_count)

    def confirm(self, progress: SentSoFar) -> None:
        for stream, checkpoint in progress.checkpoints.items():
            self.cursors[stream].confirmed = checkpoint
        while len(self._changes) > self._change_count - progress.alarm_changes:
            self._changes.popleft()
        self._earlier_alarms.clear()  # those now retired were cleared on going online

    def rewind(self, link: MqttClient) -> None:
        """Whatever was not confirmed on a link that has ended is owed again."""
        for cursor in self.cursors.values():
            cursor.rewind()
        if self.writer is None:
            self.dropped += link.sent - link.confirmed

    def save(self) -> None:
        if self.writer and self.cursors:
            state = self._saved | {
                "session": self._session,
                "connections": self.connections,
                "alarms": sorted(self._earlier_alarms | self._alarms.keys()),
                **{stream: cursor.confirmed.as_json() for stream, cursor in self.cursors.items()},
            }
            self.writer.set_state(_STATE_KEY, state)
