"""The alarms of a zone's control."""

from service.alarms.definition import BLIND, MINUTE, Definition, Priority
from service.units import Dimension

ALARMS = (
    Definition(
        code="supply_lost",
        priority=Priority.HIGH,
        happened="The supply to {subject} has been lost, and its mains are not yet full again.",
        action=(
            "Check the supply and the valve or pumps. The setpoint stays at or under the zone's fallback pressure "
            "until the mains are full."
        ),
        on_delay=30.0,
        explained_by=BLIND,
    ),
    Definition(
        code="low_pressure",
        priority=Priority.HIGH,
        happened="Pressure at {part} in {subject} is {amount}, well under its target.",
        action="Look for a burst, an open hydrant or a closed valve, and check the zone's mode.",
        on_delay=5 * MINUTE,
        deadband=1.0,
        dimension=Dimension.HEAD,
        explained_by=BLIND,  # no other alarm hides it, since the cause that it names may be mistaken
    ),
    Definition(
        code="valve_not_following",
        priority=Priority.HIGH,
        happened="The outlet pressure {part} of {subject} is {amount} away from its setpoint.",
        action="Check the valve or pumps, their pilot and the supply pressure.",
        explained_by=(*BLIND, "second_writer", "write_failed", "supply_lost"),
    ),
    Definition(
        code="valve_worn",
        priority=Priority.LOW,
        happened=(
            "The outlet pressure {part} of {subject} holds its setpoint only with a correction (trim) of up to "
            "{amount}."
        ),
        action=(
            "Have the valve and its pilot serviced, and check the outlet's transmitter. Farpoint corrects by 6 m at "
            "most."
        ),
        explained_by=BLIND,
    ),
    Definition(
        code="target_unreachable",
        priority=Priority.HIGH,
        happened="The target at {part} in {subject} needs {amount} more than the outlet can give.",
        action="Check the supply pressure, and look for a burst or a closed valve.",
        on_delay=5 * MINUTE,
        off_delay=5 * MINUTE,
        explained_by=(*BLIND, "valve_not_following"),
    ),
    Definition(
        code="outlet_sensor_failed",
        priority=Priority.HIGH,
        happened="The outlet pressure {part} of {subject} {symptom}.",
        action=(
            "Check the transmitter. If the zone has no other working outlet transmitter, it holds its fallback "
            "pressure."
        ),
        on_delay=30.0,
        explained_by=(*BLIND, "supply_lost"),
    ),
    Definition(
        code="flow_meter_failed",
        priority=Priority.MEDIUM,
        happened="Flow meter {part} of {subject} {symptom}.",
        action=(
            "Check the meter. Meanwhile the zone runs on the forecast flow. If it has no end pressures either, it "
            "holds its fallback pressure."
        ),
        on_delay=30.0,
        off_delay=5 * MINUTE,
        explained_by=BLIND,
    ),
    Definition(
        code="end_sensor_failed",
        priority=Priority.MEDIUM,
        happened="The pressure sensor at {part} in {subject} {symptom}.",
        action=(
            "Check the transmitter, its cock and its telemetry. If it is silent, control goes on from the flow. If "
            "it reads falsely, the zone holds its fallback pressure."
        ),
        on_delay=2 * MINUTE,
        off_delay=5 * MINUTE,
        explained_by=(*BLIND, "outlet_sensor_failed", "supply_lost"),
    ),
    Definition(
        code="inlet_sensor_failed",
        priority=Priority.LOW,
        happened="The inlet pressure of {subject} {symptom}.",
        action="Check the transmitter. Control goes on without it.",
        on_delay=5 * MINUTE,
        off_delay=5 * MINUTE,
        explained_by=(*BLIND, "supply_lost"),
    ),
    Definition(
        code="nothing_learned",
        priority=Priority.MEDIUM,
        happened="No usable sample has come yet from {part} in {subject}.",
        action=(
            "Check the sensor's tag and telemetry. In auto, the zone holds its fallback pressure until a sample comes."
        ),
        on_delay=30 * MINUTE,
        explained_by=(*BLIND, "flow_meter_failed", "outlet_sensor_failed"),
    ),
    Definition(
        code="flow_step",
        priority=Priority.MEDIUM,
        happened="The flow into {subject} has suddenly changed by {amount}.",
        action=(
            "Ask whether a hydrant or a valve was operated, and if not, look for a burst. The setpoint follows the "
            "new flow."
        ),
        explained_by=(*BLIND, "flow_meter_failed", "supply_lost"),
    ),
    Definition(
        code="resistance_step",
        priority=Priority.MEDIUM,
        happened="The hydraulic resistance of the mains to {part} in {subject} has changed by {amount}.",
        action=(
            "Ask whether a valve or a hydrant was operated, and if not, look for a burst. Control has adapted to "
            "the change."
        ),
        explained_by=(*BLIND, "flow_step", "flow_meter_failed"),
    ),
    Definition(
        code="pressure_dips",
        priority=Priority.LOW,
        happened="Pressure at {part} in {subject} keeps dipping, down to {amount}, and the flow rises each time.",
        action="Look for a tanker, a hydrant or a large customer near that point.",
        off_delay=30 * MINUTE,
        explained_by=BLIND,
    ),
    Definition(
        code="night_loss_high",
        priority=Priority.LOW,
        happened="Even at night, pressure at {part} in {subject} is {amount} lower than its flow explains.",
        action=(
            "Look for a leak near that point, and check its sensor against a gauge. Control still holds the target "
            "there."
        ),
        explained_by=(*BLIND, "end_sensor_failed"),
    ),
    Definition(
        code="night_flow_rising",
        priority=Priority.LOW,
        happened="Night flow into {subject} has been {amount} higher than usual for three nights.",
        action="Survey the zone for a new leak.",
        explained_by=BLIND,
    ),
)
