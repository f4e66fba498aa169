"""Opens a file of time series, whichever its layout."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic
from zoneinfo import ZoneInfo

from models.errors import InputError
from service.files.limits import LARGEST_TABLE
from service.files.series.long import LongTable, is_long_header
from service.files.series.naming import Naming, S
from service.files.series.unpivot import has_hours_across, has_quantities_across, unpivot_hours, unpivot_quantities
from service.files.series.wide import WideTable
from service.files.series.wide_header import is_wide_header
from service.files.tables.cells import Column
from service.files.tables.options import TableOptions
from service.files.tables.table import Layout, open_table, options_by_sheet, table_name
from service.files.text import STANDARD_INPUT
from service.files.warnings import Warn
from service.units import Unit

Source = tuple[Path | bytes, TableOptions]  # one table: a file or an upload, with any sheet in its options


@dataclass(frozen=True)
class SeriesReader(Generic[S]):
    naming: Naming[S]
    wanted: str  # completes "no header names ..."
    example: str  # of a header
    warn: Warn
    plain_unit: Unit | None = None  # see `Times`
    most_bytes: int = LARGEST_TABLE
    cure_for: Callable[[list[str]], str] | None = None  # see `Layout`
    zone: ZoneInfo | None = None  # see `open_table`
    warn_of_words: Warn | None = None  # in place of `warn`, for words of a heading or a title that are not applied

    def sources(self, files: Sequence[Path | bytes], options: TableOptions) -> list[Source]:
        if len(files) > 1 and STANDARD_INPUT in files:
            raise InputError(
                "standard input cannot be read together with files",
                cure="Give either - for standard input, or the names of files.",
            )
        layout = self._layout()
        return [(file, each) for file in dict.fromkeys(files) for each in options_by_sheet(file, layout, options)]

    @contextmanager
    def open(self, source: Source) -> Iterator[WideTable[S] | LongTable[S]]:
        """An InputError from the block gets the file's name."""
        file, options = source
        warn = partial(self.warn_of, source)
        with open_table(file, self._layout(), options, warn=self.warn_of_words or warn, zone=self.zone) as table:
            if is_long_header(table.columns, self.naming):
                yield LongTable(table, self.naming, self.plain_unit, warn)
            elif has_hours_across(table.columns):
                yield LongTable(unpivot_hours(table), self.naming, self.plain_unit, warn)
            elif has_quantities_across(table.columns, self.naming):
                yield LongTable(unpivot_quantities(table, warn), self.naming, self.plain_unit, warn)
            else:
                yield WideTable(table, self.naming, self.plain_unit, warn)

    def warn_of(self, source: Source, warning: str) -> None:
        name = table_name(*source)
        self.warn(f"{name}: {warning}" if name else warning)

    def _is_header(self, columns: Sequence[Column]) -> bool:
        return (
            is_long_header(columns, self.naming)
            or is_wide_header(columns, self.naming)
            or has_hours_across(columns)
            or has_quantities_across(columns, self.naming)
        )

    def _layout(self) -> Layout:
        return Layout(
            is_header=self._is_header,
            wanted=self.wanted,
            example=self.example,
            is_time_series=True,
            most_bytes=self.most_bytes,
            cure_for=self.cure_for,
        )
