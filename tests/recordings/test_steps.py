"""`export --every`, and `--from` and `--to` across a step of the clock."""

import csv
import io
import random

import pytest

from daq.core.errors import InputError
from daq.core.session import Mark, iso_time
from daq.recordings.export import session_rows
from daq.recordings.options import NO_OPTIONS, FileOptions
from daq.store.writer import Writer
from drivers.reading import Channel, Quality, Quantity, Reading
from testbed.support import in_process
from tests.store.helpers import DO, START_UNIX_S, begin, estimate, ramp, storage

AIR = Channel.of("air", Quantity.AIR_FLOW)


def store(path, items, estimates=(), anchor=None):
    with Writer(storage(path)) as writer:
        begin(writer, (DO, AIR))
        if anchor:
            writer.add_anchor(*anchor)
        for item in sorted(items, key=lambda item: item.elapsed_s):
            writer.add_mark(item) if isinstance(item, Mark) else writer.add_readings([item])
        for each in estimates:
            writer.add_estimate(each)
    return path


def rows(path, every=None, options=NO_OPTIONS, long=False, estimates=False):
    found, _ = session_rows(path, "last", options, long=long, estimates=estimates, every=every)
    return list(found)[1:]


@pytest.mark.parametrize("phase_s", [0.1, 0.5, 0.9])
def test_devices_polled_at_other_moments_share_a_full_row_for_each_step(tmp_path, phase_s):
    jitter = random.Random(1).uniform
    polls = [(c, round(s + phase_s + jitter(-0.1, 0.1), 3)) for s in range(60) for c in (DO, AIR)]
    path = store(tmp_path / "a.db", [Reading(channel, at_s, at_s) for channel, at_s in polls])
    found = rows(path, "1 s")
    first = int(found[0][1])
    assert [row[1] for row in found] == list(range(first, first + len(found)))
    assert 59 <= len(found) <= 61
    for time, at_s, *values in found[1:-1]:
        assert time == iso_time(START_UNIX_S + at_s)
        for channel, value in zip((DO, AIR), values, strict=False):
            assert abs(value - at_s) == min(abs(s - at_s) for c, s in polls if c == channel)


def test_a_gap_stays_empty_and_qualities_and_marks_are_kept(tmp_path):
    items = [*ramp([0, 9, 52]), Reading(DO, 41.0, None, Quality.BAD, "no reply")]
    items += [Mark(8.0, "air off"), Mark(12.0, "b"), Reading(AIR, 1.0, 5.0, Quality.UNCERTAIN, "x")]
    store(tmp_path / "a.db", items)
    (config := tmp_path / "c.toml").write_text('[storage]\npath = "a.db"')
    text = in_process("export", "-c", config, "--every", "10 s").stdout
    assert [row[1:] for row in csv.reader(io.StringIO(text))][1:] == [
        ["0.0", "0.0", "5.0", "", "uncertain: x", ""],
        ["10.0", str(9 / 7), "", "", "", "air off; b"],
        ["20.0", "", "", "", "", ""],
        ["30.0", "", "", "", "", ""],
        ["40.0", "", "", "bad: no reply", "", ""],
        ["50.0", str(52 / 7), "", "", "", ""],
    ]


def test_the_long_form_and_the_estimates_take_a_step_too(tmp_path):
    path = store(tmp_path / "a.db", ramp(range(121)), [estimate(s) for s in range(1, 121, 7)])
    assert [row[2] for row in rows(path, "1 min", long=True)] == [0, 60 / 7, 120 / 7]
    assert [row[1] for row in rows(path, "1 min", estimates=True)] == [1, 57, 120]


@pytest.mark.parametrize("every", ["0 s", "-1 s", "1", "1 kg", "nan s", "", "0.01 s"])
def test_a_step_that_cannot_be_used_is_refused(tmp_path, every):
    with pytest.raises(InputError, match="--every"):
        rows(store(tmp_path / "a.db", ramp([0, 10**6])), every)


@pytest.mark.parametrize("step_s", [30, -30])
def test_from_and_to_give_every_row_of_their_span_across_a_step_of_the_clock(tmp_path, step_s):
    path = store(tmp_path / "a.db", ramp(range(100)), anchor=(50, START_UNIX_S + 50 + step_s))
    whole = rows(path)
    for first_s, last_s in ((10, 40), (25, 45), (40, 60), (55, 90)):
        start, end = iso_time(START_UNIX_S + first_s), iso_time(START_UNIX_S + last_s)
        found = rows(path, options=FileOptions(start=start, end=end))
        within = [row for row in whole if start <= row[0] <= end]
        assert found == whole[whole.index(within[0]) : whole.index(within[-1]) + 1]
