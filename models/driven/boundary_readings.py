"""Readings of heads, levels, settings, statuses and demands, as the boundaries of any moment."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from models.arrays import Floats
from models.driven.boundaries import Boundaries, DrivenProject
from models.driven.tanks import SAME_LEVEL
from models.epanet.codes import LinkKind, LinkValue, NodeKind, NodeValue
from models.epanet.project import EngineError
from models.errors import name_some
from models.hydraulics import continue_when_unbalanced
from models.limits import LONGEST_RUN
from models.network import Network
from models.readings import OF_HEAD, WHOLE_NETWORK, Quantity, Reading

LONGEST_HOLD = 3600.0  # s for which a reading stands
_NO_FLOW = 1e-6  # m³/s; the engine lets less than this through a closed link
_SAME_VALUE = 1e-3  # relative, between a reading and the file's own run


class _Field(StrEnum):
    """Of `Boundaries`."""

    HEADS = "heads"
    LEVELS = "levels"
    SETTINGS = "settings"
    STATUSES = "statuses"
    DEMANDS = "demands"
    INFLOW = "inflow"


class _Key(NamedTuple):
    field: _Field
    place: int  # a node's index, or a link's


class _UnusableError(Exception):
    """Its text is the reason."""


class BoundaryReadings:
    """Sorts readings into boundaries, `others` (sensors and water quality), and those that are `unused`.

    Between its readings a boundary is held for an hour, and a level is interpolated. Where all the readings are
    what the file's own run gives, the file fills the gaps instead: it knows when the pump started in between.
    With `holds_to_next`, a boundary that is read less often is held for its usual interval, and one read once for good.
    """

    def __init__(self, network: Network, readings: Iterable[Reading], *, holds_to_next: bool = False) -> None:
        self._network, self._holds_to_next = network, holds_to_next
        self.others: list[Reading] = []
        self._series: dict[_Key, dict[int, float]] = defaultdict(dict)  # values by time
        unusable: dict[tuple[Quantity, str], dict[str, None]] = defaultdict(dict)  # ids, in order
        for reading in readings:
            try:
                found = _as_boundary(network, reading)
            except _UnusableError as reason:
                unusable[reading.quantity, str(reason)][reading.id] = None
                continue
            if found is None:
                self.others.append(reading)
            else:
                key, value = found
                self._series[key][round(reading.time)] = value
        self.unused = [
            f"Readings of {quantity} at {name_some(ids)} are not used: {reason}."
            for (quantity, reason), ids in unusable.items()
        ]

    @cached_property
    def times(self) -> list[int]:
        """At which any boundary is read."""
        return sorted({time for series in self._series.values() for time in series})

    @cached_property
    def changes(self) -> list[int]:
        """The times at which a boundary is read, or its last reading runs out."""
        expiries = (max(series) + self._hold(key) + 1 for key, series in self._series.items())
        return sorted({*self.times, *(round(time) for time in expiries if time < math.inf and not self._as_in_file)})

    @property
    def expiry(self) -> float:
        """When the last of the readings runs out."""
        return max(max(series) + self._hold(key) for key, series in self._series.items())

    def at(self, times: Sequence[float]) -> list[Boundaries]:
        wanted = np.round(np.asarray(times, float))
        fields: list[dict[str, Any]] = [defaultdict(dict) for _ in times]
        for key, series in self._series.items():
            known = self._as_in_file.get(key, series)
            hold = 0.0 if key in self._as_in_file else self._hold(key)
            values = _values_at(known, wanted, key.field, hold)
            for row in np.flatnonzero(np.isfinite(values)).tolist():
                value = float(values[row])
                fields[row][key.field][key.place] = bool(value) if key.field is _Field.STATUSES else value
        inflows = [each.pop(_Field.INFLOW, {}).get(0) for each in fields]
        return [Boundaries(time, inflow=flow, **each) for time, flow, each in zip(times, inflows, fields, strict=True)]

    def not_reaching(self, times: Sequence[float]) -> list[str]:
        """A sentence that names the boundaries with no reading near enough to any of `times`, if there are any."""
        wanted, network, names = np.round(np.asarray(times, float)), self._network, []
        for key, series in self._series.items():
            if np.isnan(_values_at(series, wanted, key.field, self._hold(key))).all():
                ids = network.link_ids if key.field in (_Field.SETTINGS, _Field.STATUSES) else network.node_ids
                names.append(WHOLE_NETWORK if key.field is _Field.INFLOW else ids[key.place])
        reason = (
            "the model is solved only at certain times, and none of these readings was taken in the hour before one"
        )
        return [f"Readings at {name_some(dict.fromkeys(names))} are not used: {reason}."] if names else []

    def _hold(self, key: _Key) -> float:
        if not self._holds_to_next:
            return LONGEST_HOLD
        intervals = np.diff(sorted(self._series[key]))
        return max(float(np.median(intervals)), LONGEST_HOLD) if intervals.size else math.inf

    @cached_property
    def _as_in_file(self) -> dict[_Key, dict[int, float]]:
        """Every series, if all agree with the file's own run, and otherwise none. Real ones soon show it."""
        agreeing = {key: dict(series) for key, series in self._series.items()}
        if not agreeing or not 0 <= self.times[0] <= self.times[-1] <= LONGEST_RUN:
            return {}
        with self._network.open() as project, suppress(EngineError):
            continue_when_unbalanced(project)
            driven = DrivenProject(self._network, project)
            for time, _ in zip(self.times, driven.run([Boundaries(time) for time in self.times]), strict=True):
                for key in [key for key, series in agreeing.items() if time in series]:
                    if not _agrees(driven, key, agreeing[key][time]):
                        return {}
                    if key.field is _Field.DEMANDS:  # a result includes what emitters and leaks take
                        agreeing[key][time] = project.node(key.place, NodeValue.FULL_DEMAND)
            return agreeing
        return {}


def _as_boundary(network: Network, reading: Reading) -> tuple[_Key, float] | None:
    quantity, value = reading.quantity, reading.value
    if quantity is Quantity.DEMAND and reading.id == WHOLE_NETWORK:
        return _Key(_Field.INFLOW, 0), value
    if quantity in (Quantity.SETTING, Quantity.STATUS):
        return _link_key(network, reading), value
    if quantity is not Quantity.DEMAND and quantity not in OF_HEAD:
        return None
    node = network.node(reading.id)
    kind = network.node_kinds[node]
    if quantity is Quantity.DEMAND:
        if kind != NodeKind.JUNCTION:
            raise _UnusableError(
                f'only a junction has a demand. For the total that the sources supply, use the id "{WHOLE_NETWORK}"'
            )
        return _Key(_Field.DEMANDS, node), value
    if kind == NodeKind.RESERVOIR:
        if quantity is not Quantity.HEAD:
            raise _UnusableError("a reservoir has no floor to measure a level or pressure from, so give its head")
        return _Key(_Field.HEADS, node), value
    if kind == NodeKind.TANK:
        floor = float(network.elevation[node]) if quantity is Quantity.HEAD else 0.0
        return _Key(_Field.LEVELS, node), value - floor
    return None


def _link_key(network: Network, reading: Reading) -> _Key:
    link = network.link(reading.id)
    kind = network.link_kinds[link]
    if reading.quantity is Quantity.STATUS:
        if kind == LinkKind.CHECK_VALVE_PIPE:
            raise _UnusableError("a check valve is opened and closed by the flow, so its status cannot be set")
        return _Key(_Field.STATUSES, link)
    if kind <= LinkKind.PIPE or kind == LinkKind.GPV:
        raise _UnusableError("a pipe or a general-purpose valve has no setting; give its status")
    return _Key(_Field.SETTINGS, link)


def _values_at(series: dict[int, float], times: Floats, field: _Field, hold: float) -> Floats:
    """NaN where no reading stands."""
    known, values = np.array(sorted(series.items())).T
    last = np.searchsorted(known, times, "right") - 1
    stands = (last >= 0) & (times - known[last] <= hold)
    if field is _Field.LEVELS:  # a level moves steadily, so it needs a reading on both sides
        return np.where(stands & (times <= known[-1]), np.interp(times, known, values), np.nan)
    return np.where(stands, values[last], np.nan)


def _agrees(driven: DrivenProject, key: _Key, value: float) -> bool:
    project = driven.project
    match key.field:
        case _Field.HEADS:
            return abs(value - project.node(key.place, NodeValue.HEAD)) <= SAME_LEVEL
        case _Field.LEVELS:
            return abs(value - driven.tanks.level(key.place)) <= SAME_LEVEL
        case _Field.STATUSES:
            return bool(value) == (project.link(key.place, LinkValue.STATUS) > 0)
        case _Field.SETTINGS:
            in_file = project.link(key.place, LinkValue.SETTING)
        case _Field.DEMANDS:
            in_file = project.node(key.place, NodeValue.DEMAND)
        case _Field.INFLOW:
            in_file = driven.supply()
    return math.isclose(value, in_file, rel_tol=_SAME_VALUE, abs_tol=_NO_FLOW)
