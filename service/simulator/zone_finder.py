"""Which parts of a network a setpoint can control, and their end points; and why the rest can only be watched."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.epanet.codes import LinkKind, LinkValue, NodeKind
from models.epanet.layout import link_curve
from models.epanet.project import Project
from models.errors import InputError, name_some
from models.graph import parts
from models.hydraulics import Run
from models.network import Network
from service.simulator.layout import Feed, ZonePlan

_FEWEST_CUSTOMERS = 3  # junctions with demand, for a part to be a zone
_MOST_ENDS = 2  # measured end points in a zone
_STEADY_OUTLET = 0.5  # m by which a valve's outlet may stray, for it to count as regulating
_UNWATCHED = 1.0  # m under the lowest sensor, for a node to become a modelled end point
_LOWEST_TARGET = 10.0  # m, however low the file lets a customer fall
_LEAST_OUTLET = 20.0  # m that a reservoir's head is put above its zone's datum
_SPARE = 2.0  # m that a fixed pump setpoint has in hand over a given target
_LEAST_SERVED = 5.0  # m; with less, a junction is an error of the file or is supplied in some other way
_BEARABLE_EXCESS = 1.0  # m over its target at which a standby valve may hold a zone
_LEAST_SETPOINT = 5.0  # m; under this a valve no longer regulates, and its outlet reads as a dead transmitter


class _NotControllable(Exception):
    """The message completes "... can only be watched:"."""


class ZoneFinder:
    def __init__(
        self, network: Network, project: Project, run: Run, sensors: Collection[int], target: float | None
    ) -> None:
        self.run = run
        self._network = network
        self._project = project
        self._sensors = sensors
        self._target = target
        self._pressure = run.head - network.elevation
        self.is_customer = network.is_junction & (run.demand.mean(axis=0) > 0)
        if not self.is_customer.any():
            raise InputError("no junction has any demand", cure="Give the network its demands.")
        self.remarks: list[str] = []  # what is left out, and why; those on the largest parts first
        self.is_served = self.is_customer & (self._pressure.min(axis=0) >= _LEAST_SERVED)
        if not self.is_served.any():
            cure = "Check its elevations, units and demands with `farpoint solve`."
            raise InputError(f"no customer keeps {_LEAST_SERVED:g} m of pressure in this network", cure=cure)
        if short := [network.node_ids[node] for node in np.flatnonzero(self.is_customer & ~self.is_served)]:
            names = name_some(short)
            remark = (
                f"The network file leaves {names} under {_LEAST_SERVED:g} m of pressure, so no end point is put there."
            )
            self.remarks.append(remark)
        self._is_used = np.abs(run.flow).max(axis=0) > 1e-6
        self._divides = np.isin(network.link_kinds, (LinkKind.PRV, LinkKind.PUMP))
        is_shut = (project.links(LinkValue.INITIAL_STATUS) == 0) & ~self._is_used
        self._part = parts(network, ~self._divides & ~is_shut)

    def links_from(self, nodes: Mask) -> Iterator[tuple[int, int]]:
        network = self._network
        for link in np.flatnonzero(self._is_used & (nodes[network.start] != nodes[network.end])).tolist():
            yield link, 1 if nodes[network.start[link]] else -1

    def zones(self) -> Iterator[ZonePlan]:
        sizes = np.bincount(self._part, self.is_served)
        for part in np.argsort(-sizes, kind="stable"):
            if sizes[part] < _FEWEST_CUSTOMERS:
                break
            inside = self._part == part
            try:
                zone = self._controlled_zone(inside)
                self._check_reach(zone, inside)
            except _NotControllable as reason:
                first = self._network.node_ids[int(np.argmax(inside & self.is_served))]
                self.remarks.append(
                    f"The zone of the {sizes[part]:.0f} customers around {first} can be watched but not controlled: "
                    f"{reason}."
                )
            else:
                yield zone

    def _controlled_zone(self, inside: Mask) -> ZonePlan:
        """It has no tank, and only valves, or only like pumps, or only reservoirs feed it."""
        network = self._network
        if tanks := np.flatnonzero(inside & (network.node_kinds == NodeKind.TANK)).tolist():
            names = name_some(network.node_ids[tank] for tank in tanks)
            raise _NotControllable(f"a tank's level sets their pressure ({names})")
        entries = np.flatnonzero(self._divides & self._is_used & inside[network.end] & ~inside[network.start])
        reservoirs = inside & (network.node_kinds == NodeKind.RESERVOIR)
        kinds = set(network.link_kinds[entries].tolist())
        kinds_of_feed = len(kinds) + reservoirs.any()
        if kinds_of_feed == 0:
            raise _NotControllable("no valve, pump or reservoir feeds them")
        if kinds_of_feed > 1:
            raise _NotControllable("they are fed by a mix of valves, pumps and reservoirs")
        if reservoirs.any():
            feeds = [self._source(node, inside) for node in np.flatnonzero(reservoirs).tolist()]
            return self._zone(inside, feeds, tuple(self.links_from(reservoirs)))
        meters = tuple((link, 1) for link in entries.tolist())
        if kinds == {LinkKind.PRV}:
            return self._zone(inside, self._valves(entries), meters)
        if not (curve := self._shared_curve(entries)):
            raise _NotControllable("their pumps are not identical pumps in parallel with a complete head curve")
        return self._pumped_zone(inside, entries, meters, curve)

    def _check_reach(self, zone: ZonePlan, inside: Mask) -> None:
        """For most of the time, the outlet that would hold the target must be one that the feed can give."""
        feed = zone.feeds[0]
        lowest = self._pressure[:, [*zone.measured_ends, *zone.modelled_ends]].min(axis=1)
        needed_head = self.run.head[:, feed.node] + zone.target - lowest
        needed_setpoint = float(np.median(needed_head)) - feed.elevation
        if needed_setpoint < _LEAST_SETPOINT:
            least = zone.target + _LEAST_SETPOINT - needed_setpoint
            raise _NotControllable(
                f"even the lowest setting of {feed.name} gives them {least:.0f} m, which is over the target of "
                f"{zone.target:g} m"
            )
        is_valve = feed.inlet is not None and not zone.pump_curve
        if is_valve and np.median(needed_head - self.run.head[:, feed.inlet]) > 0:
            raise _NotControllable(f"the supply to {feed.name} is too low for a target of {zone.target:g} m")
        self._check_standby_valves(zone, inside, fall=self.run.head[:, feed.node] - needed_head)

    def _check_standby_valves(self, zone: ZonePlan, inside: Mask, fall: Floats) -> None:
        """A valve that is idle in the file's run opens once the zone's head has fallen to its setting."""
        network, head = self._network, self.run.head
        is_standby = (
            (network.link_kinds == LinkKind.PRV) & ~self._is_used & inside[network.end] & ~inside[network.start]
        )
        for valve in np.flatnonzero(is_standby).tolist():
            inlet, outlet = network.start[valve], network.end[valve]
            setting = self._project.link(valve, LinkValue.SETTING)  # 0 for a valve that is held shut
            held_head = np.minimum(network.elevation[outlet] + setting, head[:, inlet])
            excess = float(np.median(held_head - (head[:, outlet] - fall)))
            if setting > 0 and excess > _BEARABLE_EXCESS:
                raise _NotControllable(
                    f"the standby valve {network.link_ids[valve]} would open and hold their pressure at "
                    f"{zone.target + excess:.0f} m, which is over the target of {zone.target:g} m"
                )

    def observed_zone(self) -> ZonePlan:
        """The largest part, for a network in which nothing can be controlled."""
        network = self._network
        inside = self._part == np.argmax(np.bincount(self._part, self.is_served))
        junctions = inside & network.is_junction
        highest = int(np.argmax(np.where(inside, self.run.head.mean(axis=0), -np.inf)))
        zone = self._zone(inside, [self._source(highest, inside)], tuple(self.links_from(~junctions)))
        meters = tuple(
            (link, sign) for link, sign in zone.meters if junctions[[network.start[link], network.end[link]]].any()
        )
        return replace(zone, meters=meters, is_controllable=False)

    def _source(self, node: int, inside: Mask) -> Feed:
        """Its head is counted from the customers' own level, as if a valve stood there."""
        head, network = self.run.head[:, node], self._network
        elevation = math.floor(min(network.elevation[inside & self.is_served].mean(), head.min() - _LEAST_OUTLET))
        return Feed(network.node_ids[node], node, elevation, float(head.max() - elevation))

    def _valves(self, valves: Indexes) -> list[Feed]:
        network, busiest_first = self._network, valves[np.argsort(-self.run.flow[:, valves].mean(axis=0))].tolist()
        feeds = [
            Feed(
                name=network.link_ids[valve],
                node=int(network.end[valve]),
                elevation=network.elevation[network.end[valve]],
                fixed=self._project.link(valve, LinkValue.INITIAL_SETTING),
                links=(valve,),
                inlet=int(network.start[valve]),
            )
            for valve in busiest_first
        ]
        strays = np.percentile(np.abs(self._pressure[:, feeds[0].node] - feeds[0].fixed), 90)
        if strays >= _STEADY_OUTLET:
            raise _NotControllable(f"{feeds[0].name} does not hold its setting when the network file is run as it is")
        if len({feed.node for feed in feeds}) < len(feeds):
            raise _NotControllable("two of their valves share one outlet")
        if min(feed.fixed for feed in feeds) <= _LOWEST_TARGET:
            raise _NotControllable(f"one of their valves is set to {_LOWEST_TARGET:g} m or less already")
        return feeds

    def _shared_curve(self, pumps: Indexes) -> tuple[tuple[float, float], ...]:
        curves = {
            tuple(zip(*(axis.tolist() for axis in link_curve(self._project, pump)), strict=True)) for pump in pumps
        }
        if len(curves) > 1 or len(set(self._network.end[pumps])) > 1 or len(curve := curves.pop()) in (0, 2):
            return ()
        if len(curve) == 1:  # as EPANET completes it
            curve = tuple(
                (share * curve[0][0], curve[0][1] * (4 - share**2) / 3) for share in (0.3, 0.65, 1.0, 1.3, 1.6)
            )
        return curve if sum(flow > 0 and head > 0 for flow, head in curve) >= 3 else ()

    def _pumped_zone(
        self, inside: Mask, pumps: Indexes, meters: tuple[tuple[int, int], ...], curve: tuple[tuple[float, float], ...]
    ) -> ZonePlan:
        network = self._network
        outlet, inlet = int(network.end[pumps[0]]), int(network.start[pumps[0]])
        feed = Feed(network.link_ids[pumps[0]], outlet, network.elevation[outlet], 0.0, tuple(pumps.tolist()), inlet)
        zone = self._zone(inside, [feed], meters)
        lacking = zone.target - self._pressure[:, list(zone.customers)].min(axis=1)
        fixed = float((self._pressure[:, outlet] + lacking).max()) + (_SPARE if self._target else 0.0)
        return replace(zone, feeds=(replace(feed, fixed=round(fixed, 1)),), pump_curve=curve)

    def _zone(self, inside: Mask, feeds: list[Feed], meters: tuple[tuple[int, int], ...]) -> ZonePlan:
        network = self._network
        customers = np.flatnonzero(inside & self.is_served)
        lowest: Floats = self._pressure.min(axis=0)
        sensors = [node for node in self._sensors if inside[node] and network.is_junction[node]]
        candidates = np.array([node for node in sensors if lowest[node] >= _LEAST_SERVED] or customers)
        # The lowest of all, and then those that are lowest for a tenth of the time.
        lowest_at_each_time = candidates[self._pressure[:, candidates].argmin(axis=1)]
        times_lowest = np.bincount(lowest_at_each_time, minlength=len(lowest))
        most_often_first = np.argsort(-times_lowest, kind="stable").tolist()
        others = [node for node in most_often_first if times_lowest[node] > 0.1 * len(self._pressure)]
        ends = list(dict.fromkeys([int(candidates[lowest[candidates].argmin()]), *others]))[:_MOST_ENDS]
        worst = int(customers[lowest[customers].argmin()])
        tag = network.node_tags[customers[0]]
        tagged = [node for node, own_tag in enumerate(network.node_tags) if own_tag == tag]
        is_named = tag and tagged == np.flatnonzero(inside & self.is_customer).tolist()
        return ZonePlan(
            name=tag if is_named else feeds[0].name,
            feeds=tuple(feeds),
            meters=meters,
            customers=tuple(customers.tolist()),
            measured_ends=tuple(ends),
            modelled_ends=(worst,) if lowest[worst] < lowest[ends[0]] - _UNWATCHED else (),
            target=self._target or max(math.floor(lowest[worst]), _LOWEST_TARGET),
            peak_flow=float((self.run.flow[:, [link for link, _ in meters]] @ [sign for _, sign in meters]).max()),
        )
