"""What a noisy logger reads beyond the model is mostly a true pressure, which its neighbours along the pipes share.

A transmitter's own noise is a few centimetres. A logger that is learned to be far noisier stands behind something that
no other error can stand for, such as a valve that is half shut.
"""

import numpy as np

from models.arrays import Floats
from models.estimation.comparison import Comparison
from models.graph import PipeGraph
from models.observation.sensors import Sensors
from models.pressure_zones import joining_links

_REACH = 2000.0  # m along the pipes, at which two such errors are correlated by 1/e
_OWN_SHARE = 0.05  # of such an error's variance that not even the next node shares
_TRANSMITTER_NOISE = 0.1  # m; noise up to this is the logger's own
_GREATEST = 1.5  # m; a logger that is noisier than this is at fault
_REACHED_BY = 3.0  # deviations
_LEFT_IN_DOUBT = 0.4  # of its variance, since the noise may be the logger's own after all


class LocalErrors:
    def __init__(self, sensors: Sensors) -> None:
        network, loggers = sensors.network, sensors.nodes
        distances = PipeGraph(network, joining_links(network)).from_nodes(loggers)
        correlations = np.exp(-distances / _REACH).reshape(len(loggers), len(network.node_ids))
        among = correlations[:, loggers] + _OWN_SHARE * np.eye(len(loggers))
        # By logger and node, as kriging gives them. A tank's or a reservoir's head is its own.
        self._weights = np.linalg.solve(among, correlations).clip(min=0.0) * network.is_junction
        self._is_head = sensors.is_head

    def at(self, comparison: Comparison, shortfalls: Floats) -> tuple[Floats, Floats]:
        """Gives the m to add to each node's head, and the deviation that comes with that.

        `shortfalls` are the m by which the loggers that are not followed read low. One of those may be right after
        all, as behind a shut main that has not been found, so the deviations around it reach down to it.
        """
        covariances, is_head = comparison.covariances, self._is_head
        noise = (covariances.split(comparison.variances)[-1] * covariances.noise)[is_head]
        local = np.where(noise < _GREATEST**2, noise - _TRANSMITTER_NOISE**2, 0.0).clip(min=0.0)
        errors = local * (comparison.inverse @ comparison.unexplained)[is_head]
        return errors @ self._weights, np.sqrt(
            (_LEFT_IN_DOUBT * local + (shortfalls / _REACHED_BY) ** 2) @ self._weights
        )
