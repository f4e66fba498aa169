from models.network import Network
from models.observation.districts import Districts

# A loop a-b-c fed from the works, and d behind it by two pipes, of which one is shut.
TOWN = """
[JUNCTIONS]
a 0 1
b 0 1
c 0 1
d 0 1
[RESERVOIRS]
works 50
[PIPES]
inlet works a 100 200 120
ab a b 100 200 120
bc b c 100 200 120
ca c a 100 200 120
dc d c 100 200 120
bd b d 100 200 120 0 Closed
[TAGS]
NODE d hill
[OPTIONS]
Units LPS
"""


def districts(text, *meters):
    """Each district's nodes by its name, and its meters."""
    network = Network.parse(text)
    found = Districts.of(network, map(network.link, meters))
    return {
        name: (
            "".join(node[0] for node, own in zip(network.node_ids, found.of_node, strict=True) if own == district),
            {network.link_ids[link]: sign for link, sign in found.meters[district]},
        )
        for district, name in enumerate(found.names)
    }


def test_meters_and_shut_pipes_divide_the_network_but_a_meter_in_a_loop_does_not():
    assert districts(TOWN, "inlet", "ab", "dc") == {
        "inlet + dc": ("abc", {"inlet": 1, "dc": 1}),
        "hill": ("d", {"dc": -1}),
        "works": ("w", {"inlet": -1}),
    }


def test_a_shut_pipe_that_a_control_opens_divides_nothing():
    assert districts(TOWN + "[CONTROLS]\nLINK bd OPEN AT TIME 3", "dc") == {"network": ("abcdw", {})}
