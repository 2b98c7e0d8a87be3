"""A full disk, a lock, damage, a kill, and files that are not ours."""

import errno
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from daq.core.errors import InputError, OxydaqError
from daq.core.session import Mark
from daq.corrections.calibration import Calibration, Method
from daq.store.database import writing
from daq.store.importing import import_recording
from daq.store.reader import Reader
from daq.store.recovery import store_calibration
from daq.store.writer import Writer
from drivers.reading import Quality, Reading
from testbed.support import ROOT, wait_until
from tests.store.helpers import DO, begin, estimate, log, ramp, sql, storage, stored

PRELUDE = """
import os, resource, signal, sys
from pathlib import Path
from tests.store.helpers import *
path = Path(sys.argv[1])
def wait_until(condition):
    while not condition():
        __import__("time").sleep(0.02)
"""


def in_a_process(script, path):
    command = [sys.executable, "-c", PRELUDE + script, path]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)


@contextmanager
def locked(path, mode="NORMAL"):
    with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as other:
        other.execute(f"PRAGMA locking_mode = {mode}")
        other.execute("BEGIN EXCLUSIVE")
        yield


def test_a_second_writer_is_refused_by_any_name(path):
    alias = path.with_name("alias.db")
    alias.symlink_to(path)
    with Writer(storage(path)), pytest.raises(OxydaqError, match="already running"):
        Writer(storage(alias))
    assert log(alias, ramp([1])) == 1


def test_a_commit_comes_unasked(path):
    with Writer(storage(path)) as writer:
        begin(writer)
        assert writer.flush(60)
        writer.add_readings(ramp([1]))
        assert wait_until(lambda: stored(path)) == ramp([1])
        assert Reader(path).session(1).ended is None
        assert sql(path, "PRAGMA journal_mode") == [("wal",)]


def test_the_start_after_a_kill_closes_the_session_and_offers_what_it_held(path):
    script = """
writer = Writer(storage(path))
begin(writer)
writer.add_readings(ramp(range(100)))
writer.add_estimate(estimate(98))
writer.set_state("cursor", [1, 2])
writer.flush(60)
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert in_a_process(script, path).returncode == -9
    assert Reader(path).session(1).ended == "interrupted"
    with Writer(storage(path)) as writer:
        assert (writer.past.earlier, writer.state("cursor")) == (estimate(98), [1, 2])
        begin(writer, earlier=writer.past.earlier)
        writer.add_readings(ramp([0]))
    assert sql(path, "SELECT ended FROM sessions") == [("interrupted",), ("stopped",)]
    assert (stored(path, 1), stored(path, 2)) == (ramp(range(100)), ramp([0]))
    with Writer(storage(path)) as writer:
        assert writer.past.earlier == estimate(98)  # handed on by a session too short for its own


def test_a_kill_that_leaves_a_rollback_journal_does_not_block_the_next_start(path):
    log(path, ramp(range(5000)))
    sql(path, "PRAGMA journal_mode = DELETE")  # as a backup is, until it is first written to
    script = """
other = sqlite3.connect(path, isolation_level=None)
other.executescript("PRAGMA cache_size = 1; BEGIN; UPDATE samples SET value = value + 1e-3")
os.kill(os.getpid(), signal.SIGKILL)
"""
    in_a_process(script, path)
    assert Path(f"{path}-journal").exists()
    assert log(path, ramp([1])) == 2
    assert (stored(path, 1), stored(path, 2)) == (ramp(range(5000)), ramp([1]))


def test_while_locked_the_buffer_is_bounded_and_the_loss_is_recorded(path):
    with Writer(storage(path), buffer_readings=50) as writer:
        begin(writer)
        assert writer.flush(60)
        with locked(path):
            for reading in ramp(range(80)):
                writer.add_readings([reading])
            writer.add_mark(Mark(80.0, "marks still have room"))
            assert begin(writer) == 2
            wait_until(lambda: not writer.health().ok)
            assert writer.health()[1:4] == ("database is locked", 50, 30)
        wait_until(lambda: writer.health().ok)
        writer.add_readings(ramp([1]))
    assert stored(path, 1) == [*ramp(range(50)), Mark(80.0, "marks still have room")]
    assert stored(path, 2) == ramp([1])
    [loss] = Reader(path).events(1, "loss")
    assert loss.data == {"from_s": 50.0, "to_s": 79.0, "readings": 30, "others": 0}
    assert "30 readings" in Reader(path).recording(1).notes[0]


def test_a_stop_under_a_lock_keeps_its_readings_for_the_next_start(path):
    failed = Reading(DO, 12.0, None, Quality.BAD, "no reply")
    writer = Writer(storage(path))
    begin(writer)
    writer.add_readings(ramp([0]))
    assert writer.flush(60)
    with locked(path):
        writer.add_readings([*ramp(range(1, 12)), failed])
        writer.add_mark(Mark(12.0, "air off"))
        writer.add_estimate(estimate(12))
        writer.set_state("cursor", [1, 2])
        assert writer.close() == 0
    spooled = writer.spooled.read_bytes()
    assert writer.spooled.name in Reader(path).recording(1).notes[0]
    with pytest.raises(OxydaqError, match="start the daemon once"):
        import_recording(storage(path), Reader(path).recording(1))
    for session in (2, 3):
        with Writer(storage(path)) as later:
            assert (later.past.earlier, later.state("cursor")) == (estimate(12), [1, 2])
            assert begin(later, earlier=later.past.earlier) == session
        assert not writer.spooled.exists()
        writer.spooled.write_bytes(spooled)  # as a crash just after the commit would leave it
    assert stored(path, 1) == [*ramp(range(12)), failed, Mark(12.0, "air off")]
    assert [session.ended for session in Reader(path).sessions()] == ["stopped"] * 3


@pytest.mark.parametrize("lock_file_kept", [True, False])
def test_a_start_while_the_file_cannot_even_be_read(path, lock_file_kept):
    log(path, ramp([1]))
    if not lock_file_kept:
        path.with_name(path.name + ".lock").unlink()
    sql(path, "PRAGMA journal_mode = WAL")  # as a kill leaves it
    with locked(path, "EXCLUSIVE"):
        writer = Writer(storage(path))
        assert begin(writer) == (2 if lock_file_kept else 1)
        writer.add_readings(ramp([2]))
        writer.add_estimate(estimate(2))
    wait_until(lambda: writer.needs_new_session)
    assert begin(writer) == 3
    assert writer.close() == 0
    assert (stored(path, 1), stored(path, 2)) == (ramp([1]), ramp([2]))
    assert Reader(path).last_estimate(2) == estimate(2)


def test_a_full_disk_at_the_start_and_again_later_loses_nothing(path):
    # The kernel's limit on the size of a file makes real writes fail, and needs no privilege.
    script = """
def room(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
room(0)
with Writer(storage(path)) as writer:
    assert begin(writer) == 1
    for seconds in (range(100), range(100, 30_000)):
        writer.add_readings(ramp(seconds))
        writer.add_estimate(estimate(seconds[0]))
        wait_until(lambda: not writer.health().ok)
        assert writer.health().buffered == len(seconds)
        room(resource.RLIM_INFINITY)
        assert writer.flush(60)
        wait_until(lambda: writer.health().ok)
        room(Path(f"{path}-wal").stat().st_size + 50_000)
assert "alembic" not in sys.modules
"""
    done = in_a_process(script, path)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    assert stored(path) == ramp(range(30_000))
    assert list(Reader(path).estimates(1)) == [estimate(0), estimate(100)]


def test_damage_found_while_running_moves_the_session_to_a_new_file(path):
    with Writer(storage(path)) as writer:
        begin(writer, name="run 1")
        writer.add_readings(ramp([1]))
        assert writer.flush(60)
        with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as other:
            other.executescript(
                """BEGIN IMMEDIATE; PRAGMA writable_schema = ON; PRAGMA schema_version = 99;
                UPDATE sqlite_master SET rootpage = 9999 WHERE name = 'samples'; COMMIT"""
            )
        writer.add_readings(ramp([2]))
        assert writer.flush(60)
        kept = writer.health().set_aside
    assert Path(f"{kept}-wal").stat().st_size > 0
    assert stored(path)[-1:] == ramp([2])
    assert Reader(path).session(1)[1:3] == ("run 1", "2026-03-09T08:00:00.000Z")


def test_a_file_that_is_moved_while_logging_keeps_its_readings_and_a_new_one_begins(path):
    moved = path.with_name("moved.db")
    with Writer(storage(path)) as writer:
        begin(writer)
        writer.add_readings(ramp([1]))
        assert writer.flush(60)
        path.rename(moved)
        writer.add_readings(ramp([2]))
    assert (stored(moved), stored(path)) == (ramp([1]), ramp([2]))


@pytest.mark.parametrize(
    ("ours", "statement", "message"),
    [
        (True, "UPDATE alembic_version SET version_num = '0099'", "newer version"),
        (True, "UPDATE alembic_version SET version_num = 'f3a9'", "newer version"),
        (True, "PRAGMA user_version = 99", "newer version"),
        (False, "CREATE TABLE sessions (id)", "another program's"),
    ],
)
def test_a_newer_or_foreign_file_is_refused_untouched(path, ours, statement, message):
    log(other := path.with_name("other.db"), ramp([1]))
    if ours:
        shutil.copy(other, path)
    sql(path, statement)
    before = path.read_bytes()
    for use in (
        lambda: Writer(storage(path)),
        lambda: import_recording(storage(path), Reader(other).recording(1)),
        lambda: Reader(path).sessions(),
    ):
        with pytest.raises(InputError, match=message):
            use()
    assert path.read_bytes() == before
    assert not [*path.parent.glob("*-wal"), *path.parent.glob("*corrupt*")]


def test_reading_a_database_at_rest_writes_nothing_to_its_folder(path):
    log(path, ramp([1]))
    os.utime(path.parent, (0, 0))
    assert stored(path) == ramp([1])
    assert path.parent.stat().st_mtime == 0


def test_a_read_only_disk_at_the_start_gets_the_status_that_systemd_retries(path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(OxydaqError, match="Read-only file system") as raised:
        Writer(storage(path))
    assert raised.value.exit_code == 1


def test_a_long_commit_interval_holds_readings_but_not_marks_or_calibrations(path):
    with Writer(storage(path, commit_interval="5 min")) as writer:
        begin(writer)
        assert writer.flush(60)
        writer.add_readings(ramp([1]))
        with writing(path) as connection:
            store_calibration(connection, Calibration("a.do", "", "", Method.CLEAR, (), 1, 0, id=1))
        wait_until(lambda: writer.calibrations)
        assert stored(path) == []
        writer.add_mark(Mark(2.0, "air off"))
        assert wait_until(lambda: stored(path)) == [*ramp([1]), Mark(2.0, "air off")]


def test_a_path_that_cannot_be_a_database(path):
    path.write_text("")
    with pytest.raises(InputError, match="cannot be written"):
        Writer(storage(path / "a.db"))
    (folder := path.with_name("folder")).mkdir()
    with pytest.raises(InputError, match="is a folder"):
        Writer(storage(folder))
