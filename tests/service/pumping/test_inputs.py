"""What `[pumping]` refuses, the table that is made from the network file, and the file of prices."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from models.errors import InputError
from service.config.load import load_config
from service.files.prices import PriceFile, read_prices
from service.results.pumping import PumpTableDocument
from service.worker.network_file import check_network
from service.worker.pumping.table import make_table
from tests.support.pumping.stations import tower_station

TOKYO = ZoneInfo("Asia/Tokyo")


def table_of(folder, station=None, edit=str):
    path = (station or tower_station()).write(folder)
    path.write_text(edit(path.read_text()))
    config = load_config(path)
    return make_table(check_network(config.model), config.pumping.settings(config.cycle))


def test_the_table_gives_the_flow_and_power_at_which_a_pump_meets_its_main(tmp_path):
    table = PumpTableDocument.of(table_of(tmp_path), "").table()
    assert table.capacity == pytest.approx([1000], rel=1e-3)
    assert table.mean_demand == pytest.approx(0.02, rel=0.02)
    # EPANET's curve through one point, against 42.5 m of lift and the Hazen-Williams loss of the rising main.
    flows = np.linspace(0.01, 0.04, 30001)
    heads = 64 - 16 * (flows / 0.025) ** 2
    flow = flows[np.abs(heads - 42.5 - 10.667 * 1000 * (flows / 120) ** 1.852 / 0.25**4.871).argmin()]
    power = 9806 * flow * (64 - 16 * (flow / 0.025) ** 2) / 0.75
    effects = table.split(table.terms(np.array([0.5]), 0.02) @ table.by_set[table.nearest_set(np.array([1.0, 0]))])
    assert effects.pump_flows == pytest.approx([flow, 0], rel=0.01, abs=1e-6)
    assert effects.powers == pytest.approx([power, 0], rel=0.01, abs=1)
    assert effects.tank_flows == pytest.approx([flow - 0.02], abs=3e-4)


def test_a_tank_with_a_volume_curve_is_not_taken_for_a_cylinder(tmp_path):
    station = tower_station()
    network = station.network.replace("15.958 0", "15.958 0 cone").replace(
        "[CURVES]", "[CURVES]\ncone 0 0\ncone 2.5 100\ncone 5 1000"
    )
    table = table_of(tmp_path, replace(station, network=network))
    assert table.fills_at(np.array([2.5])) == pytest.approx([0.1], abs=1e-3)


MORE_PUMPS = "".join(f'pumps.p{number} = {{ command = "command_east" }}\n' for number in range(3))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("fire.tag", f"{MORE_PUMPS}fire.tag", "there are 5 pumps, and a plan can take 4"),
        ('reserve = "1.250 m"', 'reserve = "4.8 m"', "reserve is not below maximum"),
        (
            'maximum = "4.750 m"',
            'maximum = "54.75 m"',
            'tank "tower" is outside its levels in the network file, which run from 0 to 5 m',
        ),
        ('inflow = "inflow"\n', "", "without the inflow"),
        ('tanks."tower"', 'tanks."towr"', 'Did you mean "tower"'),
        ('"command_west", av', '"command_east", av', "would be written twice"),
        ('cycle = "300 s"', 'cycle = "1 h"', "too long to keep the tanks within their limits"),
        ('level_tower = { unit = "m" }', 'level_tower = { unit = "m", pushed = true }', "need a tag on the PLC"),
        ('power = { unit = "kW" }', 'power = { unit = "m" }', "this needs a power"),
        ("command_east = {  }", 'command_east = { maximum = "0.5" }', "does not cover the commands"),
    ],
)
def test_a_bad_setting_is_refused_with_its_place_and_cure(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words) as refusal:
        table_of(tmp_path, edit=lambda text: text.replace(old, new))
    assert refusal.value.place
    assert refusal.value.cure


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "[PIPES]",
            "cistern 48 3 0 6 12 0\n[PIPES]\nbranch outlet cistern 800 250 120",
            'also fill or empty tank "cistern"',
        ),
        (
            "west source outlet HEAD curve",
            "west source outlet HEAD weak\n[CURVES]\nweak 25 20",
            'pump "west" fills none',
        ),
    ],
)
def test_a_network_that_does_not_fit_is_refused(tmp_path, old, new, words):
    station = tower_station()
    with pytest.raises(InputError, match=words):
        table_of(tmp_path, replace(station, network=station.network.replace(old, new)))


def at(prices, *clock_times):
    times = [datetime(2026, 7, 6, hour, minute, tzinfo=TOKYO).timestamp() for hour, minute in clock_times]
    return [None if math.isnan(price) else round(price, 6) for price in prices.at(np.array(times)).tolist()]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,price\n2026-07-06T10:00+09:00,9.5\n2026-07-06T10:30+09:00,-1.25\n", "utf-8"),
        ("time,price\n2026-07-06T01:30Z,-1.25\n2026-07-06T01:00Z,9.5\n", "utf-16"),
        ("Day-ahead\n\nTime;Price (EUR/MWh)\n2026-07-06 10:00;9500,00\n2026-07-06 10:30;-1250,00\n", "utf-8-sig"),
        ("日時,単価（円/kWh）\n2026/7/6 10:00,9.5\n2026/7/6 10:30,-1.25\n", "cp932"),
        ("time,price\n2026-07-06 10:00,3\n2026-07-06 10:30,-1.25\n2026-07-06 10:00,9.5\n", "utf-8"),
    ],
)
def test_prices_are_read_however_they_were_saved(tmp_path, text, encoding):
    (tmp_path / "prices.csv").write_text(text, encoding)
    prices = read_prices(tmp_path / "prices.csv", TOKYO)
    assert at(prices, (9, 59), (10, 0), (10, 29), (10, 59), (11, 0)) == [None, 9.5, 9.5, -1.25, None]


def test_a_time_zone_that_is_not_understood_is_refused(tmp_path):
    (tmp_path / "prices.csv").write_text("Time (MESZX),price\n2026-07-06 10:00,9.5\n")
    with pytest.raises(InputError, match="MESZX"):
        read_prices(tmp_path / "prices.csv", TOKYO)


def test_a_price_does_not_hold_across_a_gap(tmp_path):
    hours = (0, 1, 2, 3, 10, 11)
    (tmp_path / "prices.csv").write_text("time,price\n" + "".join(f"2026-07-06 {hour}:00,{hour}\n" for hour in hours))
    assert at(read_prices(tmp_path / "prices.csv", TOKYO), (3, 30), (4, 30), (10, 30)) == [3, None, 10]


def test_the_hour_that_a_clock_change_repeats_has_both_its_prices(tmp_path):
    rows = "".join(f"2026-10-25 {hour}:00,{price}\n" for hour, price in ((1, 5), (2, 6), (2, 7), (3, 8)))
    (tmp_path / "prices.csv").write_text(f"time,price\n{rows}")
    times = datetime(2026, 10, 24, 23, 30, tzinfo=UTC).timestamp() + 3600 * np.arange(4)
    assert read_prices(tmp_path / "prices.csv", ZoneInfo("Europe/Berlin")).at(times).tolist() == [5, 6, 7, 8]


def test_a_file_is_read_again_when_it_grows_and_its_last_good_prices_outlast_a_bad_row(tmp_path):
    path = tmp_path / "prices.csv"
    watched = PriceFile(path, TOKYO)
    assert watched.refresh()
    assert "prices.csv" in watched.problem
    path.write_text("time,price\n2026-07-06 10:00,9.5\n2026-07-06 10:30,8\n")
    assert watched.refresh()
    assert not watched.refresh()
    assert watched.problem is None
    path.write_text(path.read_text() + "2026-07-06 11:00,7.5.1\n")
    assert watched.refresh()
    assert "row 4" in watched.problem
    assert at(watched.prices, (10, 45)) == [8]
