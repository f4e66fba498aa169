from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from models.errors import InputError
from models.network import Network
from models.readings import Quantity, Reading
from service.files.readings import parse_timed_readings, read_readings
from service.files.results import write_readings, write_results
from service.files.tables.options import TableOptions
from tests.support.small_networks import VALVE_LINE

TOWN = VALVE_LINE.replace("middle", "007").replace("inlet", "=in%s").replace("first", "far")
LONG = "time,id,quantity,value,unit,sigma\n"


@pytest.fixture
def read(tmp_path):
    def read(text, network=TOWN, **options):
        (tmp_path / "readings.csv").write_text(text, "utf-8")
        return read_readings(tmp_path / "readings.csv", Network.parse(network), TableOptions(**options))

    return read


def test_a_row_each_in_any_unit(read):
    rows = "1.5,7,Pressure,100,ft,1\n2,far,flow,36,m³/h,\n2,far,tthm,0.04,mg/L,\n2,far,head,Bad,m,\n"
    rows += "3,,temperature,50,°F,9\n"
    assert read(LONG + rows) == [
        Reading(5400, "007", Quantity.PRESSURE, pytest.approx(30.48), 0.3048),
        Reading(7200, "far", Quantity.FLOW, 0.01),
        Reading(7200, "far", Quantity.TTHM, 40),
        Reading(10800, "", Quantity.TEMPERATURE, pytest.approx(10), 5),
    ]


@pytest.mark.parametrize(
    ("heading", "option", "expected"),
    [
        ("far pressure (m)", None, ("far", "pressure", 2)),
        ("Head:007 [ft]", None, ("007", "head", 0.6096)),
        ("trunk_flow_L_s", None, ("trunk", "flow", 0.002)),
        ("far.chlorine.mg/L", None, ("far", "chlorine", 2)),
        ("far (kgf/cm2)", None, ("far", "pressure", 20)),
        ("trunk (L/s)", None, ("trunk", "flow", 0.002)),
        ("far 残留塩素（mg/L）", None, ("far", "chlorine", 2)),
        ("far (pH)", None, ("far", "ph", 2)),
        ("pH", None, ("", "ph", 2)),
        ("far (m)", "head", ("far", "head", 2)),
        ("far", "pressure (m)", ("far", "pressure", 2)),
    ],
)
def test_a_column_per_sensor(read, heading, option, expected):
    (reading,) = read(f"No.,time,{heading},comment\n1,6,2,fine\n2,7,,\n", quantity=option)
    assert (reading.time, reading.id, reading.quantity, reading.value) == (21600, *expected)


@pytest.mark.parametrize(
    ("more", "options", "hours"),
    [
        ("", {}, [9, 33]),
        ("[TIMES]\nStart ClockTime 6 pm", {}, [15, 39]),
        ("[PATTERNS]\nweek" + " 1" * 14, {}, [129, 153]),  # 24 October 2026 is a Saturday
        ("", {"start": "2026-10-23 12:00"}, [21, 45]),
        ("", {"timezone": "UTC"}, [7, 32]),
    ],
)
def test_dated_readings_follow_the_local_clock(read, more, options, hours):
    text = LONG + "2026-10-24T09:00+02:00,far,head,1,m\n2026-10-25T09:00+01:00,far,head,1,m\n"
    assert [reading.time / 3600 for reading in read(text, TOWN + more, **options)] == hours


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "0,fra,head,1,m", 'row 2: the network has no node "fra". Did you mean "far"'),
        (LONG + "0,outlet,flow,1,L/s", 'row 2: the network has no link "outlet"'),
        (LONG + "0,far,presure,1,m", 'row 2: .* Did you mean "pressure"'),
        (LONG + "0,far,flow,1,", "row 2: the flow has no unit"),
        (LONG + "0,far,flow,1,m", "row 2: .* not a unit of flow"),
        (LONG + "0,far,head,1,m,0", "row 2: a sigma of 0"),
        (LONG + "-1,far,head,1,m", "row 2: .* before the model's start"),
        (LONG + "0,far,head,1,m\n2026-06-01,far,head,1,m", "row 3: the times mix"),
        ("time,far (m)\n0,1", "pressure or head.*--quantity"),
        ("time,far (kPa),trnuk status\n0,1,1", 'the network has no link "trnuk"'),
        ("time,far (L/s)\n0,1", "flow or demand"),
        ("time,far (kPa),fra (kPa)\n0,1,1", r'column "fra \(kPa\)": the network has no node'),
    ],
)
def test_a_fault_names_its_place(read, text, message):
    with pytest.raises(InputError, match=f"readings.csv.*{message}"):
        read(text)


def test_the_hours_show_the_decimal_mark_of_the_values(read):
    assert [reading.value for reading in read("time;far head (m)\n0;45.123\n0.5;45.124")] == [45.123, 45.124]


def test_a_misspelt_bare_id_is_not_passed_over(read):
    with pytest.raises(InputError, match='no node "outlte"'):
        read("time,far,outlte\n0,1,1", quantity="head (m)")


def test_an_upload_tells_the_repeated_hour_apart_for_each_sensor():
    rows = "".join(f"2026-10-25 02:30,{name},tthm,1,ug/L\n" for name in "abab")
    first = datetime.fromisoformat("2026-10-25T02:30+02:00").timestamp()
    readings = parse_timed_readings((LONG + rows).encode("utf-16"), ZoneInfo("Europe/Rome"))
    assert [reading.time - first for reading in readings] == [0, 0, 3600, 3600]
    with pytest.raises(InputError, match="row 2: the time has no date"):
        parse_timed_readings(f"{LONG}6,a,tthm,1,ug/L".encode(), ZoneInfo("UTC"))


def test_results_are_in_the_contracts_units_and_read_back(tmp_path):
    network, path = Network.parse(TOWN), tmp_path / "results.csv"
    ages = np.array([[7200, np.nan, -0.0, np.inf, 1 / 3]])
    write_results(path, network, [300], {Quantity.AGE: ages, Quantity.FLOW: np.full((1, 4), -0.25)})
    assert path.read_text().splitlines()[:5] == [
        "time,id,quantity,value,unit",
        "0.0833333333333,'=in%s,age,2,h",
        "0.0833333333333,outlet,age,,h",
        "0.0833333333333,007,age,0,h",
        "0.0833333333333,far,age,,h",
    ]
    readings = read_readings(path, network)
    assert readings[0] == Reading(300, "=in%s", Quantity.AGE, 7200)
    assert (readings[2].value, readings[-1].id, readings[-1].value) == (pytest.approx(1 / 3, rel=1e-11), "valve", -0.25)


def test_every_quantity_survives_writing_and_reading(tmp_path):
    readings = [Reading(1800.0, "far", quantity, 0.9) for quantity in Quantity]
    write_readings(tmp_path / "out.csv", readings)
    assert read_readings(tmp_path / "out.csv", Network.parse(TOWN)) == readings


CALIBRATION_FILE = """;Logged in June
;Location\tTime\tValue
far  0:00  48.9
\t6:00\t40.1 ; after the flush

7  27.5  41.5
"""


@pytest.mark.parametrize(("comment", "option"), [("", "pressure (m)"), (";Pressure (m)\n", "flow (L/s)")])
def test_epanets_calibration_file(read, comment, option):
    readings = read(comment + CALIBRATION_FILE, quantity=option)
    assert [(each.id, each.time / 3600, each.value) for each in readings] == [
        ("far", 0, 48.9),
        ("far", 6, 40.1),
        ("007", 27.5, 41.5),
    ]
    assert {each.quantity for each in readings} == {Quantity.PRESSURE}


@pytest.mark.parametrize(
    ("text", "option", "message"),
    [
        (CALIBRATION_FILE, None, "row 3: it does not say what it holds.*--quantity"),
        (CALIBRATION_FILE + "far 1 2 3", "head (m)", "row 7: it has 4 words"),
        (CALIBRATION_FILE + "fra 1 2", "head (m)", 'row 7: the network has no node "fra"'),
        (
            "tag,time,value\nPT101,0,1",
            "head (m)",
            "none of its tags is a sensor of the network. Its tags are PT101.*--station",
        ),
        (LONG + "100000,far,head,1,m", None, "row 2: .*100,000 h.*the limit is 43,920 h"),
    ],
)
def test_a_fault_in_an_export_names_its_place(read, text, option, message):
    with pytest.raises(InputError, match=f"readings.csv.*{message}"):
        read(text, quantity=option)


def test_a_historians_other_tags_and_bad_values_are_left_out(tmp_path):
    rows = "far pressure (m),1,30,Good\nfar pressure (m),2,12,Bad\nPT999,1,5,Good\n"
    (tmp_path / "export.csv").write_text("TagName,Time,Value,Quality\n" + rows)
    (tmp_path / "outlet.csv").write_text("Time,Pressure (mHd),Battery (V),Quality\n0,50,3.6,ok\n3,1,3.6,bad\n")
    warnings = []
    readings = read_readings(sorted(tmp_path.iterdir()), Network.parse(TOWN), warn=warnings.append)
    assert readings == [Reading(0, "outlet", Quantity.PRESSURE, 50), Reading(3600, "far", Quantity.PRESSURE, 30)]
    assert ["ignored: PT999" in each for each in warnings] == [True]


def test_a_links_status_is_a_reading_and_a_nodes_is_a_quality(read):
    readings = read("time,trunk status,outlet pressure (m),outlet status\n1,closed,50,Bad\n2,open,51,Good\n")
    assert [(each.id, each.value) for each in readings] == [("trunk", 0), ("trunk", 1), ("outlet", 51)]


def test_clock_times_under_a_date_are_on_the_models_clock(read):
    network = TOWN + "[TIMES]\nStart ClockTime 6 am"
    table = "time,far head (m)\n7:00,1\n"
    assert read("2026年6月15日\n" + table, network)[0].time == 3600
    assert read(table, network)[0].time == 7 * 3600


def test_a_dead_loggers_file_does_not_stop_the_others(tmp_path):
    (tmp_path / "a.csv").write_text("time,far head (m)\n1,30\n")
    (tmp_path / "b.csv").write_text("time,outlet head (m)\n1,Bad\n")
    warnings = []
    assert len(read_readings(sorted(tmp_path.iterdir()), Network.parse(TOWN), warn=warnings.append)) == 1
    assert [warning.endswith("b.csv: It holds no readings.") for warning in warnings] == [True]
