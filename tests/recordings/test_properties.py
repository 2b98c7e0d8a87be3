"""However a table is saved it reads the same, and whatever a file holds it is read or refused."""

import contextlib
import csv
import io
import json
import math
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.core.errors import InputError
from daq.recordings.files.reader import read_file
from daq.recordings.inspection import describe
from daq.recordings.options import NO_OPTIONS
from tests.recordings.samples import points, read

HEADER = ["Time", "DO 1 (mg/L)", "DO 2 (mg/L)", "Temperature (°C)"]
SPELLINGS = ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %X"]
values = st.integers(0, 19_999).map(lambda thousandths: thousandths / 1000)
tables = st.dictionaries(st.integers(0, 9000), st.tuples(values, values, values), min_size=2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@settings(max_examples=150)
@given(
    table=tables,
    start=st.datetimes(datetime(2021, 3, 13), datetime(2021, 3, 30)),
    spelling=st.sampled_from(SPELLINGS),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"]),
    order=st.permutations(range(4)),
    preamble=st.lists(st.sampled_from([["Run 4"], [], ["Start time", "10:00"], ["Serial", "12"]])),
    between=st.sampled_from([None, [], ["probe wiped"], HEADER]),
    is_reversed=st.booleans(),
)
def test_however_it_is_saved(
    folder,
    table,
    start,
    spelling,
    separator,
    decimal,
    quoting,
    ending,
    encoding,
    order,
    preamble,
    between,
    is_reversed,
):
    start = start.replace(microsecond=0)
    rows = [HEADER]
    for second in sorted(table, reverse=is_reversed):
        numbers = (str(value).replace(".", decimal) for value in table[second])
        rows.append([(start + timedelta(seconds=second)).strftime(spelling), *numbers])
    if between is not None:
        rows.insert(2, between)
    rows = [[row[index] for index in order] if len(row) == 4 else row for row in rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerows(preamble + rows)

    recording = read(folder, text.getvalue().encode(encoding))

    first = min(table)
    assert recording.timeline.iso(0) == f"{(start + timedelta(seconds=first)).isoformat()}.000Z"
    assert points(recording) == {
        name: [(second - first, table[second][index]) for second in sorted(table)]
        for index, name in enumerate(["do1.do", "do2.do", "water.temperature"])
    }


HEADINGS = [*HEADER, "t (s)", "Date", "Elapsed (h)", "Day fraction", "Value", "Unit", "Tag"]
HEADINGS += ["Status", "Note", "Probe", "DO (%)", "Pressure (hPa)", "a.do (mg/L)", "elapsed (s)"]
CELLS = ["", "0", "1", "5.5", "1,234", "-1e308", "1e999", "nan", "1710936000", "45371.5", "20 °C"]
CELLS += ["12:00", "23:59:59", "2024-02-30", "2024-03-20", "13/02/24 10:00", "9999-01-01 00:00"]
CELLS += ["2024-03-20T10:00+01:00", "mg/L", "DO", "bad", '"', "\0", "²", "٣"]


def check_read_or_refused(folder, content):
    with contextlib.suppress(InputError):
        recording = read(folder, content)
        items = list(recording.items())
        assert [item.elapsed_s for item in items] == sorted(item.elapsed_s for item in items)
        for found in points(recording).values():
            assert all(value is None or math.isfinite(value) for _, value in found)
        json.dumps(describe(read_file(folder / "log.csv", NO_OPTIONS)), allow_nan=False)


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(
    time=st.sampled_from(["Time", "t (s)", "Date"]),
    header=st.lists(st.sampled_from(HEADINGS), max_size=4),
    rows=st.lists(st.lists(st.sampled_from(CELLS * 4 + HEADINGS), max_size=6), max_size=8),
)
def test_any_jumble_of_cells_is_read_or_refused(folder, time, header, rows):
    check_read_or_refused(folder, "\n".join(map(";".join, [[time, *header, "DO (mg/L)"], *rows])))


@given(st.binary(max_size=200), st.integers(0, 40))
def test_any_bytes_are_read_or_refused(folder, junk, place):
    sound = b"t (s),DO (mg/L)\n0,1.5\n1,2.5\n2,3.5\n"
    check_read_or_refused(folder, sound[:place] + junk + sound[place:])
