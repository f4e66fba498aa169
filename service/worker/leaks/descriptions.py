"""A fault as people read it: by ids and districts, with its search area, its flow and the water that it has lost."""

import math
from collections.abc import Mapping

import numpy as np

from models.arrays import Mask
from models.clock import HOUR
from models.graph import PipeGraph
from models.leaks.balance.district import Rise
from models.leaks.detector import Detector
from models.leaks.faults import Fault, Kind
from models.leaks.proposals import LEAST_SHIFT
from models.leaks.schedule import is_confirmed
from models.leaks.search_area import REACH, best_logger, has_moved, search_area
from models.observation.districts import Districts
from service.results.leaks import Draw, FlowAt, Leak, LeakKind, LeakState, PipeChance, SearchArea, ShiftedReading

_MOST_PIPES = 500  # of a search area that are listed
_MOST_FLOWS = 40  # of a leak's flows over time that are listed
_LARGE_AREA = 0.3  # of its district's mains
_LONG_AREA = 5000.0  # m, which is large in any district
_LEAST_AREA_CHANCE = 0.85
_MODEL_TRUST = 0.95  # the rest of the chance is that the fit has it wrong, as when it takes two leaks for one
_SIZE_ERROR = 0.05  # relative: what the fit's own deviation leaves out
_SURE_SHIFT = 0.9  # confidence from which a shifted reading is named
_SPACING = HOUR / 2  # s; the flow now takes the place of a nearer one in the flows over time

Facts = dict[str, object]  # fields of a Leak


def shifted_readings(detector: Detector) -> list[ShiftedReading]:
    """Each once, since its first shift. One that has shifted back again is left out."""
    by_place: dict[int, list[Fault]] = {}
    for fault in detector.faults:
        if fault.kind is Kind.SHIFT and fault.is_running and fault.sizes and is_confirmed(fault):
            by_place.setdefault(fault.place, []).append(fault)
    readings = []
    for place, shifts in by_place.items():
        is_off = abs(sum(it.sizes[-1] for it in shifts)) >= LEAST_SHIFT
        is_sure = any(it.confidence > _SURE_SHIFT for it in shifts)
        if (is_off and is_sure) or any(it.is_erratic for it in shifts):
            readings.append(ShiftedReading(id=detector.model.error_names[place], since=min(it.start for it in shifts)))
    return readings


class Descriptions:
    def __init__(self, detector: Detector, districts: Districts, zones: Mapping[str, Mask]) -> None:
        """`zones` has the nodes of each of the station's zones."""
        self._detector, self._districts, self._zones = detector, districts, zones
        self._network = detector.model.network
        self._graph = PipeGraph(self._network)
        # Junctions are numbered first, so a pipe from a source is in its junction's district.
        self._district_of_link = districts.of_node[np.minimum(self._network.start, self._network.end)]

    def kind(self, fault: Fault) -> LeakKind:
        if fault.kind is Kind.LEAK:
            return LeakKind.GROWING if fault.has_risen else LeakKind.BURST
        return LeakKind.SHUT_VALVE if self._detector.model.is_open_in_file[fault.place] else LeakKind.OPEN_VALVE

    def place(self, chances: Mapping[int, float], *, is_certain: bool = False, is_leak: bool = False) -> Facts:
        network, detector = self._network, self._detector
        area = search_area(self._graph, chances, detector.candidates.pipes if is_leak else None)
        district = int(np.bincount(self._district_of_link[list(chances)], list(chances.values())).argmax())
        mains = float(self._graph.length[self._district_of_link == district].sum())
        has_choice = len(area.chances) > 1
        is_large = has_choice and area.length > max(min(_LARGE_AREA * mains, _LONG_AREA), 2 * REACH)
        logger = None
        if has_choice and area.length > REACH and detector.watch is not None:
            logger = best_logger(detector.model, detector.watch.solution, chances, detector.model.sensors.nodes)
        trust = 1.0 if is_certain else _MODEL_TRUST
        listed = [(link, trust * chance) for link, chance in area.chances.items()][:_MOST_PIPES]
        search = SearchArea(
            pipes=[PipeChance(pipe=network.link_ids[link], probability=round(chance, 4)) for link, chance in listed],
            length_m=round(area.length),
            probability=round(trust * area.chance, 3),
            probability_within_300_m=round(area.chance_in_reach, 3),
            only_district=is_large or area.chance < _LEAST_AREA_CHANCE,
            logger_node=None if logger is None else network.node_ids[logger],
        )
        return {
            "pipe": network.link_ids[area.start],
            "district": self._districts.names[district],
            "zones": [name for name, nodes in self._zones.items() if nodes[network.end[area.start]]],
            "area": search,
        }

    def has_moved(self, fault: Fault, searched: str) -> bool:
        link = self._network.link_indexes.get(searched)
        return link is not None and bool(fault.chances) and has_moved(self._graph, fault.chances, link)

    def draw(self, district: int, rise: Rise) -> Draw:
        is_inside = (self._districts.of_node == district) & self._network.is_junction
        return Draw(
            district=self._districts.names[district],
            zones=[name for name, nodes in self._zones.items() if nodes[is_inside].any()],
            since=rise.start,
            flow_m3_s=round(rise.flow.value, 6),
        )

    def flows(self, fault: Fault, now: float) -> Facts:
        if fault.kind is Kind.VALVE or not fault.flows:
            return dict.fromkeys(("flow_m3_s", "flow_low_m3_s", "flow_high_m3_s", "lost_m3"))
        last = min(now, fault.end)
        times = [fault.times[0], *(time for time in fault.times[1:] if time < last - _SPACING), last]
        flows = np.interp(times, fault.times, fault.flows).clip(min=0).tolist()
        error = 2 * math.hypot(fault.size_deviation, _SIZE_ERROR * flows[-1])
        shown = np.unique(np.linspace(0, len(times) - 1, _MOST_FLOWS).round().astype(int)).tolist()
        return {
            "flow_m3_s": round(flows[-1], 6),
            "flow_low_m3_s": round(max(flows[-1] - error, 0.0), 6),
            "flow_high_m3_s": round(flows[-1] + error, 6),
            "lost_m3": round(float(np.trapezoid(flows, times)), 1),
            "flows": [FlowAt(time=times[it], flow_m3_s=round(flows[it], 6)) for it in shown],
        }

    def fault_of(self, leak: Leak) -> Fault | None:
        """The way back, for a detector that starts afresh. None if its pipe has left the file."""
        indexes = self._network.link_indexes
        if leak.pipe not in indexes:
            return None
        flows = tuple(it.flow_m3_s for it in leak.flows)
        return Fault(
            id=leak.id,
            kind=Kind.VALVE if leak.is_valve else Kind.LEAK,
            place=indexes[leak.pipe],
            start=-math.inf if leak.started_at is None else leak.started_at,
            detected=leak.detected_at,
            is_sudden=leak.kind is not LeakKind.GROWING,
            times=tuple(it.time for it in leak.flows),
            sizes=flows,
            flows=flows,
            is_growing=leak.kind is LeakKind.GROWING,
            chances={indexes[it.pipe]: it.probability for it in leak.area.pipes if it.pipe in indexes},
            confidence=leak.confidence,
            is_pinned=leak.state is LeakState.FOUND,
            reviewed=leak.flows[-1].time if leak.flows else leak.detected_at,
        )
