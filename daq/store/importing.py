"""Storing a recording, such as a logger's file, as a session."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import groupby, islice

from daq.config.storage import StorageConfig
from daq.core.errors import InputError, OxydaqError
from daq.core.session import Json, Mark, Recording
from daq.store import database, spool, time_index
from daq.store.appender import Appender
from daq.store.buffer import Anchor, BufferedPoll, Closing, Earlier, Entry, LogEntry, Opening
from daq.store.lock import InUse, WriterLock
from daq.store.recovery import last_session
from daq.store.schema import MAX_ELAPSED_MS, to_ms
from drivers.reading import Reading

_ITEMS_A_STEP = 20_000


def import_recording(
    storage: StorageConfig,
    recording: Recording,
    *,
    name: str | None = None,
    snapshot: Json | None = None,
) -> int:
    """All or nothing. Returns the new session's id."""
    path = storage.path.resolve()
    span_ms = to_ms(recording.span_s[0]), to_ms(recording.span_s[1])
    if max(map(abs, span_ms)) >= MAX_ELAPSED_MS:
        raise InputError(f"{recording.name}: its times span centuries, and cannot be stored")
    with ExitStack() as stack:
        try:
            stack.callback(WriterLock(path).release)
        except InUse:
            raise OxydaqError(
                f"{path}: a running daemon is logging to it. Stop the daemon to import, "
                "or replay and report from the file itself"
            ) from None
        if spool.waiting(path):
            raise OxydaqError(f"{path}: readings wait to be stored; start the daemon once first")
        connection = stack.enter_context(database.writing(path))
        session = last_session(connection) + 1
        snapshot = recording.snapshot if snapshot is None else snapshot
        name = name or recording.name
        appender = Appender(connection)
        appender.append(
            [
                Opening(session, name, recording.channels, snapshot, recording.name, span_ms),
                Earlier(recording.earlier),
                *(Anchor(*anchor) for anchor in recording.timeline.anchors),
                *(LogEntry(recording.span_s[0], "note", note) for note in recording.notes),
            ]
        )
        for entries in _steps(recording):
            appender.append(entries)
            if appender.refused:
                raise InputError(f"{recording.name}: has too many readings at one instant to store")
        appender.append([Closing("imported")])
        time_index.complete(connection, session)
    return session


def _steps(recording: Recording) -> Iterator[list[Entry]]:
    items = recording.items()
    while step := list(islice(items, _ITEMS_A_STEP)):
        entries: list[Entry] = []
        for _, run in groupby(step, key=type):
            same = list(run)
            entries += [LogEntry(m.elapsed_s, "mark", m.text) for m in same if isinstance(m, Mark)]
            entries.append(BufferedPoll([item for item in same if isinstance(item, Reading)]))
        yield entries
