"""What a table says of its own values and times is applied, or named in a warning or a refusal."""

import tempfile
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.errors import InputError
from models.network import Network
from service.config.tags import TagConfig
from service.files.readings import parse_timed_readings, read_readings
from service.files.sensors import Sensor
from service.files.tables.options import TableOptions
from service.replay.history import read_history
from service.units import parse_unit
from tests.support.small_networks import VALVE_LINE

NINE = datetime(2026, 6, 15, 9, tzinfo=UTC)  # every table here means 30 m at this time
NETWORK = Network.parse(VALVE_LINE)
LONDON, NEW_YORK, TOKYO = "Europe/London", "America/New_York", "Asia/Tokyo"


def read(text, column="PT310", zone="UTC", *, as_readings=False, **options):
    """Each sample's hours after `NINE` with its value in m, and the warnings."""
    warnings = []
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "export.csv")).write_text(text, "utf-8")
        if as_readings:
            names = {column: Sensor("far", "pressure", parse_unit("m"))}
            options = TableOptions(timezone=zone, start=(NINE - timedelta(days=1)).isoformat())
            found = read_readings(path, NETWORK, options, plant_names=names, warn=warnings.append)
            samples = [(each.time - 86400, each.value) for each in found]
        else:
            tags = {"far": TagConfig(unit="m", column=column)}
            rows = read_history(path, tags, ZoneInfo(zone), TableOptions(**options), ["far"], warn=warnings.append)
            samples = [(time - NINE.timestamp(), values["far"]) for time, values in rows]
    return [(seconds / 3600, value and round(value, 1)) for seconds, value in samples], " ".join(warnings)


# How 30 m of water is written in each unit. Farpoint cannot convert the last five.
PRESSURES = {
    "m": 30,
    "psi": 42.67,
    "PSIG": 42.67,
    "bar": 2.942,
    "kPa": 294.2,
    "MPa": 0.2942,
    "ft": 98.43,
    "feet": 98.43,
}
PRESSURES |= {"kgf/cm2": 3, "mbar": 2942, "inHg": 86.9, "psia": 57.4, "atm": 2.9, "mA": 8.8, "counts": 1229}
QUALIFIERS = {
    "Avg": 1,
    "mean": 1,
    "平均": 1,
    "Max": 1.2,
    "minimum": 0.8,
    "最大": 1.2,
    "abs": 1.3,
    "raw": 41,
    "x10": 0.1,
}
HOURS = {"UTC": 0, "GMT": 0, "UTC+9": 9, "GMT-05:00": -5, "EST": -5, "EDT": -4, "BST": 1, "CEST": 2, "JST": 9}
HOURS |= {"CST": 8, "IST": 5.5, "AEST": 10, "GMT/BST": 1, "CET/CEST": 2, "America/Denver": -6, "Pacific Time": -7}
IN_A_HEADING = ["{} ({})", "{} [{}]", "{} {}", "{}_{}", "{}, {}", "{}（{}）", "{} in {}", "{}, {} (LGR S/N: 12)"]
IN_A_TITLE = ["Values in {}", "Hill Road ({})", "# {} throughout", "Exported as,{}", "日報 {}"]


@st.composite
def tables(draw):
    """A table's text, the `column` that its user gives, and the words that it has been given."""
    headings, titles, footers, below = {"time": "Time", "value": "Pressure"}, [], [], {"time": "", "value": ""}
    names = ["Pressure"]
    unit, qualifier, zone = (draw(st.none() | st.sampled_from(list(each))) for each in (PRESSURES, QUALIFIERS, HOURS))
    for word, column in draw(st.permutations([(unit, "value"), (qualifier, "value"), (zone, "time")])):
        place = word and draw(st.sampled_from(["heading", "heading", "title", "below", "footer"]))
        if place == "heading":
            headings[column] = draw(st.sampled_from(IN_A_HEADING)).format(headings[column], word)
            names.append(headings["value"])
        elif place == "below" and not below[column]:
            below[column] = word
        elif place:
            (footers if place == "footer" else titles).append(draw(st.sampled_from(IN_A_TITLE)).format(word))
    station = draw(st.sampled_from(["UTC", LONDON, NEW_YORK, TOKYO]))
    moment = NINE.astimezone(timezone(timedelta(hours=HOURS[zone])) if zone else ZoneInfo(station))
    value = PRESSURES[unit or "m"] * QUALIFIERS.get(qualifier, 1)
    if draw(st.booleans()):
        rows = [[headings["time"], headings["value"]], list(below.values()), [f"{moment:%F %R}", value]]
    else:
        rows = [
            ["Tag", headings["time"], "Value"],
            ["", *below.values()],
            [headings["value"], f"{moment:%F %R}", value],
        ]
    lines = [*titles, *(",".join(f'"{cell}"' for cell in row) for row in rows), *footers]
    return "\n".join(lines) + "\n", draw(st.sampled_from(names)), station, (unit, qualifier, zone)


def check_random_words(examples):
    outcomes = []

    @settings(max_examples=examples, derandomize=True, deadline=None, database=None)
    @given(tables(), st.booleans())
    def check(table, as_readings):
        text, column, station, (unit, qualifier, zone) = table
        try:
            [(hours, value)], warnings = read(text, column, station, as_readings=as_readings)
        except InputError:
            outcomes.append("refused")
            return
        if hours != 0:
            assert any(part in warnings for part in zone.split("/")), text
        if value != 30:
            assert any(word and word in warnings for word in (unit, qualifier)), text
        outcomes.append("right" if (hours, value) == (0, 30) else "warned")

    check()
    assert outcomes.count("right") > examples / 5  # so that refusing or doubting everything does not pass
    return outcomes


def test_any_unit_zone_or_qualifier_is_applied_or_named():
    check_random_words(150)


@pytest.mark.slow
def test_the_same_holds_for_thousands_of_tables():
    check_random_words(5000)


@pytest.mark.parametrize(
    ("heading", "column", "cell"),
    [
        ("Pressure, psi (LGR S/N: 1000001, SEN S/N: 1000001)", "Pressure", 42.67),
        ("Pressure, psi (LGR S/N: 1000001)", None, 42.67),
        ("Water Pressure (M-WP04 123:456-1), psi, Hill", None, 42.67),
        ("Pressure psi", None, 42.67),
        ("pressurepsi", None, 42.67),
        ("Pressure inH2O", None, 1181.1),
        ("HillPressurePSI", None, 42.67),
        ("WTP.PT310.kPa", None, 294.2),
        ("末端圧力ＭＰａ", "末端圧力", 0.2942),
        ("PT310 [bar] (avg)", "PT310", 2.942),
        ("Mean Pressure (bar)", "Pressure", 2.942),
        ("PT310_Avg", "PT310", 30),
        ("LEVEL_FT", "LEVEL", 98.43),
        ("PT310", None, "294.2 kPa"),
        ("PT310 (bar)", "PT310", "30.0m"),
        ("East PRV 2", None, 30),
        ("MAXWELL.MAIN.PT", None, 30),
    ],
)
@pytest.mark.parametrize("as_readings", [False, True])
def test_a_unit_in_a_heading_or_a_cell_is_applied(heading, column, cell, as_readings):
    text = f'time,"{heading}"\n2026-06-15 09:00,{cell}\n'
    assert read(text, column or heading, as_readings=as_readings) == ([(0, 30)], "")


@pytest.mark.parametrize(
    ("zone", "text"),
    [
        (LONDON, "Date/Time (GMT/BST),PT310\n2026-06-15 10:00,30"),
        ("UTC", "Time CET-CEST,PT310\n2026-06-15 11:00,30"),
        (LONDON, "PT310,TimestampUTC\n30,2026-06-15 09:00"),
        (NEW_YORK, "Date-Time (EST),PT310\n2026-06-15 04:00,30"),
        ("Australia/Brisbane", "Time (EST),PT310\n2026-06-15 19:00,30"),
        ("UTC", "Timestamp (America/New_York),PT310\n2026-06-15 05:00,30"),
        (LONDON, "time,PT310\nUTC,m\n2026-06-15 09:00,30"),
        (TOKYO, "※時刻はUTCです\n日時,PT310\n2026/6/15 9:00,30"),
        (LONDON, "Hill Road (GMT/BST)\ntime,PT310\n2026-06-15 10:00,30"),
        ("UTC", "UTC offset (h),-5\ntime,PT310\n2026-06-15 04:00,30"),
        ("UTC", "Time (+0100),PT310\n2026-06-15 10:00,30"),
        (LONDON, "Sample times are approximate\nUTC,PT310 psi\n,-\n2026-06-15 09:00,42.67"),
        ("UTC", "All times are EDT\ntime,PT310\n2026-06-15 05:00,30"),
        (LONDON, "Time zone,(UTC+00:00) Dublin\ntime,PT310\n2026-06-15 10:00,30"),
        ("UTC", "time,PT310\n15/06/2026 10:00:00.000 BST,30"),
        ("UTC", "time,PT310\nMon Jun 15 10:00:00 BST 2026,30"),
        ("UTC", "time,PT310\nMon Jun 15 2026 10:00:00 GMT+0100 (British Summer Time),30"),
        ("America/Chicago", "time,PT310\n2026-06-15 03:00 CST,30"),
        ("UTC", "datetime,tz_cd,PT310\n2026-06-15 05:00,EDT,30"),
        ("UTC", "EST Time,EST Value,PT310 Time,PT310 Value\n2026-06-15 01:00,1,2026-06-15 09:00,30"),
        ("UTC", "DATETIME,PT310\n15/06/2026 09,30"),
        ("UTC", "time,PT310\n06/15/2026 0900,30"),
        ("UTC", "time,PT310\n2026061509,30"),
        ("UTC", "time,PT310\n1781514000000000000,30"),
        ("UTC", "Date,HHMM,PT310\n2026-06-15,900,30"),
        ("UTC", "Date,Time,PT310\n20260615,90000,30"),
        ("UTC", "Date,Time (min),PT310\n2026-06-15,540,30"),
        ("UTC", "Date;Heure;PT310\n15/06/2026;09h00;30"),
        ("UTC", "2026-06-15\nTime,PT310\n0900,30"),
        (TOKYO, "年月日,時分,PT310\n20260615,1800,30"),
        ("UTC", "Time,FT101,,,PT310,,\n,m3/h,,,bar,,\n,Min,Max,Avg,Min,Max,Avg\n2026-06-15 09:00,1,2,3,1,5,2.942"),
        ("UTC", ",PT310 (bar),,\nTime,Min,Avg,Max\n2026-06-15 09:00,1,2.942,5"),
        ("UTC", "Time,PT310 (Min),PT310 (Max),PT310 (Avg)\n2026-06-15 09:00,1,50,30"),
        ("UTC", "TIMESTAMP,RECORD,PT310_Avg,PT310_Max\nTS,RN,psi,psi\n,,Avg,Max\n2026-06-15 09:00,1,42.67,50"),
        ("UTC", "tag,time,min,max,avg,unit\nPT310,2026-06-15 09:00,1,500,294.2,kPa"),
        ("UTC", "tag,time,value\nPT310,2026-06-15 09:00,294.2 kPa"),
        ("UTC", "time,FT101,PT310,PT310 unit,FT101 unit\n2026-06-15 09:00,1,2.942,bar,L/s"),
        ("UTC", "Range,0-10 bar\nMax,50.1\nInterval,15 min\nOffset,0.0\nFormat,hh:mm\ntime,PT310\n2026-06-15 9:00,30"),
    ],
)
def test_an_ordinary_export_is_read_with_no_warning(zone, text):
    assert read(text + "\n", zone=zone) == ([(0, 30)], "")


@pytest.mark.parametrize(
    ("word", "column", "text"),
    [
        ("Bar", "Potters Bar", "time,Potters Bar\n2026-06-15 09:00,30"),
        ("PA", "WTP.PT310.PA", "time,WTP.PT310.PA\n2026-06-15 09:00,30"),
        ("Torr", "PT310 (Torr)", "time,PT310 (Torr)\n2026-06-15 09:00,30"),
        ("0.1 m", "PT310 0.1 m", "time,PT310 0.1 m\n2026-06-15 09:00,30"),
        ("N/m2", "PT310 N/m2", "time,PT310 N/m2\n2026-06-15 09:00,30"),
        ("Manual", "PT310", "time,PT310,Status\n2026-06-15 09:00,30,Manual"),
        ("+02:00", "PT310", "Start,2026-06-15T00:00:00+02:00\ntime,PT310\n2026-06-15 09:00,30"),
        ("TU", "PT310", "Date (TU),PT310\n2026-06-15 09:00,30"),
        ("DST", "PT310", "time,DST,PT310\n2026-06-15 09:00,0,30"),
        ("AM/PM", "PT310", "Date,Time,AM/PM,PT310\n2026-06-15,9:00,AM,30"),
        ("IQuality", "PT310", "time,PT310,IQuality\n2026-06-15 09:00,30,0"),
        ("欠測", "PT310", "time,PT310,備考\n2026-06-15 09:00,30,欠測"),
        ("bar", "PT310", "time,PT310,Einheit\n2026-06-15 09:00,30,bar"),
        ("psi", "PT310", "tag,time,value,EU\nPT310,2026-06-15 09:00,30,psi"),
        ("Maximum", "PT310", "tag,time,value,aggregate\nPT310,2026-06-15 09:00,30,Maximum"),
        ("倍率", "PT310", "倍率,0.1\ntime,PT310\n2026-06-15 09:00,30"),
        ("E", "PT310", "time,PT310,Status\n2026-06-15 09:00,30,E"),
    ],
)
def test_a_word_that_is_not_applied_is_named(word, column, text):
    samples, warnings = read(text + "\n", column)
    assert samples == [(0, 30)]
    assert f'"{word}"' in warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,PT310\n2026-06-15 09:00,3 L/s", '"L/s" is not a unit of pressure'),
        ("time,PT310,\n,Min,Max\n2026-06-15 09:00,1,50", "no column for far.*PT310 Min, PT310 Max"),
        ("time,PT310 [bar(a)]\n2026-06-15 09:00,4", "bar.a"),
        ("time,PT310\n2606150900,30", '"2606150900"'),
        ("Date,Time,PT310\n2026-06-15,1260,30", "not a date and time"),
    ],
)
def test_what_cannot_be_a_plain_reading_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text + "\n")


@pytest.mark.parametrize(
    "text",
    [
        ";Date,Time,Tagname,Value,Status,Marker\n06/15/2026,09:00,PT310,30, , \n06/15/2026,10:00,PT310,12,E, ",
        "Tag,Time,Value,Quality,Status\nPT310,2026-06-15 09:00,30,192,\nPT310,2026-06-15 10:00,12,192,S",
        "time,PT310,Sts_00\n2026-06-15 09:00,30,\n2026-06-15 10:00,12,U",
        "time,PT310,Sensor status\n2026-06-15 09:00,30,No error\n2026-06-15 10:00,12,X",
        "time,PT310,\n,Value,Quality\n2026-06-15 09:00,30,192\n2026-06-15 10:00,12,0",
    ],
)
def test_a_status_that_marks_a_reading_out_fails_it(text):
    assert read(text + "\n")[0] == [(0, 30), (1, None)]


def test_a_zone_in_a_heading_repeats_its_hour_in_autumn():
    text = "Time (GMT/BST),PT310\n" + "".join(f"2026-10-25 {hour}:30,30\n" for hour in (0, 1, 1, 2))
    first, *hours = (hours for hours, _ in read(text, zone=TOKYO)[0])
    assert [each - first for each in hours] == [1, 2, 3]


def test_readings_take_a_summarys_mean_and_warn_of_utc_on_the_models_clock(tmp_path):
    text = "Time (UTC),far pressure (m),,\n,Min,Avg,Max\n2026-06-15 09:00,1,30,50\n"
    (tmp_path / "readings.csv").write_text(text)
    warnings = []
    (reading,) = read_readings(tmp_path / "readings.csv", NETWORK, warn=warnings.append)
    assert (reading.id, reading.value) == ("far", 30)
    assert ["in UTC" in each and "--timezone" in each for each in warnings] == [True]


def test_an_upload_is_refused_where_a_file_would_get_a_warning():
    table = "Sampled on GMT\ntime,id,quantity,value,unit\n2026-06-15 09:00,far,tthm,30,ug/L\n"
    with pytest.raises(InputError, match='"GMT" is not applied'):
        parse_timed_readings(table.encode(), ZoneInfo(LONDON))
