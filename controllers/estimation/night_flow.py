"""A rise in a zone's night flow, which is how a new leak shows."""

from collections.abc import Sequence
from statistics import mean, median

from controllers.night import LEAST_NIGHT, is_night
from controllers.settings import HOUR
from controllers.stored import State

_RECENT_NIGHTS = 3  # longer than a weekend
_FEWEST_EARLIER = 4  # nights, for a median
_MOST_EARLIER = 21  # so that the seasons are followed
_RISE = 0.15  # of the usual night flow
_RISE_OF_PEAK = 0.02  # which must be passed too, where the night flow is next to nothing


class NightFlow:
    def __init__(self) -> None:
        self.rise: float | None = None  # m³/s over the usual, while each of the recent nights is clearly above it
        self._nights: list[float] = []
        self._volume = 0.0  # of the night in hand
        self._seconds = 0.0

    def state(self) -> State:
        return {"night_means": list(self._nights), "rise": self.rise}

    def restore(self, state: State, usual_hours: Sequence[float]) -> None:
        """Earlier releases kept each day's lowest hour. `usual_hours`, a day's flows, scale those to nights."""
        self.rise = state["rise"]
        if "night_means" in state:
            self._nights = list(state["night_means"])
            return
        night = mean(flow for hour, flow in enumerate(usual_hours) if is_night(hour * HOUR))
        self._nights = [lowest + night - min(usual_hours) for lowest in state["nights"]]

    def take(self, week_second: float, interval: float, flow: float, peak: float) -> None:
        if is_night(week_second):
            self._volume += flow * interval
            self._seconds += interval
            return
        if self._seconds >= LEAST_NIGHT:
            self._nights = [*self._nights, self._volume / self._seconds][-_MOST_EARLIER - _RECENT_NIGHTS :]
            earlier, recent = self._nights[:-_RECENT_NIGHTS], self._nights[-_RECENT_NIGHTS:]
            if len(earlier) >= _FEWEST_EARLIER:
                rise = min(recent) - median(earlier)
                self.rise = rise if rise > max(_RISE * median(earlier), _RISE_OF_PEAK * peak) else None
        self._volume = self._seconds = 0.0
