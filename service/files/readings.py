"""Readings: measurements by a network's ids, in any layout that `series` reads."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from models.errors import InputError, name_some
from models.network import Network
from models.readings import WHOLE_NETWORK, Quantity, Reading
from service.files.limits import LARGEST_READINGS, MOST_READINGS
from service.files.model_clock import model_times
from service.files.sensors import Sensor, Sensors
from service.files.series.layouts import SeriesReader, Source
from service.files.series.long import LongTable
from service.files.series.wide import WideTable
from service.files.tables.local_time import Timeline
from service.files.tables.options import NO_OPTIONS, TableOptions
from service.files.tables.table import table_name
from service.files.tables.times import Moment
from service.files.warnings import Warn, say_nothing
from service.units import parse_unit

_EXAMPLE = '"time,id,quantity,value,unit", or "time,n12 pressure (m),p7 flow (L/s)"'
_AS_HOLDING_A_SENSOR = (
    'Head the columns like "n12 pressure (m)". If they are headed with ids alone, give --quantity. If they are '
    "headed with tags, give --station."
)


@dataclass(frozen=True, slots=True)
class _Entry:
    row: int
    time: Moment
    sensor: Sensor
    value: float  # SI
    sigma: float | None

    def at(self, time: float) -> Reading:
        return Reading(time=time, id=self.sensor.id, quantity=self.sensor.quantity, value=self.value, sigma=self.sigma)


def read_readings(
    paths: Path | Sequence[Path],
    network: Network,
    options: TableOptions = NO_OPTIONS,
    *,
    plant_names: Mapping[str, Sensor] | None = None,
    warn: Warn = say_nothing,
) -> list[Reading]:
    """With times in s from the model's start. Cells that hold no value, or whose quality is not good, are left out.

    One table's are in its own order. Those of several are in order of time, and what they share comes once.
    """
    sensors = Sensors(network, options.quantity, plant_names)
    reader = _reader(sensors, warn)
    sources = reader.sources([paths] if isinstance(paths, Path) else paths, options)
    entries: list[_Entry] = []
    places: dict[Moment, tuple[str, int]] = {}  # where each time first stands
    empty = []
    for source in sources:
        name = table_name(*source)
        count_before = len(entries)
        for entry in _entries(reader, sensors, source, MOST_READINGS - len(entries)):
            entries.append(entry)
            if entry.time not in places:
                places[entry.time] = name, entry.row
        if len(entries) == count_before:
            empty.append(source)
    if meters := {it.inflow_meter for it in (plant_names or {}).values() if it.inflow_meter is not None}:
        entries = _with_summed_inflow(entries, len(meters), warn)
    if not entries:
        raise _no_readings().located(name_some(table_name(*source) for source in sources))
    for source in empty:
        reader.warn_of(source, "It holds no readings.")
    times = model_times(places, network, options, warn)
    readings = []
    while entries:  # so that both lists are never whole at once
        entry = entries.pop()
        readings.append(entry.at(times[entry.time]))
    readings.reverse()
    return readings if len(sources) == 1 else sorted(dict.fromkeys(readings), key=lambda reading: reading.time)


def parse_timed_readings(data: bytes, zone: ZoneInfo, options: TableOptions = NO_OPTIONS) -> list[Reading]:
    """From an upload, with times in s since 1970. Ids are not checked."""
    sensors = Sensors(None, options.quantity)
    readings = []
    timelines: dict[Sensor, Timeline] = defaultdict(lambda: Timeline(zone))
    unheeded: list[str] = []
    reader = replace(_reader(sensors, say_nothing), zone=zone, warn_of_words=unheeded.append)
    for entry in _entries(reader, sensors, (data, options), MOST_READINGS):
        try:
            if not isinstance(entry.time, datetime):
                raise InputError("the time has no date", cure="Write it like 2026-06-01 09:30.")
            readings.append(entry.at(timelines[entry.sensor].seconds(entry.time)))
        except InputError as error:
            raise error.located(place=f"row {entry.row}") from None
    if unheeded:  # nobody would see a warning about an upload
        cure = "Remove that word from the table, or state the unit or the time zone in the column's heading."
        raise InputError(unheeded[0].partition(". ")[0], cure=cure)
    if not readings:
        raise _no_readings()
    return readings


def _with_summed_inflow(entries: list[_Entry], meter_count: int, warn: Warn) -> list[_Entry]:
    """At each time at which every one of the meters was read."""
    by_time: dict[Moment, dict[int, _Entry]] = defaultdict(dict)
    for entry in entries:
        if entry.sensor.inflow_meter is not None:
            by_time[entry.time][entry.sensor.inflow_meter] = entry
    inflow = Sensor(id=WHOLE_NETWORK, quantity=Quantity.DEMAND, unit=parse_unit("m3/s"))
    complete = [list(parts.values()) for parts in by_time.values() if len(parts) == meter_count]
    sums = [replace(parts[0], sensor=inflow, value=sum(it.value for it in parts), sigma=None) for parts in complete]
    if incomplete := len(by_time) - len(complete):
        warn(
            f"At {incomplete:,} of {len(by_time):,} times, some meters of model.inflow were not read, so the inflow "
            "is unknown at those times. Export the meters at the same times."
        )
    return [it for it in entries if it.sensor.inflow_meter is None or it.sensor.id != WHOLE_NETWORK] + sums


def _no_readings() -> InputError:
    return InputError("there are no readings below the header", cure="Check the export, and its quality codes.")


def _reader(sensors: Sensors, warn: Warn) -> SeriesReader[Sensor]:
    return SeriesReader(
        naming=sensors,
        wanted="a time and readings",
        example=_EXAMPLE,
        warn=warn,
        plain_unit=parse_unit("h"),
        most_bytes=LARGEST_READINGS,
    )


def _entries(reader: SeriesReader[Sensor], sensors: Sensors, source: Source, most: int) -> Iterator[_Entry]:
    count, checked_row = 0, 0
    sensors.passed_over.clear()
    with reader.open(source) as table:
        sensors.use_titles(table.table.titles)
        for number, time, sensor, written, cells in table.samples(lambda moment: moment):
            if number != checked_row and isinstance(table, WideTable) and source[1].quantity:
                _check_other_columns(table, sensors, number, cells)
                checked_row = number
            if written is None or not math.isfinite(value := sensor.unit.to_si(written)):
                continue
            if (count := count + 1) > most:
                problem = f"there are more than the limit of {MOST_READINGS:,} readings"
                raise InputError(
                    problem, cure="Export a shorter period, or fewer readings in it.", place=f"row {number}"
                )
            sigma = _sigma(table, number, cells) if isinstance(table, LongTable) and table.sigma else None
            yield _Entry(row=number, time=time, sensor=sensor, value=value, sigma=sigma and sigma * sensor.unit.factor)
        unknown = name_some(sensors.passed_over)
        if not count and unknown and not table.series:
            raise InputError(
                f"none of its tags is a sensor of the network. Its tags are {unknown}", cure=_AS_HOLDING_A_SENSOR
            )
        if unknown:
            reader.warn_of(source, f"These tags name no sensor of the network, and are ignored: {unknown}.")


def _sigma(table: LongTable[Sensor], number: int, cells: list[str]) -> float | None:
    assert table.sigma
    try:
        sigma = table.numbers.read(cells[table.sigma.index])
        if sigma is not None and sigma <= 0:
            raise InputError(f"a sigma of {sigma:g} is not above 0", cure="Correct it, or leave the cell empty.")
    except InputError as error:
        raise error.located(place=f"row {number}") from None
    return sigma


def _check_other_columns(table: WideTable[Sensor], sensors: Sensors, number: int, cells: list[str]) -> None:
    """Where headings are bare ids, numbers under another heading are a slip."""
    for column in table.other_columns:
        if cells[column.index].strip()[:1].isdigit() and not sensors.has_plant_names:
            try:
                sensors.of_column(column)
            except InputError as error:
                raise error.located(place=f'row {number}, column "{column.heading}"') from None
