"""The reader's six rules, each on tables drawn at random."""

import random
import re
from datetime import datetime, timedelta
from itertools import zip_longest

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from daq.core.errors import InputError
from tests.recordings.samples import advice, curve, inspected, notes, probes, read, stamp, table

seeds = st.integers(0, 10**6)
rates = st.lists(st.sampled_from([6, 10, 15, 25, 40]), min_size=2, max_size=4, unique=True)
CELL_BY_HEADING = {
    "Temp (°C)": 17.5,
    "Case temp (°C)": 31.5,
    "Temperature": 17.5,
    "DO (%)": 50.5,
    "DO setpoint (mg/L)": 2,
    "Baro (Bars)": 0.99,
    "inflow (m3/d)": 2400,
    "Gas (sL/h)": 60,
    "Air flow (m3/h)": 12.5,
    "line pressure (kPa)": 140,
    "off-gas humidity (%)": 90,
    "XO2": 18.5,
    "XCO2": 2.5,
    "pH": 7.1,
    "Site": "north",
    "Unit": "B",
    "Tag": "x",
    "Value": 3,
    "Probe": "p",
    "Status": "ok",
    "Comment": "",
    "Runtime (h)": 5,
    "Spare": "",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("rules")


@given(st.lists(st.sampled_from(list(CELL_BY_HEADING)), unique=True), st.randoms())
def test_every_column_is_read_or_listed_once(folder, others, pick):
    headings = pick.sample(["Time", "DO (mg/L)", *others], len(others) + 2)
    rows = [CELL_BY_HEADING | {"Time": stamp(s), "DO (mg/L)": do} for s, do in curve(10, count=6)]
    found = inspected(folder, table(headings, *([row[h] for h in headings] for row in rows)))
    entries = found["channels"] + found["left_out"] + found["helper_columns"]
    named = found["time_columns"] + [entry["column"] for entry in entries]
    # A "Value" is listed by the name, unit and probe that its row gives it.
    assert len(named) == len(headings)
    assert set(headings) - set(named) <= {"Value"}
    assert all(left["reason"] for left in found["left_out"])


@given(
    rates=rates,
    heading=st.text("bcfgjkqwxz", min_size=4, max_size=8),
    label=st.sampled_from(["vat {}", "AIT-20{}", "5544330{}", "{}"]),
    lag_s=st.sampled_from([0, 1, 5]),
    is_stacked=st.booleans(),
    dropped=st.sets(st.integers(1, 79), max_size=3),
    order=st.permutations(range(4)),
    seed=seeds,
)
def test_a_long_table_is_split_whatever_its_key_is_called(
    folder, rates, heading, label, lag_s, is_stacked, dropped, order, seed
):
    rows = [
        (s + place * lag_s, label.format(place + 1), do, ["on", "off"][s > 400])
        for place, rate in enumerate(rates)
        for s, do in curve(rate, seed=seed)
    ]
    rows = [row for n, row in enumerate(rows if is_stacked else sorted(rows)) if n not in dropped]
    lines = [("t (s)", heading, "DO (mg/L)", "Mixer"), *rows]
    found = probes(read(folder, table(*([line[index] for index in order] for line in lines))))
    keys = {row[1] for row in rows}
    expected = [[(s, do) for s, key, do, _ in rows if key == own] for own in keys]
    assert sorted(found.values()) == sorted(expected)


@given(
    trends=st.lists(st.tuples(st.integers(1, 90), st.integers(3, 20)), min_size=2, max_size=4),
    heading=st.sampled_from(["DO {} Time", "Time", "Time {}", "t{} (s)", "Timestamp ({})"]),
    layout=st.sampled_from(["before", "after", "apart"]),
)
@example(trends=[(1, 3), (2, 3), (3, 4)], heading="DO {} Time", layout="apart")
def test_each_value_is_on_its_own_clock(folder, trends, heading, layout):
    curves = [curve(10 + n, step_s, count) for n, (step_s, count) in enumerate(trends)]
    spell = str if "(s)" in heading else stamp
    times = [[heading.format(n), *(spell(s) for s, _ in c)] for n, c in enumerate(curves, 1)]
    values = [[f"DO {n} (mg/L)", *(do for _, do in c)] for n, c in enumerate(curves, 1)]
    if layout == "apart" and "{}" in heading:
        columns = times + values
    else:
        pairs = zip(*((values, times) if layout == "after" else (times, values)), strict=True)
        columns = [column for pair in pairs for column in pair]
    found = probes(read(folder, table(*zip_longest(*columns, fillvalue=""))))
    assert found == {f"do{n}.do": expected for n, expected in enumerate(curves, 1)}


FORMS = {
    "DO (% sat)": lambda values, row: values[row] / 9.09 * 100,
    "O2 (µmol/L)": lambda values, row: values[row] * 31.25,
    "Optode saturation DO (%)": lambda values, row: values[row] / 9.09 * 100,
    "DO final (mg/L)": lambda values, row: values[row] + 0.2,
    "DO avg (mg/L)": lambda values, row: (values[row] + values[max(row - 1, 0)]) / 2,
    "DO tidy (mg/L)": lambda values, row: 0.95 * values[row] - 0.1,
}


@given(st.lists(st.sampled_from(list(FORMS)), unique=True), st.booleans(), seeds)
def test_one_sensor_is_one_probe_and_two_are_two(folder, forms, has_second, seed):
    first, second = curve(10, seed=seed), curve(10, seed=seed + 1)
    times_s, values = zip(*first, strict=True)
    columns = [[form, *(round(FORMS[form](values, row), 3) for row in range(40))] for form in forms]
    columns.insert(random.Random(seed).randint(0, len(forms)), ["DO (mg/L)", *values])
    columns += [["DO deep (mg/L)", *(do for _, do in second)]] * has_second
    found = probes(read(folder, table(*zip(["t (s)", *times_s], *columns, strict=True))))
    assert list(found.values()) == [first, second][: 1 + has_second]


@given(
    start=st.datetimes(datetime(2021, 1, 1), datetime(2030, 1, 1)),
    step=st.sampled_from([timedelta(minutes=1), timedelta(hours=7), timedelta(days=3)]),
    spelling=st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y-%m-%d", "%m-%d-%y"]),
    heading=st.sampled_from(["Time", "Date (YYYY-MM-DD)", "Date (DD MM YYYY)"]),
)
def test_a_date_is_right_or_its_doubt_is_stated(folder, start, step, spelling, heading):
    start = start.replace(second=0, microsecond=0)
    rows = [[(start + n * step).strftime(f"{spelling} %H:%M"), n + 0.5] for n in range(8)]
    text, right = table([heading, "DO (mg/L)"], *rows), f"{start.isoformat()}.000Z"
    try:
        recording = read(folder, text)
        said = notes(recording)
    except InputError as refusal:
        recording, said = None, str(refusal)
    assert "--date-order" in said or recording.timeline.iso(0) == right
    settled = read(folder, text, date_order="".join(re.findall("[dmy]", spelling.lower())))
    assert settled.timeline.iso(0) == right
    assert read(folder, text, time_format=f"{spelling} %H:%M").timeline.iso(0) == right


DOUBTFUL = ["DO", "DO 2", "Oxygen, east", "O2 (%)", "O2 out (%)", "DO Amp (A)", "Temperature"]
DOUBTFUL += ["DO smoothed (mg/L)", "Air (m3/h)", "Pit temp (°C)", "DO [3] *", "DO=x", "DO (mg/L)"]


@given(st.dictionaries(st.sampled_from(DOUBTFUL), st.booleans(), min_size=1, max_size=5))
def test_every_option_that_is_printed_reads_its_column(folder, is_filled):
    columns = [
        [heading, *(do if is_filled[heading] else "NaN" for _, do in curve(10 + n, count=8))]
        for n, heading in enumerate(is_filled)
    ]
    text = table(*zip(["t (s)", *range(8)], *columns, strict=True), separator=";")
    try:
        said = notes(read(folder, text))
    except InputError as refusal:
        said = str(refusal).partition("If some are DO")[0]
    for option in advice(said):
        unit = "degC" if "=temperature" in option else "mg/L"
        channels = inspected(folder, text, columns=(option.replace("UNIT", unit),))["channels"]
        assert any(channel["column"] in option and channel["count"] == 8 for channel in channels)


@given(st.text("xyz@~#", min_size=1, max_size=5), st.integers(0, 39))
def test_a_time_that_cannot_be_read_is_quoted(folder, junk, row):
    rows = [[stamp(s), do] for s, do in curve(10)]
    rows[row][0] = cell = f"21{junk}14{junk}30"
    said = notes(read(folder, table("Time,DO (mg/L)", *rows)))
    assert f'"{cell}" on line {row + 2}' in said
