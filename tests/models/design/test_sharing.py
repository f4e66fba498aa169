from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.design import sharing

amounts = st.one_of(st.just(0.0), st.floats(1e-3, 1e9))


@st.composite
def games(draw):
    return {group: draw(amounts) for group in sharing.coalitions(draw(st.integers(2, 5)))}


@st.composite
def flowing_networks(draw):
    """Any graph with any flows: cycles, dead ends and idle links among them."""
    nodes = draw(st.integers(2, 8))
    node, flows = st.integers(0, nodes - 1), st.one_of(st.just(0.0), st.floats(-2, 2, allow_subnormal=False))
    links = draw(
        st.lists(st.tuples(node, node, flows, amounts).filter(lambda x: x[0] != x[1]), min_size=1, max_size=14)
    )
    start, end, flow, costs = map(np.array, zip(*links, strict=True))
    demand = np.bincount(end, flow, nodes) - np.bincount(start, flow, nodes)
    owner = np.array(draw(st.lists(st.integers(0, 3), min_size=nodes, max_size=nodes)))
    return costs, start, end, flow, demand, owner


@given(amounts, st.lists(st.tuples(amounts, st.one_of(amounts, st.just(np.inf))), min_size=2, max_size=5))
def test_shares_by_justifiable_expenditure_add_up(total, utilities):
    shares = sharing.by_justifiable_expenditure(total, *np.array(utilities).T)
    assert shares.sum() == pytest.approx(total)
    assert (shares >= 0).all()


@given(flowing_networks())
def test_shares_by_pipes_used_add_up(network):
    shares = sharing.by_pipes_used(*network)
    assert shares.sum() == pytest.approx(network[0].sum())
    assert (shares >= -1e-9 * network[0].sum()).all()


@given(games())
def test_shapley_shares_add_up_and_are_the_mean_over_every_order_of_joining(costs):
    everyone = max(costs, key=len)
    orders, paid = list(permutations(everyone)), np.zeros(len(everyone))
    for order in orders:
        for place, member in enumerate(order):
            paid[member] += costs[tuple(sorted(order[: place + 1]))] - costs.get(tuple(sorted(order[:place])), 0)
    shares, noise = sharing.by_shapley_value(costs), 1e-12 * max(costs.values())
    assert shares == pytest.approx(paid / len(orders), abs=noise)
    assert shares.sum() == pytest.approx(costs[everyone], abs=noise)


def test_the_papers_percentages_give_its_amounts():
    total = 263_363
    shares = sharing.by_justifiable_expenditure(total, np.array([42.02, 57.98]), np.full(2, np.inf))
    assert shares.round().tolist() == [110_665, 152_698]
    # One main carries both towns' water, 36.24 to 63.76.
    start, end, flow = np.array([0, 1]), np.array([1, 2]), np.array([100, 63.76])
    demand, owner = np.array([-100, 36.24, 63.76]), np.array([0, 0, 1])
    shares = sharing.by_pipes_used(np.array([total, 0]), start, end, flow, demand, owner)
    assert shares.round().tolist() == [95_443, 167_920]


def test_a_justifiable_investment_below_the_stand_alone_cost_takes_its_place():
    assert sharing.by_justifiable_expenditure(120, np.array([100, 80]), np.array([150, 50])) == pytest.approx([80, 40])


def test_each_pipe_of_a_loop_is_paid_for_by_where_its_water_ends():
    # Source 0 sends 3 to node 1 and 2 to node 2. Node 1 (first town) drinks 2 and passes 1 on, against the pipe's
    # direction, to node 2 (second town). The last pipe crosses the border and is idle.
    start, end, flow = np.array([0, 0, 2, 2]), np.array([1, 2, 1, 3]), np.array([3.0, 2.0, -1.0, 0.0])
    demand, owner = np.array([-5.0, 2.0, 3.0, 0.0]), np.array([0, 0, 1, 0])
    shares = sharing.by_pipes_used(np.array([90.0, 50.0, 20.0, 8.0]), start, end, flow, demand, owner)
    assert shares == pytest.approx([60 + 4, 30 + 50 + 20 + 4])


def test_a_shared_trunk_is_split_as_in_the_airport_game():
    # Towns 10, 40 and 100 km along one road: each stretch is shared equally by those beyond it.
    costs = {group: max((10, 40, 100)[member] for member in group) for group in sharing.coalitions(3)}
    assert sharing.by_shapley_value(costs) == pytest.approx([10 / 3, 10 / 3 + 15, 10 / 3 + 15 + 60])


def test_a_utility_or_group_that_pays_more_than_alone_is_flagged():
    costs = {(0,): 10, (1,): 10, (2,): 10, (0, 1): 12, (0, 2): 20, (1, 2): 20, (0, 1, 2): 21}
    assert sharing.better_off_apart(np.array([6, 6, 9]), costs) == []
    assert sharing.better_off_apart(np.array([7, 7, 7]), costs) == [(0, 1)]
    assert sharing.better_off_apart(np.array([5, 5, 11]), costs) == [(2,)]
