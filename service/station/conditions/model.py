"""Alarm conditions of the network model."""

from collections.abc import Iterator, Sequence

from models.errors import name_some
from service.alarms.definition import Condition
from service.config.station import Config
from service.control.snapshot import Snapshot
from service.control.zones.alarm_conditions import in_unit, pressure_unit
from service.station.conditions.leaks import leak_conditions
from service.station.conditions.quality import quality_conditions
from service.station.conditions.zones import WELL_UNDER
from service.station.model_feed import ModelStatus


def model_conditions(config: Config, snapshot: Snapshot, model: ModelStatus) -> Iterator[Condition]:
    targets = [end.target for zone in snapshot.zones.values() if zone.decision for end in zone.decision.end_points]
    return conditions_under(config, targets, model)


def conditions_under(config: Config, targets: Sequence[float], model: ModelStatus) -> Iterator[Condition]:
    """`targets` are the present ones of every zone's end points."""
    if model.problem:
        yield Condition("model_failed", "model", {"reason": model.problem})
    if model.disputed_node:
        yield Condition("model_doubted", "model", {"part": model.disputed_node})
    if model.suspect_sensors:
        yield Condition("sensor_suspect", "model", {"part": name_some(model.suspect_sensors)})
    if (lowest := model.lowest) and not lowest.has_sensor and targets:
        amount = in_unit(lowest.pressure_m, pressure_unit(config, next(iter(config.zones))))
        excess = min(targets) - lowest.pressure_m - WELL_UNDER
        yield Condition("unwatched_low_pressure", "model", {"part": lowest.node, "amount": amount}, excess)
    if model.leaks:
        yield from leak_conditions(model.leaks)
    if model.quality and not model.quality.warming_up:
        yield from quality_conditions(model.quality)
