"""The conditions that hold now, read off the station's state."""

import time
from collections.abc import Iterator

from controllers.modes import Mode
from controllers.settings import DAY
from models.errors import name_some
from models.quality.terms import MICROGRAMS
from service.alarms.definition import Condition
from service.config.station import Config
from service.control.model_feed import ModelNews
from service.control.snapshot import Snapshot, ZoneState
from service.control.watch import expiry_warning, skew_warning
from service.quality.documents import QualitySummary
from service.zones.wording import conditions_of, in_unit, pressure_unit

WELL_UNDER = 3.0  # m below a target


def link_conditions(snapshot: Snapshot, zone_inputs: frozenset[str]) -> Iterator[Condition]:
    """`zone_inputs` are the tags whose failure the zones report themselves."""
    link = snapshot.link
    if not link.connected:
        yield Condition("link_lost", "link", {"reason": link.reason})
    if stalled := [name for name, zone in snapshot.zones.items() if zone.is_stalled]:
        yield Condition("plc_stalled", "link", {"part": name_some(stalled)})
    if snapshot.writes:
        reason = next(iter(snapshot.writes.values()))
        yield Condition("write_failed", "link", {"part": name_some(snapshot.writes), "reason": reason})
    if faulty := [name for name, tag in snapshot.tags.items() if tag.fault and name not in zone_inputs]:
        yield Condition("tag_fault", "link", {"part": name_some(faulty)})
    if skew_warning(link.clock_skew):
        yield Condition("clock_skew", "link", {"amount": f"{abs(link.clock_skew or 0):.0f} s"})
    for which, expires in (("client", link.client_certificate_expires), ("server", link.server_certificate_expires)):
        if expires and expiry_warning(which, expires):
            yield Condition(
                "certificate_expiring", f"{which} certificate", {"days": round((expires - time.time()) / DAY)}
            )
    for zone in snapshot.contested:
        yield Condition("second_writer", zone)


def zone_conditions(config: Config, name: str, zone: ZoneState) -> Iterator[Condition]:
    if zone.decision is None:
        return
    yield from conditions_of(config, name, zone.decision.findings)
    if not zone.is_granted and zone.orders.mode is not Mode.SHADOW:
        yield Condition("remote_withheld", name)
    ends = config.zones[name].end_points
    measured = [
        (it.target - it.pressure, it) for it in zone.decision.end_points if it.pressure and ends[it.name].pressure
    ]
    if measured:
        lacking, end = max(measured, key=lambda each: each[0])
        if lacking > 0:
            amount = in_unit(end.pressure or 0.0, pressure_unit(config, name))
            yield Condition("low_pressure", name, {"part": end.name, "amount": amount}, lacking - WELL_UNDER)


def model_conditions(config: Config, snapshot: Snapshot, model: ModelNews) -> Iterator[Condition]:
    if model.problem:
        yield Condition("model_failed", "model", {"reason": model.problem})
    if model.suspect_sensors:
        yield Condition("sensor_suspect", "model", {"part": name_some(model.suspect_sensors)})
    targets = [end.target for zone in snapshot.zones.values() if zone.decision for end in zone.decision.end_points]
    if (lowest := model.lowest) and not lowest.has_sensor and targets:
        amount = in_unit(lowest.pressure_m, pressure_unit(config, next(iter(config.zones))))
        excess = min(targets) - lowest.pressure_m - WELL_UNDER
        yield Condition("unwatched_low_pressure", "model", {"part": lowest.node, "amount": amount}, excess)
    if model.quality and not model.quality.warming_up:
        yield from _quality_conditions(model.quality)


def _quality_conditions(quality: QualitySummary) -> Iterator[Condition]:
    limits = quality.limits
    for code, worst in (("low_chlorine", quality.now), ("low_chlorine_ahead", quality.next_24_h)):
        if worst and (low := worst.lowest_chlorine):
            parameters = {"part": low.node, "amount": f"{low.chlorine_mg_l:.2f} mg/L"}
            yield Condition(code, "water", parameters, limits.minimum_chlorine_mg_l - low.chlorine_mg_l)
    if quality.now is None:
        return
    for high in quality.now.high_chlorine[:1]:
        yield Condition("high_chlorine", "water", {"part": high.node, "amount": f"{high.chlorine_mg_l:.2f} mg/L"})
    if quality.now.tthm_fitted and (most := quality.now.highest_tthm):
        excess = (most.tthm_ug_l - limits.maximum_tthm_ug_l) / MICROGRAMS
        yield Condition("high_tthm", "water", {"part": most.node, "amount": f"{most.tthm_ug_l:.0f} ug/L"}, excess)
