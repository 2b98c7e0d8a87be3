"""Workbooks, damaged files and the limits."""

import io
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest
import xlwt

from daq.config.file import load_config
from daq.core.errors import InputError
from daq.recordings.source import open_source
from tests.recordings.samples import notes, points, read, table


def workbook(number_format=None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if number_format:
            sheet["B2"].number_format = number_format
    book.save(content := io.BytesIO())
    return content.getvalue()


def archive(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        for name, data in parts.items():
            file.writestr(name, data)
    return content.getvalue()


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        (["Time"], [datetime(2024, 2, 1, 23, 59, 50)], [datetime(2024, 2, 2, 0, 0, 20)]),
        (["Time"], [time(23, 59, 50)], [time(0, 0, 20)]),
        (["Elapsed"], [timedelta()], [timedelta(seconds=30)]),
        (["Date", "Time"], [datetime(2024, 2, 1), time(8)], [None, time(8, 0, 30)]),
    ],
)
def test_formatted_time_cells(tmp_path, heading, first, second):
    rows = [["A title"], [], [*heading, "DO (mg/L)"], [*first, 1.234], [*second, "2,5"]]
    assert points(read(tmp_path, workbook(data=rows))) == {"do.do": [(0, 1.234), (30, 2.5)]}


MOMENTS = [datetime(2024, 2, 1, 23, 59, 50), datetime(2024, 2, 2, 0, 0, 20)]


def xls():
    book = xlwt.Workbook()
    book.add_sheet("about").write(0, 0, "Basin 2")
    sheet = book.add_sheet("data")
    sheet.write(2, 1, "Time")
    sheet.write(2, 2, "DO (mg/L)")
    for row, (moment, do) in enumerate(zip(MOMENTS, [1.234, 2.5], strict=True), 3):
        sheet.write(row, 1, moment, xlwt.easyxf(num_format_str="D/M/YY h:mm"))
        sheet.write(row, 2, do)
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods():
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    date = '<table:table-cell office:value-type="date" office:date-value="{}"/>'
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = [text.format("Basin 2"), "<table:table-cell/>"]
    rows += [text.format("Time") + text.format("DO (mg/L)")]
    for moment, do in zip(MOMENTS, [1.234, 2.5], strict=True):
        rows.append(date.format(moment.isoformat()) + number.format(do))
    spaces = (
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
        '<table:table table:name="data">'
        + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return archive({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": content})


@pytest.mark.parametrize("make", [xls, ods])
def test_other_workbooks_are_known_by_their_content(tmp_path, make):
    recording = read(tmp_path, make(), lines="4-5")
    assert points(recording) == {"do.do": [(0, 1.234), (30, 2.5)]}
    assert recording.timeline.iso(0) == "2024-02-01T23:59:50.000Z"


@pytest.mark.parametrize("make", [xls, ods])
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_a_workbook_that_is_cut_short_is_refused(tmp_path, make, share):
    content = make()
    with pytest.raises(InputError, match="is damaged"):
        read(tmp_path, content[: int(share * len(content))])


@pytest.mark.parametrize(("separator", "decimal"), [("\t", "."), ("\t", ","), (",", ".")])
def test_labviews_header_blocks_give_the_units_and_are_passed_over(tmp_path, separator, decimal):
    rows = [["LabVIEW Measurement", ""], ["Writer_Version", 2], ["Date", "2025/08/21"]]
    rows += [["Time", "14:30:00.5"], ["***End_of_Header***", ""], [], ["Channels", 2, "", ""]]
    rows += [["Date", "2025/08/21", "2025/08/21", ""], ["Time", "14:30:00.5", "14:30:00.5", ""]]
    rows += [["Y_Unit_Label", "degF", "mg/L", ""], ["X_Dimension", "Time", "Time", ""]]
    rows += [["Delta_X", 0.5, 0.5, ""], ["***End_of_Header***", "", "", ""]]
    rows += [["X_Value", "Water temp", "Oxygen", "Comment"], [0.0, 68.0, 1.25], [0.5, 68.0, 1.5]]
    found = points(read(tmp_path, table(*rows, separator=separator).replace(".", decimal)))
    assert found == {"do.do": [(0, 1.25), (0.5, 1.5)], "do.temperature": [(0, 20), (0.5, 20)]}


def test_a_cell_formatted_as_per_cent_is_read_as_it_is_shown(tmp_path):
    content = workbook("0.0%", data=[["t (s)", "DO (% sat)"], [0, 0.955]])
    assert points(read(tmp_path, content))["do.do_saturation"] == [(0, 95.5)]


def test_the_first_sheet_with_do_is_read_and_the_rest_are_named(tmp_path):
    header = ["t (s)", "DO (mg/L)"]
    content = workbook(about=[["Operator", "A"]], one=[header, [0, 1]], two=[header, [0, 2]])
    first = read(tmp_path, content)
    assert points(first) == {"do.do": [(0, 1)]}
    assert 'read sheet "one" and not "two"' in notes(first)
    assert points(read(tmp_path, content, sheet="Two")) == {"do.do": [(0, 2)]}


REFUSALS = {
    "is empty": b"\n\n",
    "no rows of data": b"t (s),DO (mg/L)\n",
    "line 2 has 3 cells under 2 headings": b"t (s),DO (mg/L)\n4,12,176\n",
    "numbers the rows": b"t (s),DO (mg/L)\n1,0.5,5.1\n2,1.0,5.2\n",
    "only spaces between": b"t(s) DO(mg/L) T(C)\n0 5 20\n1   20\n",
    "line 2 opens a quotation": b't (s),DO (mg/L),Note\n0,1,"a\n1,2,\n2,3,"\n',
    "line 2 is longer than the limit": b"t (s),DO (mg/L)\n" + b"1" * 200_000,
    "limit of 1000 columns": b"t (s),DO (mg/L)\n0,1\n" + b"1," * 2000,
    "first 5000 lines, which is the limit": b"words\n" * 6000 + b"t (s),DO (mg/L)\n0,1\n",
    "is not text": bytes(range(256)) * 8,
    "is not a workbook": b"\xd0\xcf\x11\xe0" + bytes(100),
    "is damaged": b"PK\x03\x04" + bytes(100),
    "an archive but not": archive({"content.xml": ""}),
    "would unpack to 20 MB": archive({"xl/workbook.xml": " " * 20_000_000}),
    "XML entities": archive({"xl/workbook.xml": '<!DOCTYPE a [<!ENTITY a "b">]><a/>'}),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=rf"log\.csv: .*{cause}"):
        read(tmp_path, REFUSALS[cause])


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2_000_000_001)
    with pytest.raises(InputError, match="limit of 2 GB"):
        open_source(str(path), load_config(None))


def test_a_files_text_cannot_act_on_the_terminal(tmp_path):
    recording = read(tmp_path, "t (s),DO (mg/L)\n0,1\n1,\x1b[2Jx\n2,3\n")
    assert "[2Jx" in notes(recording)
    assert "\x1b" not in notes(recording)


def test_a_long_file_comes_out_whole_and_in_order(tmp_path):
    rows = (f"{n},{n % 9}.5,{'' if n % 7 else 20}" for n in range(20_000))
    recording = read(tmp_path, "\n".join(["t (s),DO (mg/L),Temp (°C)", *rows]))
    times_s = [item.elapsed_s for item in recording.items()]
    assert times_s == sorted([*range(20_000), *range(0, 20_000, 7)])
    assert points(recording)["do.do"][-1] == (19_999, 1.5)
