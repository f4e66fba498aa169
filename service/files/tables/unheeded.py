"""Warns of each word of a table that could change a value or a time, and that the readers have not applied."""

from collections.abc import Iterable
from datetime import tzinfo
from zoneinfo import ZoneInfo

from service.files.tables import wording, zones
from service.files.tables.cells import Column
from service.files.warnings import Warn
from service.units import Dimension, Unit

_MOST_TITLES = 400  # different ones, with the remarks among the rows
_MOST_WARNINGS = 20  # for one table
_LONGEST_TEXT = 500  # characters of a title that are read


class Unheeded:
    """Titles, columns and the zone may be noted in any order. Each word gets one warning."""

    def __init__(self, warn: Warn, local: ZoneInfo | None) -> None:
        self.local = local  # the zone of times that state none, where the reader knows it
        self._warn = warn
        self._titles: dict[str, None] = {}
        self._assumed_units: dict[Unit, str] = {}  # of columns that state none, with the first such heading
        self._zones: set[tzinfo | None] = set()  # in which times with no offset of their own are read
        self._zone_statement = ""
        self._warned: set[str] = set()

    def note_title(self, cells: Iterable[str], *, is_of_table: bool = False) -> None:
        """A title, a remark or the file's name. `is_of_table` is for one that is sure to speak of every column."""
        text = " ".join(cell.strip() for cell in cells).strip()[:_LONGEST_TEXT]
        if text not in self._titles and len(self._titles) < _MOST_TITLES:
            self._titles[text] = None
            self._check_units([text], self._assumed_units)
            self._check_zones([text], self._zones)
        for word in wording.qualifiers_in_title(text) if is_of_table else ():
            self._say(
                word,
                f'A title says "{word}", but the values are read as plain readings. Check that the table holds plain '
                "readings.",
            )

    def note_values(self, column: Column, unit: Unit, headings: Iterable[str], asides: Iterable[str]) -> None:
        """`asides` are looser texts about the column than its `headings`, such as a description."""
        if unit.dimension is Dimension.NUMBER:
            return
        words = [word for text in headings if text != column.unit for word in wording.unheeded_in_heading(text, unit)]
        for aside in (text[:_LONGEST_TEXT] for text in asides if text != column.unit):
            words += wording.qualifiers_in_title(aside)
            words += () if column.unit else wording.unheeded_units_in_title(aside, unit)
        for word in words:
            self._say(
                word,
                f'"{column.heading}" is read as plain values in {unit.name}, and its "{word}" is not applied. '
                "If that is wrong, convert the values, or give their unit in brackets after the heading.",
            )
        is_stated = any(each.unit == unit for each in wording.unit_words(column.heading))
        if not column.unit and unit not in self._assumed_units and not is_stated:
            self._assumed_units[unit] = column.heading
            self._check_units(self._titles, {unit: column.heading})

    def note_zone(self, zone: tzinfo | None, unknown_words: Iterable[str], statement: str = "") -> None:
        """Times are read in this zone, or for None in the local one, although the table has these words.

        `statement` is a title's own statement of the zone, if the reader has dealt with it.
        """
        self._zone_statement = statement or self._zone_statement
        if zone not in self._zones:
            self._zones.add(zone)
            self._check_zones(self._titles, [zone])
        for word in unknown_words:
            self._say_of_zone(word, zone)

    def note_other_column(self, column: Column, reason: str) -> None:
        self._say(column.heading, f'The column "{column.heading}" is ignored, though {reason}')

    def _check_units(self, titles: Iterable[str], assumed: dict[Unit, str]) -> None:
        for title in titles:
            for unit, heading in assumed.items():
                for word in wording.unheeded_units_in_title(title, unit):
                    self._say(
                        word,
                        f'A title names the unit "{word}", but the column {heading} is read in {unit.name}. Give '
                        f'each column its unit in brackets, as in "{heading} ({unit.name})".',
                    )

    def _check_zones(self, titles: Iterable[str], used_zones: Iterable[tzinfo | None]) -> None:
        for used in used_zones:
            for title in titles:
                is_dealt_with = self._zone_statement and self._zone_statement in title
                for word in () if is_dealt_with else zones.mentions(title, self.local):
                    named, actual = zones.zone_named(word, self.local), used or self.local
                    if not (named and actual and zones.keep_the_same_time(named, actual)):
                        self._say_of_zone(word, used)

    def _say_of_zone(self, word: str, used: tzinfo | None) -> None:
        how = f"in {used or self.local}" if used or self.local else "as local times"
        self._say(
            word,
            f'The times are read {how}, and "{word}" is not applied to them. If they are in another zone, '
            'name it with --timezone, or in their heading as in "Time (UTC)".',
        )

    def _say(self, word: str, warning: str) -> None:
        if word not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(word)
            self._warn(warning)
