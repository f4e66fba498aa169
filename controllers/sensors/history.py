"""The flow and the outlet pressure of the last days, for end pressures that come late."""

from array import array
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.moment import Moment
from controllers.settings import DAY, HOUR
from controllers.stored import FLOW_STEP, PRESSURE_STEP, TIME_STEP, State, pack, unpack

LENGTH = 3 * DAY  # a daily batch may then miss a day, and still be of use

_SPACING = 4.5  # s, at the least, between rows of the last hours
_OLD_SPACING = 55.0  # s between older rows, which only a logger asks for
_RECENT = 3 * HOUR  # longer than any delay that is measured
_NEAR = 35.0  # s from a row, or one cycle, for it to stand for a sample's time
_FORECAST = 1  # a bit of the flags: the flow was not measured
_VALVE_SHUT = 2  # a bit of the flags: something else held the zone up
_COLUMNS = {"times": TIME_STEP, "flows": FLOW_STEP, "outlets": PRESSURE_STEP, "draws": FLOW_STEP, "flags": 1.0}


class Row(NamedTuple):
    flow: float
    outlet: float
    draw: float
    is_forecast: bool
    is_valve_shut: bool


class History:
    def __init__(self, cycle: float) -> None:
        self.near = max(cycle, _NEAR)
        self._columns = {name: array("d") for name in _COLUMNS}
        self._thinned_at = 0.0

    def state(self) -> State:
        return {name: pack(self._columns[name], step) for name, step in _COLUMNS.items()}

    def restore(self, state: State) -> None:
        self._columns = {name: array("d", unpack(state[name], step)) for name, step in _COLUMNS.items()}
        if len({len(column) for column in self._columns.values()}) > 1:
            raise ValueError("the columns of the history differ in length")

    def add(self, moment: Moment) -> None:
        """A moment that lacks a flow or an outlet pressure is left out."""
        columns, row = self._columns, row_of(moment)
        if row is None or (columns["times"] and moment.now - columns["times"][-1] < _SPACING):
            return
        columns["times"].append(moment.now)
        columns["flows"].append(row.flow)
        columns["outlets"].append(row.outlet)
        columns["draws"].append(row.draw)
        columns["flags"].append(_FORECAST * row.is_forecast + _VALVE_SHUT * row.is_valve_shut)
        if moment.now - self._thinned_at > HOUR:
            self._thin(moment.now)

    def at(self, time: float) -> Row | None:
        columns = self._columns
        times = columns["times"]
        index = bisect_left(times, time)
        if index == len(times) or (index > 0 and time - times[index - 1] < times[index] - time):
            index -= 1
        if index < 0 or abs(times[index] - time) > self.near:
            return None
        flags = int(columns["flags"][index])
        return Row(
            flow=columns["flows"][index],
            outlet=columns["outlets"][index],
            draw=columns["draws"][index],
            is_forecast=bool(flags & _FORECAST),
            is_valve_shut=bool(flags & _VALVE_SHUT),
        )

    def since(self, time: float) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        """Returns the times, the flows less their draws, and the outlet pressures."""
        first = max(bisect_left(self._columns["times"], time) - 1, 0)
        times, flows, draws, outlets = (
            np.frombuffer(self._columns[name][first:]) for name in ("times", "flows", "draws", "outlets")
        )
        return times, np.maximum(flows - draws, 0.0), outlets

    def _thin(self, now: float) -> None:
        self._thinned_at = now
        times = np.array(self._columns["times"])
        starts_a_period = np.diff(times // _OLD_SPACING, prepend=-1) != 0
        is_kept = (times > now - _RECENT) | (starts_a_period & (times > now - LENGTH))
        if not is_kept.all():
            kept = {name: np.array(column)[is_kept] for name, column in self._columns.items()}
            self._columns = {name: array("d", values.tobytes()) for name, values in kept.items()}


def row_of(moment: Moment) -> Row | None:
    """Returns None if an end pressure of this moment would have nothing to be paired with."""
    flow = moment.planned_flow if moment.is_forecast else moment.flow
    if flow is None or moment.outlet is None or moment.are_mains_filling:
        return None
    if not (moment.is_fresh or moment.is_forecast):
        return None
    return Row(flow, moment.outlet, moment.draw, moment.is_forecast, moment.is_valve_shut)
