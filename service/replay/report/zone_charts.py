"""A zone's charts: its pressures over the record and over a mean day, and its head loss against flow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from service.config.zones import ZoneConfig
from service.replay.report.charts import Axis, Layer, Style, chart, envelope_layers, value_axis, values_of
from service.replay.report.words import Words, unit_name
from service.replay.report.zone_record import DAY_SLOTS, Comparison, EndPointRecord, Pressures, ZoneRecord
from service.report.markup import Markup
from service.units import Unit

_LEAST_PRESSURE_SPAN = 4.0  # m, so that noise does not look like an event
_CURVE_POINTS = 40
_DAY_AXIS = Axis(low=0, high=24, ticks=[(hour, f"{hour:02}:00") for hour in range(0, 25, 6)])


@dataclass(frozen=True)
class ReportedZone:
    name: str
    config: ZoneConfig
    record: ZoneRecord
    summary: dict[str, Any]  # as `replay --json` gives it
    pressure_unit: Unit
    flow_unit: Unit


def _pressure_chart(title: str, x: Axis, unit: Unit, layers: Sequence[Layer], x_title: str | None = None) -> Markup:
    y = value_axis(values_of(layers), least_span=_LEAST_PRESSURE_SPAN / unit.factor)
    return chart(f"{title} ({unit.name})", x, y, layers, x_title)


def _trend_layers(words: Words, comparison: Comparison, unit: Unit) -> list[Layer]:
    return [
        *envelope_layers(comparison.recorded.trend, unit.factor, "recorded", words.say("As recorded")),
        *envelope_layers(comparison.controlled.trend, unit.factor, "computed", words.say("With Farpoint")),
    ]


def outlet_chart(words: Words, zone: ReportedZone, times: Axis) -> Markup:
    layers = _trend_layers(words, zone.record.outlet, zone.pressure_unit)
    return _pressure_chart(words.say("Outlet pressure"), times, zone.pressure_unit, layers)


def end_point_chart(words: Words, zone: ReportedZone, name: str, times: Axis) -> Markup:
    end, unit = zone.record.end_points[name], zone.pressure_unit
    _, target = envelope_layers(end.target, unit.factor, "reference", words.say("Target"))
    layers = [*_trend_layers(words, end.pressures, unit), target]
    return _pressure_chart(words.say("Pressure at {name}", name=name), times, unit, layers)


def mean_day_chart(words: Words, zone: ReportedZone) -> Markup:
    unit, outlet = zone.pressure_unit, zone.record.outlet

    def layer(pressures: Pressures, style: Style, label: str) -> Layer:
        slots = sorted(pressures.by_time_of_day.items())
        points = [(24 * (slot + 0.5) / DAY_SLOTS, each.mean / unit.factor) for slot, each in slots]
        return Layer("line", style, [points], label)

    layers = [
        layer(outlet.recorded, "recorded", words.say("As recorded")),
        layer(outlet.controlled, "computed", words.say("With Farpoint")),
    ]
    return _pressure_chart(words.say("Outlet pressure on a mean day"), _DAY_AXIS, unit, layers)


def head_loss_chart(words: Words, zone: ReportedZone, name: str) -> Markup:
    end = zone.record.end_points[name]
    per_flow, per_head = zone.flow_unit.factor, zone.pressure_unit.factor
    samples = [(flow / per_flow, loss / per_head) for flow, loss in end.head_losses.items]
    layers = [Layer("dots", "recorded", [samples], words.say("Samples")), *_curve_layers(words, zone, end)]
    x = value_axis((flow for flow, _ in samples), from_zero=True)
    y = value_axis(values_of(layers), from_zero=True)
    title = f"{words.say('Head loss to {name}', name=name)} ({zone.pressure_unit.name})"
    return chart(title, x, y, layers, f"{words.say('Flow')} ({unit_name(zone.flow_unit)})")


def _curve_layers(words: Words, zone: ReportedZone, end: EndPointRecord) -> list[Layer]:
    """The curve as it stood at the record's end, in a band that holds 95% of the samples."""
    if end.last is None or end.last.resistance is None or not end.head_losses.items:
        return []
    resistance, offset = end.last.resistance, end.last.offset or 0.0
    flows, losses = np.array(end.head_losses.items).T
    grid = np.linspace(0, max(flows.max(), 0.0), _CURVE_POINTS)
    curve = resistance * grid**zone.config.exponent + offset
    errors = losses - np.interp(flows, grid, curve)
    reach = np.quantile(np.abs(errors), 0.95)

    def points(heads: Any) -> list[tuple[float, float]]:
        return list(zip(grid / zone.flow_unit.factor, heads / zone.pressure_unit.factor, strict=True))

    band = [*points(curve + reach), *reversed(points(curve - reach))]
    return [
        Layer("line", "computed", [points(curve)], words.say("Learned curve")),
        Layer("band", "computed", [band], words.say("95% of the samples")),
    ]
