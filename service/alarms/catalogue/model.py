"""The alarms of the network model."""

from service.alarms.definition import BLIND, MINUTE, Definition, Priority
from service.units import Dimension

ALARMS = (
    Definition(
        code="model_failed",
        priority=Priority.LOW,
        happened="The network model is not being updated: {reason}",
        action="Check the network file and the service's log. Control goes on.",
        on_delay=15 * MINUTE,
        explained_by=("storage_failed",),
        station_wide=True,
    ),
    Definition(
        code="model_doubted",
        priority=Priority.LOW,
        happened="The model's pressure at {part} failed its plain check. Rough values stand in for it.",
        action="Check the sensors and the network file near there. Modelled end points do without the model meanwhile.",
        on_delay=15 * MINUTE,
        off_delay=60 * MINUTE,
        station_wide=True,
    ),
    Definition(
        code="unwatched_low_pressure",
        priority=Priority.LOW,
        happened="The model puts {part}, with no sensor, at {amount}: under every target.",
        action="Check it with a logger, or make it an end point.",
        on_delay=30 * MINUTE,
        off_delay=30 * MINUTE,
        deadband=1.0,
        dimension=Dimension.HEAD,
        explained_by=(*BLIND, "model_failed"),
    ),
    Definition(
        code="sensor_suspect",
        priority=Priority.LOW,
        happened="The reading at {part} has shifted, or disagrees with the other sensors.",
        action="Check the instrument, its tag's unit and, for a pressure, its elevation. The model copes meanwhile.",
        on_delay=60 * MINUTE,
    ),
)
