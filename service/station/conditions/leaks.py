"""Alarm conditions of leaks: one for each, which accounts for the alarms that it sets off in its zone."""

from collections.abc import Iterator

from service.alarms.definition import Condition
from service.results.leaks import OPEN_STATES, Leak, LeakKind, LeakReport

_CODES = {
    LeakKind.BURST: "burst",
    LeakKind.GROWING: "growing_leak",
    LeakKind.SHUT_VALVE: "valve_position",
    LeakKind.OPEN_VALVE: "valve_position",
}
_STEP_LASTS = 86400.0  # s from its start. A later step in the zone is news, and must not be hidden.


def leak_conditions(report: LeakReport) -> Iterator[Condition]:
    for draw in report.draws:
        explains = tuple(f"flow_step:{zone}" for zone in draw.zones)
        yield Condition("unexplained_draw", draw.district, {"amount": draw.amount}, explains=explains)
    for leak in report.leaks:
        if leak.state in OPEN_STATES:
            length = f"{leak.area.length_m:.0f} m"
            parameters = {"part": leak.pipe, "district": leak.district, "amount": leak.amount, "length": length}
            explains = tuple(f"{code}:{zone}" for zone in leak.zones for code in _effects(leak, report.as_of))
            yield Condition(_CODES[leak.kind], f"leak {leak.id}", parameters, explains=explains)


def _effects(leak: Leak, now: float) -> Iterator[str]:
    if not leak.is_valve:
        yield "night_flow_rising"
    if leak.kind is not LeakKind.GROWING and leak.started_at is not None and now - leak.started_at < _STEP_LASTS:
        yield "resistance_step"
        if not leak.is_valve:
            yield "flow_step"
