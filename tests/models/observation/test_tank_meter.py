import pytest

from models.driven.boundaries import DrivenProject
from models.network import Network
from models.observation.switching import switchable_links
from models.observation.tank_meter import TankMeter

# The tank has 20 m² up to 2 m, and 180 m² above.
FUNNEL = Network.parse(
    "[RESERVOIRS]\nR 100\n[TANKS]\nT 50 1 0 4 1 0 V\n[JUNCTIONS]\nA 0 1\nB 0\nC 0\n"
    "[PIPES]\na R A 9 99 99\nb C T 9 99 99\n"
    "[VALVES]\ngate A B 99 TCV 1\nreducing B C 99 PRV 60\n[CURVES]\nV 0 0\nV 2 40\nV 4 400\n[OPTIONS]\nUnits LPS\n"
)
TANK = FUNNEL.node("T")


@pytest.fixture
def driven():
    with FUNNEL.open() as project:
        yield DrivenProject(FUNNEL, project)


@pytest.mark.parametrize(("first", "second", "volume"), [(1.0, 1.1, 2.0), (3.0, 3.1, 18.0), (1.9, 2.1, 20.0)])
def test_a_level_becomes_a_flow_by_the_volume_curve(driven, first, second, volume):
    meter = TankMeter(driven.tanks)
    meter.excess({TANK: first}, {}, 0)
    assert meter.excess({TANK: second}, {TANK: 1.0}, 1000)[TANK].flow == pytest.approx((volume - 1.0) / 1000)


def test_a_level_within_its_dead_band_says_nothing_until_it_moves(driven):
    meter = TankMeter(driven.tanks)
    found = [meter.excess({TANK: level}, {TANK: 0.5}, 600) for level in (1.0, 1.0, 1.0, 1.1)]
    assert not any(found[:3])
    assert found[3][TANK].flow == pytest.approx((2.0 - 1.5) / 1800)


def test_pipes_and_gate_valves_may_be_shut_unless_a_tag_speaks_for_them(driven):
    is_switchable = switchable_links(driven, [FUNNEL.link("a")])
    assert [name for name, may in zip(FUNNEL.link_ids, is_switchable, strict=True) if may] == ["b", "gate"]
