"""Tanks that run dry or fill up, and levels that cannot be so."""

import csv

import pytest

from tests.support.small_networks import hazen_williams_loss

TOWN = """[RESERVOIRS]
lake 20
[TANKS]
tower 40 1 0 4 5 0
[PUMPS]
lift lake tower HEAD curve
[CURVES]
curve 5 22
[JUNCTIONS]
logged 10 10
low 4 0
[PIPES]
outlet tower logged 100 150 120
lane logged low 200 100 120
[OPTIONS]
Units LPS
"""
STATION = """cycle = "15 min"
timezone = "UTC"
[tags]
level = { unit = "m" }
logger = { unit = "m" }
[model]
network = "town.inp"
interval = "15 min"
levels = { tower = "level" }
pressures = { logged = "logger" }
"""
SERVED = 40 + 0.004 - hazen_williams_loss(0.010, 100, 0.15, 120) - 10  # m at the logger, with 4 mm in the tower


@pytest.fixture
def estimates_at_low(tmp_path, farpoint):
    def replayed(level, logged):
        (tmp_path / "town.inp").write_text(TOWN)
        (tmp_path / "station.toml").write_text(STATION)
        rows = [f"2026-06-01T08:{minute:02}:00Z,{level},{logged}\n" for minute in (0, 15, 30, 45)]
        (tmp_path / "history.csv").write_text("time,level,logger\n" + "".join(rows))
        result = farpoint("replay", "station.toml", "history.csv", "--model", "model", "--nodes", "low")
        assert "failed" not in result.stderr
        return list(csv.DictReader((tmp_path / "model/estimates.csv").read_text(encoding="utf-8-sig").splitlines()))

    return replayed


def test_the_model_goes_on_while_the_tank_empties_between_its_readings(estimates_at_low):
    rows = estimates_at_low(level=0.004, logged=round(SERVED, 3))
    assert [float(row["value"]) for row in rows] == pytest.approx([SERVED + 6] * 4, abs=0.02)


def test_behind_an_empty_tank_the_pressure_is_that_of_the_water_which_the_logger_still_has(estimates_at_low):
    rows = estimates_at_low(level=0, logged=12)
    assert [float(row["value"]) for row in rows] == pytest.approx([18] * 4, abs=0.01)
    assert all(0.5 < float(row["sigma"]) < 3 for row in rows)


def test_below_a_logger_that_is_dry_the_deviation_reaches_down_to_nothing(estimates_at_low):
    for row in estimates_at_low(level=0, logged=0):
        assert float(row["value"]) - 2 * float(row["sigma"]) < 0


def test_with_no_logger_there_the_pressure_is_unknown(estimates_at_low):
    assert [row["value"] for row in estimates_at_low(level=0, logged="")] == [""] * 4


L_TOWN_STATION = """cycle = "15 min"
timezone = "UTC"
[tags]
level = { unit = "m" }
running = {}
[model]
network = "town.inp"
interval = "15 min"
levels = { T1 = "level" }
pumps = { PUMP_1 = "running" }
"""


def test_a_district_whose_loss_of_supply_makes_the_engines_matrix_singular(reference_data, tmp_path, farpoint):
    town = (reference_data / "networks" / "L-TOWN.inp").read_text()
    (tmp_path / "town.inp").write_text(town.replace("[END]", "[DEMANDS]\nn1 150\n"))
    (tmp_path / "station.toml").write_text(L_TOWN_STATION)
    rows = [f"2026-06-01T{hour:02}:{minute:02}:00Z,0.004,1\n" for hour in (8, 9) for minute in (0, 15, 30, 45)]
    (tmp_path / "history.csv").write_text("time,level,running\n" + "".join(rows))
    result = farpoint("replay", "station.toml", "history.csv", "--model", "model", "--nodes", "T1")
    assert "failed" not in result.stderr
    estimates = csv.DictReader((tmp_path / "model/estimates.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [float(row["value"]) for row in estimates] == pytest.approx([0.004] * 8, abs=0.02)


FILLING = """[RESERVOIRS]
works 60
[TANKS]
tower 40 1 0 4 5 0
[JUNCTIONS]
upper 10 0
logged 10 0
low 4 0
[PIPES]
first works upper 500 150 120
second upper logged 500 150 120
lane logged low 200 100 120
inlet logged tower 100 150 120
[OPTIONS]
Units LPS
"""


def test_the_loggers_decide_whether_a_tank_that_reads_nearly_full_has_shut_its_inlet(tmp_path, farpoint):
    (tmp_path / "town.inp").write_text(FILLING)
    (tmp_path / "station.toml").write_text(
        STATION.replace("logged =", 'upper = "above", logged =').replace("[model]", 'above = { unit = "m" }\n[model]')
    )
    shut, filling = (50, 50), (50 - 16 * 5 / 11, 50 - 16 * 10 / 11)  # the pipes are alike, so 16 m is lost by length
    moments = [(3.995, shut), (4.004, shut), (3.995, filling), (4.0, filling)]
    rows = [f"2026-06-01T08:{15 * n:02}:00Z,{level},{a},{b}\n" for n, (level, (a, b)) in enumerate(moments)]
    (tmp_path / "history.csv").write_text("time,level,above,logger\n" + "".join(rows))
    farpoint("replay", "station.toml", "history.csv", "--model", "model", "--nodes", "low")
    estimates = csv.DictReader((tmp_path / "model/estimates.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [float(row["value"]) for row in estimates] == pytest.approx([it[1][1] + 6 for it in moments], abs=0.05)


def test_a_level_that_cannot_be_so_is_named_and_taken_as_a_gap(tmp_path, farpoint):
    (tmp_path / "town.inp").write_text(TOWN)
    (tmp_path / "station.toml").write_text(STATION)
    (tmp_path / "history.csv").write_text("time,level,logger\n2026-06-01T00:00:00Z,41,\n")  # above the datum
    result = farpoint("replay", "station.toml", "history.csv", "--model", "model", "--nodes", "tower")
    assert "level reads 41, which is outside the possible range of -2 to 10" in result.stderr
    (row,) = csv.DictReader((tmp_path / "model/estimates.csv").read_text(encoding="utf-8-sig").splitlines())
    assert float(row["value"]) == pytest.approx(1.0, abs=0.01), "the file's"
