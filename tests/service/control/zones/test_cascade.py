from service.replay.history import HistoryRow
from service.replay.zones import HEADER, Replay
from tests.support.line_station import CONFIG, MONDAY, line_station

LOWER = """
[zones.lower]
mode = "manual"
fed_from = "line"
flow = "flow2"
outlet_pressure = "outlet2"
inlet_pressure = "inlet2"
setpoint = "setpoint2"
elevation = "-5 m"
minimum = "20 m"
maximum = "70 m"
fallback = "40 m"
max_rise = "20 m/min"
max_fall = "20 m/min"
fire.tag = "fire"
end_points.low = { pressure = "low", elevation = "0 m", target = "25 m" }
"""


def test_the_upper_zone_meets_the_lower_ones_need_in_the_same_cycle(tmp_path):
    tags = "".join(f'\n{name} = {{ unit = "m" }}' for name in ("outlet2", "inlet2", "setpoint2", "low"))
    text = CONFIG.split("[model]")[0].replace("[tags]", '[tags]\nfire = {}\nflow2 = { unit = "L/s" }' + tags)
    replay = Replay(
        line_station(tmp_path, config=text.replace('flow = "flow"', 'flow = "flow"\nmode = "auto"') + LOWER)
    )
    upper, lower = 50.0, 40.0
    for minute in range(31):
        values = {"flow": 0.02, "outlet": upper, "far": upper - 12, "fire": float(minute == 30)}
        values |= {"flow2": 0.005, "inlet2": upper + 5 - 1, "outlet2": lower, "low": lower - 6}
        rows = replay.take(HistoryRow(MONDAY + 60 * minute, values))
        before, (upper, lower) = upper, (row[HEADER.index("setpoint_m")] for row in rows)
        if minute == 29:  # 40 m, 3 m across the valve and 1 m on the way to it, less the 5 m that it lies lower
            assert (upper, rows[0][HEADER.index("limit")]) == (39, "fed_zone")
    assert (lower, upper - before) == (46, 5)  # the lower is held near its inlet, and the upper rises as fast as it may
