"""The commands, given a plant's own files."""

import json
from datetime import UTC, datetime

import pytest

from service.files.network import read_network
from tests.support.line_station import CONFIG, MONDAY, line_station
from tests.support.small_networks import VALVE_LINE, far_pressure

PLANT = CONFIG.replace('far = { unit = "m" }', 'far = { unit = "m", column = "DMA3.PT310" }').replace(
    'flow = { unit = "L/s" }', 'flow = { unit = "L/s", column = "WTP.FT101" }'
)
OUTLET = 490.3325  # kPa: 50 m


def hours():
    """Each one's time, its inflow in L/s, and the far pressure."""
    for hour in range(24):
        flow = 10 + hour
        yield datetime.fromtimestamp(MONDAY + 3600 * hour, UTC), flow, round(far_pressure(50, flow / 2000), 4)


@pytest.fixture
def exports(tmp_path):
    """A historian's long table with the outlet stored on change, and a logger's file with one bad value."""
    line_station(tmp_path, VALVE_LINE.replace(" 120\n", " 100\n"), PLANT)
    rows = [f"WTP.FT101,{time},{flow},192\n" for time, flow, _ in hours()][::-1]
    rows += [f"outlet,{next(hours())[0]},{OUTLET},192\n", f"WTP.AT1,{next(hours())[0]},0.4,192\n"]
    (tmp_path / "historian.csv").write_text("Tag,Time,Value,Quality\n" + "".join(rows))
    rows = [f"{time:%d.%m.%Y;%H:%M};{'12;Bad' if time.hour == 9 else f'{far};OK'}\n" for time, _, far in hours()]
    (tmp_path / "logger.csv").write_text("Site;DMA3.PT310\n\nDate;Time;Pressure (mHd);Status\n" + "".join(rows))
    return "historian.csv", "logger.csv"


def test_replay_answers_as_it_does_to_the_plain_table(tmp_path, farpoint, exports):
    rows = [f"{time},{flow},{OUTLET},{'Bad' if time.hour == 9 else far}\n" for time, flow, far in hours()]
    plain = farpoint("replay", "station.toml", "-", stdin="time,flow,outlet,far\n" + "".join(rows)).stdout
    assert len(plain.splitlines()) == 25
    assert farpoint("replay", "station.toml", *exports).stdout == plain


def test_calibrate_finds_the_roughness_by_the_stations_tags(tmp_path, farpoint, exports):
    options = "--station", "station.toml", "--group-by", "all", "--out", "out.inp"
    result = farpoint("calibrate", "network.inp", *exports, *options)
    assert read_network(tmp_path / "out.inp").roughness[:3] == pytest.approx([120] * 3, rel=0.01)
    assert "ignored: WTP.AT1" in result.stderr


def test_quality_reads_a_calibration_file_of_each_quantity(tmp_path, farpoint):
    more = "[QUALITY]\nsource 1\n[OPTIONS]\nQuality Chlorine mg/L\n"
    (tmp_path / "line.inp").write_text(VALVE_LINE + more)
    (tmp_path / "chlorine.dat").write_text(";chlorine (mg/L)\nfar 20 0.9\n 22 0.9\n")
    (tmp_path / "tthm.dat").write_text(";TTHM (ug/L)\nfar 21:30 14\nmiddle 22 12\noutlet 23 10.5\n")
    result = farpoint("quality", "line.inp", "--readings", "chlorine.dat", "--readings", "tthm.dat", "--json")
    summary = json.loads(result.stdout)
    assert (summary["chlorine"]["accuracy"]["count"], summary["tthm"]["samples"]) == (2, 3)
