"""The alarms of the pumps that fill tanks. Their subject is a tank, a pump, or "pumping"."""

from service.alarms.definition import BLIND, MINUTE, Definition, Priority

ALARMS = (
    Definition(
        code="tank_low",
        priority=Priority.HIGH,
        happened="Tank {subject} is at {amount}, which is under its reserve.",
        action="Check that its pumps are running and delivering, and look for a burst or a fire.",
        on_delay=2 * MINUTE,
        off_delay=5 * MINUTE,
        explained_by=BLIND,
    ),
    Definition(
        code="tank_high",
        priority=Priority.HIGH,
        happened="Tank {subject} is at {amount}, which is over its maximum.",
        action="Check that its pumps have stopped, and that it is not spilling.",
        on_delay=2 * MINUTE,
        off_delay=5 * MINUTE,
        explained_by=BLIND,
    ),
    Definition(
        code="level_sensor_failed",
        priority=Priority.HIGH,
        happened="The level transmitter of tank {subject} {symptom}.",
        action=(
            "Check the transmitter and the true level. Meanwhile Farpoint estimates the level from the flows, but "
            "the PLC's own level triggers would act on the false reading."
        ),
        on_delay=2 * MINUTE,
        off_delay=5 * MINUTE,
        explained_by=BLIND,
    ),
    Definition(
        code="pump_not_following",
        priority=Priority.MEDIUM,
        happened="Pump {subject} is {state}, although Farpoint has commanded the opposite.",
        action=(
            "Check the pump, its selector switch and the float switches. Farpoint plans without the pump, and tries "
            "it again after an hour."
        ),
        explained_by=(*BLIND, "write_failed"),
    ),
    Definition(
        code="reserve_at_risk",
        priority=Priority.MEDIUM,
        happened="Tank {subject} is expected to fall under its reserve in {amount}, even with the best pumping plan.",
        action="Return any pump that is out of service, and look for a burst.",
        on_delay=30 * MINUTE,
        off_delay=30 * MINUTE,
        explained_by=(*BLIND, "tank_low"),
    ),
    Definition(
        code="no_pumping_plan",
        priority=Priority.MEDIUM,
        happened="Farpoint cannot make a pumping plan, so the PLC's own level triggers run the pumps.",
        action="Check the tags of the tanks' levels and the pumps' states, and the model's pumping stage.",
        on_delay=15 * MINUTE,
        explained_by=BLIND,
    ),
    Definition(
        code="prices_missing",
        priority=Priority.LOW,
        happened="Market prices for electricity are missing. {reason}",
        action=(
            "Check the program that writes the price file. Meanwhile the plan uses last week's prices, or else the "
            "tariff's schedule."
        ),
        on_delay=15 * MINUTE,
        explained_by=BLIND,
    ),
)
