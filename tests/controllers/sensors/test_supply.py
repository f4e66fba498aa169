import pytest

from controllers.sensors.end_sensor import EndSensor
from controllers.sensors.supply import SupplyMonitor
from controllers.signals import EndSample
from tests.support.sensor_bench import END, ZONE


def watch(*stretches):
    """Each stretch is its minutes, the outlet, the wanted outlet, the flow and the end pressure."""
    monitor, end, lost = SupplyMonitor(ZONE), EndSensor(END, ZONE), []
    for minutes, outlet, wanted, flow, pressure in stretches:
        for _ in range(minutes):
            now = 60.0 * len(lost)
            end.read(now, EndSample(pressure + len(lost) % 2 / 100))
            monitor.take(now, outlet, wanted, flow, 0.5, 1.0, [end])
            lost.append(monitor.is_lost)
    return monitor, lost


@pytest.mark.parametrize(
    ("flow", "pressure", "minutes"),
    [(0.5, 25, 15), (2.0, 25, 120), (0.5, 0, 120), (2.0, 0, 720)],
    ids=["both signs", "a burst", "a dead sensor", "neither sign"],
)
def test_the_mains_count_as_full_sooner_with_more_signs_of_it(flow, pressure, minutes):
    _, lost = watch((5, 2, 40, 0.0, 0), (800, 47, 47, flow, pressure))
    assert (lost[0], sum(lost)) == (True, 5 + minutes)


def test_a_low_outlet_that_was_wanted_is_no_loss_even_while_it_is_rising_again():
    assert not any(watch((10, 20, 20, 0.2, 9), (4, 20, 40, 0.2, 9))[1])


def test_an_outlet_that_reads_far_under_the_ends_head_is_false():
    monitor, lost = watch((5, 4, 40, 0.02, 25))
    assert (monitor.is_outlet_false, any(lost)) == (True, False)
