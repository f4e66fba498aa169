"""Readings: a row each (`time,id,quantity,value,unit`), or wide, with a column per sensor."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

from models.errors import InputError
from models.network import Network
from models.readings import Quantity, Reading
from service.files.model_clock import model_times
from service.files.quantities import parse_quantity_name
from service.files.sensors import Sensor, Sensors
from service.files.tables.cells import Column, as_text
from service.files.tables.local_time import Timeline
from service.files.tables.numbers import Numbers
from service.files.tables.options import NO_OPTIONS, TableOptions
from service.files.tables.table import Layout, Table, open_table
from service.files.tables.times import Times, time_columns
from service.units import parse_unit

_ID = ("id", "node", "node id", "link", "link id", "sensor", "site", "location")
_QUANTITY = ("quantity", "parameter", "variable")
_VALUE = ("value", "result", "reading")
_ROW_COUNTERS = ("", "#", "no", "no.", "index", "row")
_EXAMPLE = '"time,id,quantity,value,unit", or "time,n12 pressure (m),p7 flow (L/s)"'


@dataclass(frozen=True, slots=True)
class _Entry:
    row: int
    time: datetime | float
    sensor: Sensor
    value: float  # in the sensor's unit
    sigma: float | None = None

    def at(self, time: float) -> Reading:
        sensor = self.sensor
        sigma = self.sigma and self.sigma * sensor.unit.factor
        return Reading(time, sensor.id, sensor.quantity, sensor.unit.to_si(self.value), sigma)


def read_readings(path: Path, network: Network, options: TableOptions = NO_OPTIONS) -> list[Reading]:
    """In the table's order, with times in s from the model's start. Cells that hold no value are left out."""
    sensors = Sensors(network, options.quantity)
    with open_table(path, _layout(sensors), options) as table:
        entries = _entries(table, sensors)
        times = model_times({entry.time: entry.row for entry in reversed(entries)}, network, options)
    return [entry.at(times[entry.time]) for entry in entries]


def parse_timed_readings(data: bytes, zone: ZoneInfo, options: TableOptions = NO_OPTIONS) -> list[Reading]:
    """From an upload, with times in s since 1970. Ids are not checked."""
    sensors, readings = Sensors(None, options.quantity), []
    timelines: dict[Sensor, Timeline] = defaultdict(lambda: Timeline(zone))
    with open_table(data, _layout(sensors), options) as table:
        for entry in _entries(table, sensors):
            try:
                if not isinstance(entry.time, datetime):
                    raise InputError("the time has no date", cure="Write it like 2026-06-01 09:30.")
                readings.append(entry.at(timelines[entry.sensor].seconds(entry.time)))
            except InputError as error:
                raise error.located(place=f"row {entry.row}") from None
    return readings


def _is_long(columns: Sequence[Column]) -> bool:
    keys = {column.key for column in columns}
    return not keys.isdisjoint(_ID) and not keys.isdisjoint(_VALUE)


def _layout(sensors: Sensors) -> Layout:
    def is_header(columns: Sequence[Column]) -> bool:
        timing = time_columns(columns)
        return bool(timing) and (
            _is_long(columns) or any(sensors.is_sensor(column) for column in columns if column not in timing)
        )

    return Layout(is_header, "a time and readings", _EXAMPLE)


def _entries(table: Table, sensors: Sensors) -> list[_Entry]:
    timing = time_columns(table.columns)
    form = _LongForm(table, sensors, timing) if _is_long(table.columns) else _WideForm(table, sensors, timing)
    times, entries = Times(table, timing, form.numbers, parse_unit("h")), list[_Entry]()
    for number, cells in table.rows:
        try:
            if (time := times.read(cells)) is not None:
                entries += form.entries(number, time, cells)
        except InputError as error:
            raise error.located(place=f"row {number}") from None
    if not entries:
        raise InputError("there are no readings below the header", cure="Check the export.")
    return entries


class _LongForm:
    def __init__(self, table: Table, sensors: Sensors, timing: Sequence[Column]) -> None:
        identity, value = table.find(*_ID), table.find(*_VALUE)
        assert identity and value
        self._value, self._sigma = value, table.find("sigma")
        self._naming = identity, table.find(*_QUANTITY), table.find("unit", "units")
        self.numbers = Numbers(table, filter(None, (*timing, value, self._sigma)))
        default = Column.of(0, table.options.quantity or "")
        if self._naming[1] is None and not default.name:
            cure = 'Add one, or give --quantity, such as "pressure (m)".'
            raise InputError('there is no column "quantity"', cure=cure, place=table.header_place)

        @cache
        def sensor(name: str, quantity: str, unit: str) -> Sensor:
            named = parse_quantity_name(as_text(quantity) or default.name)
            return sensors.named(as_text(name), named, as_text(unit) or value.unit or default.unit)

        self._sensor = sensor

    def entries(self, number: int, time: datetime | float, cells: list[str]) -> Iterator[_Entry]:
        sensor = self._sensor(*(cells[column.index] if column else "" for column in self._naming))
        if (value := _value(self.numbers, sensor, cells[self._value.index])) is None:
            return
        sigma = self.numbers.read(cells[self._sigma.index]) if self._sigma else None
        if sigma is not None and sigma <= 0:
            raise InputError(f"a sigma of {sigma:g} is not above 0", cure="Correct it, or leave the cell empty.")
        yield _Entry(number, time, sensor, value, sigma)


class _WideForm:
    def __init__(self, table: Table, sensors: Sensors, timing: Sequence[Column]) -> None:
        self._sensors: dict[Column, Sensor] = {}
        self._others: list[Column] = []
        for column in table.columns:
            if column in timing:
                continue
            if sensors.is_sensor(column):
                try:
                    self._sensors[column] = sensors.of_column(column)
                except InputError as error:
                    raise error.located(place=f'column "{column.heading}"') from None
            elif column.key not in _ROW_COUNTERS and table.options.quantity:
                self._others.append(column)
        self.numbers, self._lookup = Numbers(table, [*timing, *self._sensors]), sensors

    def entries(self, number: int, time: datetime | float, cells: list[str]) -> Iterator[_Entry]:
        try:
            for column, sensor in self._sensors.items():
                if (value := _value(self.numbers, sensor, cells[column.index])) is not None:
                    yield _Entry(number, time, sensor, value)
            for column in self._others:  # where headings are bare ids, numbers under another heading are a slip
                if cells[column.index].strip()[:1].isdigit():
                    self._lookup.of_column(column)
        except InputError as error:
            raise error.located(place=f'row {number}, column "{column.heading}"') from None


def _value(numbers: Numbers, sensor: Sensor, cell: str) -> float | None:
    value = numbers.read_state(cell) if sensor.quantity is Quantity.STATUS else numbers.read(cell)
    return value if value is not None and math.isfinite(sensor.unit.to_si(value)) else None
