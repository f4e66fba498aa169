"""What the demo proposes for a network, and what it says of the rest."""

import tomllib
from itertools import pairwise

import pytest

from models.network import Network
from service.simulator.configuration import configuration
from service.simulator.proposal import propose

STANDBY = "[VALVES]\nspare inlet house1 100 PRV 27\n"  # it holds a head of 72 m


def valve_zone(*elevations, extra=""):
    """A supply at 100 m, a valve at 50 m that holds 30 m, and a street with next to no friction."""
    names = ["outlet", *(f"house{number}" for number in range(len(elevations)))]
    houses = "".join(f"{name} {elevation} 0.1\n" for name, elevation in zip(names[1:], elevations, strict=True))
    pipes = "".join(f"to_{end} {start} {end} 10 300 130\n" for start, end in pairwise(names))
    return Network.parse(
        f"[JUNCTIONS]\ninlet 50 0\noutlet 50 0\n{houses}[RESERVOIRS]\nsupply 100\n"
        f"[PIPES]\ntrunk supply inlet 10 300 130\n{pipes}[VALVES]\nvalve inlet outlet 300 PRV 30\n"
        f"{extra}[OPTIONS]\nUnits LPS\n"
    )


def test_a_node_whose_pressure_is_negative_in_the_file_is_named_and_is_no_end_point():
    network = valve_zone(45, 52.5, 90, 40)
    for sensors in ((), [network.node("house2"), network.node("house1")]):
        layout = propose(network, sensors)
        (zone,) = layout.zones
        assert [network.node_ids[node] for node in (*zone.measured_ends, *zone.modelled_ends)] == ["house1"]
        assert (zone.is_controllable, zone.target) == (True, 27)
        assert layout.remarks == ["The network file leaves house2 under 5 m of pressure, so no end point is put there."]


@pytest.mark.parametrize(
    ("network", "target", "reason"),
    [
        (valve_zone(10, 5, 0), 25.0, "gives them 45 m"),
        (valve_zone(60, 55, 50), 45.0, "the supply to valve is too low"),
        (
            valve_zone(50, 45, 40, extra="[TANKS]\ntower 75 5 0 10 20 0\n[PIPES]\nriser house0 tower 10 100 130\n"),
            25.0,
            "a tank's level sets their pressure (tower)",
        ),
        (
            valve_zone(50, 45, 40, extra=STANDBY),
            10.0,
            "the standby valve spare would open and hold their pressure at 22 m",
        ),
    ],
    ids=["far below", "too high", "tank", "standby valve"],
)
def test_a_part_that_no_setpoint_can_hold_at_its_target_is_only_watched_and_the_file_says_why(network, target, reason):
    layout = propose(network, target=target)
    assert [zone.is_controllable for zone in layout.zones] == [False]
    text = configuration(layout, "network.inp")
    assert reason in text
    assert len(tomllib.loads(text)["zones"]) == 1


def test_the_same_street_is_controlled_at_a_target_that_it_can_hold():
    layout = propose(valve_zone(10, 5, 0), target=55.0)
    assert ([zone.is_controllable for zone in layout.zones], layout.remarks) == ([True], [])


@pytest.mark.parametrize(("extra", "target"), [(STANDBY, 25.0), (f"{STANDBY}[STATUS]\nspare Closed\n", 10.0)])
def test_a_standby_valve_that_stays_shut_is_no_obstacle(extra, target):
    layout = propose(valve_zone(50, 45, 40, extra=extra), target=target)
    assert ([zone.is_controllable for zone in layout.zones], layout.remarks) == ([True], [])


def test_zones_beyond_the_busiest_four_are_named():
    text = "[RESERVOIRS]\nsupply 100\n[JUNCTIONS]\ninlet 50 0\n[PIPES]\ntrunk supply inlet 10 300 130\n"
    for demand, zone in enumerate("abcde", start=1):
        nodes = [f"{zone}{number}" for number in range(3)]
        text += "[JUNCTIONS]\n" + "".join(f"{node} 50 {demand}\n" for node in nodes)
        text += "[PIPES]\n" + "".join(f"to_{end} {start} {end} 10 300 130\n" for start, end in pairwise(nodes))
        text += f"[VALVES]\nvalve_{zone} inlet {nodes[0]} 300 PRV 30\n"
    layout = propose(Network.parse(f"{text}[OPTIONS]\nUnits LPS\n"))
    assert [zone.name for zone in layout.zones] == ["valve_e", "valve_d", "valve_c", "valve_b"]
    assert layout.remarks == ["Only the 4 busiest zones are proposed. valve_a could be added."]
