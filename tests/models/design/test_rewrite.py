import numpy as np
import pytest

from models.epanet.codes import Count
from models.export import with_parallels, within
from models.network import Network
from tests.support.designs import LINE, SIZES, design, lowest_pressures
from tests.support.small_networks import PUMPED_TANK


def test_leaving_nodes_out_takes_their_links_controls_and_rules_along():
    extras = """
[RULES]
RULE 1
IF TANK tank LEVEL ABOVE 4.5
; a remark
THEN PUMP pump STATUS IS CLOSED
RULE 2
IF SYSTEM TIME > 100
THEN PIPE main STATUS IS OPEN
[ENERGY]
Pump pump Price 1
[REACTIONS]
Order Bulk 1
Bulk rising -1
[COORDINATES]
well 0 0
"""
    whole = Network.parse(PUMPED_TANK + extras)
    part = within(whole, np.isin(whole.node_ids, ["tank", "town"]))
    assert (part.node_ids, part.link_ids) == (("town", "tank"), ("main",))
    with part.open() as project:
        assert (project.count(Count.CONTROLS), project.count(Count.RULES)) == (0, 1)


def test_a_parallel_pipe_gets_an_id_that_is_free_and_short_enough():
    network = Network.parse(LINE.replace("first", "x" * 30).replace("second", "new-1"))
    assert with_parallels(network, np.arange(2), None)[1] == {"new-2": "x" * 30, "new-1-new": "new-1"}


@pytest.mark.parametrize(
    "closed", [LINE + "[STATUS]\nsecond Closed\n", LINE.replace("2000 0.0001 120", "2000 1 120 0 CLOSED ;old")]
)
def test_a_closed_pipe_that_is_built_is_opened(closed):
    done = design(closed, sizes=[*SIZES, {"diameter": "0 m", "price_per_m": 0}])
    assert lowest_pressures(done.sized.verified.network.text)["far"] >= 30
