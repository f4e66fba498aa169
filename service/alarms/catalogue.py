"""Every alarm: what it says, how urgent it is, how long it waits, and which causes account for it."""

from service.alarms.definition import Definition, Priority
from service.units import Dimension

_HIGH, _MEDIUM, _LOW = Priority
_MINUTE = 60.0  # s
_BLIND = ("link_lost", "plc_stalled")

_CONTROL = (
    Definition(
        "low_pressure", _HIGH, "Pressure at {part} in {subject} is {amount}, well under its target.",
        "Look for a burst, an open hydrant or a closed valve, and check the zone's mode.",
        on_delay=5 * _MINUTE, deadband=1.0, dimension=Dimension.HEAD,
        explained_by=(*_BLIND, "valve_not_following", "target_unreachable", "remote_withheld"),
    ),
    Definition(
        "valve_not_following", _HIGH, "The outlet pressure {part} of {subject} is {amount} from its setpoint.",
        "Check the valve or pumps, their pilot and the supply pressure.",
        explained_by=(*_BLIND, "second_writer", "write_failed"),
    ),
    Definition(
        "target_unreachable", _HIGH, "The target at {part} in {subject} needs {amount} more than the outlet can give.",
        "Check the supply pressure, and look for a burst or a closed valve.",
        on_delay=5 * _MINUTE, off_delay=5 * _MINUTE, explained_by=(*_BLIND, "valve_not_following"),
    ),
    Definition(
        "outlet_sensor_failed", _HIGH, "The outlet pressure {part} of {subject} {symptom}.",
        "Check the transmitter. Without any outlet pressure, the zone holds its fallback.",
        on_delay=30.0, explained_by=_BLIND,
    ),
    Definition(
        "flow_meter_failed", _MEDIUM, "Flow meter {part} of {subject} {symptom}.",
        "Check the meter. The zone runs on the forecast flow, or holds its fallback if there is none.",
        on_delay=30.0, off_delay=5 * _MINUTE, explained_by=_BLIND,
    ),
    Definition(
        "end_sensor_failed", _MEDIUM, "The pressure sensor at {part} in {subject} {symptom}.",
        "Check the transmitter and its telemetry. Control goes on from the flow and what it has learned.",
        on_delay=2 * _MINUTE, off_delay=5 * _MINUTE, explained_by=(*_BLIND, "outlet_sensor_failed"),
    ),
    Definition(
        "inlet_sensor_failed", _LOW, "The inlet pressure of {subject} {symptom}.",
        "Check the transmitter. Control goes on without it.",
        on_delay=5 * _MINUTE, off_delay=5 * _MINUTE, explained_by=_BLIND,
    ),
    Definition(
        "nothing_learned", _MEDIUM, "No usable sample has come yet from {part} in {subject}.",
        "Check its tag and telemetry. In auto, the zone holds its fallback until one comes.",
        on_delay=30 * _MINUTE, explained_by=(*_BLIND, "flow_meter_failed", "outlet_sensor_failed"),
    ),
    Definition(
        "flow_step", _MEDIUM, "The flow into {subject} has stepped by {amount}.",
        "Ask whether a hydrant or a valve was worked, and if not, look for a burst. Pressure follows the new flow.",
        explained_by=(*_BLIND, "flow_meter_failed"),
    ),
    Definition(
        "resistance_step", _MEDIUM, "The resistance to {part} in {subject} has changed by {amount}.",
        "Ask whether a valve or a hydrant was worked, and if not, look for a burst. Control has adapted.",
        explained_by=(*_BLIND, "flow_step", "flow_meter_failed"),
    ),
    Definition(
        "night_flow_rising", _LOW, "Night flow into {subject} has been {amount} above its usual for three nights.",
        "Survey the zone for a new leak.", explained_by=_BLIND,
    ),
)  # fmt: skip

_LINK = (
    Definition(
        "link_lost", _HIGH, "There is no link to the PLC: {reason}",
        "Check the PLC and its network. The PLC runs on its own setpoint, and Farpoint keeps trying.",
        on_delay=30.0, off_delay=10.0, station_wide=True,
    ),
    Definition(
        "plc_stalled", _HIGH, "The PLC's heartbeat has stopped for {part}, so its values may be old.",
        "Check that the PLC is running, and any gateway's link to it.",
        off_delay=10.0, explained_by=("link_lost",), station_wide=True,
    ),
    Definition(
        "remote_withheld", _MEDIUM, "The PLC does not grant remote control of {subject}.",
        "Switch the PLC to remote, or put the zone in shadow mode.",
        on_delay=5 * _MINUTE, off_delay=10.0, explained_by=_BLIND,
    ),
    Definition(
        "second_writer", _HIGH, "Something else is writing the setpoint of {subject}.",
        "Find the other client, or the PLC logic that overwrites it.", explained_by=_BLIND,
    ),
    Definition(
        "write_failed", _HIGH, "Tag {part} cannot be written: {reason}",
        "Run `farpoint check`, and check the tag's access on the PLC.",
        on_delay=30.0, explained_by=_BLIND, station_wide=True,
    ),
    Definition(
        "tag_fault", _LOW, "There is no good value from {part}.", "Check the instruments. The model does without them.",
        on_delay=10 * _MINUTE, off_delay=5 * _MINUTE, explained_by=_BLIND,
    ),
    Definition(
        "clock_skew", _LOW, "The PLC's clock and this box's differ by {amount}.", "Set both from one time server.",
        on_delay=10 * _MINUTE,
    ),
    Definition(
        "certificate_expiring", _LOW, "The {subject} expires in {days} days.", "Renew it, or the link will stop."
    ),
)  # fmt: skip

_BOX = (
    Definition(
        "storage_failed", _MEDIUM, "Nothing is being stored: {reason}",
        "Free or replace the disk. Control goes on, but a restart would lose recent changes.",
        on_delay=_MINUTE, station_wide=True,
    ),
    Definition("http_failed", _MEDIUM, "The console and API have stopped.", "Restart the service. Control goes on."),
    Definition(
        "model_failed", _LOW, "The network model is not being updated: {reason}",
        "Check the network file and the service's log. Control goes on.",
        on_delay=15 * _MINUTE, explained_by=("storage_failed",), station_wide=True,
    ),
    Definition(
        "unwatched_low_pressure", _LOW, "The model puts {part}, with no sensor, at {amount}: under every target.",
        "Check it with a logger, or make it an end point.",
        on_delay=30 * _MINUTE, off_delay=30 * _MINUTE, deadband=1.0, dimension=Dimension.HEAD,
        explained_by=(*_BLIND, "model_failed"),
    ),
    Definition(
        "sensor_suspect", _LOW, "The calibration cannot square {part} with the other sensors.",
        "Check its zero and its elevation. It is given little weight meanwhile.", on_delay=60 * _MINUTE,
    ),
)  # fmt: skip

_QUALITY = (
    Definition(
        "low_chlorine", _HIGH, "The model puts chlorine at {part} at {amount}, under the minimum.",
        "Take a sample there, and see the advised dose.",
        on_delay=30 * _MINUTE, off_delay=30 * _MINUTE, deadband=0.02, dimension=Dimension.CONCENTRATION,
        explained_by=("model_failed",),
    ),
    Definition(
        "low_chlorine_ahead", _LOW, "Within 24 hours, chlorine at {part} is expected to fall to {amount}.",
        "See the advised dose.",
        on_delay=60 * _MINUTE, off_delay=60 * _MINUTE, deadband=0.02, dimension=Dimension.CONCENTRATION,
        explained_by=("model_failed", "low_chlorine"),
    ),
    Definition(
        "high_chlorine", _MEDIUM, "The model puts chlorine at {part} at {amount}, over the maximum.",
        "Check the dosing and its analyser.",
        on_delay=30 * _MINUTE, off_delay=30 * _MINUTE, explained_by=("model_failed",),
    ),
    Definition(
        "high_tthm", _MEDIUM, "The model, fitted to samples, puts TTHM at {part} at {amount}, over the limit.",
        "Take a sample there, and see the advised dose.",
        on_delay=60 * _MINUTE, off_delay=60 * _MINUTE, deadband=0.003, dimension=Dimension.CONCENTRATION,
        explained_by=("model_failed",),
    ),
)  # fmt: skip

CATALOGUE = {definition.code: definition for definition in (*_CONTROL, *_LINK, *_BOX, *_QUALITY)}
