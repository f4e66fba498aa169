"""One district's metered use with the noise of real records, and a utility's night-flow rule to hold it against."""

import numpy as np

from models.leaks.balance.district import DistrictBalance
from tests.support import field_noise
from tests.support.line_station import MONDAY

STEP, DAY = 900, 96  # s, and steps
NIGHT = (np.arange(DAY) >= 8) & (np.arange(DAY) < 20)
_HOURLY = (0.4, 0.33, 0.28, 0.27, 0.32, 0.55, 1.1, 1.65, 1.6, 1.3, 1.15, 1.1)
_HOURLY += (1.1, 1.05, 1, 1, 1.1, 1.3, 1.5, 1.55, 1.4, 1.15, 0.85, 0.55)


def district_use(days, seed, mean=0.007):
    """Gives m³/s for each quarter of an hour from a Monday. At the weekend, the day begins an hour later."""
    random, steps = np.random.default_rng(seed), np.arange(days * DAY)
    hours = steps % DAY / 4 - (steps // DAY % 7 >= 5)
    pattern = np.interp(hours, np.arange(24), _HOURLY, period=24)
    return mean * pattern * field_noise.use_factors(random, len(steps), 1)[:, 0] + 0.001


def night_rule(use):
    """Gives each step at 04:00 after which the use since 02:00 was 1 L/s over the median of the seven nights before."""
    nights = use[: len(use) // DAY * DAY].reshape(-1, DAY)[:, 8:16].mean(axis=1)
    return [DAY * k + 16 for k in range(3, len(nights)) if nights[k] > np.median(nights[max(k - 7, 0) : k]) + 0.001]


def rises(use, first=0, every=4, pressure=None, balance=None):
    """Yields the step and the rise whenever the balance has one, looking `every` so many steps from step `first`."""
    balance, known = balance or DistrictBalance(NIGHT), []
    for step, flow in enumerate(use.tolist()):
        now = MONDAY + step * STEP
        if np.isfinite(flow):
            balance.record.add(now, 0.0, flow)
            balance.record.add_pressure(now, np.nan if pressure is None else pressure[step])
        if step >= first and step % every == 0:
            balance.move_to(now, known)
            if rise := balance.rise():
                known += [rise.start if rise.is_sudden else now] * rise.is_leak
                yield step, rise


def leaks(use, *args, **options):
    return [(step, rise) for step, rise in rises(use, *args, **options) if rise.is_leak]
