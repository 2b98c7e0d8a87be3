"""What goes in comes out, exactly and in order."""

import json
import tracemalloc
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.core.errors import InputError, OxydaqError
from daq.core.session import Mark, Recording, Timeline
from daq.store.backlog import Position, estimates_from, readings_from
from daq.store.importing import import_recording
from daq.store.packing import pack, unpack
from daq.store.reader import Reader
from daq.store.writer import Writer
from drivers.reading import Channel, Quality, Quantity, Reading
from tests.store.helpers import (
    DO,
    START_UNIX_S,
    TEMPERATURE,
    begin,
    estimate,
    log,
    ramp,
    sql,
    storage,
    stored,
)

finite = st.floats(allow_nan=False, allow_infinity=False)
short = st.builds(round, st.floats(-1e4, 1e4), st.integers(0, 7))
channels = st.sampled_from([DO, TEMPERATURE, Channel("plc", "level", Quantity.OTHER, "m")])
usable = st.sampled_from([Quality.GOOD, Quality.UNCERTAIN])
reasons = st.sampled_from(["", "warming up", "'; DROP TABLE samples; -- é"])
item = (
    st.builds(Reading, channels, st.just(0), finite | short, usable, reasons)
    | st.builds(Reading, channels, st.just(0), st.none(), st.just(Quality.BAD), reasons)
    | st.builds(Mark, st.just(0), st.text(min_size=1))
)
step_ms = st.sampled_from([0, 0, 1, 999, 61_000, 40 * 86_400_000])


@settings(max_examples=25)
@given(st.lists(st.tuples(step_ms, item, st.booleans()), min_size=1, max_size=25))
def test_readings_and_marks_come_back_exactly(tmp_path_factory, steps):
    path, added, elapsed_ms = tmp_path_factory.mktemp("db") / "a.db", [], 0
    with Writer(storage(path)) as writer:
        begin(writer)
        for step, each, commit in steps:
            elapsed_ms += step
            added.append(each := each._replace(elapsed_s=elapsed_ms / 1000))
            writer.add_mark(each) if isinstance(each, Mark) else writer.add_readings([each])
            assert not commit or writer.flush()
    assert stored(path) == added
    assert Reader(path).recording(1).span_s == (added[0].elapsed_s, added[-1].elapsed_s)
    values = [(each.value,) for each in added if isinstance(each, Reading)]
    assert Reader(path).session(1).readings == len(values)
    assert sql(path, "SELECT value FROM readings") == values


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | finite | short | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("abc"), inner),
    max_leaves=6,
)
figure = st.fixed_dictionaries({"value": short | st.none(), "low": short, "high": short})


@given(st.lists(st.dictionaries(st.sampled_from(["a", "steps"]), anything | figure), min_size=1))
def test_packing_loses_nothing(estimates):
    assert unpack(pack(estimates)) == estimates


def test_the_documented_format_of_estimates_is_read():
    kla = {"places": 2, "steps": [998, -3]}
    fields = {"kla": kla, "run": {"values": [1]}}
    block = {"keys": [["kla"], ["kla", "run"]], "shape": [0, 1], "fields": fields}
    packed = zlib.compress(json.dumps(block).encode())
    assert unpack(packed) == [{"kla": 9.98}, {"kla": 9.95, "run": 1}]


def test_estimates_come_back_across_blocks_and_sessions(path):
    made = [estimate(2 * n, 10 + n / 8) for n in range(600)]
    with Writer(storage(path)) as writer:
        first = begin(writer)
        for each in made[:-1]:
            writer.add_estimate(each | {"phase": "replaced"})
            writer.add_estimate(each)
        second = begin(writer)
        writer.add_estimate(estimate(0, 99.0))
        writer.add_estimate(made[-1], first)
    reader = Reader(path)
    assert json.dumps(list(reader.estimates(first))) == json.dumps(made)
    assert list(reader.estimates(first, 250, 1100)) == made[125:551]
    assert reader.last_estimate(first) == made[-1]
    assert list(reader.estimates(second)) == [estimate(0, 99.0)]


def test_a_session_keeps_its_description(path):
    log(path, ramp(range(90)), name="run 1", earlier=estimate(5))
    reader = Reader(path)
    session, recording = reader.session("1"), reader.recording("last")
    assert session[:7] == (1, "run 1", "2026-03-09T08:00:00.000Z", 89.0, 90, "stopped", False)
    assert recording.channels == (DO, TEMPERATURE)
    assert recording.snapshot["tank"]["name"] == "pilot"
    assert recording.earlier == estimate(5)
    assert stored(path, start_s=10, end_s=12) == ramp([10, 11, 12])
    assert stored(path, start_s=1000) == []


def test_a_clock_that_steps_back_overwrites_nothing(path):
    with Writer(storage(path)) as writer:
        begin(writer)
        writer.add_readings(ramp([0, 1]))
        writer.add_anchor(2.0, START_UNIX_S)
        writer.add_readings(ramp([2, 3]))
    assert stored(path) == ramp(range(4))
    times = ["2026-03-09T08:00:00.000Z", "2026-03-09T08:00:01.000Z"] * 2
    assert [Reader(path).timeline(1).iso(second) for second in range(4)] == times
    assert sql(path, "SELECT time FROM readings WHERE session = 1") == [(t,) for t in times]


def test_readings_out_of_order_are_all_kept(path):
    with Writer(storage(path)) as writer:
        begin(writer)
        for channel in (DO, TEMPERATURE):
            writer.add_readings(ramp([0, 70, 140], channel))
            assert writer.flush()
    assert stored(path) == [r for s in (0, 70, 140) for r in ramp([s]) + ramp([s], TEMPERATURE)]
    assert Reader(path).session(1).readings == 6


def test_the_latest_reading_of_a_channel_that_fell_silent(path):
    log(path, ramp([0, 1], TEMPERATURE) + ramp(range(2, 200)))
    assert Reader(path).latest(1) == ramp([199]) + ramp([1], TEMPERATURE)


def test_a_slow_reader_holds_neither_the_log_nor_much_memory(path):
    with Writer(storage(path)) as writer:
        begin(writer)
        writer.add_readings(ramp(range(60_000)))
        assert writer.flush(60)
        items = Reader(path).recording("last").items()
        next(items)
        begin(writer)
        writer.add_readings(ramp(range(10)))
        assert writer.flush(60)
    assert sql(path, "PRAGMA wal_checkpoint(TRUNCATE)")[0][0] == 0
    tracemalloc.start()
    count = sum(1 for _ in items)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 59_999  # and none from the session that began meanwhile
    assert peak < 5_000_000


@pytest.mark.parametrize("which", [7, "7", "first", "-1", "9" * 30])
def test_an_unknown_session_is_named(path, which):
    log(path, [])
    with pytest.raises(InputError, match=f"no session {which}"):
        Reader(path).recording(which)


def a_file(items):
    span_s = items[0].elapsed_s, items[-1].elapsed_s
    return Recording("old.csv", (DO,), Timeline(), span_s, lambda: iter(items), notes=("UTC",))


def test_an_import_replays_like_its_file_and_is_no_part_of_the_live_past(path):
    items = [*ramp([-90, 0]), Mark(0.0, "air on"), *ramp([0, 400])]
    with Writer(storage(path)) as writer:
        begin(writer)
        writer.add_readings(ramp([1]))
        writer.add_estimate(estimate(1))
        with pytest.raises(OxydaqError, match="Stop the daemon"):
            import_recording(storage(path), a_file(items))
    assert [import_recording(storage(path), a_file(items)) for _ in range(2)] == [2, 3]
    with Writer(storage(path)) as writer:
        assert writer.past.earlier == estimate(1)
        assert begin(writer) == 4
        writer.add_readings(ramp([2]))
    reader = Reader(path)
    assert [stored(path, n) for n in (1, 2, 3, 4)] == [ramp([1]), items, items, ramp([2])]
    assert reader.session(2)[1:7] == ("old.csv", None, 490.0, 4, "imported", True)
    assert reader.recording(2).notes == ("UTC",)
    assert readings_from(reader, Position(1, 1001)).session == 4


def test_an_import_that_fails_leaves_nothing(path):
    def items():
        yield from ramp(range(21_000))
        raise InputError("line 21001")

    log(path, [])
    with pytest.raises(InputError, match="21001"):
        import_recording(storage(path), Recording("a", (DO,), Timeline(), (0, 3e4), items))
    assert sql(path, "SELECT count(*) FROM samples UNION ALL SELECT count(*) FROM sessions") == [
        (0,),
        (1,),
    ]


def test_the_backlog_gives_everything_once_across_sessions(path):
    polls = [[*ramp([s]), *ramp([s], TEMPERATURE)] for s in range(10)]
    with Writer(storage(path)) as writer:
        for count in (10, 0, 10):
            begin(writer)
            for second, poll in enumerate(polls[:count]):
                writer.add_readings(poll)
                writer.add_estimate(estimate(second))
    reader = Reader(path)
    for read, made in (
        (readings_from, polls),
        (estimates_from, [[estimate(s)] for s in range(10)]),
    ):
        position, found = Position.at(1, 4.0), []
        while page := read(reader, position, Position.at(3, 6.0), limit=3):
            assert read is estimates_from or len(page.items) % 2 == 0
            found += [(page.session, each) for each in page.items]
            position = page.next
        expected = [(1, made[4:]), (3, made[:6])]
        assert found == [(n, each) for n, groups in expected for g in groups for each in g]


def test_the_backlog_picks_up_an_instant_that_a_commit_split(path):
    with Writer(storage(path)) as writer:
        begin(writer)
        position = Position(1, 0)
        for poll in (ramp([5]), ramp([5], TEMPERATURE)):
            writer.add_readings(poll)
            assert writer.flush(60)
            page = readings_from(Reader(path), position)
            assert page.items == poll
            position = page.next
