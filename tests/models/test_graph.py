import numpy as np
import pytest

from models.estimation.cut_off import heads_by_loggers
from models.graph import PipeGraph
from models.network import Network
from models.uncertainty.fields import regions

LINE = "[RESERVOIRS]\nR 99\n[JUNCTIONS]\nA 0\nB 0\nC 0\n[PIPES]\nr R A 50 99 99\na A B 400 99 99\nb B C 600 99 99\n"


@pytest.mark.parametrize("twin", ["A B 400", "B A 400", "A B 900"])
def test_a_parallel_pipe_adds_nothing_to_a_distance(twin):
    single, network = (
        Network.parse(LINE + "[OPTIONS]\nUnits LPS"),
        Network.parse(f"{LINE}twin {twin} 99 99\n[OPTIONS]\nUnits LPS"),
    )
    assert PipeGraph(network).from_node(0) == pytest.approx([0, 400, 1000, 50])
    assert regions(network) == pytest.approx(regions(single))
    heads = heads_by_loggers(network, np.ones(4, bool), np.array([0, 2]), np.array([50.0, 30.0]))
    assert heads.head[1] == 50


def test_centres_are_spread_as_far_apart_as_the_pipes_allow():
    centres, distances = PipeGraph(Network.parse(LINE + "[OPTIONS]\nUnits LPS")).spread(np.arange(4), 3)
    assert centres == [0, 2, 1]
    assert distances[:, 3] == pytest.approx([50, 1050, 450])
