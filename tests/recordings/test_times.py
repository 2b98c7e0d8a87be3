import pytest

from daq.core.errors import InputError
from tests.recordings.samples import notes, points, read


def timed(folder, heading, *times, **options):
    rows = [f"{time};{number + 1}" for number, time in enumerate(times)]
    return read(folder, "\n".join([f"{heading};DO (mg/L)", *rows]), **options)


def elapsed(recording):
    return [elapsed_s for elapsed_s, _ in points(recording)["do.do"]]


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("Time", "2024-03-20T12:00:00Z", "2024-03-20T12:00:30.000Z"),
        ("Time", "2024-03-20 13:00:00+01:00", "2024-03-20 07:00:30 -0500"),
        ("Time", "2024-03-20 13:00:00 CET", "2024-03-20 08:00:30 EDT"),
        ("Date Time, GMT-05:00", "03/20/24 07:00:00 AM", "03/20/24 07:00:30 AM"),
        ("Time", "3/20/2024 12:00:00 PM", "3/20/2024 12:00:30 p.m."),
        ("Datum;Uhrzeit", "20.03.2024;12:00:00,0", ";12:00:30,0"),
        ("Date;Heure", "20 mars 2024;12h00", "20 mars 2024;12:00:30"),
        ("Time", "Wed Mar 20 12:00:00 2024", "March 20th, 2024 12:00:30"),
        ("Time", "20-Mar-24 12:00:00", "20-MAR-24 12.00.30"),
        ("Time", "20240320T120000", "20240320120030"),
        ("Time", "2024年3月20日 12:00:00", "2024/3/20 下午12:00:30"),
        ("Time (sec)", "1710936000", "1710936030"),
        ("timestamp", "1710936000000", "1710936030000"),
        ("Time", "45371.5", "45371.500347222"),
        ("Date;Time", "2024-03-20;0.5", "2024-03-20;0.500347222"),
        ("", "2024-03-20 12:00", "2024-03-20 12:00:30"),
        (
            "Start time;Time",
            "2024-03-20 11:00;2024-03-20 12:00",
            "2024-03-20 11:00;20.3.2024 12:00:30",
        ),
    ],
)
def test_spellings_of_a_moment(tmp_path, heading, first, second):
    recording = timed(tmp_path, heading, first, second)
    assert elapsed(recording) == [0, 30]
    assert recording.timeline.iso(0) == "2024-03-20T12:00:00.000Z"


@pytest.mark.parametrize(
    ("heading", "times", "expected_s"),
    [
        ("time (min)", ["4", "6,5"], [240, 390]),
        ("Time after air on (min)", ["4", "5"], [240, 300]),
        ("Time", ["0:04:00", "0:05:00"], [240, 300]),
        ("t [h]", ["0.5", "1"], [1800, 3600]),
        ("Time", ["4 min", "270 s"], [240, 270]),
        ("elapsed_ms", ["100", "250"], [0.1, 0.25]),
        ("Elapsed", ["0:04:00", "1 days 00:00:00"], [240, 86400]),
        ("Time (mm:ss)", ["59:30", "1:00:30"], [3570, 3630]),
        ("Time", ["23:59:50", "00:00:10"], [0, 20]),
        ("Time", ["12:59:50", "1:00:10"], [0, 20]),
        ("Day fraction", ["0.75", "0.125"], [0, 9 * 3600]),
        ("dt (s);Time (s)", ["2;0", "1;1", "2;3"], [0, 1, 3]),
    ],
)
def test_times_with_no_dates(tmp_path, heading, times, expected_s):
    recording = timed(tmp_path, heading, *times)
    assert elapsed(recording) == expected_s
    assert recording.timeline.iso(0) is None


@pytest.mark.parametrize(
    ("times", "option", "value", "expected_s"),
    [
        (["0", "30"], "time_unit", "min", [0, 1800]),
        (["0:00", "0:30"], "time_unit", "min", [0, 30]),
        (["0:00", "0:30"], "time_unit", "h", [0, 1800]),
        (["01/02/2024 10:00", "01/02/2024 10:01"], "date_order", "mdy", [0, 60]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, times, option, value, expected_s):
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        timed(tmp_path, "Time", *times)
    assert elapsed(timed(tmp_path, "Time", *times, **{option: value})) == expected_s


def test_day_and_month_are_settled_by_the_whole_column(tmp_path):
    late = timed(tmp_path, "Time", "01/02/2024 10:00", "13/02/2024 10:00")
    stated = timed(tmp_path, "Time (DD/MM/YYYY)", "01/02/2024 10:00")
    running = timed(tmp_path, "Time", "01/02/2024 23:58", "01/02/2024 23:59", "02/02/2024 00:00")
    for recording in (late, stated, running):
        assert recording.timeline.iso(0).startswith("2024-02-01")
    assert "day, month, year" in notes(running)
    with pytest.raises(InputError, match="day first and others"):
        timed(tmp_path, "Time", "13/02/2024 10:00", "02/14/2024 10:00")


def test_an_unstated_zone_is_utc_and_said_to_be(tmp_path):
    assert "taken as UTC; --zone" in notes(timed(tmp_path, "Time", "2024-07-01 12:00"))
    named = timed(tmp_path, "Time", "2024-07-01 12:00", zone="Europe/Berlin")
    stated = read(tmp_path, "Time zone: UTC+02:00\nTime,DO (mg/L)\n2024-07-01 12:00,1\n")
    for recording in (named, stated):
        assert (recording.timeline.iso(0), recording.notes) == ("2024-07-01T10:00:00.000Z", ())


def test_the_hour_that_comes_twice(tmp_path):
    hour = [f"2024-10-27 02:{minute}0" for minute in range(6)]
    with pytest.raises(InputError, match=r"line 8 the time goes back.*--zone"):
        timed(tmp_path, "Time", *hour, *hour)
    recording = timed(tmp_path, "Time", *hour, *hour, zone="Europe/Berlin")
    assert elapsed(recording) == list(range(0, 7200, 600))


def test_two_runs_are_not_shuffled_into_one(tmp_path):
    times = [*range(10), *range(10)]
    with pytest.raises(InputError, match="--lines 12-"):
        timed(tmp_path, "t (s)", *times)
    second = timed(tmp_path, "t (s)", *times, lines="12-")
    assert points(second)["do.do"] == [(time, time + 11) for time in range(10)]


def test_repeated_and_unordered_times_are_mended_and_told(tmp_path):
    recording = timed(tmp_path, "t (s)", 0, 2, 1, 2)
    assert points(recording)["do.do"] == [(0, 1), (1, 3), (2, 3)]
    assert "sorted" in notes(recording)
    assert "averaged" in notes(recording)


def test_an_elapsed_column_refines_dates_that_lost_their_seconds(tmp_path):
    rows = [f"2024-03-20 12:00;{second}" for second in (0, 20, 40)]
    recording = timed(tmp_path, "Time;Elapsed (s)", *rows, "2024-03-20 12:01;60")
    assert elapsed(recording) == [0, 20, 40, 60]
    assert recording.timeline.iso(60) == "2024-03-20T12:01:00.000Z"


def test_a_range_by_elapsed_time_or_by_date(tmp_path):
    times = [f"2024-03-20 12:0{minute}" for minute in range(5)]
    recording = timed(tmp_path, "Time", *times, start="1 min", end="2024-03-20T13:03+01:00")
    assert (elapsed(recording), recording.span_s) == ([60, 120, 180], (60, 180))
    with pytest.raises(InputError, match="no readings within"):
        timed(tmp_path, "Time", *times, start="1 h")


def test_minutes_and_seconds_are_carried_past_the_hour(tmp_path):
    recording = read(tmp_path, "Time,DO (mg/L)\n59:40.0,1\n59:50.0,2\n00:00.0,3\n00:10.0,4\n")
    assert points(recording) == {"do.do": [(3580, 1), (3590, 2), (3600, 3), (3610, 4)]}
    assert "passes 59:59" in notes(recording)


@pytest.mark.parametrize(("heading", "step_s"), [("Time (h:min)", 60), ("Time (min:sec)", 1)])
def test_a_time_in_two_parts_is_in_the_units_of_its_heading(tmp_path, heading, step_s):
    found = points(read(tmp_path, f"{heading},DO (mg/L)\n0:00,1\n0:01,2\n"))
    assert found == {"do.do": [(0, 1), (step_s, 2)]}


@pytest.mark.parametrize("heading", ["Time (min.sec)", "Time (10 s)", "Time [0.5 h]"])
def test_a_time_in_no_plain_unit_is_refused(tmp_path, heading):
    with pytest.raises(InputError, match="does not say what its numbers are"):
        read(tmp_path, f"{heading},DO (mg/L)\n0.30,1\n1.00,2\n")
