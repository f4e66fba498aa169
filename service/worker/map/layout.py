"""Where the pipes bend, and where the customers, the zones and their end points lie."""

import numpy as np

from models.epanet.demands import Demands
from models.epanet.vertices import link_vertices
from models.network import Network
from service.config.model import ModelConfig
from service.config.station import Config
from service.results.map import EndPointPlace, MapLayout
from service.worker.zone_places import zone_places

_NO_ZONE = -1
_HOURS_OF_A_DAY = range(0, 86400, 3600)  # s


def map_layout(config: Config, settings: ModelConfig, network: Network) -> MapLayout:
    with network.open() as project:
        vertices = link_vertices(project)
        demands = Demands(project)
        is_customer = np.any([demands.of_file(time) > 0 for time in _HOURS_OF_A_DAY], axis=0)
    places = zone_places(config, settings, network)
    node_zones = np.full(len(network.node_ids), _NO_ZONE)
    for number, place in enumerate(places.values()):
        node_zones[place.zone.nodes & (node_zones == _NO_ZONE)] = number
    end_points = [
        EndPointPlace(zone=zone, name=name, node=network.node_ids[node])
        for zone, place in places.items()
        for name, node in place.ends.items()
    ]
    return MapLayout(
        vertices=vertices,
        zones=list(places),
        node_zones=node_zones.tolist(),
        end_points=end_points,
        is_customer=is_customer.tolist(),
    )
