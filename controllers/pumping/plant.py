"""The tanks and the town as the scheduler sees them: the filter, fed only with readings that can be believed."""

import numpy as np

from controllers.pumping.level_sensor import STILL, LevelFault, LevelSensor
from controllers.pumping.observer import Observer
from controllers.pumping.planner import aged
from controllers.pumping.settings import Floats
from controllers.pumping.signals import PumpingReadings
from controllers.pumping.table import Effects, PumpTable
from controllers.settings import DAY, HOUR, MINUTE
from controllers.stored import State

_SHORTEST_STEP = MINUTE  # The filter learns nothing more from quicker steps, so it waits.
_FASTEST = 2.5  # times a tank's greatest usual flow. A level that moves faster has jumped.
_AT_A_LIMIT = 0.005  # of a tank's fill. There it spills or its valve shuts, and its level no longer shows its flow.
_LONG_STILL = 3 * HOUR  # A level that is being pumped and drawn seldom stands still for so long.
_KNOWN = 0.5  # the standard deviation of a fill that has never been read is twice this


class Plant:
    def __init__(self, table: PumpTable) -> None:
        self.table, self.observer = table, Observer(table)
        self.sensors = [LevelSensor() for _ in table.capacity]
        self.ages = np.full(len(table.capacity), DAY)  # s
        self.demand = table.mean_demand  # m³/s
        self.effects: Effects = self.observer.learned.at_speeds(self.observer.fills, self.demand, table.speeds[0])
        self._speeds = table.speeds[0]
        self._waited = 0.0  # s that the filter is behind
        self._unread = np.zeros(len(table.capacity))  # s since each level last corrected the filter
        self._fastest = _FASTEST * np.abs(table.usual_flows).max(axis=0) / table.capacity

    @property
    def is_known(self) -> bool:
        """Whether every level has been read since the last gap."""
        return bool((self.observer.deviations < _KNOWN).all())

    @property
    def fills(self) -> Floats:
        """A transmitter that is believed has the last word, and the filter only smooths its noise."""
        fills = self.observer.fills
        for tank, sensor in enumerate(self.sensors):
            if sensor.fault is None and sensor.reading is not None:
                fills[tank] = min(max(fills[tank], sensor.reading - STILL / 2), sensor.reading + STILL / 2)
        return fills

    @property
    def doubts(self) -> Floats:
        """By how much each tank's true fill may lie under `fills`, and in a second row over it."""
        fills, estimates = self.fills, self.observer.fills
        # A reading that has long stood still may be frozen, although the flows have not yet proved it.
        is_in_doubt = np.array([sensor.fault is not None for sensor in self.sensors]) | (self._unread > _LONG_STILL)
        spreads = 2 * self.observer.deviations * is_in_doubt
        doubts: Floats = (np.array([fills - estimates, estimates - fills]) + spreads).clip(min=0)
        for tank, sensor in enumerate(self.sensors):
            # A transmitter that has jumped down may have been put right, so its word is kept for the reserve.
            if sensor.fault is LevelFault.JUMPING and sensor.reading is not None:
                doubts[0, tank] = max(doubts[0, tank], fills[tank] - sensor.reading)
        return doubts

    def take(self, readings: PumpingReadings, elapsed: float, week_second: float, speeds: Floats) -> None:
        """The pumps have run at these speeds for the `elapsed` seconds since the last readings."""
        self._waited += elapsed
        has_switched = not np.array_equal(speeds > 0, self._speeds > 0)
        if self._waited < _SHORTEST_STEP and self.is_known and not has_switched:
            return
        seconds, self._waited = self._waited, 0.0
        before, last = self.observer.fills, elapsed if has_switched else seconds
        self.observer.advance(seconds - last, week_second - last, self._speeds)
        self._speeds = speeds
        can_learn = self.is_known and (np.minimum(before, 1 - before) > _AT_A_LIMIT).all()
        meters = (readings.inflow, readings.power) if can_learn else (None, None)
        self.observer.advance(last, week_second, speeds, *meters)
        self.ages = aged(self.ages, before, self.observer.fills - before, seconds)
        self._read_levels(readings, seconds)
        self.demand = self.observer.demand(week_second)
        self.effects = self.observer.learned.at_speeds(self.fills, self.demand, speeds)

    def _read_levels(self, readings: PumpingReadings, seconds: float) -> None:
        levels = np.array([np.nan if level is None else level for level in readings.levels])
        observer = self.observer
        self._unread += seconds
        for tank, (sensor, fill) in enumerate(zip(self.sensors, self.table.fills_at(levels).tolist(), strict=True)):
            last, had_failed = sensor.reading, sensor.fault is not None
            estimate, deviation = observer.fills.item(tank), observer.deviations.item(tank)
            news = sensor.take(None if np.isnan(fill) else fill, seconds, estimate, deviation, self._fastest.item(tank))
            if news is None:
                continue
            was_at_a_limit = not had_failed and last is not None and min(last, 1 - last) <= _AT_A_LIMIT
            if was_at_a_limit or (had_failed and sensor.fault is None):
                observer.forget_fills(np.arange(len(levels)) == tank)
            observer.read_fill(tank, min(max(news, 0.0), 1.0), self._unread[tank])
            self._unread[tank] = 0.0

    def skip(self, seconds: float) -> None:
        """Passes a time in which the pumps were not seen."""
        self.observer.skip(seconds + self._waited)
        self._waited = 0.0
        for sensor in self.sensors:
            sensor.skip(seconds)

    def state(self) -> State:
        return {
            "filter": self.observer.state(),
            "sensors": [sensor.state() for sensor in self.sensors],
            "ages": self.ages.tolist(),
        }

    def restore(self, state: State) -> None:
        self.observer.restore(state["filter"])
        for sensor, stored in zip(self.sensors, state["sensors"], strict=True):
            sensor.restore(stored)
        self.ages = np.array(state["ages"], float).reshape(self.ages.shape)
