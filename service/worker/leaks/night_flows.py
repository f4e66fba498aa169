"""Each metered district's flow in the small hours, when much of it is leakage."""

from collections.abc import Mapping
from datetime import datetime, tzinfo
from statistics import median

import numpy as np

from controllers.night import is_night
from models.arrays import Floats
from models.clock import model_time
from models.hydraulics import Solution
from models.leaks.hours import mean_of_known
from models.network import Network
from models.observation.districts import Districts
from service.results.leaks import Night, NightFlows
from service.worker.leaks.district_meters import enclosed_districts

_MOST_NIGHTS = 60
_USUAL_NIGHTS = 14
_FEWEST_USUAL = 3
_LONGEST_NIGHT = 4 * 3600.0  # s


class NightFlowLog:
    def __init__(self, network: Network, districts: Districts, zone: tzinfo, *, has_inflow: bool) -> None:
        self._districts, self._zone, self._is_junction = districts, zone, network.is_junction
        self._metered = enclosed_districts(network, districts, has_inflow=has_inflow)
        self._runs: list[tuple[float, Floats, Floats]] = []  # of the night in hand: the time, the flows and the leaks'
        self._nights: dict[str, list[Night]] = {districts.names[number]: [] for number in self._metered}

    @property
    def document(self) -> NightFlows:
        return NightFlows(districts=self._nights)

    def restore(self, saved: NightFlows) -> None:
        """A district that has been given a name since keeps the nights of the name that it had."""
        for number in self._metered:
            name, unnamed = self._districts.names[number], self._districts.default_names[number]
            self._nights[name] = list(saved.districts.get(name) or saved.districts.get(unnamed) or ())

    def add(self, time: float, solution: Solution, readings: Mapping[int, float], leaks: Mapping[int, float]) -> bool:
        """`readings` are the meters', by link, and `leaks` the known outflows, by node. Returns whether a night ended.

        A district's flow is what its junctions take in the solution, corrected by what its meters read beyond that.
        """
        is_at_night = is_night(model_time(datetime.fromtimestamp(time, self._zone), start_clock=0.0))
        has_ended = bool(self._runs) and not (is_at_night and 0 <= time - self._runs[0][0] < _LONGEST_NIGHT)
        if has_ended:
            self._end_night()
        if is_at_night:
            districts = self._districts
            flows = np.bincount(districts.of_node, solution.demand.clip(min=0) * self._is_junction).astype(float)
            for number, meters in enumerate(districts.meters):
                flows[number] += sum(sign * (readings[link] - solution.flow[link]) for link, sign in meters)
            leaked = np.bincount(districts.of_node[list(leaks)], list(leaks.values()), len(districts))
            self._runs.append((time, flows, leaked.astype(float)))
        return has_ended

    def _end_night(self) -> None:
        times, by_run, leaks_by_run = zip(*self._runs, strict=True)
        time, flows, leaks = float(np.mean(times)), mean_of_known(by_run), np.mean(leaks_by_run, axis=0)
        self._runs = []
        for number in self._metered:
            nights = self._nights[self._districts.names[number]]
            is_logged = any(abs(night.time - time) < _LONGEST_NIGHT for night in nights)  # a start reads days again
            if is_logged or np.isnan(flows[number]):
                continue
            earlier = [night.flow_m3_s - night.leak_flow_m3_s for night in nights[-_USUAL_NIGHTS:]]
            night = Night(
                time=round(time),
                flow_m3_s=round(flows[number], 6),
                leak_flow_m3_s=round(leaks[number], 6),
                usual_m3_s=round(median(earlier), 6) if len(earlier) >= _FEWEST_USUAL else None,
            )
            nights[:] = [*nights, night][-_MOST_NIGHTS:]
