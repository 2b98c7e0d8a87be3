"""Real exports, against the first rows that can be read in them by eye."""

import pytest

from daq.config.file import load_config
from daq.core.errors import InputError
from daq.recordings.files.reader import read_file
from daq.recordings.inspection import describe
from daq.recordings.options import NO_OPTIONS, FileOptions
from daq.recordings.source import open_source
from testbed.support import public_data
from tests.recordings.samples import points


def inspected(name, **options):
    return describe(read_file(public_data(name), FileOptions(**options)))["channels"]


@pytest.mark.parametrize(
    ("name", "time", "value", "unit", "count"),
    [
        ("hobo_u26_yy-mm-dd.csv", "2020-03-06T16:40:00.000Z", 8.36, "mg/L", 4337),
        ("minidot_daily.txt", "2022-03-01T23:39:00.000Z", 10.468, "mg/L", 145),
        ("ysi_korexo_utf16_2017.csv", "2016-09-14T22:03:09.000Z", 9.32, "mg/L", 64),
        ("ysi_prodss.csv", "2024-10-30T11:37:17.000Z", 10.75, "mg/L", 414),
        ("pyro_workbench_demo.txt", "2023-12-20T12:05:25.537Z", 108.199, "%", 14),
        ("presens_fibox3.txt", "2015-01-19T10:08:28.000Z", 119.808, "%", 47),
        ("insitu_winsitu_german.csv", "2016-05-23T15:31:50.000Z", 7.625, "mg/L", 124),
        ("sartorius_biostat.CSV", "2020-11-24T10:24:14.000Z", 85.14, "%", 312),
    ],
)
def test_a_loggers_export_gives_one_probe_and_its_first_row(name, time, value, unit, count):
    [probe] = [channel for channel in inspected(f"loggers/{name}") if channel["quantity"] == "do"]
    found = probe["first_time"], probe["first_value"], probe["unit"], probe["count"]
    assert found == (time, value, unit, count)


def test_an_export_with_no_do_says_so():
    with pytest.raises(InputError, match="has no DO column"):
        inspected("loggers/ysi_korexo_no_do_column.csv")


def test_an_air_controllers_pressures_are_not_the_tanks():
    runs = list(public_data("cornell-2019").glob("*.xls"))
    assert len(runs) == 24
    for run in runs:
        recording = open_source(str(run), load_config(None), NO_OPTIONS)
        assert [channel.id for channel in recording.channels] == ["do.do"]
        assert (recording.span_s[0], recording.timeline.anchors) == (0, [])


def test_headings_with_no_units_name_both_options():
    with pytest.raises(InputError, match=r'(?s)--column "O2=do:.*--time-unit'):
        inspected("respr/intermittent.csv")
    [probe] = inspected("respr/intermittent.csv", columns=("O2=do:mg/L",), time_unit="s")
    assert (probe["first_value"], probe["last_elapsed_s"]) == (7.17, 4830)


def test_a_range_takes_in_columns_that_are_lettered_like_units_of_time():
    probes = inspected("respr/urchins.csv", columns=("a..p,b1,b2=do:mg/L",))
    names = [*"abcdefghijklmnop", "b1", "b2"]
    assert [probe["channel"] for probe in probes] == [f"{name}.do" for name in names]


def test_per_cent_with_no_temperature_stays_per_cent():
    path = public_data("published/garcia-ochoa.csv")
    found = points(open_source(str(path), load_config(None)))
    assert found["do.do_saturation"][0] == (330, 15)
    assert found["do.do"][0] == (330, None)
