"""Reports and pasted exports, in which a row's meaning depends on more than the first header."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from models.errors import InputError
from models.network import Network
from service.config.tags import TagConfig
from service.files.readings import read_readings
from service.replay.history import read_history
from tests.support.small_networks import VALVE_LINE

TAGS = {"a": TagConfig(unit="m"), "b": TagConfig(unit="m")}
MIDNIGHT = datetime(2026, 6, 15, tzinfo=ZoneInfo("Asia/Tokyo")).astimezone(UTC)


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def history(tmp_path, warnings):
    """Gives the hours from `MIDNIGHT` with each value of the tag a."""

    def read(text):
        (tmp_path / "history.csv").write_text(text, "utf-8")
        rows = read_history(tmp_path / "history.csv", TAGS, ZoneInfo("Asia/Tokyo"), warn=warnings.append)
        hour = timedelta(hours=1)
        return [((datetime.fromtimestamp(time, UTC) - MIDNIGHT) / hour, row.get("a")) for time, row in rows]

    return read


@pytest.fixture
def readings(tmp_path, warnings):
    def read(text):
        (tmp_path / "readings.csv").write_text(text, "utf-8")
        found = read_readings(tmp_path / "readings.csv", Network.parse(VALVE_LINE), warn=warnings.append)
        return [(each.time / 3600, each.id, each.quantity, pytest.approx(each.value)) for each in found]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "time,a,b\n2026-06-15 1:00,1,2\ntime,b,a\n2026-06-15 2:00,2,1\n",
        ",a,b\n2026-06-15 1:00,1,2\n,b,a\n2026-06-15 2:00,2,1\n",
        "time,a (m)\n2026-06-15 1:00,1\ntime,a (kPa)\n2026-06-15 2:00,9.8\n",
        "tag,time,value (m)\na,2026-06-15 1:00,1\ntag,time,value (kPa)\na,2026-06-15 2:00,9.8\n",
        "2026年6月15日\n時刻,a\n,MPa\n1時,0.3\n2026年6月16日\n時刻,a\n,kPa\n1時,300\n",
        "2026年6月15日\n項目,1時,2時,3時\na,1,2,3\n項目,4時,5時,6時\na,4,5,6\n",
    ],
)
def test_a_later_header_that_differs_is_refused(history, text):
    with pytest.raises(InputError, match=r"row \d.*(second header|changes from).*file of their own"):
        history(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,a,b\n2026-06-15 1:00,1,2\nTime, A ,B\n2026-06-15 2:00,3,4\n", [(1, 1), (2, 3)]),
        ("2026年6月15日\n時刻,a\n,m\n1時,1\n,cm\n最大,100\n前日比,12\n備考,3\n", [(1, 1)]),
        ("年,月,日,時,分,a\n2026,6,15,9,15,1\n2026,6,15,9,30,2\n", [(9.25, 1), (9.5, 2)]),
        ("tag,date,hour,minute,value\na,2026-06-15,9,15,1\na,2026-06-15,9,30,2\n", [(9.25, 1), (9.5, 2)]),
        ("タグ,年,月,日,時,値\na,2026,6,15,9,1\na,2026,7,15,9,2\n", [(9, 1), (729, 2)]),
        ("2026年6月15日\n時,b,a\n,×0.1m,×10cm\n1,5,20\n", [(1, 2)]),
        ("2026年6月15日\n時,b,a\n,cm,〃\n1,5,200\n", [(1, 2)]),
        ("time,a cm,b in\n2026-06-15 1:00,200,1\n", [(1, 2)]),
        ('time,"a, cm"\n2026-06-15 1:00,200\n', [(1, 2)]),
        ("time,a,a cm\n2026-06-15 1:00,2,300\n", [(1, 2)]),
        ("NodeId,time,value\nns=2;s=a,2026-06-15 1:00,2\n", [(1, 2)]),
        ("Year,Month,Day,Hour,a\n2026,6,15,9,1\n2026,6,17,9,2\n", [(9, 1), (57, 2)]),
        ("time,UTC offset,a\n2026-06-15 1:00,+02:00,1\n2026-06-15 1:00,+01:00,2\n", [(8, 1), (9, 2)]),
        ("time,Time zone,a\n2026-06-15 1:00,EDT,1\n2026-06-15 1:00,EST,2\n", [(14, 1), (15, 2)]),
        ("time,a,Quality,Unit,b,Unit\n2026-06-15 1:00,200,192 (Good),cm,1,bar\n", [(1, 2)]),
        ("Units,,cm,m,\nDate,Time,a,b,\n2026-06-15,1:00,200,1,\n", [(1, 2)]),
        (",cm,m\n,Outlet,Hill\ntime,a,b\n2026-06-15 1:00,200,1\n", [(1, 2)]),
        ("time,a\n,Logger 2041\n,cm\n上限,900\n2026-06-15 1:00,200\n", [(1, 2)]),
        ("date,time,a\n2026-06-15,23:00,1\n,0:00,2\n", [(23, 1), (24, 2)]),
        ("All times are in UTC\ntime,a\n2026-06-15 1:00,2\n", [(10, 2)]),
    ],
)
def test_times_and_units_that_are_stated_apart_from_their_values(history, text, expected):
    assert history(text) == expected


@pytest.mark.parametrize(("unit", "problem"), [("×10³m", "not a known unit"), ("kPa abs", "absolute pressure")])
def test_a_unit_that_cannot_be_converted_is_refused(history, unit, problem):
    with pytest.raises(InputError, match=problem):
        history(f"time,a,b\n,{unit},m\n2026-06-15 1:00,2,3\n")


@pytest.mark.parametrize(("title", "count"), [("Pressures in kPa", 1), ("日報,単位：MPa", 1), ("Levels in m", 0)])
def test_a_titles_unit_that_is_not_applied_is_warned_of(history, warnings, title, count):
    assert history(f"{title}\ntime,a,b\n2026-06-15 1:00,2,3\n") == [(1, 2)]
    assert ["but the column a is read in" in each for each in warnings] == [True] * count


def test_a_column_of_units_must_hold_one(history):
    with pytest.raises(InputError, match="several units: bar, kPa"):
        history("time,a,unit\n2026-06-15 1:00,2,bar\n2026-06-15 2:00,200,kPa\n")


@pytest.mark.parametrize(("second", "count"), [(1, 0), (2, 1)])
def test_two_sites_in_one_column_are_warned_of_once(history, warnings, second, count):
    history("time,site,a\n" + "".join(f"2026-06-15 {h}:00,east,1\n2026-06-15 {h}:00,west,{second}\n" for h in (1, 2)))
    assert ["several sites" in each for each in warnings] == [True] * count


def test_hours_across_with_a_day_left_out(history):
    day = "日報 R8.6.{}\n項目,単位,22時,23時,24時,合計\nb,m,7,8,9,24\na,cm,100,欠測,300,400\n"
    expected = [(22, 1), (23, None), (24, 3), (70, 1), (71, None), (72, 3)]
    assert [row for row in history(day.format(15) + day.format(17)) if not 24 < row[0] < 70] == expected


def test_a_row_for_each_site_and_a_column_for_each_quantity(readings, warnings):
    header = "採水地点,time,残留塩素(mg/L),Pressure (ft),Pressure Quality,Iron (mg/L)\n"
    assert readings(header + "far,6,0.5,100,Good,1\nmiddle,7,0.4,0,Bad,1\nfar,8,,10,Good,\n平均,,0.45,,,\n") == [
        (6, "far", "chlorine", 0.5),
        (6, "far", "pressure", 30.48),
        (7, "middle", "chlorine", 0.4),
        (8, "far", "pressure", 3.048),
    ]
    assert ["Iron" in each for each in warnings] == [True]


def test_a_calibration_file_whose_comment_heads_its_columns(readings):
    text = ";Location  Time  Pressure(ft)\n;-----\nfar 6 100\n 7 10\n"
    assert readings(text) == [(6, "far", "pressure", 30.48), (7, "far", "pressure", 3.048)]


def test_a_time_zone_that_could_mean_several_is_refused(history):
    with pytest.raises(InputError, match=r'"CST" is not understood.*--timezone'):
        list(history("time,Time zone,a\n2026-06-15 1:00,CST,1\n"))
