"""The price of electricity at any time: from a list of market prices where it has one, or else from the schedule."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from controllers.pumping.settings import Floats, Mask
from controllers.settings import DAY, WEEK

JOULES = 3.6e6  # in a kWh
_RECENT_DAYS = 7  # whose market prices stand in for those that are not published yet


class Calendar(Protocol):
    """The station's clock. Times are in s since 1970."""

    def week_seconds(self, times: Floats) -> Floats:
        """The seconds from Monday 00:00."""

    def month_end(self, time: float) -> float: ...


class PricePeriod(NamedTuple):
    start: float  # s from Monday 00:00 on the station's clock
    length: float
    price: float


@dataclass(frozen=True, eq=False)
class MarketPrices:
    """Each price holds from its start to its end, in s since 1970. The starts are in order."""

    starts: Floats = field(default_factory=lambda: np.zeros(0))
    ends: Floats = field(default_factory=lambda: np.zeros(0))
    prices: Floats = field(default_factory=lambda: np.zeros(0))

    def at(self, times: Floats) -> Floats:
        """The price is NaN at a time that has none."""
        if not len(self.starts):
            return np.full(times.shape, np.nan)
        rows = np.searchsorted(self.starts, times, "right") - 1
        return np.where((rows >= 0) & (times < self.ends[rows]), self.prices[rows], np.nan)


@dataclass(frozen=True, eq=False)
class Tariff:
    """Prices are for a kWh. Where periods overlap, the one that is listed last holds."""

    price: float
    periods: tuple[PricePeriod, ...] = ()
    market: MarketPrices = field(default_factory=MarketPrices)
    needs_market: bool = False  # A list of market prices is configured.

    def is_missing(self, time: float) -> bool:
        return self.needs_market and bool(np.isnan(self.market.at(np.array([time]))[0]))

    def prices(self, times: Floats, calendar: Calendar) -> Floats:
        week_seconds = calendar.week_seconds(times)
        prices = np.full(times.shape, float(self.price))
        for period in self.periods:
            prices[(week_seconds - period.start) % WEEK < period.length] = period.price
        listed = self.market.at(times)
        return np.where(np.isnan(listed), prices, listed)

    def forecast(self, times: Floats, calendar: Calendar) -> Floats:
        """A market price that is missing is expected at the mean of the last week's at that time of day."""
        recent = self.market.at(times[:, None] - DAY * np.arange(1, _RECENT_DAYS + 1))
        counts = np.isfinite(recent).sum(axis=1)
        is_guessed: Mask = np.isnan(self.market.at(times)) & (counts > 0)
        return np.where(is_guessed, np.nansum(recent, axis=1) / np.maximum(counts, 1), self.prices(times, calendar))
