"""Which of a station's tags a column or a row of a history holds."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from models.errors import InputError, name_some
from service.config.tags import TagConfig
from service.files.quantities import NAMES, RESULT_UNITS
from service.files.tables.cells import Column, folded, without_server
from service.files.tables.wording import unit_in
from service.units import Dimension, Unit, find_unit, parse_unit

_MOST_NAMES_SHOWN = 30  # in a message
_MOST_SUGGESTIONS = 4  # likewise
_MOST_NAMES_COMPARED = 5000  # for a suggestion, which must come at once


@dataclass(frozen=True, slots=True)
class TagSeries:
    tag: str
    number: int  # its place in the configuration
    unit: Unit  # of the file's numbers
    low: float
    high: float
    is_state: bool

    def to_si(self, value: float) -> float | None:
        si = value * self.unit.factor + self.unit.offset
        return si if self.low <= si <= self.high and not math.isinf(si) else None


@dataclass(frozen=True)
class _Match:
    tag: str
    rank: int  # of two columns for one tag, the lower is read
    is_whole_heading: bool  # so that anything in brackets may be a part of the name
    is_by_column: bool  # and not by the tag's own name, whose words say nothing of the file


class TagNaming:
    """A tag goes by its `column`, and by its own name unless that is another's `column`."""

    def __init__(self, tags: Mapping[str, TagConfig]) -> None:
        self._tags = tags
        self._numbers = {tag: number for number, tag in enumerate(tags)}
        columns = {config.column for config in tags.values()}
        self._exact: dict[str, list[str]] = defaultdict(list)
        for tag, config in tags.items():
            for name in filter(None, {config.column, None if tag in columns else tag}):
                self._exact[name].append(tag)
        self._by_folded: dict[str, list[str]] = defaultdict(list)
        for name in self._exact:
            self._by_folded[folded(name)].append(name)

    def knows(self, column: Column) -> bool:
        return bool(self._matches(column))

    def wants(self, column: Column) -> bool:
        return self.knows(column)

    def of_columns(self, columns: Sequence[Column]) -> list[tuple[Column, TagSeries]]:
        by_tag: dict[str, list[tuple[Column, _Match]]] = defaultdict(list)
        for column in columns:
            for match in self._matches(column):
                by_tag[match.tag].append((column, match))
        pairs = []
        for tag, found in by_tag.items():
            (column, best), *others = sorted(found, key=lambda pair: pair[1].rank)
            if any(match.rank == best.rank for _, match in others):
                raise InputError(f'two columns hold the tag "{tag}"', cure="Keep one.")
            try:
                pairs.append((column, self._series(column, best)))
            except InputError as error:
                raise error.located(place=f'column "{column.heading}"') from None
        return pairs

    def of_row(self, name: Column, quantity: str, *, is_tag: bool) -> list[TagSeries]:
        with_quantity = self._matches(Column.of(0, f"{name.heading} {quantity}")) if quantity else []
        is_other_quantity = folded(quantity) in NAMES  # of the same site; had it fitted, the line above found it
        matches = with_quantity or ([] if is_other_quantity else self._matches(name))
        return [self._series(name, match) for match in matches]

    def finds_any(self, names: Iterable[str]) -> bool:
        return any(self.knows(Column.of(0, name)) for name in names)

    def cure_for(self, missing: Iterable[str], names: Sequence[str]) -> str:
        """For tags that none of a history's `names` is for."""
        free = [name for name in names if not self.knows(Column.of(0, name))][:_MOST_NAMES_COMPARED]
        nearest = {tag: _nearest(self._tags[tag].column or tag, free) for tag in list(missing)[:_MOST_NAMES_SHOWN]}
        guesses = [f'"{name}" for {tag}' for tag, name in nearest.items() if name][:_MOST_SUGGESTIONS]
        question = f"Did you mean {', '.join(guesses)}? " if guesses else ""
        return f'{question}Under [tags], give each tag the name that the history has for it, as column = "...".'

    def missing_error(self, missing: Sequence[str], names: Sequence[str]) -> InputError:
        shown = [f'{tag} ("{column}")' if (column := self._tags[tag].column) else tag for tag in missing]
        problem = f"there is no column for {name_some(shown)}. The history has {name_some(names, _MOST_NAMES_SHOWN)}"
        return InputError(problem, cure=self.cure_for(missing, names))

    def _matches(self, column: Column) -> list[_Match]:
        for rank, text, dimension in _readings_of(column):
            if (name := self._find(text)) is None:
                continue
            matches = [
                _Match(
                    tag=tag,
                    rank=rank + (self._tags[tag].column not in (None, name)),
                    is_whole_heading=text == column.heading != column.name,
                    is_by_column=self._tags[tag].column == name,
                )
                for tag in self._exact[name]
                if dimension in (None, self._tags[tag].parsed_unit.dimension)
            ]
            if matches:
                return matches
        return []

    def _find(self, text: str) -> str | None:
        if text in self._exact:
            return text
        alike = self._by_folded.get(folded(text), [])
        return alike[0] if len(alike) == 1 else None

    def _series(self, column: Column, match: _Match) -> TagSeries:
        config = self._tags[match.tag]
        unit = self._unit(column, match)
        low, high = config.valid_range
        return TagSeries(
            tag=match.tag,
            number=self._numbers[match.tag],
            unit=unit,
            low=low,
            high=high,
            is_state=unit.dimension is Dimension.NUMBER,
        )

    def _unit(self, column: Column, match: _Match) -> Unit:
        own = self._tags[match.tag].parsed_unit
        if own.dimension is Dimension.NUMBER and find_unit(column.unit) is None:  # such as "on/off"
            return own
        is_in_name = match.is_whole_heading and Column.of(0, column.heading).unit == column.unit
        if column.unit in ("", "-") or is_in_name:
            return unit_in(column.heading, own) if match.is_by_column else own
        return parse_unit(column.unit, own.dimension)


def _readings_of(column: Column) -> Iterator[tuple[int, str, Dimension | None]]:
    """Each name that a heading may stand for, with its rank, and the dimension that the tag must then have."""
    yield 0, column.heading, None
    yield 0, column.name, None
    yield 2, without_server(column.name), None
    name, _, last_word = column.name.rpartition(" ")
    if (quantity := NAMES.get(folded(last_word))) and (unit := find_unit(RESULT_UNITS[quantity])):
        yield 4, name, unit.dimension  # "hilltop pressure"


def _nearest(wanted: str, names: Sequence[str]) -> str | None:
    by_folded = {folded(name): name for name in names}
    containing = [key for key in by_folded if folded(wanted) in key]
    found = get_close_matches(folded(wanted), by_folded, n=1) or sorted(containing, key=len)
    return by_folded[found[0]] if found else None
