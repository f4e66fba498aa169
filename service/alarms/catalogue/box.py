"""The alarms of the box itself."""

from service.alarms.definition import MINUTE, Definition, Priority

ALARMS = (
    Definition(
        code="storage_failed",
        priority=Priority.MEDIUM,
        happened="The database cannot be written, so nothing is being stored: {reason}",
        action="Free space on the disk, or replace it. Control goes on, but a restart would lose recent changes.",
        on_delay=MINUTE,
        station_wide=True,
    ),
    Definition(
        code="http_failed",
        priority=Priority.MEDIUM,
        happened="The console and API have stopped.",
        action="Restart the service. Control goes on.",
    ),
)
