import numpy as np

from service.worker.inputs.pulses import PulseMeter

QUARTER = 900.0


def test_a_pump_that_runs_twice_a_day_is_never_taken_for_a_pulse_meter():
    random, meter = np.random.default_rng(0), PulseMeter()
    for step in range(60 * 96):
        is_running = step % 48 < 25
        meter.take([(step * QUARTER, 0.012 * (1 + 0.002 * random.standard_normal()) if is_running else 0.0)])
        assert meter.pulses is None
