import pytest

from models.graph import PipeGraph
from models.leaks.search_area import search_area
from models.network import Network

# Six pipes of 200 m in a row, and one of 900 m beside the second.
LINE = Network.parse(
    "[RESERVOIRS]\nn0 50\n[JUNCTIONS]\n"
    + "".join(f"n{n} 0 1\n" for n in range(1, 7))
    + "[PIPES]\n"
    + "".join(f"p{n} n{n} n{n + 1} 200 100 100\n" for n in range(6))
    + "beside n1 n2 900 100 100\n[OPTIONS]\nUnits LPS\n"
)


def test_distances_take_the_shorter_of_parallel_pipes():
    assert PipeGraph(LINE).from_link(0) == pytest.approx([0, 200, 400, 600, 800, 1000, 550])


def test_a_crew_starts_where_most_of_the_chance_is_within_reach():
    area = search_area(PipeGraph(LINE), {0: 0.34, 3: 0.22, 4: 0.2, 5: 0.19, 1: 0.05})
    assert (area.start, list(area.chances), area.length) == (4, [0, 3, 4, 5], pytest.approx(800))
    assert (area.chance, area.chance_in_reach) == pytest.approx((0.95, 0.61))
