"""Guided tests as the database has them."""

from pathlib import Path

from daq.core.commands import TestKind
from daq.core.errors import InputError
from daq.corrections.records import in_force
from daq.guide.machine import GuidedTest, follow
from daq.guide.setup import restored
from daq.store.log import MARK, stored_corrections, stored_setup
from daq.store.reader import Reader
from daq.tank.marks import position_of


def past_test(path: Path, session: int) -> GuidedTest:
    """The test that a session was part of."""
    reader = Reader(path)
    with reader.connect() as connection:
        kept = stored_setup(connection, session)
    if not kept:
        raise InputError(f"session {session} is not part of a guided test")
    recording = reader.recording(session)
    kind: TestKind = "process"
    if recording.snapshot["tank"]["water"] == "clean":
        kind = "clean-water"
    elif any(position_of(e.text) for s in kept["sessions"] for e in reader.events(s, MARK)):
        kind = "offgas"
    return with_corrections(path, restored(recording.title, kept, kind))


def with_corrections(path: Path, test: GuidedTest) -> GuidedTest:
    """A run may have been left out, or taken back, while no daemon followed the test."""
    with Reader(path).connect() as connection:
        for session in test.sessions:
            test = follow(test, session, in_force(stored_corrections(connection, session)))
    return test
