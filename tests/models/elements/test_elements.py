"""The solver against published heads and EPANET, and the sensitivities against central differences through EPANET."""

import numpy as np
import pytest

from models.elements.devices import mean_loss_coefficient
from models.elements.laws import PipeLaws, hazen_williams, manning
from models.elements.linearised import Linearised
from models.elements.solver import PipeSystem
from models.epanet.codes import LinkValue, NodeKind, NodeValue, Option
from models.hydraulics import Solution
from models.network import Network
from service.files.network import read_network
from tests.support.small_networks import hazen_williams_loss
from tests.support.symmetry import paper_grid

# Minor losses, a closed pipe, an emitter, a tank, each kind of valve and each kind of pump curve.
EVERYTHING = """
[JUNCTIONS]
a 0 5
b 0 8
c 5 6
d 2 7
e 0 4
f 0 9
g 0 3
h 0 0.15
[RESERVOIRS]
well 10
[TANKS]
tank 50 5 0 10 20 0
[PIPES]
ab a b 900 200 {c} 4
bt b tank 700 150 {c}
cd c d 500 100 {c} 9
de d e 400 100 {c}
ae a e 3000 80 {c}
shut b d 300 100 {c} 0 Closed
fg f g 300 100 {c}
ge g e 2500 60 {c}
gh g h 900 60 {c}
[PUMPS]
one well a HEAD design SPEED 0.97
three well a HEAD maker
many well b HEAD table
power well b POWER 4
[VALVES]
reducing b c 150 PRV 38
throttle a f 80 TCV 40
limited a d 80 FCV 2
general b f 80 GPV losses
[CURVES]
design 20 55
maker 0 70
maker 15 58
maker 30 25
table 0 66
table 5 62
table 12 48
table 20 20
losses 0 0
losses 5 2
losses 20 14
[EMITTERS]
e 0.4
[OPTIONS]
Units LPS
Headloss {formula}
"""


def solved(project):
    project.start_hydraulics()
    return Solution.of(project, project.solve())


def test_a_line_of_mixed_laws_by_hand():
    (first, e1), (second, e2) = hazen_williams(120.0, 0.3, 800.0), manning(0.012, 0.2, 500.0)
    system = PipeSystem(
        np.array([0, 1]), np.array([1, 2]), np.array([first, second]), np.array([e1, e2]), np.arange(3) == 0
    )
    heads, flows = system.solve(np.full(3, 50.0), np.array([0, 0.04, 0.02]))
    middle = 50 - hazen_williams_loss(0.06, 800, 0.3, 120)
    assert flows == pytest.approx([0.06, 0.02])
    assert heads == pytest.approx([50, middle, middle - 10.29 * 0.012**2 * 500 * 0.02**2 / 0.2 ** (16 / 3)], abs=0.005)


def test_the_solver_reproduces_the_papers_heads(reference_data):
    system, nodes = paper_grid(reference_data)
    heads, _ = system.solve(nodes["head_at_mean_m"] * system.is_fixed, nodes["mean_outflow_m3s"])
    assert heads == pytest.approx(nodes["head_at_mean_m"], abs=0.001)


@pytest.mark.parametrize("name", ["Fossolo", "KL", "Modena_MOD"])
def test_the_solver_agrees_with_epanet(reference_data, name):
    network = read_network(reference_data / "networks" / f"{name}.inp")
    with network.open() as project:
        project.set_option(Option.ACCURACY, 1e-7)
        expected = solved(project)
        laws = PipeLaws(network, project).coefficients(pipes := np.flatnonzero(expected.status))
    system = PipeSystem(network.start[pipes], network.end[pipes], *laws, ~network.is_junction)
    assert system.solve(network.elevation, expected.demand)[0] == pytest.approx(expected.head, abs=0.01)


def check_sensitivities(network, most_pipes=12):
    with network.open() as project:
        project.set_option(Option.ACCURACY, 1e-8)
        project.set_option(Option.TRIALS, 200)
        solution, linearised = solved(project), Linearised(network, project)
        slopes, nodes, links = (
            linearised.slopes(solution),
            np.arange(len(network.node_ids))[:400],
            np.arange(len(network.link_ids))[-300:],
        )
        found = linearised.at(solution, slopes.conductance).sensitivity(nodes, links)

        def compare(expected, put, index, what, value, step):
            sides = []
            for sign in (1, -1, 0):
                put(index, what, value + sign * step)
                sides.append(np.concatenate([(it := solved(project)).head[nodes], it.flow[links]]))
            difference = (sides[0] - sides[1]) / 2
            for part, least in ((slice(len(nodes)), 2e-6), (slice(len(nodes), None), 2e-7)):
                assert expected[part] * step == pytest.approx(
                    difference[part], abs=0.01 * np.abs(difference[part]).max() + least
                ), (index, what)

        busiest = np.argsort(-np.abs(solution.flow) * network.is_pipe)[: network.is_pipe.sum()]
        for pipe in busiest[:: max(len(busiest) // 2 // most_pipes, 1)][:most_pipes].tolist():
            for what, values, slope in (
                (LinkValue.ROUGHNESS, network.roughness, slopes.by_roughness),
                (LinkValue.DIAMETER, network.diameter, slopes.by_diameter),
            ):
                compare(
                    found.by_push[pipe] * slope[pipe], project.set_link, pipe, what, values[pipe], 0.002 * values[pipe]
                )
        for node in np.flatnonzero(~network.is_junction).tolist():
            what = NodeValue.TANK_LEVEL if network.node_kinds[node] == NodeKind.TANK else NodeValue.ELEVATION
            compare(
                found.by_head[node - linearised.junctions],
                project.set_node,
                node,
                what,
                project.node(node, what),
                0.005,
            )
        return solution, found, linearised, slopes


@pytest.mark.parametrize(("formula", "roughness"), [("H-W", 110), ("D-W", 0.3), ("C-M", 0.012)])
def test_sensitivities_hold_with_every_kind_of_link(formula, roughness):
    network = Network.parse(EVERYTHING.format(formula=formula, c=roughness))
    solution, found, linearised, slopes = check_sensitivities(network)
    assert solution.status[[network.link(name) for name in ("reducing", "limited", "shut")]].tolist() == [2, 2, 0]
    with network.open() as project:
        project.set_option(Option.ACCURACY, 1e-8)
        project.set_node(node := network.node("c"), NodeValue.BASE_DEMAND, 0.00601)
        more = solved(project).head - solution.head
    assert found.by_demand[node, : len(more)] * 1e-5 == pytest.approx(more, abs=0.02 * np.abs(more).max())
    pushes = np.eye(len(network.link_ids))
    forward = linearised.at(solution, slopes.conductance).heads(
        pushes, np.zeros((8, len(pushes))), np.zeros((2, len(pushes)))
    )
    assert pytest.approx(found.by_push[:, : len(more)], abs=1e-6) == forward.T


@pytest.mark.parametrize("name", ["networks/Net3", "networks/L-TOWN", "design/Balerma"])
def test_sensitivities_hold_on_real_networks(reference_data, name):
    check_sensitivities(read_network(reference_data / f"{name}.inp"))


def test_a_throttle_is_averaged_by_what_it_passes():
    """Shut for half the time, it passes half the water, which takes four times the loss."""
    assert mean_loss_coefficient(np.array([[99.0, 8.0], [1e12, 8.0]])) == pytest.approx([399, 8], rel=1e-3)
