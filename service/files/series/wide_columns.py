"""A wide table's columns, completed with what the rows above and below their headings say of each."""

import re
from collections.abc import Sequence
from dataclasses import replace

from models.errors import InputError
from service.files.series.quality import quality_heading
from service.files.tables.cells import Column, folded
from service.files.tables.numbers import unit_in_cell
from service.files.tables.table import Table
from service.files.tables.time_headings import time_columns
from service.files.tables.wording import is_statistic, measured_unit

ROW_COUNTERS = ("", "#", "no", "no.", "index", "row", "record")
_UNIT_HEADING = re.compile(r"(?:(?P<owner>.*)[ .])?(?:units?|uom|単位)(?:[ .]?\d+)?")
_ROWS_FOR_A_UNIT = 20  # in which a column's first reading is looked for


def completed_columns(table: Table) -> list[Column]:
    columns = [_with_unit_of_cells(table, column) for column in _with_subheadings(with_units_of_titles(table))]
    return _with_units_beside(table, columns)


def with_units_of_titles(table: Table) -> list[Column]:
    width = max((column.index + 1 for column in table.columns if column.heading), default=0)
    units = dict(enumerate(table.titles.units(width)))
    return [replace(column, unit=column.unit or units.get(column.index, "")) for column in table.columns]


def _with_subheadings(columns: Sequence[Column]) -> list[Column]:
    """A heading may span columns that a row below tells apart, as "FT101" does over "Min,Max,Avg"."""
    found = list(columns)
    spanning = None
    for column in columns:
        spanning = column if column.heading else spanning
        if spanning is None or time_columns([spanning]):
            continue
        for note in column.notes:
            if is_statistic(note) and folded(note) not in folded(column.heading):
                joined = Column.of(column.index, f"{spanning.heading} {note}")
                unit = joined.unit or column.unit or spanning.unit
                found[column.index] = replace(column, heading=joined.heading, name=joined.name, unit=unit)
            elif not column.heading and quality_heading(Column.of(0, note)):
                found[column.index] = Column.of(column.index, f"{spanning.name} {note}")
    return found


def _with_unit_of_cells(table: Table, column: Column) -> Column:
    written = (cells[column.index] for cells in table.preview[:_ROWS_FOR_A_UNIT])
    stated = unit_in_cell(next((cell for cell in written if any(map(str.isdigit, cell))), ""))
    return replace(column, unit=stated) if stated and measured_unit(stated) and not column.unit else column


def _with_units_beside(table: Table, columns: Sequence[Column]) -> list[Column]:
    """A column "Unit" is about the values that it names; or else those to its left, or else the first."""
    found = list(columns)
    headings = {column: match for column in columns if (match := _UNIT_HEADING.fullmatch(column.key))}
    values = [each for each in columns if each not in headings and each.key not in ROW_COUNTERS] if headings else []
    values = [each for each in values if not quality_heading(each) and not time_columns([each])]
    for column, heading in headings.items() if values else ():
        named = [each for each in values if each.key == heading["owner"]]
        to_the_left = [each for each in values if each.index < column.index]
        owner = (named or to_the_left or values[:1])[-1]
        written = sorted({cells[column.index].strip() for cells in table.look_ahead()} - {""})
        units = {unit.name for unit in map(measured_unit, written) if unit}
        if len(units) > 1:
            problem = f'"{owner.heading}" is in several units: {", ".join(sorted(units))}'
            raise InputError(problem, cure="Give each unit's rows as a file of their own.", place=table.header_place)
        notes = (*owner.notes, *(Column.of(0, f"({text})").heading for text in written[:_ROWS_FOR_A_UNIT]))
        found[owner.index] = replace(owner, unit=owner.unit or next(iter(units), ""), notes=notes)
    return found
