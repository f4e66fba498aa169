import os
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from models.errors import InputError
from service.config.tags import TagConfig
from service.files.tables.options import TableOptions
from service.files.text import STANDARD_INPUT
from service.replay.history import read_history

TAGS = {"flow": TagConfig(unit="m3/h"), "高台": TagConfig(unit="MPa", maximum="1 MPa"), "enable": TagConfig()}
ROME = ZoneInfo("Europe/Rome")
NOON = datetime(2026, 6, 1, 10, tzinfo=UTC).timestamp()  # in Rome


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "history.csv").write_text(text, "cp932")
        return list(read_history(tmp_path / "history.csv", TAGS, ROME, TableOptions(**options), ["flow"]))

    return read


def test_empty_is_no_sample_and_bad_is_an_unknown_one(read):
    rows = read(
        "time,Flow ,高台,enable,note\n2026-06-01 12:00,360,,TRUE,x\n2026-06-01 12:01,Bad,1.5,0\nTotal,360\nEnd\n"
    )
    assert rows == [(NOON, {"flow": 0.1, "enable": 1}), (NOON + 60, {"flow": None, "高台": None, "enable": 0})]


@pytest.mark.parametrize(
    "header", ["time;flow [L/s];高台（ｍ）", "Station 4\n\ntime;flow;高台\n;Outlet;Hill\n;L/s;(m)"]
)
def test_a_unit_in_the_file_beats_the_tags(read, header):
    assert read(f"{header}\n01.06.2026 12:00;100;25,5\n") == [(NOON, {"flow": 0.1, "高台": 25.5})]


@pytest.mark.parametrize("step", [60, 900, 3600])
@pytest.mark.parametrize("change", ["2026-03-29T01:00Z", "2026-10-25T01:00Z"])
@pytest.mark.parametrize("order", [list, reversed])
def test_local_time_runs_evenly_through_a_clock_change(read, change, step, order):
    middle = int(datetime.fromisoformat(change).timestamp())
    true = list(range(middle - 4 * 3600, middle + 4 * 3600, step))
    lines = [f"{datetime.fromtimestamp(time, ROME):%Y-%m-%d %H:%M},1\n" for time in order(true)]
    assert [row.time for row in read("time,flow\n" + "".join(lines))] == true


def test_the_time_zone_option_beats_the_stations(read):
    assert read("time,flow\n2026-06-01 19:00,1\n", timezone="Asia/Tokyo")[0].time == NOON


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,flwo,高台\n2026-06-01,1,1\n", "row 1: there is no column for flow"),
        ("time,flow (MPa)\n2026-06-01,1\n", r'column "flow \(MPa\)": "MPa" is not a unit of flow'),
        ("time,flow\n2026-06-01,1\n\n2026-06-02,1O\n", 'row 4, column "flow": "1O" is not a number'),
        ("time,flow\n2026-06-01,1\n2026-06-03,1\n2026-06-02,1\n", "row 4: the time goes back"),
        ("time,flow\n2026-03-29 02:30,1\n", "row 2: .* does not exist in .*--timezone"),
        ("time,flow\n", "no rows"),
    ],
)
def test_a_fault_names_its_place(read, text, message):
    with pytest.raises(InputError, match=f"history.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("cp932", "\r"), ("utf-16-le", "\r\n")])
def test_a_pipe_gets_its_answer_before_the_next_row(monkeypatch, encoding, line_end):
    reading, writing = os.pipe()
    with os.fdopen(reading) as stdin, ThreadPoolExecutor(1) as pool, os.fdopen(writing, "wb", 0) as pipe:
        monkeypatch.setattr("sys.stdin", stdin)
        rows = read_history(STANDARD_INPUT, TAGS, ROME)
        pipe.write(f"time,flow,高台{line_end}".encode(encoding))
        for minute in range(3):
            pipe.write(f"2026-06-01T10:0{minute}:00+00:00,3.600,{line_end}".encode(encoding))
            assert pool.submit(next, rows).result(30) == (NOON + 60 * minute, {"flow": pytest.approx(0.001)})


@pytest.mark.slow
def test_a_real_export_in_local_time_is_hourly_throughout(reference_data):
    rows = read_history(reference_data / "demand/InflowData.xlsx", {"DMA 3": TagConfig(unit="m3/s")}, ROME)
    first, *rest = rows
    assert first.samples == {"DMA 3": pytest.approx(0.0037)}
    assert {later.time - earlier.time for earlier, later in pairwise([first, *rest])} == {3600}
