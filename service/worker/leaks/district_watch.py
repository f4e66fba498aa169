"""Feeds each metered district's balance from the stored samples, and keeps what it has measured through a restart."""

import math
from collections.abc import Collection

import numpy as np
from pydantic import TypeAdapter

from controllers.night import is_night
from models.clock import DAY
from models.hydraulics import Solution
from models.leaks.balance.district import DistrictBalance
from models.leaks.balance.record import LONGEST_RECORD, QUARTER, QUARTERS_A_DAY, Quarters
from models.leaks.detector import Detector
from models.leaks.metered import Balances, MeteredLeak
from service.clock import utc_offset
from service.store.latest import State
from service.worker.inputs.history import History
from service.worker.leaks.district_meters import district_meters
from service.worker.stage import LiveModel
from service.worker.stored import Array, ExactArray, Stored, load

_FINDINGS_KEY = "district_findings"
_DAYS = round(LONGEST_RECORD / DAY) + 1  # each has a key, which is used again when its day has left the record


class _Quarters(Stored):
    times: ExactArray
    clock: ExactArray
    use: Array
    pressure: Array


class _MeteredLeak(Stored):
    start: float
    flow: float
    deviation: float
    measured: float


class _Findings(Stored):
    accounted: list[float]
    leaks: dict[int, _MeteredLeak]


# Both are by the key of a district's meter.
_DAY_OF_USE = TypeAdapter(dict[str, _Quarters])
_FINDINGS = TypeAdapter(dict[str, _Findings])


class DistrictWatch:
    def __init__(self, model: LiveModel, detector: Detector, freshness: float) -> None:
        """A sample serves for `freshness` seconds."""
        network, districts = model.original, model.districts
        self._network, self._zone, self._freshness = network, model.config.zone_info, freshness
        self._meters = district_meters(model.settings, network, districts, detector.model.driven.tanks)
        self._junctions = {it: np.flatnonzero((districts.of_node == it) & network.is_junction) for it in self._meters}
        night = np.array([is_night(slot * QUARTER) for slot in range(QUARTERS_A_DAY)])
        self._balances = {district: DistrictBalance(night) for district in self._meters}
        self.balances = Balances(detector, districts, self._balances)
        self._saved_until = -math.inf

    @property
    def watched(self) -> Collection[int]:
        return [district for district, balance in self._balances.items() if balance.is_watching]

    @property
    def read_until(self) -> float:
        """The start of the last quarter of an hour that a district has."""
        records = (it.record.quarters.times for it in self._balances.values())
        return max((float(times[-1]) for times in records if len(times)), default=-math.inf)

    def add(self, history: History, time: float) -> None:
        offset = utc_offset(time, self._zone)
        for district, meter in self._meters.items():
            if math.isfinite(use := meter.use(history, time, self._freshness)):
                self._balances[district].record.add(time, offset, use)

    def add_pressures(self, time: float, solution: Solution) -> None:
        pressure = self._network.pressure(solution.head).clip(min=0)
        for district, junctions in self._junctions.items():
            self._balances[district].record.add_pressure(time, float(pressure[junctions].mean()))

    def save(self, state: State) -> None:
        """Of the use, it writes only the days since the last time, which spares the disk."""
        records = {self._meters[district].key: it.record.quarters for district, it in self._balances.items()}
        unsaved = (time for it in records.values() for time in it.between(self._saved_until - DAY / 4).times.tolist())
        for day in {int(time // DAY) for time in unsaved}:
            of_day = {key: it.between(day * DAY, (day + 1) * DAY) for key, it in records.items()}
            stored = {key: _Quarters(**it._asdict()) for key, it in of_day.items()}
            state.save(f"district_use_{day % _DAYS}", "", _DAY_OF_USE.dump_python(stored, mode="json"))
        findings = {meter.key: self._findings(district) for district, meter in self._meters.items()}
        state.save(_FINDINGS_KEY, "", _FINDINGS.dump_python(findings, mode="json"))
        self._saved_until = self.read_until

    def restore(self, state: State, now: float) -> None:
        """If it raises, nothing has changed."""
        days = [load(state, f"district_use_{day}", "", _DAY_OF_USE.validate_python) or {} for day in range(_DAYS)]
        findings = load(state, _FINDINGS_KEY, "", _FINDINGS.validate_python) or {}
        for district, meter in self._meters.items():
            stored = (day[meter.key] for day in days if meter.key in day)
            table = np.hstack([np.zeros((4, 0)), *([it.times, it.clock, it.use, it.pressure] for it in stored)])
            quarters = Quarters(*table[:, np.argsort(table[0])])
            self._balances[district].record.quarters = quarters.between(now - LONGEST_RECORD, now)
            if own := findings.get(meter.key):
                self.balances.accounted[district] = list(own.accounted)
                self.balances.leaks |= {number: MeteredLeak(district, **dict(it)) for number, it in own.leaks.items()}
        self._saved_until = self.read_until

    def _findings(self, district: int) -> _Findings:
        leaks = {number: it for number, it in self.balances.leaks.items() if it.district == district}
        return _Findings.model_validate({"accounted": self.balances.accounted[district], "leaks": leaks})
