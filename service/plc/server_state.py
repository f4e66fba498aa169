"""What the server says of itself: whether it is running and in service, and its time."""

import time
from datetime import datetime

from asyncua import ua

from service.plc.encoding import Value, attribute, content
from service.plc.errors import InMaintenance, LinkCause, LinkError

TIME = attribute(ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime))
SERVICE_LEVEL = attribute(ua.NodeId(ua.ObjectIds.Server_ServiceLevel))
REDUNDANCY = attribute(ua.NodeId(ua.ObjectIds.Server_ServerRedundancy_RedundancySupport))

# OPC 10000-4, ServiceLevel. From 2 to 199 a server is degraded, as a warm standby is.
_MAINTENANCE = 0
_NO_DATA = 1
HEALTHY_LEVEL = 200


def check_running(state: Value) -> None:
    number = content(state)
    if isinstance(number, int) and number != ua.ServerState.Running:
        name = next((known.name for known in ua.ServerState if known == number), number)
        problem = f"the server's state is {name}, not Running"
        raise LinkError(problem, cure="See the PLC's diagnostics.", cause=LinkCause.NOT_IN_SERVICE)


def default_minimum_level(redundancy: Value) -> int | None:
    """None if the server does not say whether it is one of a redundant set.

    A lone server has no standby to be told from, and may lower its level merely because clients connect.
    """
    support = content(redundancy)
    if not isinstance(support, int):
        return None
    return 0 if support == ua.RedundancySupport.None_ else HEALTHY_LEVEL


def check_service_level(value: Value, minimum: int) -> None:
    """A server that gives none is taken to be in service."""
    level = content(value)
    if not isinstance(level, int) or level >= minimum:
        return
    problem = f"the server's ServiceLevel is {level}"
    cure = (
        "Connect to the active server. If this server works properly at that level, set minimum_service_level under "
        "[opcua]."
    )
    if level == _MAINTENANCE:
        raise InMaintenance(f"{problem}, so it is in maintenance", cure=cure)
    meaning = "a standby with no data" if level == _NO_DATA else "a standby, or has lost some of its sources"
    raise LinkError(f"{problem}, so it is {meaning}", cure=cure, cause=LinkCause.NOT_IN_SERVICE)


def clock_skew(server_time: Value) -> float | None:
    """The seconds by which the server is ahead."""
    moment = content(server_time)
    return moment.timestamp() - time.time() if isinstance(moment, datetime) else None


def namespace_uris(value: Value) -> list[str]:
    """By index. Empty if the server does not give them."""
    listed = content(value)
    return [uri if isinstance(uri, str) else "" for uri in listed] if isinstance(listed, list) else []
