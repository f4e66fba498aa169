"""A rise in the lowest hourly flow of each day, which is how a new leak shows."""

from statistics import median

from controllers.memory import Remembers

_RECENT_NIGHTS = 3  # longer than a weekend
_FEWEST_EARLIER, _MOST_EARLIER = 4, 21
_RISE, _RISE_OF_PEAK = 0.15, 0.02  # both must be passed


class NightFlow(Remembers):
    remembered = ("_nights", "_hours", "rise")

    def __init__(self) -> None:
        self._nights: list[float] = []
        self._hours: list[float] = []
        self.rise: float | None = None  # m³/s over the usual, while each of the recent nights is clearly above it

    def take_hour(self, mean: float, peak: float) -> None:
        self._hours.append(mean)
        if len(self._hours) < 24:
            return
        self._nights, self._hours = [*self._nights, min(self._hours)][-_MOST_EARLIER - _RECENT_NIGHTS :], []
        earlier, recent = self._nights[:-_RECENT_NIGHTS], self._nights[-_RECENT_NIGHTS:]
        if len(earlier) >= _FEWEST_EARLIER:
            usual = median(earlier)
            rise = min(recent) - usual
            self.rise = rise if rise > max(_RISE * usual, _RISE_OF_PEAK * peak) else None
