"""The cursor against a plain model: a set of rows that the broker really has."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from daq.feed.cursor import MAX_GAPS, Checkpoint, Cursor
from daq.store.backlog import Position

STEPS = ["send", "miss", "tick", "drain", "ask", "answer", "break", "kill", "session"]


def owed(cursor, rows, gap=None):
    gaps = [gap] if gap else cursor.gaps
    return {row for row in rows if any(start <= row[0] < until for start, until in gaps)}


@settings(max_examples=400)
@given(st.lists(st.sampled_from(STEPS), min_size=10, max_size=60))
def test_no_row_is_ever_forgotten(steps):
    session, now_ms = 1, 0
    cursor = Cursor(session)
    rows, on_the_wire, delivered, asked = set(), set(), set(), None
    for number, step in enumerate(steps):
        row = (Position(session, now_ms), number)
        if step == "send":
            rows.add(row)
            on_the_wire.add(row)
            cursor.sent(row[0])
        elif step == "miss":
            rows.add(row)
            cursor.missed(row[0])
        elif step == "tick":
            now_ms += 3
        elif step == "session":
            session, now_ms = session + 1, 0
        elif step == "drain" and cursor.gaps:
            on_the_wire |= owed(cursor, rows, cursor.gaps[0])
            cursor.resent(cursor.gaps[0].until)
        elif step == "ask":
            asked = cursor.checkpoint(), set(on_the_wire)
        elif step == "answer" and asked:
            cursor.confirmed = asked[0]
            delivered |= asked[1]
        elif step == "break":
            on_the_wire, asked = set(), None
            cursor.rewind()
        elif step == "kill":
            saved = Checkpoint.from_json(json.loads(json.dumps(cursor.confirmed.as_json())))
            cursor = Cursor(session + 1, saved, session)
            session, now_ms, on_the_wire, asked = session + 1, 0, set(), None
        assert rows == delivered | on_the_wire | owed(cursor, rows)


def test_a_link_that_flaps_for_ever_leaves_a_short_list():
    cursor = Cursor(1)
    for elapsed_ms in range(0, 100_000, 10):
        cursor.missed(Position(1, elapsed_ms))
        cursor.sent(Position(1, elapsed_ms + 5))
    assert len(cursor.gaps) == MAX_GAPS


def test_endless_restarts_with_no_broker_leave_one_gap():
    cursor = Cursor(1)
    for session in range(2, 200):
        cursor = Cursor(session, cursor.confirmed, session - 1)
        cursor.missed(Position(session, 12))
    assert cursor.gaps == [(Position(1, 0), Position(199, 13))]
