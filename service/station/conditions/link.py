"""Alarm conditions of the link to the PLC and of its tags."""

from collections.abc import Iterator

from models.errors import name_some
from service.alarms.definition import Condition
from service.config.pumping import PUMPING
from service.control.link_monitor import skew_warning
from service.control.snapshot import Snapshot


def link_conditions(snapshot: Snapshot, zone_inputs: frozenset[str]) -> Iterator[Condition]:
    """`zone_inputs` are the tags whose failure the zones report themselves."""
    link = snapshot.link
    if not link.connected:
        yield Condition("link_lost", "link", {"reason": link.reason, "cause": link.cause})
    stalled = [name for name, zone in snapshot.zones.items() if zone.is_stalled]
    if snapshot.pumping and snapshot.pumping.is_stalled:
        stalled.append(PUMPING)
    if stalled:
        yield Condition("plc_stalled", "link", {"part": name_some(stalled)})
    if snapshot.writes:
        reason = next(iter(snapshot.writes.values()))
        yield Condition("write_failed", "link", {"part": name_some(snapshot.writes), "reason": reason})
    if faulty := [name for name, tag in snapshot.tags.items() if tag.fault and name not in zone_inputs]:
        yield Condition("tag_fault", "link", {"part": name_some(faulty)})
    if skew_warning(link.clock_skew):
        yield Condition("clock_skew", "link", {"amount": f"{abs(link.clock_skew or 0):.0f} s"})
    for subject, days in link.expiring.items():
        yield Condition("certificate_expiring", subject, {"days": days})
    for zone, how in snapshot.overruled.items():
        yield Condition(f"setpoint_{how}", zone)
    for zone in snapshot.contested:
        yield Condition("second_writer", zone)
