"""The events of a leak's life."""

from service.events import Event, Severity
from service.results.leaks import Leak

_MESSAGES = {
    "leak_detected": (
        "Leak {id} is losing about {amount} in {district}. Its search area is {length_m:.0f} m of main around {pipe}."
    ),
    "leak_located": "Leak {id} is losing about {amount}. Search {length_m:.0f} m of main around {pipe} in {district}.",
    "leak_ended": "Leak {id} near {pipe} has stopped. It lost about {lost_m3:.0f} m3.",
    "leak_withdrawn": "Leak report {id} near {pipe} is withdrawn: the readings have another explanation.",
    "valve_detected": (
        "A valve at or near {pipe} in {district} seems not to be in the position that the network file gives."
    ),
    "valve_restored": "The valve near {pipe} is back in the position that the network file gives.",
}
_WARNINGS = ("leak_detected", "leak_located", "valve_detected")


def event_of(kind: str, leak: Leak, now: float) -> Event:
    parameters: dict[str, str | float | None] = {
        "id": leak.id,
        "kind": leak.kind.value,
        "pipe": leak.pipe,
        "district": leak.district,
        "amount": leak.amount,
        "flow_m3_s": leak.flow_m3_s,
        "lost_m3": leak.lost_m3,
        "length_m": leak.area.length_m,
        "probability": leak.area.probability,
    }
    return Event(
        time=now,
        kind=kind,
        message=_MESSAGES[kind].format_map(parameters),
        severity=Severity.WARNING if kind in _WARNINGS else Severity.INFO,
        subject=f"leak {leak.id}",
        parameters=parameters,
    )
