"""The rules that join an end point's parts, on made-up samples."""

from dataclasses import replace

import pytest

from controllers.end_point import EndPoint
from controllers.estimation.flow_tracker import FlowTracker
from controllers.moment import Curve
from controllers.sensors.history import History
from controllers.signals import EndSample
from tests.support.sensor_bench import END, FALLBACK, TARGET, ZONE, moment


class Bench:
    """An end point that has needed 40 m for forty samples."""

    def __init__(self, cycle):
        self.end, self.now, self._cycle = EndPoint(END, replace(ZONE, cycle=cycle)), 0.0, cycle
        self._history, self._flows = History(cycle), FlowTracker()
        self.end.checks.inherit(Curve(0.0, 10.0), 1.0)
        for _ in range(40):
            self.step(TARGET)

    def step(self, pressure, **changes):
        self.now += self._cycle
        self.end.read(self.now, EndSample(pressure + self.now / self._cycle % 2 / 100), ())
        return self.end.step(moment(self.now, **changes), self._history, self._flows, TARGET)


@pytest.mark.parametrize(("short", "need"), [(1.5, 41.5), (4, 46), (6, FALLBACK), (9, 49)])
def test_a_loggers_shortfall_is_made_up_at_once_and_twice_over_as_far_as_the_fallback(short, need):
    assert Bench(900.0).step(TARGET - short).need == pytest.approx(need, abs=0.1)


def test_a_step_that_the_end_ignores_is_not_learned_as_head_loss():
    bench = Bench(60.0)
    bench.end.is_in_control = True
    states = [bench.step(TARGET + 0.5) for _ in range(76)]
    while not (states[-1].guard and states[-1].guard.reason == "step_test") and len(states) < 99:
        states.append(bench.step(TARGET + 0.5))
    for _ in range(5):
        states.append(bench.step(TARGET + 0.5, outlet=43.0))
    assert states[-1].guard.reason == "step_test"
    assert states[-1].need == pytest.approx(39.5, abs=0.2)


def test_what_an_outlet_in_a_wrong_unit_taught_is_undone():
    bench = Bench(60.0)
    for outlet, pressure in ((57, 25), (57, 25), (60, 27), (60, 27)):
        misled = bench.step(pressure, outlet=outlet)
    assert misled.allowed > 55
    assert bench.step(TARGET, outlet=None, has_unit_changed=True).allowed == pytest.approx(40, abs=0.1)


def test_an_end_that_swings_with_its_correction_is_damped():
    bench = Bench(300.0)
    states = [bench.step(TARGET + 1.9 * (-1) ** (step // 4)) for step in range(24)]
    assert (states[0].damping, states[-1].damping > 600) == (0, True)
