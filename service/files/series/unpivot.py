"""Tables with a row for each site or tag and several values in it, turned into long ones."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from service.files.quantities import NAMES
from service.files.series.later_headers import changed_header
from service.files.series.long import ID_KEYS, QUANTITY_KEYS, TAG_KEYS, UNIT_KEYS
from service.files.series.naming import Naming
from service.files.series.quality import quality_heading
from service.files.series.wide_columns import with_units_of_titles
from service.files.series.wide_header import WideHeader
from service.files.tables import dates
from service.files.tables.cells import Column, Row
from service.files.tables.table import Table
from service.files.tables.time_headings import is_date_heading, time_columns
from service.files.tables.titles import dates_of_row
from service.files.warnings import Warn
from service.units import find_unit

_FEWEST_HOURS = 3  # in a header; a title may name a start and an end
_PLAIN_NUMBER = re.compile(r"\s*[-+]?\d*[.,]?\d+\s*")


def has_quantities_across(columns: Sequence[Column], naming: Naming[Any]) -> bool:
    """As a laboratory's sheet has: "site,date,chlorine (mg/L),pH"."""
    keys = {column.key for column in columns}
    if keys.isdisjoint(ID_KEYS) or keys.isdisjoint(NAMES) or not keys.isdisjoint(QUANTITY_KEYS):
        return False
    return bool(time_columns(columns)) and not any(map(naming.knows, WideHeader(columns, naming).values))


def has_hours_across(columns: Sequence[Column]) -> bool:
    """As some daily reports have: "項目,単位,1時,2時,3時"."""
    hours = _hours(columns)
    return len(hours) >= _FEWEST_HOURS and _name_column(columns[: hours[0].index]) is not None


def unpivot_quantities(table: Table, warn: Warn) -> Table:
    columns = with_units_of_titles(table)
    values = [column for column in columns if column.key in NAMES]
    unit_column = table.find(*UNIT_KEYS)
    kept = [column for column in columns if column not in values and column.key not in UNIT_KEYS]
    timing = time_columns(kept)
    for column in kept:
        if column.unit and find_unit(column.unit) and column not in timing:
            warn(f'The column "{column.heading}" names no quantity, and is ignored.')
    owners = {column: heading.owner for column in kept if (heading := quality_heading(column))}

    def split(number: int, cells: list[str]) -> Iterator[list[str]]:
        names = [Column.of(0, cell).key for cell in cells]
        if all(column.key in names for column in timing):
            if error := changed_header([*timing, *values], cells):
                raise error.located(place=f"row {number}")
            return
        for value in values:
            if cells[value.index].strip():
                shared = [cells[each.index] if owners.get(each, "") in ("", value.key) else "" for each in kept]
                unit = value.unit or (cells[unit_column.index] if unit_column else "")
                yield [*shared, value.name, unit, cells[value.index]]

    return _reshaped(table, [*kept, *(Column.of(0, name) for name in ("quantity", "unit", "value"))], split)


def unpivot_hours(table: Table) -> Table:
    hours = _hours(table.columns)
    labels = table.columns[: hours[0].index]
    name = _name_column(labels)
    assert name
    others = [column for column in labels if _qualifies_a_name(column)]
    kept = [name, *others]

    def split(number: int, cells: list[str]) -> Iterator[list[str]]:
        values = [cells[hour.index] for hour in hours]
        has_words_only = not any(map(_PLAIN_NUMBER.fullmatch, values))
        if (
            has_words_only
            and len(_hours([Column.of(index, cell) for index, cell in enumerate(cells)])) >= _FEWEST_HOURS
        ):
            if error := changed_header([name, *hours], cells):
                raise error.located(place=f"row {number}")
            return
        if (
            has_words_only and not any(map(is_date_heading, others)) and any(dates_of_row(cells))
        ):  # the next day's title
            yield [" ".join(cells).strip(), *[""] * len(others), "", ""]
            return
        for hour, value in zip(hours, values, strict=True):
            yield [*(cells[column.index] for column in kept), hour.heading, value]

    named = name if name.key in ID_KEYS else Column.of(0, "tag")
    return _reshaped(table, [named, *others, Column.of(0, "time"), Column.of(0, "value")], split)


def _hours(columns: Sequence[Column]) -> list[Column]:
    """Those headed by a time of day. None, unless they stand side by side and rise."""
    try:
        clocks = [(each, clock[0]) for each in columns if each.heading and (clock := dates.clock_alone(each.heading))]
    except ValueError:
        return []
    steps = pairwise(clocks)
    is_run = all(right.index == left.index + 1 and later > earlier for (left, earlier), (right, later) in steps)
    return [column for column, _ in clocks] if is_run else []


def _qualifies_a_name(column: Column) -> bool:
    return column.key in (*UNIT_KEYS, *QUANTITY_KEYS) or is_date_heading(column)


def _name_column(labels: Sequence[Column]) -> Column | None:
    free = [column for column in labels if not _qualifies_a_name(column)]
    named = [column for column in free if column.key in (*TAG_KEYS, *ID_KEYS)]
    return next(iter(named or free[-1:]), None)


def _reshaped(table: Table, columns: Sequence[Column], split: Callable[[int, list[str]], Iterator[list[str]]]) -> Table:
    def long_rows(rows: Iterator[Row]) -> Iterator[Row]:
        return ((number, part) for number, cells in rows for part in split(number, cells))

    again = table.again
    return replace(
        table,
        columns=[replace(column, index=index) for index, column in enumerate(columns)],
        rows=long_rows(table.rows),
        first_row=next(long_rows(iter([table.first_row])), None) if table.first_row else None,
        again=(lambda: long_rows(again())) if again else None,
    )
