"""`--station` with several inflow meters."""

import pytest

from models.network import Network
from service.cli.plant_names import plant_names
from service.files.readings import read_readings
from tests.support.small_networks import VALVE_LINE

STATION = """cycle = "15 min"
[tags]
east = { unit = "L/s" }
west = { unit = "m3/h" }
[model]
network = "town.inp"
inflow = ["east", "west"]
flows = { first = "east" }
"""


def test_the_meters_are_added_up_at_the_times_that_they_share(tmp_path):
    (tmp_path / "town.inp").write_text(VALVE_LINE)
    (tmp_path / "station.toml").write_text(STATION)
    (tmp_path / "day.csv").write_text("time,east,west\n0:00,10,36\n1:00,12,\n2:00,14,18\n")
    names, warnings = plant_names(tmp_path / "station.toml"), []
    readings = read_readings(tmp_path / "day.csv", Network.parse(VALVE_LINE), plant_names=names, warn=warnings.append)
    assert {it.time: it.value for it in readings if it.id == "*"} == pytest.approx({0: 0.020, 7200: 0.019})
    assert [it.value for it in readings if it.id == "first"] == pytest.approx([0.010, 0.012, 0.014])
    (warning,) = warnings
    assert warning.startswith("At 1 of 3 times")
