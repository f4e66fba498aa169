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
        happened=(
            "The model's pressure at {part} is far from a plain cross-check, so rougher pressures are shown instead."
        ),
        action=(
            "Check the sensors and the network file near that node. Meanwhile, end points that have no sensor get "
            "no pressure from the model."
        ),
        on_delay=15 * MINUTE,
        off_delay=60 * MINUTE,
        station_wide=True,
    ),
    Definition(
        code="unwatched_low_pressure",
        priority=Priority.LOW,
        happened="The modelled pressure at {part}, which has no sensor, is {amount}. That is under every target.",
        action="Check the pressure there with a logger, or make that node an end point.",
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
        action=(
            "Check the instrument, its tag's unit and, for a pressure, its elevation. Meanwhile the model corrects "
            "or ignores the reading."
        ),
        on_delay=60 * MINUTE,
    ),
)
