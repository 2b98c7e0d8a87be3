"""Damage is told, and costs only the rows that it touched."""

import random
import shutil
import struct
from collections import namedtuple

import pytest

from daq.core.errors import InputError
from daq.feed.backlog import pages
from daq.feed.cursor import Checkpoint, Cursor
from daq.store.backlog import Position, readings_from
from daq.store.backup import back_up
from daq.store.reader import Reader
from daq.store.writer import Writer
from testbed.support import wait_until
from tests.store.helpers import begin, estimate, log, ramp, sql, storage, stored

READINGS = ramp(range(12_000))
MOST_ROWS_A_PAGE = 60


def overwrite(path, start, data):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(data)


def spoil_page_of(path, reading, first_byte=0):
    """Zeroes the page that holds a reading's value, from `first_byte` on."""
    page = path.read_bytes().rindex(struct.pack(">d", reading.value)) // 1024
    overwrite(path, page * 1024 + first_byte, bytes(1024 - first_byte))


def assert_costs_a_page_at_most(found, reading):
    missing = sorted(set(READINGS) - set(found), key=lambda each: each.elapsed_s)
    assert len(found) + len(missing) == len(READINGS)
    assert reading in missing
    assert len(missing) <= MOST_ROWS_A_PAGE
    return missing


def log_until_told(path, **keys):
    with Writer(storage(path, **keys)) as writer:
        session = begin(writer)
        writer.add_readings(ramp([1]))
        wait_until(lambda: writer.health().set_aside)
    assert stored(path, session) == ramp([1])
    assert sql(path, "PRAGMA integrity_check") == [("ok",)]
    return writer.health()


@pytest.mark.parametrize(("index", "first_byte"), [(6001, 0), (6001, 200), (-3, 0)])
def test_a_bad_page_is_left_behind_and_the_rest_stays_in_service(path, index, first_byte):
    log(path, READINGS)
    spoil_page_of(path, READINGS[index], first_byte)
    health = log_until_told(path)
    missing = assert_costs_a_page_at_most(stored(path, 1), READINGS[index])
    assert health.set_aside in health.damage
    assert f"readings from {missing[0].elapsed_s - 1:.1f} s" in Reader(path).recording(1).notes[0]
    kept = len(READINGS) - len(missing)
    assert Reader(path).session(1).readings == kept
    assert sql(path, "SELECT count(*) FROM measurements WHERE session = 1") == [(kept,)]


def test_with_the_daemon_stopped_a_bad_page_blocks_no_export_backlog_or_backup(path, caplog):
    log(path, READINGS)
    spoil_page_of(path, READINGS[6001])
    assert_costs_a_page_at_most(found := stored(path), READINGS[6001])
    assert "are left out" in caplog.text
    assert readings_from(Reader(path), Position(1, 0), limit=20_000).items == found
    assert stored(back_up(path, path.with_name("copy.db"))) == found
    assert "the copy has all that could still be read" in caplog.text


def test_with_no_room_to_mend_it_a_bad_page_is_told_and_retention_gets_past(path, monkeypatch):
    log(path, READINGS)
    spoil_page_of(path, READINGS[20])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(1000))
    with Writer(storage(path, retention="1 h")) as writer:
        begin(writer)
        wait_until(lambda: "no room" in writer.health().damage)
        wait_until(
            lambda: writer.flush() and sql(path, "SELECT first_ms FROM sessions")[0][0] > 8e6
        )
        assert not writer.health().set_aside
    assert stored(path, 1) == READINGS[8340:]


@pytest.mark.parametrize("how", ["header", "cut short", "cut to nothing"])
def test_a_damaged_file_is_set_aside_as_it_is(path, how):
    log(path, READINGS)
    sound = path.read_bytes()
    damaged = {"header": b"\xa5" * 4096 + sound[4096:], "cut short": sound[:150_100]}.get(how, b"")
    path.write_bytes(damaged)
    with pytest.raises(InputError, match=r"damaged|empty"):
        stored(path)
    health = log_until_told(path)
    [kept] = path.parent.glob("*.corrupt-*Z")
    assert (kept.read_bytes(), health.set_aside) == (damaged, str(kept))
    assert kept.name in Reader(path).events(2, "database")[0].text
    if how == "cut short":
        found = stored(path, 1)
        assert found[:5000] == READINGS[:5000]
        assert set(found) < set(READINGS)  # some of the page that was cut may be among them


def test_a_file_that_is_cut_to_nothing_while_logging(path):
    with Writer(storage(path)) as writer:
        begin(writer)
        assert writer.flush(60)
        path.write_bytes(b"")
        writer.add_readings(ramp([2]))
        wait_until(lambda: writer.flush() and "was emptied" in writer.health().damage)
    assert stored(path) == ramp([2])


def test_estimates_that_do_not_unpack_cost_only_their_block(path):
    with Writer(storage(path)) as writer:
        begin(writer)
        for second in range(300):
            writer.add_estimate(estimate(second))
    sql(path, "UPDATE estimates SET packed = zeroblob(500) WHERE id = 2")
    log_until_told(path)
    assert list(Reader(path).estimates(1)) == [estimate(s) for s in range(300) if not 96 <= s < 192]


async def test_estimates_that_cannot_be_mended_do_not_block_the_backlog(path, monkeypatch, caplog):
    with Writer(storage(path)) as writer:
        for count in (100, 1):
            begin(writer)
            for second in range(count):
                writer.add_estimate(estimate(second, kla=count))
    sql(path, "UPDATE estimates SET packed = zeroblob(500) WHERE id = 1")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(1000))
    with Writer(storage(path)) as writer:
        wait_until(lambda: "no room" in writer.health().damage)
        cursor = Cursor(begin(writer), Checkpoint((), Position(1, 0)), saved_session=2)
        assert await anext(pages("estimates", cursor, writer)) == [estimate(0, kla=1)]
    assert "leaves out some estimates of session 1" in caplog.text


def test_no_lost_page_gives_a_false_reading_or_stops_the_logging(tmp_path):
    with Writer(storage(sound := tmp_path / "sound.db")) as writer:
        begin(writer)
        writer.add_readings(READINGS[:500])
        for second in range(100):
            writer.add_estimate(estimate(second))
    for start in random.Random(1).sample(range(0, 30 * 1024, 1024), 5):
        shutil.copy(sound, path := tmp_path / f"{start}.db")
        overwrite(path, start, bytes(1024))
        with Writer(storage(path)) as writer:
            begin(writer)
            writer.add_readings(ramp([1000]))
            wait_until(lambda: writer.flush() and writer.health().set_aside)
        assert stored(path) == ramp([1000])
        values = {value for (value,) in sql(path, "SELECT value FROM readings WHERE session = 1")}
        assert values <= {each.value for each in READINGS[:500] + ramp([1000])}
