"""The guard by itself, and in a zone whose estimator proposes anything at all. The figures are the manual's."""

import copy
import itertools
import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.guard import Bound, Evidence, Level, Reason, Trust, bounds, guard
from controllers.laws import Adaptive
from controllers.planning.friction import Plan
from controllers.signals import EndSample
from tests.support.one_pipe import FALLBACK, SETTINGS, TARGET, OnePipe

PRESSURES = st.floats(-50, 300)
KNOWN_OR_NOT = st.none() | PRESSURES
EVIDENCE = st.builds(
    Evidence,
    fallback=st.floats(5, 150),
    trust=st.sampled_from(Trust),
    lowest_need=KNOWN_OR_NOT,
    highest_need=KNOWN_OR_NOT,
    has_recent_sample=st.booleans(),
    test=st.none() | st.builds(Level, st.sampled_from(Bound), PRESSURES, st.just(Reason.STEP_TEST)),
    are_mains_filling=st.booleans(),
)
ANYTHING = st.floats()


@given(ANYTHING, EVIDENCE)
def test_any_request_ends_between_bounds_that_do_not_cross(requested, evidence):
    lowest, highest = bounds(evidence)
    allowed, action = guard(requested, evidence)
    assert lowest.pressure <= allowed <= highest.pressure
    assert math.isfinite(allowed)
    assert guard(allowed, evidence) == (allowed, None)
    if math.isfinite(requested):
        assert (action is None) == (allowed == requested)


@given(PRESSURES, PRESSURES, EVIDENCE)
def test_asking_for_more_never_gets_less(one, other, evidence):
    assert guard(min(one, other), evidence)[0] <= guard(max(one, other), evidence)[0]


@given(EVIDENCE)
def test_the_fallback_itself_is_always_allowed_outside_a_test(evidence):
    assert guard(evidence.fallback, replace(evidence, test=None)) == (evidence.fallback, None)


@given(ANYTHING, EVIDENCE)
def test_nothing_lifts_the_outlet_far_over_the_fallback_and_the_highest_need(requested, evidence):
    room = 2.5 if evidence.test is None else 5
    assert guard(requested, evidence)[0] <= max(evidence.fallback + 2, (evidence.highest_need or 0) + room)


@given(ANYTHING, EVIDENCE)
def test_nothing_lowers_it_far_under_the_lowest_need(requested, evidence):
    need = evidence.fallback if evidence.lowest_need is None else evidence.lowest_need
    assert guard(requested, evidence)[0] >= min(need, evidence.fallback) - 1.5


@given(ANYTHING, EVIDENCE)
def test_a_distrusted_sensor_gets_the_fallback_at_least(requested, evidence):
    assert guard(requested, replace(evidence, trust=Trust.DISTRUSTED))[0] >= evidence.fallback


@given(ANYTHING, EVIDENCE)
def test_filling_mains_get_the_fallback_at_most(requested, evidence):
    assert guard(requested, replace(evidence, are_mains_filling=True))[0] <= evidence.fallback


@given(EVIDENCE, PRESSURES)
def test_there_is_always_room_over_the_highest_need_for_the_end_to_answer(evidence, need):
    shown = replace(evidence, highest_need=need, are_mains_filling=False, test=None)
    assert guard(need + 2, shown)[0] >= need + 2


@pytest.fixture(scope="module")
def learned():
    """At 06:00 on its second day."""
    zone = OnePipe(replace(SETTINGS, cycle=120.0))
    zone.run(30)
    return zone


@settings(max_examples=12, deadline=None)
@given(st.lists(ANYTHING | st.floats(-100, 100), min_size=1, max_size=6), st.integers(1, 60), st.sampled_from(range(3)))
def test_an_estimator_that_proposes_anything_neither_starves_nor_rams_the_zone(learned, losses, held_for, sensor):
    zone = copy.deepcopy(learned)
    noise = itertools.cycle((0.0, 0.03, -0.02))
    tampers = (
        None,
        lambda readings: replace(readings, ends=[None]),
        lambda readings: replace(readings, ends=[EndSample(TARGET - 1 + next(noise))]),
    )
    zone.tamper = tampers[sensor]
    proposals = itertools.cycle(loss for loss in losses for _ in range(held_for))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Adaptive, "plan", lambda *_, **__: Plan(friction=next(proposals), margin=0.0))
        for _ in range(300):
            assert zone.step() > -3
            assert zone.outlet < FALLBACK + 3
