"""Layouts that users bring, each written from known curves and read back."""

import pytest

from daq.core.errors import InputError
from tests.recordings.samples import (
    advice,
    curve,
    inspected,
    notes,
    points,
    probes,
    read,
    stamp,
    table,
)

SLOW, FAST = curve(10), curve(35)
BOTH = list(zip(SLOW, FAST, strict=True))


def in_turn(row, lag_s=0):
    """`row` makes a line from a place (0 or 1), a time and a DO."""
    return [
        row(place, s + place * lag_s, do) for pair in BOTH for place, (s, do) in enumerate(pair)
    ]


def later(found, lag_s):
    return [(s + lag_s, do) for s, do in found]


def left_out(folder, text):
    return {left["column"]: left["reason"] for left in inspected(folder, text)["left_out"]}


@pytest.mark.parametrize("heading", ["Basin", "Unit", "Note", "Status", ""])
def test_vessels_that_a_column_names_are_a_probe_each(tmp_path, heading):
    rows = in_turn(lambda place, s, do: [s, ["east", "west"][place], do], lag_s=5)
    text = table(["t (s)", heading, "DO (mg/L)"], *rows)
    assert points(read(tmp_path, text)) == {"east.do": SLOW, "west.do": later(FAST, 5)}
    assert inspected(tmp_path, text)["marks"] == 0
    assert points(read(tmp_path, text, columns=("west=do",))) == {"west.do": later(FAST, 5)}


def test_a_name_that_is_typed_another_way_is_the_same_vessel(tmp_path):
    rows = in_turn(lambda place, s, do: [s, ["east", "west"][place], do])
    rows[0][1], rows[5][1] = "EAST", "west."
    found = points(read(tmp_path, table("t (s),Basin,DO (mg/L)", *rows)))
    assert found == {"east.do": SLOW, "west.do": FAST}


def test_probes_are_split_by_a_serial_number_under_the_wrong_heading(tmp_path):
    rows = in_turn(lambda place, s, do: [stamp(s), do, "mg/l", "Ox", "", 481100 + place], lag_s=1)
    text = table("Date/Time;Value;Unit;Mode;Sensor serial;User", *rows, separator=";")
    assert probes(read(tmp_path, text)) == {"do481100.do": SLOW, "do481101.do": later(FAST, 1)}


@pytest.mark.parametrize(
    "label", [lambda row: "on" if row // 10 % 2 else "off", lambda row: f"step {row // 15}"]
)
def test_the_phases_of_one_probe_are_not_split(tmp_path, label):
    rows = [[s, label(row), do] for row, (s, do) in enumerate(SLOW)]
    assert points(read(tmp_path, table("t (s),Blower,DO (mg/L)", *rows))) == {"do.do": SLOW}


def test_series_with_nothing_to_name_them_are_refused_or_told_of(tmp_path):
    with pytest.raises(InputError, match="several series at the same times"):
        read(tmp_path, table("t (s),DO (mg/L)", *in_turn(lambda _, s, do: [s, do])))
    staggered = table("t (s),DO (mg/L)", *in_turn(lambda _, s, do: [s, do], lag_s=3))
    assert "a cycle of 2 rows" in notes(read(tmp_path, staggered))
    assert not notes(read(tmp_path, table("t (s),DO (mg/L)", *curve(10, noise_mg_l=0.3))))


def test_a_historians_tags_are_listed_and_never_mixed(tmp_path):
    rows = in_turn(lambda place, s, do: [["QT_31", "TT_32"][place], stamp(s), [do, 17.5][place]])
    text = table("Tagname,Timestamp,Value", *rows)
    with pytest.raises(InputError, match=r'no DO column.*"QT_31", "TT_32"'):
        read(tmp_path, text)
    with pytest.raises(InputError, match="several series") as refusal:
        read(tmp_path, text, columns=("Value=do:mg/L",))
    found = read(tmp_path, text, columns=tuple(advice(str(refusal.value))))
    assert list(points(found).values()) == [SLOW]


@pytest.mark.parametrize("heading", ["Series", "_field", "metric"])
def test_quantities_that_are_stacked_in_one_column(tmp_path, heading):
    rows = [["oxygen (mg/L)", stamp(s), do] for s, do in SLOW]
    rows += [["temp (°C)", stamp(s), 17.5] for s, _ in SLOW]
    found = points(read(tmp_path, table([heading, "Time", "Value"], *rows)))
    assert found == {"do.do": SLOW, "do.temperature": [(s, 17.5) for s, _ in SLOW]}


def test_a_running_mean_and_a_corrected_copy_are_left_out(tmp_path):
    means = [
        round(sum(do for _, do in SLOW[: row + 1][-4:]) / min(row + 1, 4), 3) for row in range(40)
    ]
    rows = [[s, do, mean, round(0.9 * do, 3)] for (s, do), mean in zip(SLOW, means, strict=True)]
    text = table("t (s),Oxygen (mg/L),MeanDO (mg/L),DOcorr (mg/L)", *rows)
    assert points(read(tmp_path, text)) == {"do.do": SLOW}
    assert left_out(tmp_path, text).keys() == {"MeanDO (mg/L)", "DOcorr (mg/L)"}


def test_a_copy_is_found_where_the_noise_is_only_the_last_digit(tmp_path):
    quiet = [(s, round(do, 2)) for s, do in curve(10, count=80, noise_mg_l=0.008)]
    rows = [[s, do, round(0.93 * do, 2)] for s, do in quiet]
    found = points(read(tmp_path, table("t (s),DO (mg/L),DO brackish (mg/L)", *rows)))
    assert found == {"do.do": quiet}


def test_probes_with_no_noise_are_not_taken_for_copies(tmp_path):
    rows = [[s, round(do, 2), round(do, 2)] for s, do in curve(10, count=80, noise_mg_l=0)]
    text = table("t (s),DO north (mg/L),DO south (mg/L)", *rows)
    assert probes(read(tmp_path, text)).keys() == {"north.do", "south.do"}


def test_a_heading_that_belies_its_dates_is_overruled_or_doubted(tmp_path):
    heading, since_1904 = "Date & Time [DD-MM-YYYY HH:MM:SS]", 3824096400  # 6 March 2025, 09:00
    rows = [[f"3/6/2025 9:00:{s:02} AM", since_1904 + s, do] for s, do in SLOW[:3]]
    proved = read(tmp_path, table([heading, "Time stamp code", "DO (mg/L)"], *rows))
    assert proved.timeline.iso(0) == "2025-03-06T09:00:00.000Z"
    doubted = read(tmp_path, table([heading, "DO (mg/L)"], *(row[::2] for row in rows)))
    assert "it may be wrong; --date-order" in notes(doubted)


def test_each_trend_has_its_own_clock(tmp_path):
    sparse = curve(10, step_s=45)
    rows = [[stamp(s), a, stamp(t), b] for (s, a), (t, b) in zip(SLOW, sparse, strict=True)]
    text = table("DO A Time,DO A (mg/L),DO B Time,DO B (mg/L)", *rows)
    assert points(read(tmp_path, text)) == {"a.do": SLOW, "b.do": sparse}
    assert points(read(tmp_path, text, columns=("DO B=do",))) == {"b.do": sparse}


@pytest.mark.parametrize(("heading", "spell"), [("t (s)", str), ("Timestamp", stamp)])
def test_a_blowers_running_time_is_no_clock_for_the_columns_after_it(tmp_path, heading, spell):
    rows = [[spell(s), 17.5, round(812 + s / 3600, 1), do] for s, do in SLOW]
    text = table([heading, "Temp (°C)", "Runtime (h)", "DO (mg/L)"], *rows)
    assert probes(read(tmp_path, text)) == {"do.do": SLOW}


def test_runs_side_by_side_are_told_of_and_either_can_be_taken(tmp_path):
    quick = curve(50, step_s=5)
    rows = [[*one, "", *other] for one, other in zip(SLOW, quick, strict=True)]
    text = table("low air,,,high air,", "t (s),DO (mg/L),,t (s),DO (mg/L)", *rows)
    assert "may be separate runs" in notes(read(tmp_path, text))
    assert list(points(read(tmp_path, text, columns=("5=do",))).values()) == [quick]


def test_air_saturation_is_read_from_the_one_channel_in_use(tmp_path):
    headings = [f"Box 7 , CH {n} O2 [% air saturation]" for n in (1, 2)]
    text = table(["t (s)", *headings], [0, "NaN", 12.5], [10, "NaN", 19.5], separator="\t")
    [probe] = inspected(tmp_path, text)["channels"]
    assert (probe["column"], probe["unit"], probe["count"]) == (headings[1], "%", 2)
    assert "no usable values" in left_out(tmp_path, text)[headings[0]]


def test_units_that_are_spelt_out_under_the_headings(tmp_path):
    header = [
        ",Optical DO,Optical DO Sat,Barometric,Temp",
        "Seconds,milligrams/L,%Saturation,Bars,Celsius",
    ]
    text = table(*header, [0, 1.5, 19.1, 0.86, 20], [10, 2.5, 31.9, 0.86, 20])
    first = {
        name.split(".")[1]: found[0][1] for name, found in points(read(tmp_path, text)).items()
    }
    assert first == {"do": 1.5, "pressure": 86, "temperature": 20}


def test_units_that_stand_in_the_settings_above(tmp_path):
    settings = ["Settings;Sensor;Units", "Ch 1;dipping;mg/l", "Ch 2;dipping;mg/l", ""]
    rows = [[s, a, b] for (s, a), (_, b) in BOTH]
    text = table(*settings, ";Oxygen;Oxygen", "Time (s);Ch1;Ch2", *rows, separator=";")
    recording = read(tmp_path, text)
    assert points(recording) == {"do1.do": SLOW, "do2.do": FAST}
    assert '"Oxygen Ch2" is taken from line 3' in notes(recording)


def test_each_measurement_takes_its_rows_unit_from_the_next_column(tmp_path):
    rows = in_turn(lambda place, s, do: [s, place + 1, do, "mg/L", 68, "°F", 985, "hPa"])
    rows.append([800, 1, 95.5, "%a.s.", 68, "°F", 985, "hPa"])
    text = table("t (s),Channel,Oxygen,Oxygen Unit,Temperature,Temp_Unit,Baro,Baro Unit", *rows)
    found = points(read(tmp_path, text))
    assert (found["do1.do"], found["do2.do"], found["do2.temperature"][0]) == (SLOW, FAST, (0, 20))
    assert found["barometer1.pressure"][0] == (0, 98.5)
    assert "same probe" in left_out(tmp_path, text)["Oxygen (%a.s.) [1]"]


def test_advice_is_given_for_a_column_that_will_be_split(tmp_path):
    text = table("t (s),Channel,Oxygen", *in_turn(lambda place, s, do: [s, place + 1, do]))
    with pytest.raises(InputError) as refusal:
        read(tmp_path, text)
    assert advice(str(refusal.value)) == ["Oxygen=do:UNIT"]


def test_two_temperatures_under_one_heading_are_not_both_the_waters(tmp_path):
    header = "t (s),RDO (mg/L) (543925),Temperature (°C) (606143),Temperature (°C) (700111)"
    text = table(header, [0, 1.5, 12.5, 27.5])
    unsettled = read(tmp_path, text)
    assert points(unsettled).keys() == {"do.do"}
    settled = read(tmp_path, text, columns=advice(notes(unsettled))[:1])
    assert points(settled)["do.temperature"] == [(0, 12.5)]


def test_the_advice_does_not_take_a_loop_current_for_a_probe(tmp_path):
    text = table("t (s),DO,DO loop (A)", *([s, do, 0.004 + do / 1250] for s, do in SLOW))
    with pytest.raises(InputError) as refusal:
        read(tmp_path, text)
    assert advice(str(refusal.value)) == ["DO=do:UNIT"]


def test_a_file_with_no_header_is_advised_by_its_cells(tmp_path):
    text = table(*(["basin", stamp(s, "%Y-%m-%d"), stamp(s, "%X"), do] for s, do in SLOW))
    with pytest.raises(InputError, match=r"--column 2,3=time --column 4=do:mg/L$"):
        read(tmp_path, text)
    assert list(points(read(tmp_path, text, columns=("2,3=time", "4=do:mg/L"))).values()) == [SLOW]


@pytest.mark.parametrize(
    ("heading", "spelling", "time_format"),
    [
        ("日期 時間", "%m/%d/%Y 下午%I時%M分%S秒", None),
        ("Time", "%d.%m.%Y%H:%M:%S", None),
        ("Year,Month,Day,Hour,Minute,Second", "%Y,%m,%d,%H,%M,%S", None),
        ("Yr,DOY,Hr,Min,Sec", "%y,%j,%H,%M,%S.0", None),
        ("Time", "%j/%Y@%H~%M~%S", "%j/%Y@%H~%M~%S"),
        ("Time", "%b %d %H:%M:%S", "2025 %b %d %H:%M:%S"),
    ],
)
def test_unusual_times(tmp_path, heading, spelling, time_format):
    text = table([heading, "DO (mg/L)"], *([stamp(s, spelling), do] for s, do in SLOW))
    recording = read(tmp_path, text, time_format=time_format)
    assert (points(recording), recording.timeline.iso(0)) == (
        {"do.do": SLOW},
        "2025-08-21T14:30:00.000Z",
    )


@pytest.mark.parametrize("time_format", ["%m/%d %H:%M", "%M:%S", "%Q", "%H %H", "dd.mm.yyyy"])
def test_a_time_format_that_cannot_give_a_time_is_refused(tmp_path, time_format):
    with pytest.raises(InputError, match=r"^--time-format"):
        read(tmp_path, table("t (s),DO (mg/L)", *SLOW), time_format=time_format)


def test_dates_on_lines_of_their_own_above_times_with_no_colons(tmp_path):
    header = ["  Time      DO", "HHMMSS    mg/l", ""]
    rows = ["Date (MMDDYY) : 082125", "235930    1.50", "Date (MMDDYY) : 082225", "000015    2.50"]
    recording = read(tmp_path, table(*header, *rows))
    assert points(recording) == {"do.do": [(0, 1.5), (45, 2.5)]}
    assert recording.timeline.iso(0) == "2025-08-21T23:59:30.000Z"


def test_midnight_with_the_date_of_the_day_that_ends(tmp_path):
    rows = ["2025-08-21 23:59,1.5", "2025-08-21 0:00,2.5", "2025-08-22 0:01,3.5"]
    recording = read(tmp_path, table("Time,DO (mg/L)", *rows))
    assert points(recording) == {"do.do": [(0, 1.5), (60, 2.5), (120, 3.5)]}
    assert "midnight" in notes(recording)


@pytest.mark.parametrize("separator", [",", "   "])
@pytest.mark.parametrize("row", [12, 39])
def test_a_cut_line_is_skipped_with_a_note(tmp_path, separator, row):
    rows = [[s, 17.5, do, 7.1] for s, do in SLOW]
    rows[row] = [*rows[row][:2], str(SLOW[row][1])[0]]
    recording = read(
        tmp_path, table(["t(s)", "Temp(C)", "DO(mg/L)", "pH"], *rows, separator=separator)
    )
    assert probes(recording) == {"do.do": SLOW[:row] + SLOW[row + 1 :]}
    assert f"cut short or run into another, first line {row + 2}" in notes(recording)
