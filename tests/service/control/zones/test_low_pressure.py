"""Whatever else is wrong or suspected, a true low pressure that the end sensor shows raises `low_pressure`."""

import copy
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.replay.history import HistoryRow
from service.replay.zones import HEADER, Replay
from tests.support.line_station import CONFIG, MONDAY, line_station

CYCLE, LOW = 300, 22.0  # s, and m: 3 under the target
OTHER_FAULTS = {
    "meter dead": lambda tags: {"flow": 0.0},
    "meter silent": lambda tags: {"flow": None},
    "outlet dead": lambda tags: {"outlet": 0.0},
    "outlet reads low": lambda tags: {"outlet": tags["outlet"] / 3},
    "outlet in kPa": lambda tags: {"outlet": tags["outlet"] * 9.81},
    "inlet false": lambda tags: {"inlet": 30.0},
    "remote withheld": lambda tags: {"remote": 0.0},
}


class Line:
    def __init__(self, config):
        self.replay, self.time, self.setpoint, self.noise = Replay(config), 0, 50.0, random.Random(1)

    def step(self, *, leak=0.0, worsening=1.0, creep=0.0, inlet=90.0, reads_high=0.0, faults=()):
        """Returns the true end pressure, and the alarms that stand."""
        share = 0.6 - 0.4 * math.cos(math.tau * self.time / 86400)
        outlet = min(self.setpoint + creep, inlet)
        end = outlet - 10 - leak - 12 * worsening * share**1.85
        tags = {"outlet": outlet, "inlet": inlet, "far": end + reads_high}
        tags = {name: self.noise.gauss(value, 0.03) for name, value in tags.items()}
        tags |= {"flow": 0.02 * share * self.noise.gauss(1, 0.01), "remote": 1.0}
        for fault in faults:
            tags |= OTHER_FAULTS[fault](tags)
        (row,) = self.replay.take(HistoryRow(MONDAY + self.time, tags))
        self.time, self.setpoint = self.time + CYCLE, row[HEADER.index("setpoint_m")]
        return end, (row[HEADER.index("alarms")] or "").split()


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    text = CONFIG.split("[model]")[0].replace('"60 s"', f'"{CYCLE} s"')
    text = text.replace("[tags]", '[tags]\ninlet = { unit = "m" }\nremote = {}')
    text = text.replace(
        'flow = "flow"', 'flow = "flow"\nmode = "auto"\ninlet_pressure = "inlet"\nremote_enable = "remote"'
    )
    line = Line(line_station(tmp_path_factory.mktemp("line"), config=text))
    while line.time < 26 * 3600:
        line.step()
    return line


CAUSES = st.one_of(
    st.builds(dict, leak=st.floats(40, 50)),
    st.builds(dict, leak=st.floats(10, 20), creep=st.floats(-30, -15)),
    st.builds(dict, worsening=st.floats(1, 4), inlet=st.floats(18, 31)),
)


@settings(max_examples=30, deadline=None)
@given(
    CAUSES,
    st.lists(st.sampled_from(sorted(OTHER_FAULTS)), max_size=2, unique=True),
    st.sampled_from([0.0, 8.0]),
    st.sampled_from([1, 12]),
    st.sampled_from([2, 2, 15]),
)
def test_a_true_low_pressure_always_raises_the_alarm(learned, cause, faults, read_high_before, onset, hours):
    line, low_for = copy.deepcopy(learned), 0
    for _ in range(12):
        line.step(reads_high=read_high_before, faults=faults)
    for step in range(1, hours * 3600 // CYCLE):
        share = min(step / onset, 1.0)
        sound = {"leak": 0.0, "worsening": 1.0, "creep": 0.0, "inlet": 90.0}
        end, alarms = line.step(**{key: sound[key] + share * (cause[key] - sound[key]) for key in cause}, faults=faults)
        low_for = low_for + 1 if 0.7 < end < LOW - 0.2 else 0  # a reading of zero cannot answer the valve
        assert low_for < 2 or "low_pressure" in alarms
