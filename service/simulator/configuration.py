"""The configuration of a proposed station, as a commented file for an engineer to go on from."""

import json
import re
from collections.abc import Iterable, Mapping

import numpy as np

from models.epanet.codes import LinkKind, NodeKind
from service.simulator.layout import Feed, Instrument, Layout, PumpingPlan, ZonePlan, role_tag

NAMESPACE = "urn:farpoint:demo"
TEMPERATURE_TAG = "water_temperature"
_UNITS = {Instrument.FLOW: "L/s", Instrument.CHLORINE: "mg/L", Instrument.SPEED: ""}  # the others are in m
_ABOVE_FIXED = 15.0  # m: the highest setpoint, over the fixed setting
_BELOW_NEED = 3.0  # m: the lowest, under the least that any end point could need
_OF_ONE_RESISTANCE = ("resistance_step", "flow_step", "end_sensor_failed", "flow_meter_failed", "target_unreachable")
_BEST_EFFICIENCY = 0.75  # of a usual pump; the file says that it is assumed
_STARTS = 6  # of a pump that fills a tank, in a day
_TARIFF = {"price": 0.12, "schedule": [{"start": "07:00", "end": "22:00", "price": 0.24}]}

_HEAD = """# Proposed by `farpoint demo` from {network}, as a starting point.
# Before it meets a real PLC: set the endpoint and its security, replace each tag's node and unit,
# drop the instruments that you lack, and check every limit.
{remarks}cycle = "60 s"
timezone = "UTC"
data_dir = "data"

[opcua]
endpoint = "opc.tcp://127.0.0.1:4840"
"""


def configuration(layout: Layout, network_file: str) -> str:
    own: dict[str, str] = {TEMPERATURE_TAG: "degC"}  # the PLC's own tags, with their units
    body = "".join(_zone(layout, zone, own) for zone in layout.zones) + _model(layout, network_file)
    if layout.pumping:
        body += _pumping(layout, layout.pumping, own)
    if not layout.zones[0].is_controllable:
        rules = {code: {"enabled": False} for code in _OF_ONE_RESISTANCE}
        body += "\n# These alarms assume that one resistance explains the end pressure." + _table(
            ["alarms", "rules"], rules
        )
    units = {name: _UNITS.get(point.instrument, "m") for name, point in layout.points.items()} | own
    tags = {
        name: {"node": f"nsu={NAMESPACE};s={name}"} | ({"unit": unit} if unit else {}) for name, unit in units.items()
    }
    remarks = "".join(f"# {remark}\n" for remark in layout.remarks)
    return _HEAD.format(network=_value(network_file), remarks=remarks) + _table(["tags"], tags) + body


def limits(layout: Layout, zone: ZonePlan) -> tuple[float, float]:
    """Of the first feed's setpoint."""
    first, ends = zone.feeds[0], [*zone.measured_ends, *zone.modelled_ends]
    at_rest = zone.target + layout.network.elevation[ends].max() - first.elevation
    low = max(min(at_rest, first.fixed) - _BELOW_NEED, 1.0)
    high = max(first.fixed, at_rest) + _ABOVE_FIXED
    return round(low, 1), round(high, 1)


def _zone(layout: Layout, zone: ZonePlan, own: dict[str, str]) -> str:
    network, (first, *others), (low, high) = layout.network, zone.feeds, limits(layout, zone)

    def declared(name: str, unit: str = "") -> str:
        own[name] = unit
        return name

    def feed_keys(feed: Feed) -> dict[str, object]:
        setpoint, working = (declared(role_tag(feed, role), "m") for role in ("setpoint", "working"))
        return {
            "outlet_pressure": layout.outlet_tag(feed),
            "setpoint": setpoint,
            "working_setpoint": working,
            "elevation": _metres(feed.elevation),
        }

    keys = {
        "mode": "shadow",
        "flow": [layout.tag(Instrument.FLOW, *meter) for meter in zone.meters],
        **feed_keys(first),
    }
    keys |= {"minimum": _metres(low), "maximum": _metres(high), "fallback": _metres(first.fixed)}
    keys |= {"max_rise": "5 m/min", "max_fall": "2 m/min"}
    keys |= {role: declared(role_tag(zone, role)) for role in ("remote_enable", "heartbeat", "plc_heartbeat")}
    if first.inlet is not None and not others:
        keys["inlet_pressure"] = layout.tag(Instrument.OUTLET, first.inlet, datum=first.elevation)
    text = "" if zone.is_controllable else "\n# This zone can only be watched: see the top of this file."
    text += _table(["zones", zone.name], keys)
    for feed in others:
        offset = feed.fixed + feed.elevation - first.fixed - first.elevation
        text += _table(["zones", zone.name, "valves", feed.name], feed_keys(feed) | {"head_offset": _metres(offset)})
    if zone.pump_curve:
        pumps = {
            "count": len(first.links),
            "curve": _curve(zone),
            **{it: declared(role_tag(zone, it)) for it in ("running", "speed")},
        }
        text += "\n# The efficiencies are assumed: take the maker's." + _table(["zones", zone.name, "pumps"], pumps)
    for node in (*zone.measured_ends, *zone.modelled_ends):
        name = network.node_ids[node]
        end: dict[str, object] = (
            {"node": name} if node in zone.modelled_ends else {"pressure": layout.tag(Instrument.PRESSURE, node)}
        )
        end |= {"elevation": _metres(network.elevation[node]), "target": _metres(zone.target), "confidence": 0.995}
        text += _table(["zones", zone.name, "end_points", name], end)
    return text


def _pumping(layout: Layout, plan: PumpingPlan, own: dict[str, str]) -> str:
    network = layout.network
    tags = {role: role_tag(plan, role) for role in ("remote_enable", "heartbeat", "plc_heartbeat", "power")}
    own |= dict.fromkeys([*tags.values(), *map(layout.command_tag, plan.pumps)], "") | {tags["power"]: "kW"}
    text = _table(["pumping"], {"mode": "shadow", **tags, "minimum_pressure": _metres(plan.minimum_pressure)})
    for tank in plan.tanks:
        levels = {"reserve": _metres(tank.reserve), "maximum": _metres(tank.maximum)}
        text += _table(["pumping", "tanks", network.node_ids[tank.node]], levels)
    for pump in plan.pumps:
        keys = {"command": layout.command_tag(pump), "maximum_starts": _STARTS}
        text += _table(["pumping", "pumps", network.link_ids[pump]], keys)
    return text + "\n# The prices are made up: take your own tariff's." + _table(["pumping", "tariff"], _TARIFF)


def _curve(zone: ZonePlan) -> list[dict[str, object]]:
    points = [(flow, head) for flow, head in zone.pump_curve if flow > 0 and head > 0]
    best = points[len(points) // 2][0]
    efficiencies = (max(_BEST_EFFICIENCY * (1 - (flow / best - 1) ** 2), 0.2) for flow, _ in points)
    return [
        {"flow": f"{flow * 1000:.4g} L/s", "head": _metres(head), "efficiency": round(efficiency, 2)}
        for (flow, head), efficiency in zip(points, efficiencies, strict=True)
    ]


def _model(layout: Layout, network_file: str) -> str:
    network, feeds = layout.network, [(zone, feed) for zone in layout.zones for feed in zone.feeds]
    reservoirs, tanks = (
        np.flatnonzero(network.node_kinds == kind).tolist() for kind in (NodeKind.RESERVOIR, NodeKind.TANK)
    )

    def at_nodes(instrument: Instrument, nodes: Iterable[int]) -> dict[str, str]:
        return {network.node_ids[node]: layout.tag(instrument, node) for node in nodes}

    pumps = np.flatnonzero(network.link_kinds == LinkKind.PUMP).tolist()
    metered = [link for zone in layout.zones for link, _ in zone.meters]
    tables = {
        "heads": at_nodes(Instrument.HEAD, reservoirs),
        "levels": at_nodes(Instrument.LEVEL, tanks),
        "valves": {feed.name: layout.outlet_tag(feed) for zone, feed in feeds if feed.links and not zone.pump_curve},
        "pumps": {network.link_ids[pump]: layout.tag(Instrument.SPEED, pump) for pump in pumps},
        "pressures": at_nodes(Instrument.PRESSURE, layout.pressure_sensors),
        "flows": {network.link_ids[link]: layout.tag(Instrument.FLOW, link) for link in metered},
    }
    text = _table(
        ["model"], {"network": network_file, "inflow": [layout.tag(Instrument.FLOW, *it) for it in layout.inflow]}
    )
    text += "".join(_table(["model", name], keys) for name, keys in tables.items() if keys)
    sources = at_nodes(Instrument.CHLORINE, reservoirs)
    analysers = at_nodes(Instrument.CHLORINE, layout.analysers) if sources else {}
    return text + _table(
        ["model", "quality"], {"temperature": TEMPERATURE_TAG, "sources": sources, "analysers": analysers}
    )


def _metres(value: float) -> str:
    return f"{round(value, 3):g} m"


def _table(path: list[str], keys: Mapping[str, object]) -> str:
    return f"\n[{'.'.join(map(_key, path))}]\n" + "".join(
        f"{_key(key)} = {_value(value)}\n" for key, value in keys.items()
    )


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
