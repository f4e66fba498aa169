"""The guard of the tanks, against a planner that proposes anything."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.pumping.guard import RECOVERY, Need, PumpView, Reason, TankView, guard, need_of
from controllers.pumping.settings import Pump

ANYTHING = st.floats(allow_nan=True, allow_infinity=True) | st.sampled_from([0.0, 0.5, 1.0])


@st.composite
def moments(draw):
    tanks = []
    for _ in range(draw(st.integers(1, 3))):
        lowest = draw(st.floats(-0.4, 1.2))
        highest = lowest + draw(st.floats(0, 0.3))
        need = need_of(draw(st.sampled_from(Need)), lowest, highest, is_fire=draw(st.booleans()))
        tanks.append(TankView(lowest, highest, need))
    pumps = [
        PumpView(
            settings=Pump("", maximum_starts=draw(st.integers(1, 4)), minimum_speed=draw(st.sampled_from([0.7, 1.0]))),
            feeds=sorted(draw(st.sets(st.integers(0, len(tanks) - 1), min_size=1))),
            is_available=draw(st.sampled_from([True, True, True, False])),
            is_running=draw(st.booleans()),
            unchanged_for=draw(st.sampled_from([0, 599, 600, 9000, 50000])),
            starts=draw(st.integers(0, 5)),
            is_following=draw(st.sampled_from([True, True, False])),
        )
        for _ in range(draw(st.integers(1, 4)))
    ]
    return [draw(ANYTHING) for _ in pumps], tanks, pumps, draw(st.integers(1, 4))


def could_run(pump, tanks):
    has_rested = pump.is_running or pump.unchanged_for >= pump.settings.minimum_rest
    return pump.is_available and has_rested and all(tanks[tank].highest < 1 for tank in pump.feeds)


@given(moments())
@settings(max_examples=300)
def test_no_command_breaks_a_limit(moment):
    _, tanks, pumps, most = moment
    commands = guard(*moment)
    assert sum(command.speed > 0 for command in commands) <= most
    for pump, command in zip(pumps, commands, strict=True):
        assert command.speed == 0 or pump.settings.minimum_speed <= command.speed <= 1
        if command.speed:
            assert could_run(pump, tanks)
        if command.speed and not pump.is_running and pump.starts >= pump.settings.maximum_starts:
            has_rested_long = pump.unchanged_for * pump.settings.maximum_starts >= 12 * 3600
            assert any(tanks[tank].lowest <= 0.3 * has_rested_long for tank in pump.feeds)


@given(moments())
@settings(max_examples=300)
def test_a_tank_at_its_reserve_gets_a_pump_at_full_speed_if_any_can_run(moment):
    proposal, tanks, pumps, _ = moment
    commands = guard(proposal, tanks, pumps, len(pumps))
    for number, tank in enumerate(tanks):
        feeders = [(pump, command) for pump, command in zip(pumps, commands, strict=True) if number in pump.feeds]
        if tank.lowest <= 0 and any(could_run(pump, tanks) for pump, _ in feeders):
            assert any(command.speed == 1 for _, command in feeders)


@given(moments())
@settings(max_examples=300)
def test_a_pump_keeps_its_run_unless_its_tank_is_full_or_it_is_out(moment):
    proposal, tanks, pumps, _ = moment
    for pump, command in zip(pumps, guard(proposal, tanks, pumps, len(pumps)), strict=True):
        if pump.is_running and pump.unchanged_for < pump.settings.minimum_run and could_run(pump, tanks):
            assert command.speed > 0


def test_a_sound_proposal_passes_as_it_is():
    tank = TankView(0.5, 0.5, Need.NONE)
    pumps = [PumpView(Pump("", minimum_speed=0.8), [0], True, is_running, 3600, 1) for is_running in (False, True)]
    assert guard([0.9, 0.0], [tank], pumps, 2) == [(0.9, Reason.PLAN), (0.0, Reason.PLAN)]


def test_a_pump_with_starts_left_is_used_before_one_breaks_its_limit():
    spent, fresh = (PumpView(Pump("", maximum_starts=4), [0], True, False, 3600, starts) for starts in (4, 3))

    def speeds(lowest, other):
        return [it.speed for it in guard([0, 0], [TankView(lowest, lowest, Need.LOW)], [spent, other], 2)]

    assert speeds(0.0, fresh) == [0, 1]
    assert speeds(-0.01, fresh._replace(is_running=True, unchanged_for=60)) == [0, 1]
    assert speeds(0.01, fresh._replace(is_running=True, unchanged_for=600)) == [0, 1]
    assert speeds(-0.01, fresh._replace(is_running=True, unchanged_for=600)) == [1, 1]


@pytest.mark.parametrize(
    ("proposed", "lowest", "rested", "speed"), [(1, 0.2, 4, 1), (0, 0.2, 4, 0), (1, 0.4, 4, 0), (1, 0.2, 2, 0)]
)
def test_a_start_beyond_the_limit_is_brought_forward_only_for_a_low_tank(proposed, lowest, rested, speed):
    spent = PumpView(Pump("", maximum_starts=4), [0], True, False, 3600 * rested, 4)
    assert guard([proposed], [TankView(lowest, lowest, Need.NONE)], [spent], 1)[0].speed == speed


def test_a_standby_takes_the_one_place_of_a_pump_that_does_not_start():
    pumps = [PumpView(Pump(""), [0], True, False, 3600, 0, is_following) for is_following in (False, True)]
    assert [it.speed for it in guard([1, 0], [TankView(0.0, 0.0, Need.LOW)], pumps, 1)] == [0, 1]


PLANNERS = {
    "never": lambda chance: 0.0,
    "always": lambda chance: 1.0,
    "at random": lambda chance: chance.choice([0.0, 1.0, math.nan, -3.0, 1e9]),
}


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize("is_fire", [False, True])
@given(seed=st.integers(0, 1000))
@settings(max_examples=15)
def test_a_tank_stays_within_its_limits_whatever_is_proposed(planner, is_fire, seed):
    """A step is ten minutes, the pumps' least run and rest. Levels are shares of the range from reserve to maximum."""
    chance = random.Random(seed)
    flows = [chance.uniform(0.03, 0.05) for _ in range(chance.randint(1, 3))]
    level, need, running, levels = 0.5, Need.NONE, [False] * len(flows), []
    starts = [[] for _ in flows]
    for step in range(150):
        draw = chance.uniform(0, 0.025)
        lowest, highest = level - draw, level + sum(flows)
        need = need_of(need, lowest, highest, is_fire=is_fire)
        pumps = [
            PumpView(Pump("", maximum_starts=4), [0], True, runs, 600, sum(then > step - 144 for then in times))
            for runs, times in zip(running, starts, strict=True)
        ]
        commands = guard([PLANNERS[planner](chance) for _ in flows], [TankView(lowest, highest, need)], pumps, 3)
        for pump, command in enumerate(commands):
            starts[pump] += [step] * (command.speed > 0 and not running[pump])
            running[pump] = command.speed > 0
        level += sum(flow for flow, runs in zip(flows, running, strict=True) if runs) - draw
        levels.append(level)
    assert min(levels) > 0
    assert max(levels) < 1
    if is_fire:
        assert max(levels[:110]) > 1 - RECOVERY - sum(flows)
