"""Pumps of constant power, which have no finite head at no flow, and which EPANET 2.3.5 makes too strong."""

import numpy as np
import pytest

from models.epanet import project as engine
from models.epanet.codes import LinkValue
from models.hydraulics import simulate
from models.network import Network

FARM = """[JUNCTIONS]
outlet 0 0
farm 0 40 hours
[RESERVOIRS]
well 5
[PIPES]
main outlet farm 1 500 130
{feed}
[PATTERNS]
hours {first} 1
[TIMES]
Duration 1
[OPTIONS]
Units LPS
"""
BOOSTER = "[PUMPS]\nbooster well outlet POWER 12"
LIFT = 12_000 / (9806.65 * 0.040)  # m


def run(feed=BOOSTER, first=0):
    network = Network.parse(FARM.format(feed=feed, first=first))
    with network.open() as project:
        project.drops_cut_off_demand = True
        result = simulate(network, project)
    return result.head[:, network.node("farm")], result.warnings


def test_a_customer_behind_a_pump_with_no_flow_has_no_head_and_a_warning():
    heads, warnings = run()
    assert np.isnan(heads[0])
    assert heads[1] == pytest.approx(5 + LIFT, abs=0.05)
    assert warnings == ["Part of the network is cut off from every source: farm (at 0 h)."]


def test_a_customer_behind_a_shut_pipe_has_no_head_even_while_drawing_nothing():
    heads, warnings = run(feed="shut well outlet 1 500 130 0 Closed")
    assert np.isnan(heads).all()
    assert warnings == ["Part of the network is cut off from every source: farm (at 0 h and 1 later steps)."]


def test_the_endless_head_of_a_pump_with_next_to_no_flow_is_warned_of():
    assert "Pump booster has a constant power and almost no flow" in run(first=0.005)[1][0]


def test_an_engine_that_has_been_mended_is_not_corrected(monkeypatch):
    """This engine is mended by undoing its first conversion as it opens a file."""
    faulty_open = engine.Project._open

    def mended_open(project, text):
        faulty_open(project, text)
        pump = project.count(engine.Count.LINKS)
        horsepower = project.number("getlinkvalue", pump, LinkValue.PUMP_POWER)
        project.call("setlinkvalue", pump, LinkValue.PUMP_POWER, horsepower * 0.7457)

    monkeypatch.setattr(engine.Project, "_open", mended_open)
    engine._converts_power_twice.cache_clear()
    try:
        assert run(first=1)[0] == pytest.approx(5 + LIFT, abs=0.05)
    finally:
        engine._converts_power_twice.cache_clear()
