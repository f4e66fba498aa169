"""The planner on stations that are simple enough to try every schedule."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from controllers.pumping.observer import Observer
from controllers.pumping.planner import Outlook, Situation, plan
from controllers.pumping.settings import Pump, PumpingSettings, Tank
from controllers.pumping.table import PumpTable, count_terms
from tests.support.pumping.plans import finished

HOUR = 3600.0
CAPACITY, DEMAND = 1000.0, 0.02  # m³ and m³/s
FLOWS, POWERS = np.array([0.03, 0.045]), np.array([15e3, 27e3])


def made_plan(prices, pumps=None, tank=None, pressures=(40, 40, 40, 40), minimum_pressure=0.0, **changes):
    """Two pumps with constant flows fill one tank, in steps of an hour."""
    pumps = pumps or (Pump("small"), Pump("large"))
    settings = PumpingSettings(60, (tank or Tank("", 1, 4.5),), pumps, minimum_pressure=minimum_pressure)
    speeds = settings.pump_sets()
    coefficients = np.zeros((count_terms(1, 2), len(speeds), 7))
    coefficients[0] = np.column_stack(
        [speeds @ FLOWS - DEMAND, speeds * FLOWS, speeds * POWERS, speeds @ FLOWS, pressures]
    )
    coefficients[1, :, 0] = -DEMAND
    levels, volumes = np.array([[0, 5.0]]), np.array([[0, CAPACITY]])
    table = PumpTable(speeds, levels, volumes, np.full(336, DEMAND), (0, 2 * DEMAND), HOUR, coefficients, coefficients)
    count = len(prices)
    outlook = Outlook(np.full(count, HOUR), np.array(prices) / 3.6e6, np.full(count, DEMAND), np.zeros((count, 1)))
    situation = Situation(
        fills=np.array([0.4]),
        floors=np.array([0.2]),
        ceilings=np.array([0.9]),
        ages=np.array([10 * HOUR]),
        running=np.zeros(2, bool),
        free_at=np.zeros(2),
        starts_left=np.tile([pump.maximum_starts for pump in pumps], (count, 1)),
        allowed=np.ones(len(speeds), bool),
        extra_demand=0.0,
        last_fills=np.array([0.2]),
    )
    return finished(plan(settings, Observer(table).learned, outlook, replace(situation, **changes)))


def starts_of(speeds):
    return (np.diff(speeds > 0, axis=-2, prepend=False) & (speeds > 0)).sum(axis=-2)


@pytest.mark.parametrize("seed", range(5))
def test_a_plan_costs_no_more_than_the_best_of_all_schedules_and_the_worth_of_a_start(seed):
    prices = np.random.default_rng(seed).uniform(5, 40, 8)
    schedules = np.array(list(product((0.0, 1.0), repeat=16))).reshape(-1, 8, 2)
    fills = 0.4 + np.cumsum(schedules @ FLOWS - DEMAND, axis=1) * HOUR / CAPACITY
    is_allowed = (fills >= 0.2).all(axis=1) & (fills <= 0.9).all(axis=1) & (starts_of(schedules) <= 1).all(axis=1)
    best = ((schedules[is_allowed] @ POWERS / 1000) @ prices).min()
    planned = made_plan(prices, pumps=(Pump("small", maximum_starts=1), Pump("large", maximum_starts=1)))
    assert planned.fills.min() >= 0.2 - 1e-9
    assert starts_of(planned.speeds).max() <= 1
    assert best - 1e-6 <= (planned.speeds @ POWERS / 1000) @ prices <= 1.03 * best


def test_a_plan_keeps_the_run_and_rest_times():
    pumps = tuple(Pump(name, minimum_run=3 * HOUR, minimum_rest=2 * HOUR) for name in ("small", "large"))
    planned = made_plan([1, 50] * 12, pumps=pumps)
    for speeds in planned.speeds.T:
        changes = np.flatnonzero(np.diff(speeds, prepend=0))
        assert all(length >= (3 if speeds[at] else 2) for at, length in zip(changes, np.diff(changes), strict=False))
    assert starts_of(planned.speeds).sum() >= 2


def test_a_demand_charge_spreads_the_pumping_out():
    prices = [10] * 5 + [14] * 15
    assert made_plan(prices).powers.max() > POWERS[0]
    assert made_plan(prices, peak_price=0.06).powers.max() == POWERS[0]
    assert made_plan(prices, peak_price=0.06, peak=POWERS.sum()).powers.max() > POWERS[0]


def test_a_plan_does_not_let_a_customer_go_short_to_save_money():
    prices, pressures = [10, 10, 50, 50], (25, 35, 35, 35)
    assert not made_plan(prices, pressures=pressures).speeds[2:].any()
    assert made_plan(prices, pressures=pressures, minimum_pressure=30).speeds.any(axis=1).all()


def test_a_plan_turns_stale_water_over():
    def mean_age(planned):
        age, ages = 10.0, []
        for before, after in zip(planned.fills[:-1, 0], planned.fills[1:, 0], strict=True):
            age = (age + 1) * min(before / after, 1)
            ages.append(age)
        return np.mean(ages)

    prices = [10] * 4 + [11] * 20
    assert mean_age(made_plan(prices, tank=Tank("", 1, 4.5, 3 * HOUR))) < 0.8 * mean_age(made_plan(prices))


def test_a_plan_keeps_water_in_hand_where_its_pumps_could_not_make_up_for_extra_demand():
    only_small = {"allowed": np.array([True, False, True, False])}
    prices = [10] * 4 + [30] * 12
    assert made_plan(prices, **only_small).fills.min() < 0.25
    assert made_plan(prices, extra_demand=0.7, **only_small).fills[-1, 0] > 0.3
