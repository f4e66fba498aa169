import csv
import io
from contextlib import suppress
from datetime import date, datetime, time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from models.errors import InputError
from service.files.tables.cells import as_text
from service.files.tables.numbers import Numbers
from service.files.tables.options import DateOrder, DecimalMark, TableOptions
from service.files.tables.table import Layout, open_table
from service.files.tables.times import Times, time_columns
from service.files.tables.writer import csv_line

LAYOUT = Layout(lambda columns: any(column.key == "value" for column in columns), "a value", "value", has_units=False)


def numbers(data, **options):
    with open_table(data.encode() if isinstance(data, str) else data, LAYOUT, TableOptions(**options)) as table:
        reader = Numbers(table, [column := table.find("value")])
        return [reader.read(cells[column.index]) for _, cells in table.rows]


def times(data, **options):
    with open_table(data.encode() if isinstance(data, str) else data, LAYOUT, TableOptions(**options)) as table:
        reader = Times(table, timing := time_columns(table.columns), Numbers(table, timing))
        return [str(reader.read(cells)) for _, cells in table.rows]


def column(*cells, heading="time"):
    return f"{heading};value\n" + "".join(f"{cell};1\n" for cell in cells)


def workbook(**sheets):
    book, data = Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from([("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\u202f", ",")]),
    st.sampled_from(["", "Export; of 1,2\n\n", '"Values", they said\n', "sep={}\n"]),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_numbers_come_back_from_any_dialect(cents, delimiter, marks, title, encoding):
    text = io.StringIO()
    rows = [("a", f"{each / 100:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})) for each in cents]
    csv.writer(text, delimiter=delimiter).writerows([("id", " VALUE "), ("", ""), *rows])
    title = title.format(delimiter)
    assert numbers((title + text.getvalue()).encode(encoding)) == [each / 100 for each in cents]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("id;value\na;1.234\nb;0,5\n", {}, [1234, 0.5]),
        ("id;value\na;1.234\nb;0.5\n", {}, [1.234, 0.5]),
        ("id;value\n1.5;1,234\n2.5;1,25\n", {}, [1.234, 1.25]),
        ("id,value\na,1.234\n", {}, [1.234]),
        ('id,value\na,"1,234"\n', {}, [1234]),
        ("id;value\na;1.234\n", {"decimal": DecimalMark.COMMA}, [1234]),
        ("id;value\na;−１２．５\nb;1E-3\n", {}, [-12.5, 0.001]),
        ("value\n0.5\nBad\n#N/A\n#DIV/0!\nNaN\ninf\n---\n欠測\nBad (0x8000)\n1e999\n", {}, [0.5] + [None] * 9),
    ],
)
def test_a_number_is_settled_by_the_rest_of_its_table(text, options, expected):
    assert numbers(text, **options) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id;value\na;1.234\n", "--decimal"),
        ("id\tvalue\na\t1,234\n", "--decimal"),
        ("id;value\na;1.5\nb;2,5\n", "does not fit the table's decimal point"),
        ("id,value\na,0.5\nb,1_0\n", "not a number"),
        ("id,value\na,<0.05\n", "not a number"),
        ("id,value\n\na,12,5\n", "row 3: it has 3 cells"),
        ('value,note\n1,"open\n2,b\n3,c\n', "row 2: a quote is never closed"),
        ("id,valeu\na,1\n", "likeliest has id, valeu"),
        ("value,Value\n1,2\n", "two columns"),
    ],
)
def test_a_doubt_is_never_guessed_away(text, message):
    with pytest.raises(InputError, match=message):
        numbers(text)


@given(
    st.datetimes(datetime.fromisoformat("2001-01-01"), datetime.fromisoformat("2060-01-01")),
    st.sampled_from(
        [
            ("%Y-%m-%dT%H:%M:%S", None),
            ("%Y/%m/%d %H:%M:%S", None),
            ("%d.%m.%Y %H:%M:%S", None),
            ("%d-%b-%y %H:%M:%S", None),
            ("%A, %B %d, %Y %I:%M:%S %p", None),
            ("%Y年%m月%d日 %H時%M分%S秒", None),
            ("%Y%m%d%H%M%S", None),
            ("%d/%m/%Y %H:%M:%S", DateOrder.DAY_FIRST),
            ("%m/%d/%y %I:%M:%S %p", DateOrder.MONTH_FIRST),
            ("%y/%m/%d %H:%M:%S", DateOrder.YEAR_FIRST),
        ]
    ),
)
def test_a_time_comes_back_from_any_spelling(moment, spelling):
    assert times(column(moment.strftime(spelling[0])), date_order=spelling[1]) == [str(moment.replace(microsecond=0))]


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (column("01/02/2026 9:30", "13/02/2026 9:30"), "2026-02-01 09:30:00"),
        (column("1/2/26 9:30", "1/13/26 9:30"), "2026-01-02 09:30:00"),
        (column("01/02/2026", heading="Date-time CET-CEST (DD/MM/YYYY HH:mm)"), "2026-02-01 00:00:00+01:00"),
        (column("2026/6/1 24:00"), "2026-06-02 00:00:00"),
        (column("2026/6/1(月) 午後 1:05"), "2026-06-01 13:05:00"),
        (column("2026/06/01 09:30:00 +0900"), "2026-06-01 09:30:00+09:00"),
        (column("2026-06-01 09:30 JST"), "2026-06-01 09:30:00+09:00"),
        (column("2026-06-01 09:30", heading="Time (UTC)"), "2026-06-01 09:30:00+00:00"),
        (column("2026-06-01 09:30", heading="time (UTC+5:30)"), "2026-06-01 09:30:00+05:30"),
        (column("46174,39583"), "2026-06-01 09:30:00"),
        (column("1780306200000"), "2026-06-01 09:30:00+00:00"),
        (column("90", heading="time_min"), "5400.0"),
        (column("36:30"), "131400.0"),
        (column("Total"), "None"),
        (column("9:30;2026-06-01", heading="Time;Date"), "2026-06-01 09:30:00"),
        (column("2026/6/1;24", heading="日付;時刻"), "2026-06-02 00:00:00"),
    ],
)
def test_times_as_exports_write_them(text, first):
    assert times(text)[0] == first


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2026", "02/02/2026"], "02 January 2026 or 01 February 2026.*--date-order dmy or --date-order mdy"),
        (["13/02/2026", "02/14/2026"], "not in the order dmy"),
        (["2026-02-30"], "not a date"),
        (["2026-06-01 25:00"], "not a date"),
        (["2026-06-01 09:30 CST"], '"CST" is not understood'),
        (["12"], "has no unit"),
    ],
)
def test_a_doubtful_time_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        times(column(*cells))


def test_a_workbook_keeps_its_numbers_and_dates():
    rows = [["Daily report"], [], ["Date", "Time", "Value"], [date(2026, 6, 1), time(9, 30), 1.234, None, "a note"]]
    data = workbook(notes=[["About"]], june=[*rows, ["2026-06-02", "0:00", "1,5"]])
    assert numbers(data) == [1.234, 1.5]
    assert times(data) == ["2026-06-01 09:30:00", "2026-06-02 00:00:00"]


def test_one_of_several_sheets_must_be_chosen():
    data = workbook(june=[["value"], [6]], july=[["value"], [7]])
    assert numbers(data, sheet="July") == [7]
    for broken, options, message in (
        (data, {}, "--sheet"),
        (data, {"sheet": "jly"}, '"july"'),
        (data[:900], {}, "is damaged"),
    ):
        with pytest.raises(InputError, match=message):
            numbers(broken, **options)


@given(st.text("=+-@'\"1a,; \t\n＝#東", min_size=1).map(str.strip).filter(bool))
def test_written_text_is_no_formula_and_reads_back(text):
    written = csv_line(["id", "value"]) + csv_line([text, -1.5])
    cell = list(csv.reader(io.StringIO(written)))[1][0]
    assert cell[0] not in "=+-@＝" or cell[1:].isdigit()
    with open_table(written.encode(), LAYOUT) as table:
        assert [(as_text(cells[0]), cells[1]) for _, cells in table.rows] == [(text, "-1.5")]


@given(st.binary(max_size=40) | st.text('0123456789/-:.,;" \nTZ+epm年²', max_size=40).map(str.encode))
def test_any_body_is_read_or_refused(body):
    for read in (numbers, times):
        with suppress(InputError):
            assert len(read(b"time;value\n" + body)) <= len(body)
