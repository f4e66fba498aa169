"""The plain check, against an estimator that proposes anything."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from models.driven.boundaries import Boundaries
from models.network import Network
from models.observation.districts import Districts
from models.observation.sensors import Sensor, SensorKind, Sensors
from models.plain.check import Heads, checked
from models.plain.model import PlainModel
from tests.support import valve_chain as chain

NODES, CEILING = 4, 120.0
PLAIN = st.builds(
    Heads,
    arrays(float, NODES, elements=st.floats(0, CEILING)),
    arrays(float, NODES, elements=st.floats(1, 10)),
)
ERRORS = arrays(float, NODES, elements=st.one_of(st.floats(-30, 30), st.floats()))
DEVIATIONS = arrays(float, NODES, elements=st.one_of(st.floats(0, 2), st.floats()))
SEEDED = settings(max_examples=300, derandomize=True, deadline=None)


@SEEDED
@given(PLAIN, ERRORS, DEVIATIONS, st.booleans())
def test_what_is_published_is_possible_and_never_far_off_and_sure(plain, errors, deviations, has_cause):
    result = checked(Heads(plain.head + errors, deviations), plain, CEILING, has_cause=has_cause)
    head, deviation = result.published
    gap = np.abs(head - plain.head)
    assert np.isfinite([head, deviation]).all()
    assert (head <= CEILING).all()
    assert ((gap <= 5) | (gap / 3.001 <= deviation)).all()
    assert has_cause or (gap <= 5 + 3 * plain.deviation).all()
    assert not result.is_plain or (np.array_equal(result.published, plain) and result.is_disputed.any())


@SEEDED
@given(PLAIN, arrays(float, NODES, elements=st.floats(-4.9, 0)), arrays(float, NODES, elements=st.floats(0, 9)))
def test_a_reasonable_estimate_passes_unchanged(plain, errors, deviations):
    proposed = Heads(plain.head + errors, deviations)
    result = checked(proposed, plain, CEILING, has_cause=False)
    assert not result.is_plain
    assert np.array_equal(result.published, proposed)


@pytest.mark.parametrize("wrong", [{}, {"n3": 0.0}, {"n6": 80.0}, {"n2": np.nan}], ids=str)
def test_the_plain_estimate_follows_the_loggers_but_not_one_that_is_wild(tmp_path, wrong):
    chain.write_station(tmp_path)
    network = Network.parse((tmp_path / "town.inp").read_text())
    true = {tag: values[0] for tag, values in chain.truth(np.array([15 * 3600.0])).items()}
    sensors = Sensors(network, [Sensor(SensorKind.HEAD, network.node(name)) for name in chain.LOGGERS])
    boundaries = Boundaries(15 * 3600, settings={network.link("valve"): true["outlet"]}, inflow=true["inflow"])
    with closing(PlainModel(sensors, Districts.of(network, []))) as model:
        plain, ceiling = model.estimate(boundaries, np.array([(true | wrong)[name] for name in chain.LOGGERS]))
    assert plain.head[network.node("n5")] == pytest.approx(true["n5"], abs=0.7)
    assert 1 <= plain.deviation[network.node("n5")] < 5
    assert 100 <= ceiling <= 110
