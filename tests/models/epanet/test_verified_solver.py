import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.epanet.codes import LinkValue, NodeValue
from models.epanet.errors import SolutionError
from models.hydraulics import simulate
from models.network import Network
from tests.support.small_networks import VALVE_LINE, hazen_williams_loss

# The valve has 50 m before it with no flow, and 42 m at the 25 L/s of the second hour.
SUSTAINED = """
[JUNCTIONS]
before 10 0
after 10 0
town 10 25 day
[RESERVOIRS]
lake 60
[PIPES]
main lake before 1400 200 100
last after town 500 200 100
[VALVES]
valve before after 200 PSV 45
[PATTERNS]
day 0.2 1 0.2
[TIMES]
Duration 2
[OPTIONS]
Units LPS
"""


def run_of(text, *, drops_cut_off_demand=False):
    network = Network.parse(text)
    with network.open() as project:
        project.drops_cut_off_demand = drops_cut_off_demand
        return network, simulate(network, project)


@pytest.mark.parametrize(
    "text",
    [
        SUSTAINED,
        SUSTAINED.replace("PSV 45", "FCV 12"),
        SUSTAINED + "[CONTROLS]\nLINK valve 46 AT TIME 1",
    ],
    ids=["sustaining", "flow control", "set by a control"],
)
def test_a_valve_that_cannot_hold_its_setting_opens(text):
    network, run = run_of(text)
    expected = [60 - hazen_williams_loss(flow, 1900, 0.2, 100) for flow in (0.005, 0.025, 0.005)]
    assert run.head[:, network.node("town")] == pytest.approx(expected, abs=0.02)
    assert run.flow == pytest.approx(np.outer([0.005, 0.025, 0.005], np.ones(3)), abs=1e-6)
    assert "valve" in run.warnings[0]


def test_a_valve_regulates_again_when_it_can():
    text = SUSTAINED + "[RESERVOIRS]\npond 30\n[PIPES]\nspare pond town 100 200 100 0 Closed\n"
    network, run = run_of(text + "[CONTROLS]\nLINK spare OPEN AT TIME 2")
    pressure = network.pressure(run.head)[:, network.node("before")]
    assert pressure[1] < 43
    assert pressure[2] == pytest.approx(45, abs=0.01)
    assert run.warnings == [
        "A valve cannot deliver its flow or hold its pressure; these valves are taken as fully open, "
        "since the customers behind them have no other supply: valve (at 1 h)."
    ]


def test_a_false_pressure_sets_off_no_control():
    more = "[PIPES]\ntwin lake before 1400 25 100 0 Closed\n[CONTROLS]\nLINK twin OPEN IF NODE town BELOW 5"
    network, run = run_of(SUSTAINED + more)
    assert not run.flow[:, network.link("twin")].any()


def test_water_forced_through_a_valve_that_is_set_to_nothing_is_refused():
    with pytest.raises(SolutionError, match='at 0 h, the valve "弁" lets through less water than'):
        run_of(SUSTAINED.replace("PSV 45", "FCV 0").replace("valve", "弁"))


def test_flows_that_do_not_add_up_are_refused():
    """One trial leaves the reducing valve with the flow that the engine first guessed."""
    with Network.parse(VALVE_LINE + "[OPTIONS]\nTrials 1\nUnbalanced Continue 0").open() as project:
        project.start_hydraulics()
        with pytest.raises(SolutionError, match=r'does not conserve flow at "(in|out)let"'):
            project.solve()


def test_customers_who_are_cut_off_draw_nothing_until_the_pipe_opens():
    text = VALVE_LINE + "[STATUS]\nsecond closed\n[CONTROLS]\nLINK second OPEN AT TIME 1"
    network, run = run_of(text, drops_cut_off_demand=True)
    assert run.flow[:2, network.link("first")] == pytest.approx([0.005, 0.01], abs=1e-6)
    assert np.isnan(run.head[0]).tolist() == [name == "far" for name in network.node_ids]
    assert run.warnings == ["Part of the network is cut off from every source: far (at 0 h)."]


@given(st.lists(st.tuples(st.sampled_from(["PSV", "PRV", "FCV"]), st.integers(10, 55), st.integers(1, 12)), max_size=4))
def test_any_row_of_valves_gives_flows_that_add_up(stages):
    text = "[RESERVOIRS]\nlake 65\n[JUNCTIONS]\nn0 10 1\n[PIPES]\nmain lake n0 1500 200 100\n[OPTIONS]\nUnits LPS\n"
    for n, (kind, setting, demand) in enumerate(stages, 1):
        text += (
            f"[JUNCTIONS]\nin{n} 10\nout{n} 10\nn{n} 10 {demand}\n[VALVES]\nv{n} in{n} out{n} 200 {kind} {setting}\n"
        )
        text += f"[PIPES]\na{n} n{n - 1} in{n} 300 200 100\nb{n} out{n} n{n} 300 200 100\n"
    network = Network.parse(text)
    with network.open() as project:
        next(project.steps())
        total = 0.001 * (1 + sum(demand for _, _, demand in stages))
        assert project.link(network.link("main"), LinkValue.FLOW) == pytest.approx(total, rel=0.01)
        assert project.nodes(NodeValue.HEAD).min() > -100
