"""A station whose zone and model are `small_networks.VALVE_LINE`."""

from service.config.load import load_config
from tests.support.small_networks import VALVE_LINE

MONDAY = 1_780_272_000.0  # 2026-06-01 00:00 UTC

CONFIG = """
cycle = "60 s"

[tags]
flow = { unit = "L/s" }
outlet = { unit = "kPa" }
far = { unit = "m" }
setpoint = { unit = "m" }

[zones.line]
flow = "flow"
outlet_pressure = "outlet"
setpoint = "setpoint"
elevation = "0 m"
minimum = "20 m"
maximum = "70 m"
fallback = "50 m"
max_rise = "5 m/min"
max_fall = "2 m/min"

[zones.line.end_points.far]
pressure = "far"
elevation = "10 m"
target = "25 m"

[model]
network = "network.inp"
inflow = "flow"
valves = { valve = "outlet" }
pressures = { far = "far" }
"""


def line_station(folder, network=VALVE_LINE, config=CONFIG):
    """Writes station.toml and network.inp, and returns the loaded configuration."""
    (folder / "network.inp").write_text(network)
    (folder / "station.toml").write_text(config)
    loaded = load_config(folder / "station.toml")
    loaded.data_dir.mkdir(exist_ok=True)
    return loaded
