"""What each kind of export needs beyond the layout itself: qualities, dates, names and lining up."""

from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pytest
from openpyxl import Workbook

from models.errors import InputError
from service.config.tags import TagConfig
from service.files.tables.options import TableOptions
from service.replay.history import read_history

TAGS = {name: TagConfig(unit="m") for name in "abc"} | {"flow": TagConfig(unit="m3/s", column="WTP.FT101.PV")}
MIDNIGHT = datetime(2026, 6, 15, tzinfo=UTC).timestamp()
HOUR = 3600


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def read(tmp_path, warnings):
    """Gives each row's seconds from `MIDNIGHT` with its samples."""

    def read(files, zone="UTC", tags=TAGS, required=(), **options):
        files = {"history.csv": files} if isinstance(files, str) else files
        for name, text in files.items():
            (tmp_path / name).write_text(text, "utf-8")
        paths = [tmp_path / name for name in files]
        rows = read_history(paths, tags, ZoneInfo(zone), TableOptions(**options), required, warn=warnings.append)
        return [(row.time - MIDNIGHT, row.samples) for row in rows]

    return read


def long_table(samples):
    return "tag,time,value\n" + "".join(f"{tag},{MIDNIGHT + time:.0f},{value}\n" for tag, time, value in samples)


def with_codes(heading, codes):
    return f"time,a,{heading}\n" + "".join(f"2026-06-15 {hour}:00,1,{code}\n" for hour, code in enumerate(codes))


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("a Quality", ["Good", "Good_Provisional", ""], ["Bad", "Uncertain", "Device offline"]),
        ("a.Quality", [192, 216, 128, 0x1C0], [0, 8, 24, 64, -2147483136, 512]),
        ("Quality (a)", [0, 0, 133], [1, 16]),
        ("a (Quality)", [100], [0, 50]),
        ("OPCQuality", [], [0, 0]),
        ("a_StatusCode", [0, "0x00A80000"], [2156658688, 1083179008]),
        ("Validity", [1, "TRUE"], [0, "FALSE"]),
        ("a questionable", [0, "FALSE"], [1, "TRUE"]),
        ("a Status", ["OK", "High alarm"], ["Sensor fault", -246]),
        ("a_Q", [192], [0]),
        ("a品質", ["正常"], ["欠測"]),
        ("Status (a)", ["OK"], ["Bad"]),
        ("Zustand", ["Good"], ["Bad"]),
        ("pump", ["OK", "Fault"], []),
        ("Quality", [133], [1]),
        ("b Quality", ["Bad"], []),
        ("Quality", [0.45, 1], []),
    ],
)
def test_a_quality_that_is_not_good_makes_a_failed_reading(read, heading, good, bad):
    values = [samples["a"] for _, samples in read(with_codes(heading, good + bad))]
    assert values == [1] * len(good) + [None] * len(bad)


@pytest.mark.parametrize("codes", [[1, 1, 0], [3, 3, 0], ["A", "A", "E"]])
def test_codes_that_could_mean_either_need_the_option(read, codes):
    with pytest.raises(InputError, match=r"row 2.*--good-quality"):
        read(with_codes("quality", codes))
    rows = read(with_codes("quality", codes), good_quality=f"{codes[0]}, 7")
    assert [samples["a"] for _, samples in rows] == [1, 1, None]


@pytest.mark.parametrize(
    ("heading", "codes", "warning"), [("quality", [0, 0], "0 is taken as good"), ("status", [0, 4], "is ignored")]
)
def test_what_is_assumed_of_a_code_is_said(read, warnings, heading, codes, warning):
    assert [samples for _, samples in read(with_codes(heading, codes))] == [{"a": 1}] * 2
    assert [warning in each for each in warnings] == [True]


def test_a_dead_tag_among_healthy_ones_is_not_taken_for_good(read):
    assert read("time,a,quality,b,quality\n2026-06-15,1,0,2,192\n") == [(0, {"a": None, "b": 2})]
    assert read("time,a,b,quality\n2026-06-15,1,2,bad\n") == [(0, {"a": None, "b": None})]


@pytest.mark.parametrize(
    "header", ["Timestamp,a,Timestamp,b", "Time,a,Time.1,b", ",a,,b", "a Time,a,Time (b),b", "time,a,Timestamp,b"]
)
def test_each_value_is_at_its_own_time(read, header):
    rows = read(f"{header}\n2026-06-15 01:00,1,2026-06-15 01:30,5\n2026-06-15 02:00,2,,\n")
    assert rows == [(HOUR, {"a": 1}), (1.5 * HOUR, {"a": 1, "b": 5}), (2 * HOUR, {"a": 2, "b": 5})]


@pytest.mark.parametrize(
    "text",
    [
        "a,time,b,time\n1,2026-06-15 01:00,5,2026-06-15 01:30\n",
        "date,time,a,time,b\n2026-06-15,1:00,1,1:30,5\n",
        "time,a,b,b timestamp\n2026-06-15 01:00,1,5,2026-06-15 01:30\n",
    ],
)
def test_a_time_column_may_stand_anywhere(read, text):
    assert read(text) == [(HOUR, {"a": 1}), (1.5 * HOUR, {"a": 1, "b": 5})]


@pytest.mark.parametrize(
    "text",
    [
        "time,a,hours,last service date,b\n2026-06-15 01:00,1,5120,2024-01-01,5\n",
        "time,a,,b,name,value\n2026-06-15 01:00,1,,5,x,3\n",
        ",,a,\ndate,time,a,b\n2026-06-15,1:00,1,5\n",
        "Date,Time,1,2\n,,a,b\n2026/06/15,01:00:00,1,5\n",
        '"#","Date Time, GMT+02:00",a,b\n1,06/15/26 03:00:00 AM,1,5\n',
        "Tag,a,b\nUnits,cm,m\nTime,Value,Value\n2026-06-15 01:00,100,5\n",
        ",cm,\ntime,a,b\n2026-06-15 01:00,100,5\n",
        "年,月,日,時,a,b\n2026,6,15,1,1,5\n",
        "令和8年6月 月報\n日,時刻,a,b\n15日(月),1:00,1,5\n",
        "2026年5月31日\n日,時刻,a,b\n15,1:00,1,5\n",
        "2026年\n月日,時刻,a,b\n6/15,1:00,1,5\n",
        ";Date,Time,Tagname,Value,Status\n06/15/2026,01:00:00,a,1,\n06/15/2026,01:00:00,b,5,\n",
        "time,id,quantity,value,unit\n2026-06-15 1:00,a,pressure,100,cm\n2026-06-15 1:00,a,temp,9,degC\n"
        "2026-06-15 1:00,b,head,5,mHd\n",
    ],
)
def test_other_columns_do_not_move_a_value(read, text):
    assert read(text) == [(HOUR, {"a": 1, "b": 5})]


def test_tags_that_are_sampled_seconds_apart_come_in_one_poll(read):
    samples = [
        (tag, 60 * minute + late, minute) for tag, late in (("a", 0), ("b", 7), ("c", 20)) for minute in range(3)
    ]
    assert read(long_table(samples)) == [(60 * minute + 20, dict.fromkeys("abc", minute)) for minute in range(3)]


def test_no_sample_is_lost_to_a_longer_cycle(read):
    assert read(long_table(("a", 10 * n, n) for n in range(9))) == [(10 * n, {"a": n}) for n in range(9)]


def test_a_history_stored_on_change_gives_the_polls_that_made_it(read):
    flows = [1, 2, 2, 2, 3, 4, 4, 5, 6, 6, 6, 6, 7, 8, 9]
    polls = [(60 * minute, {"a": flow, "b": 45, "c": 30 + (minute > 9)}) for minute, flow in enumerate(flows)]
    changes = [
        (tag, time, value)
        for (_, before), (time, values) in zip([(0, {}), *polls], polls, strict=False)
        for tag, value in values.items()
        if before.get(tag) != value
    ]
    assert read(long_table(changes)) == polls


def test_a_logger_on_a_timer_is_not_held_through_its_outage(read):
    minutes = [*range(0, 200, 10), 400]
    samples = [("a", 60 * minute, minute) for minute in range(401)] + [("b", 60 * minute, 30) for minute in minutes]
    with_logger = [time / 60 for time, samples in read(long_table(samples)) if "b" in samples]
    assert with_logger == [*range(216), 400]


def test_an_outage_of_every_tag_stays_a_gap(read):
    hours = [0, 1, 2, 3, 7, 8, 12, 13]
    assert [time / HOUR for time, _ in read(long_table((t, HOUR * h, h) for h in hours for t in "ab"))] == hours


def test_an_empty_cell_is_unchanged_only_with_the_option(read):
    first, second = "time,a,b\n2026-06-15 0:00,1,5\n", "time,a,b\n2026-06-15 1:00,2,\n"
    for files in (first + second, {"june.csv": first, "july.csv": second}):
        assert read(files)[1] == (HOUR, {"a": 2})
        assert read(files, on_change=True)[1] == (HOUR, {"a": 2, "b": 5})


@pytest.mark.parametrize("step", [900, 3600])
@pytest.mark.parametrize("order", ["by time", "by tag", "newest first"])
def test_a_long_table_runs_evenly_through_the_repeated_hour(read, order, step):
    change = int(datetime.fromisoformat("2026-10-25T01:00Z").timestamp())
    true = range(change - 6 * HOUR, change + 6 * HOUR, step)
    samples = [(time, tag) for time in true for tag in "ab"]
    samples = {"by tag": sorted(samples, key=lambda each: each[1]), "newest first": samples[::-1]}.get(order, samples)
    rome = ZoneInfo("Europe/Rome")
    lines = [f"{tag},{datetime.fromtimestamp(time, rome):%Y-%m-%d %H:%M},{time}\n" for time, tag in samples]
    rows = read("tag,time,value\n" + "".join(lines), "Europe/Rome")
    assert rows == [(time - MIDNIGHT, {"a": time, "b": time}) for time in true]


def test_the_repeated_hour_of_a_shuffled_table_is_left_out(read, warnings):
    lines = [f"a,2026-10-25 {hour}:00,1\n" for hour in (5, 2, 1, 7, 4, 2, 8, 0)]
    assert len(read("tag,time,value\n" + "".join(lines), "Europe/Rome")) == 6
    assert "2 samples are ignored" in warnings[0]


def test_two_loggers_with_one_heading_are_told_apart_by_their_files(read, warnings):
    logger = "Units: kPa\nTime,Pressure\n2026-06-15 0:00,{0}\n2026-06-15 1:00,{0}\n"
    files = {"hill.csv": logger.format(9.80665), "vale.csv": logger.format(0)}
    tags = {"a": TagConfig(unit="m", column="hill Pressure"), "vale": TagConfig(unit="m")}
    assert read(files, tags=tags)[0] == (0, {"a": 1, "vale": 0})
    assert warnings == []
    read(files, tags={"a": TagConfig(unit="m", column="Pressure")})
    assert "both hold a for the same hours" in warnings[0]
    assert "two values for one time, in 2 places" in warnings[1]


def test_a_tags_column_beats_its_own_name_and_may_serve_two_tags(read):
    assert read("time,flow,wtp.ft101.pv (L/s)\n2026-06-15,1,2000\n") == [(0, {"flow": 2})]
    assert read("time,flow\n2026-06-15,1\n") == [(0, {"flow": 1})]
    tags = {"a": TagConfig(unit="m", column="b"), "b": TagConfig(unit="m", column="a"), "c": TagConfig(column="a")}
    assert read("time,a,b\n2026-06-15,1,2\n", tags=tags) == [(0, {"a": 2, "b": 1, "c": 1})]


@pytest.mark.parametrize(
    "text",
    [
        "time,WTP.FT110.PV,a\n2026-06-15,1,1\n",
        "time,WTP.FT110.PV,other\n2026-06-15,1,1\n",
        "tag,time,value\nWTP.FT110.PV,2026-06-15,1\na,2026-06-15,1\n",
    ],
)
def test_a_missing_column_gets_the_files_names_and_the_nearest(read, text):
    with pytest.raises(InputError, match=r'history.csv.*has .*WTP.FT110.PV, .*"WTP.FT110.PV" for flow.*column = '):
        read(text, required=["flow"])


@pytest.mark.parametrize(
    ("title", "options"),
    [
        ("2026年6月15日(月)", {}),
        ("日報,令和8年 6月15日 月曜日,作成 令和8年6月16日", {}),
        ("Ｒ８．６．１５", {}),
        ("Daily report for 15 June 2026; printed 16/06/2026 08:00", {}),
        ("From 2026-06-15 09:00 to 2026-06-16 08:00", {}),
        ("Daily report", {"start": "2026-06-15"}),
    ],
)
def test_a_report_takes_its_date_from_the_title_and_passes_midnight(read, title, options):
    rows = read(f"{title}\ntime,a\n9:00,1\n23:00,1\n0:00,1\n8:00,1\n", "Asia/Tokyo", **options)
    assert [time / HOUR for time, _ in rows] == [0, 14, 15, 23]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,a\n1:00,1\n2:00,1\n", 'row 2: the time "1:00" has no date.*--start'),
        ("月日,時刻,a\n6/15,1:00,1\n", 'the date "6/15" is incomplete'),
        ("時刻,a\n1,1\n", 'the time "1" has no date'),
        ("2026-06-15\n2026-06-18\ntime,a\n1:00,1\n", "several days"),
        ("time,a\n2026-06-15,1\nTuesday,2\n", 'row 3: "Tuesday" is not a date'),
    ],
)
def test_a_time_that_cannot_be_placed_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("text", ["time (min),a\n0,1\n2190,1\n", "time,a\n0:00,1\n36:30,1\n"])
def test_hours_from_a_start_begin_at_the_stations_midnight(read, warnings, text):
    assert [time + MIDNIGHT for time, _ in read(text, "Asia/Tokyo")] == [-9 * HOUR, 27.5 * HOUR]
    assert "no dates" in warnings[0]
    assert [time for time, _ in read(text, start="2026-06-15 06:00")] == [6 * HOUR, 42.5 * HOUR]


@pytest.mark.parametrize(
    ("written", "day"), [("H31/4/30", "2019-04-30"), ("令和元年5月1日", "2019-05-01"), ("R08.06.15", "2026-06-15")]
)
def test_era_dates(read, written, day):
    assert read(f"日付,時刻,a\n{written},1時,1\n")[0][0] + MIDNIGHT == datetime.fromisoformat(f"{day}T01Z").timestamp()


@pytest.mark.parametrize("head", ["時間,a", "時間,a\n時,m", "時　刻,a", "Hour,a", "時,a"])
def test_hours_of_the_day_under_any_heading(read, head):
    assert read(f"2026,年,6,月,15,日\n{head}\n１,1\n24,2\n合　計,3\n") == [(HOUR, {"a": 1}), (24 * HOUR, {"a": 2})]


def test_a_workbooks_24_00_is_the_end_of_its_day(tmp_path):
    book = Workbook()
    for row in ([date(2026, 6, 15)], ["時刻", "a"], [23 / 24, 1], [1, 2]):
        book.active.append(row)
    book.active["A3"].number_format = book.active["A4"].number_format = "h:mm"
    book.save(tmp_path / "report.xlsx")
    rows = read_history(tmp_path / "report.xlsx", TAGS, ZoneInfo("UTC"))
    assert [row.time - MIDNIGHT for row in rows] == [23 * HOUR, 24 * HOUR]
