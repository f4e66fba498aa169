"""The keys by which a zone, or the pumps that fill tanks, take control from the PLC and hand it back."""

from typing import Annotated

from pydantic import Field

from service.config.base import Duration, Section
from service.config.tags import NumberTag, WrittenNumberTag


class HandshakeConfig(Section):
    remote_enable: NumberTag | None = None
    """The PLC's flag that grants remote control. While it is off, Farpoint writes no setpoint and no command."""
    heartbeat: WrittenNumberTag | None = None
    """Farpoint's counter, which advances after each healthy cycle."""
    plc_heartbeat: NumberTag | None = None
    """The PLC's counter, which shows that its values are live."""
    plc_heartbeat_timeout: Annotated[Duration, Field(gt=0)] | None = None
    """How long the PLC's counter may stand still. By default, two and a half cycles, and at least 5 s."""
