"""`[outputs]`: results written to the PLC, for an HMI that speaks to nothing else."""

from service.config.base import Section
from service.config.tags import WrittenConcentrationTag, WrittenHeadTag, WrittenNumberTag


class ZoneOutputsConfig(Section):
    resistance: WrittenNumberTag | None = None
    """The governing end point's equivalent resistance, for head in m and flow in m³/s."""
    predicted_end_pressure: WrittenHeadTag | None = None
    """The governing end point's pressure, as the controller predicts it."""


class OutputsConfig(Section):
    zones: dict[str, ZoneOutputsConfig] = {}
    """Each table is named after a zone."""
    lowest_chlorine: WrittenConcentrationTag | None = None
    """The model's lowest chlorine at a customer."""
    highest_tthm: WrittenConcentrationTag | None = None
    """The model's highest TTHM at a customer. Unless `tthm_fitted` has a tag too, it is written only once TTHM is
    fitted to samples."""
    tthm_fitted: WrittenNumberTag | None = None
    """1 if TTHM is fitted to laboratory samples, and 0 if it comes from default parameters."""
    quality_valid: WrittenNumberTag | None = None
    """1 while the chlorine and TTHM tags are current. 0 while the model is warming up or out of date, when those
    tags keep their last values."""
    active_alarms: WrittenNumberTag | None = None
    """The number of active alarms that are neither shelved nor suppressed."""
    unacknowledged_alarms: WrittenNumberTag | None = None
    """The number of alarms that wait for an acknowledgement."""
    alarm_priority: WrittenNumberTag | None = None
    """The priority of the most urgent active alarm: 3 for high, 2 for medium, 1 for low, or 0 if there is none."""
