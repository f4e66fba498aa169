from dataclasses import replace

import numpy as np
import pytest

from models.clock import DAY
from models.graph import PipeGraph
from models.leaks.faults import Fault, Kind
from models.leaks.search_area import has_moved, is_time_to_send, search_area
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


def test_a_leak_has_moved_only_if_little_of_its_chance_is_left_within_reach():
    assert has_moved(PipeGraph(LINE), {4: 0.6, 5: 0.3, 1: 0.1}, searched=0)
    assert not has_moved(PipeGraph(LINE), {4: 0.6, 5: 0.1, 1: 0.3}, searched=0)


def test_a_crew_waits_for_a_poorly_placed_leak_only_while_it_still_grows():
    times = (0.0, 10 * DAY, 20 * DAY)
    growing = Fault(1, Kind.LEAK, 0, 0.0, 2 * DAY, is_sudden=False, is_growing=True, times=times, sizes=(0, 1, 4))
    assert not is_time_to_send(growing, 0.4, 20 * DAY)
    assert is_time_to_send(growing, 0.6, 20 * DAY)
    assert is_time_to_send(replace(growing, sizes=(0, 4, 4)), 0.4, 20 * DAY)


def test_a_crew_starts_between_two_suspects_if_it_reaches_both_from_there():
    area = search_area(PipeGraph(LINE), {2: 0.55, 4: 0.45}, other_starts=np.arange(6))
    assert (area.start, area.chance_in_reach, area.chances) == (3, 1.0, {2: 0.55, 4: 0.45, 3: 0.0})


def test_a_leak_that_has_levelled_off_is_waited_for_no_longer_than_a_burst():
    times = (0.0, 4 * DAY, 9 * DAY)
    level = Fault(1, Kind.LEAK, 0, 0.0, 3 * DAY, is_sudden=False, is_growing=True, times=times, sizes=(0, 4, 4))
    assert is_time_to_send(level, 0.5, 9 * DAY)
    assert not is_time_to_send(replace(level, sizes=(0, 1, 4)), 0.5, 9 * DAY)
