"""A table of market prices for electricity: a time, and the price from then on."""

import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controllers.pumping.tariff import MarketPrices
from models.errors import InputError, name_some
from service.files.tables.cells import Column, folded
from service.files.tables.local_time import Timeline
from service.files.tables.numbers import Numbers
from service.files.tables.table import Layout, Table, open_table
from service.files.tables.time_headings import time_columns
from service.files.tables.times import Times
from service.files.watching import signature

_PRICE = re.compile(r"price|preis|prix|precio|tariff|rate|価格|単価|プライス")
_ENERGY_UNIT = re.compile(r"(?<![a-z])([kmg]?)wh\b")
_KILOWATT_HOURS = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}  # in a unit with this prefix
_ONLY_PRICE_LASTS = 3600.0  # s, in a table with one row
_OPTION = re.compile(r"--(?:date-order|decimal|timezone|encoding|start|sheet)")
_PLAIN_FORM = "Save the prices as UTF-8, in rows like 2026-07-06T13:30+09:00,19.4"


class PriceFile:
    """Reads the file again whenever it changes. The last good prices stay while it cannot be read."""

    def __init__(self, path: Path, zone: ZoneInfo) -> None:
        self._path, self._zone = path, zone
        self._signature: object = ()
        self.prices = MarketPrices()
        self.problem: str | None = None

    def refresh(self) -> bool:
        """Returns whether the file has changed."""
        if (current := signature(self._path)) == self._signature:
            return False
        self._signature = current
        try:
            self.prices, self.problem = read_prices(self._path, self._zone), None
        except InputError as error:
            self.problem = str(error)
        return True


def read_prices(path: Path, zone: ZoneInfo) -> MarketPrices:
    """Times without an offset are the station's. A later row for the same time replaces an earlier one."""
    layout = Layout(
        lambda columns: bool(time_columns(columns) and _prices(columns)), "a time and a price", "time,price"
    )
    try:
        with open_table(path, layout, warn=_refuse, zone=zone) as table:
            by_time = _read(table, zone)
    except InputError as error:
        if not _OPTION.search(error.cure):
            raise
        # The service has no command line, so an option is no cure.
        raise InputError(error.problem, cure=_PLAIN_FORM, file=error.file, place=error.place) from None
    starts = np.array(sorted(by_time))
    gaps = np.diff(starts)
    # A price holds until the next one, but not across a gap that is longer than nine in ten of the table's.
    longest = np.quantile(gaps, 0.9, method="lower") if len(gaps) else _ONLY_PRICE_LASTS
    ends = np.minimum(starts + longest, np.append(starts[1:], np.inf)[: len(starts)])
    return MarketPrices(starts, ends, np.array([by_time[start] for start in starts.tolist()], float))


def _refuse(warning: str) -> None:
    """Nobody reads a service's warnings, and a zone that was passed over would shift every price."""
    raise InputError(warning.split(". ")[0], cure=_PLAIN_FORM)


def _prices(columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if _PRICE.search(column.key)]


def _read(table: Table, zone: ZoneInfo) -> dict[float, float]:
    price, *others = _prices(table.columns)
    if others:
        problem = f"more than one column could be the price: {name_some(each.heading for each in (price, *others))}"
        raise InputError(problem, cure="Keep only the one that the station pays.", place=table.header_place)
    unit = _ENERGY_UNIT.search(folded(f"{price.heading} {price.unit}"))
    kilowatt_hours = _KILOWATT_HOURS[unit[1]] if unit else 1.0
    timing = time_columns(table.columns)
    numbers = Numbers(table, [*timing, price])
    times = Times(table, timing, numbers)
    rows: list[tuple[int, datetime, float | None]] = []
    for number, cells in table.rows:
        try:
            if isinstance(moment := times.read(cells), datetime):
                rows.append((number, moment, numbers.read(cells[price.index])))
        except InputError as error:
            raise error.located(place=f"row {number}") from None
    if rows and rows[0][1].replace(tzinfo=None) > rows[-1][1].replace(tzinfo=None):
        rows.reverse()  # The hour that a clock change repeats is told apart by the order of the rows.
    timeline, by_time = Timeline(zone), {}
    for number, moment, value in rows:
        try:
            by_time[timeline.seconds(moment)] = np.nan if value is None else value / kilowatt_hours
        except InputError as error:
            raise error.located(place=f"row {number}") from None
    return by_time
