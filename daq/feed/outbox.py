"""Everything that the broker is still owed, and the part of that which outlives the process."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from daq.feed.backlog import STREAMS
from daq.feed.cursor import Checkpoint, Cursor
from daq.feed.messages import Alarm
from daq.session import Json

MAX_ALARM_CHANGES = 500


class Progress(NamedTuple):
    """How far sending had got at one moment."""

    checkpoints: dict[str, Checkpoint]
    alarm_changes: int


class Outbox:
    def __init__(self, saved: Json | None) -> None:
        self.cursors: dict[str, Cursor] = {}  # empty until the first session, and in a replay
        self.alarms: dict[str, Alarm] = {}
        self.dropped = 0
        self._saved = saved or {}
        self._retained: set[str] = set(self._saved.get("retained", ()))
        self._changes: deque[Alarm] = deque()  # the newest of `_change_count`, unconfirmed
        self._change_count = 0
        self._session = self._saved.get("session", 0)

    @property
    def has_backlog(self) -> bool:
        return any(cursor.gaps for cursor in self.cursors.values())

    def start_session(self, session: int) -> None:
        for stream in STREAMS if not self.cursors else ():
            saved = self._saved.get(stream)
            checkpoint = Checkpoint.from_json(saved) if saved else None
            self.cursors[stream] = Cursor(session, checkpoint, self._session)
        self._session = session

    def add_alarm(self, alarm: Alarm) -> None:
        if alarm.state.get("active") or alarm.name in self.alarms:
            self._changes.append(alarm)
            self._change_count += 1
        if len(self._changes) > MAX_ALARM_CHANGES:
            self._changes.popleft()
            self.dropped += 1
        self.alarms[alarm.name] = alarm

    def superseded_alarms(self) -> Iterator[Alarm]:
        """Changes that the present states would not reveal to a subscriber who missed them."""
        return (alarm for alarm in self._changes if alarm is not self.alarms[alarm.name])

    def retired_alarms(self) -> list[str]:
        return sorted(self._retained - self.alarms.keys())

    def progress(self, is_final: bool = False) -> Progress:
        checkpoints = {name: cursor.checkpoint(is_final) for name, cursor in self.cursors.items()}
        return Progress(checkpoints, self._change_count)

    def confirm(self, progress: Progress) -> None:
        for stream, checkpoint in progress.checkpoints.items():
            self.cursors[stream].confirmed = checkpoint
        while len(self._changes) > self._change_count - progress.alarm_changes:
            self._changes.popleft()
        self._retained.clear()  # the retired ones were cleared on connecting

    def rewind(self) -> None:
        for cursor in self.cursors.values():
            cursor.rewind()

    def as_json(self) -> Json:
        cursors = {stream: cursor.confirmed.as_json() for stream, cursor in self.cursors.items()}
        retained = sorted(self._retained | self.alarms.keys())
        return self._saved | cursors | {"session": self._session, "retained": retained}
