"""Noise and faults of the sizes that were measured on the Bristol Water Field Lab's records (Jenks et al.).

Every simulated town takes its real noise from here. Each function gives a row for each step of 15 minutes, counted
from a midnight, and a column for each logger or district.
"""

import numpy as np
from scipy.signal import lfilter

STEPS_A_DAY = 96
NOISE = 0.2  # m, over the whole day
DAY_OVER_NIGHT = 5.5  # times
LAG_ONE_CORRELATION = 0.75
OFFSETS = 1.15  # m
DAY_NIGHT_DIFFERENCE = 0.6  # m, the median over the loggers
MISPLACED, DAILY_STEP = 20.0, 9.0  # m
GAP_SHARE, GAP_DAYS = 0.2, 3.5  # of a boundary's tag
TIMER_SHUT_HOURS = 5  # from midnight


def daytime(steps):
    """Gives 0 in the small hours and 1 by day, with ramps between."""
    return np.interp(np.arange(steps) % STEPS_A_DAY / 4, [0, 1, 5, 7, 22, 24], [0.2, 0, 0, 1, 1, 0.2])[:, None]


def correlated(random, steps, count):
    """Has a deviation of 1, the field's memory from step to step, and an excess kurtosis of about 2."""
    shocks = random.normal(size=(steps, count)) * random.lognormal(0, 0.5, (steps, count)) / np.exp(0.25)
    return lfilter([np.sqrt(1 - LAG_ONE_CORRELATION**2)], [1, -LAG_ONE_CORRELATION], shocks, axis=0)


def logger_noise(random, steps, count):
    """Gives the m that remain once a logger's offset and its daily rhythm are taken out."""
    scale = 1 + (DAY_OVER_NIGHT - 1) * daytime(steps)
    return NOISE * scale / np.sqrt(np.mean(scale**2)) * correlated(random, steps, count)


def logger_errors(random, steps, count, *, has_wild_ones=True):
    """Gives all the m that each logger reads too high. If it `has_wild_ones`, the last two loggers are far off."""
    rhythm = random.choice([-1, 1], count) * random.lognormal(np.log(DAY_NIGHT_DIFFERENCE), 0.8, count).clip(max=3.4)
    errors = random.normal(0, OFFSETS, count) + rhythm * (daytime(steps) - 0.7) + logger_noise(random, steps, count)
    if has_wild_ones:
        errors[:, -1] += MISPLACED
        errors[:, -2] -= DAILY_STEP * (daytime(steps)[:, 0] == 1)
    return errors


def use_factors(random, steps, count):
    """Gives a factor on each district's use: 8 to 18% of noise, while its nights differ by a few per cent."""
    scale = random.uniform(0.08, 0.18, count) * (0.25 + 0.9 * daytime(steps))
    return (1 + scale * correlated(random, steps, count)).clip(min=0.2)


def boundary_gaps(random, steps):
    """Marks the steps at which a boundary's tag is silent."""
    is_gap, step = np.zeros(steps, bool), -random.uniform(0, GAP_DAYS / GAP_SHARE) * STEPS_A_DAY
    while step < steps:
        step += random.exponential(GAP_DAYS * (1 / GAP_SHARE - 1)) * STEPS_A_DAY
        length = random.uniform(0.7, 1.3) * GAP_DAYS * STEPS_A_DAY
        is_gap[max(int(step), 0) : max(int(step + length), 0)] = True
        step += length
    return is_gap


def timer_is_shut(steps):
    return np.arange(steps) % STEPS_A_DAY < 4 * TIMER_SHUT_HOURS


def loss_coefficient(random, drop, velocity):
    """Gives a throttle's tag as a PLC works it out, from a drop in m and a velocity that are both measured.

    Where the flow reverses, it spikes to ten million.
    """
    drop = np.abs(drop + random.normal(0, 0.05, np.shape(drop)))
    velocity = velocity + random.normal(0, 0.005, np.shape(velocity))
    return (2 * 9.81 * drop / (velocity**2 + 1e-12)).clip(1e-4, 1e7)


def dead_transmitter(random, steps):
    """Gives the m that a dead transmitter reads, which is never exactly zero."""
    return random.uniform(0, 1) + random.normal(0, 0.02, steps)
