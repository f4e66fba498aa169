"""Recorded history, for `replay`: the rows that the station would have polled."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from models.errors import InputError, name_some
from service.config.tags import TagConfig
from service.files.series.layouts import SeriesReader, Source
from service.files.series.long import LongTable
from service.files.series.merging import Merger
from service.files.series.naming import EMPTY
from service.files.series.polling import Poller
from service.files.series.sorting import Sorter
from service.files.series.wide import WideTable
from service.files.tables.dates import given_start
from service.files.tables.local_time import RepeatedTime, Timeline, seconds_since_1970, time_zone
from service.files.tables.options import NO_OPTIONS, TableOptions
from service.files.tables.table import table_name
from service.files.tables.times import Moment
from service.files.warnings import Warn, say_nothing
from service.replay.history_tags import TagNaming, TagSeries

_USUAL_CYCLE = 60.0  # s
_NO_DATE = "1970-01-01"  # where times count from a start that nobody names
_LONGEST_ELAPSED = 100 * 366 * 86400.0  # s; far more would run off the calendar


class HistoryRow(NamedTuple):
    time: float  # s since 1970
    samples: dict[str, float | None]  # SI. No entry where there is no sample; None for a failed reading


def read_history(
    paths: Path | Sequence[Path],
    tags: Mapping[str, TagConfig],
    zone: ZoneInfo,
    options: TableOptions = NO_OPTIONS,
    required: Collection[str] = (),
    *,
    cycle: float = _USUAL_CYCLE,
    warn: Warn = say_nothing,
) -> Iterator[HistoryRow]:
    """Oldest first. `required` tags must be in some file.

    One table with one time column is streamed: from a pipe, each row is yielded before the next is read.
    """
    history = _History(tags, time_zone(options.timezone) if options.timezone else zone, options, required, warn)
    return history.rows([paths] if isinstance(paths, Path) else paths, cycle)


class _History:
    def __init__(
        self,
        tags: Mapping[str, TagConfig],
        zone: ZoneInfo,
        options: TableOptions,
        required: Collection[str],
        warn: Warn,
    ) -> None:
        self._tags = list(tags)
        self._zone = zone
        self._options = options
        self._required = required
        self._warn = warn
        self._naming = TagNaming(tags)
        self._reader = SeriesReader(
            naming=self._naming,
            wanted="a time and a tag",
            example=",".join(["time", *islice(required or tags, 4)]),
            warn=warn,
            cure_for=self._cure_for_header,
            zone=zone,
        )
        self._found: set[str] = set()
        self._names: dict[str, None] = {}  # that the files have
        self._start: float | None = None

    def rows(self, paths: Sequence[Path], cycle: float) -> Iterator[HistoryRow]:
        sources = self._reader.sources(paths, self._options)
        with Sorter() as sorter:
            merger = Merger(sorter, self._tags, self._warn, keeps_empty=not self._options.on_change)
            for source in sources:
                with self._reader.open(source) as table:
                    if isinstance(table, WideTable) and len(sources) == 1:
                        self._note(source, table)
                        self._check_required(place=table.table.header_place)
                        if table.has_one_time and not table.is_newest_first():
                            yield from self._streamed(table)
                            return
                    merger.add(table_name(*source), table.samples(self._seconds))
                    self._note(source, table)
            files = name_some(table_name(*source) for source in sources)
            self._check_required(file=files)
            merger.warn_of_overlap()
            yield from self._polled(sorter, cycle, files)

    def _streamed(self, table: WideTable[TagSeries]) -> Iterator[HistoryRow]:
        timeline = Timeline(self._zone)
        last = -math.inf
        samples: dict[str, float | None] = {}
        has_warned = False
        for number, moment, values, _ in table.rows():
            try:
                time = timeline.seconds(moment) if isinstance(moment, datetime) else self._from_start(moment)
                if time < last:
                    cure = "Sort the rows by time. If the clocks changed, name the time zone with --timezone."
                    raise InputError(f"the time goes back by {last - time:g} s", cure=cure)
            except InputError as error:
                raise error.located(place=f"row {number}") from None
            at_same_time = samples if time == last else {}
            last = time
            samples = dict(samples) if self._options.on_change else {}
            for series, value in values:
                if value != EMPTY:
                    samples[series.tag] = None if value is None else series.to_si(value)
            if (
                at_same_time
                and not has_warned
                and any(at_same_time.get(tag, new) != new for tag, new in samples.items())
            ):
                has_warned = True
                self._warn(
                    f"Row {number} has the time of the row above, with other values, and both are used. "
                    "If the table holds several sites, keep one site's rows."
                )
            yield HistoryRow(time, samples)
        if last == -math.inf:
            raise _no_rows()

    def _polled(self, sorter: Sorter, cycle: float, files: str) -> Iterator[HistoryRow]:
        poller = Poller(self._tags, cycle)
        is_empty = True
        for time, samples in poller.rows(sorter.blocks()):
            is_empty = False
            yield HistoryRow(time, samples)
        if is_empty:
            raise _no_rows().located(files)
        if poller.first_conflict:
            tag, time = poller.first_conflict
            stamp = datetime.fromtimestamp(time, self._zone).isoformat()
            self._warn(
                f"A tag has two values for one time, in {poller.conflicts} places; the first is {tag} at {stamp}. "
                "The value that comes later in the input is used."
            )

    def _seconds(self, moment: Moment) -> float | RepeatedTime:
        return seconds_since_1970(moment, self._zone) if isinstance(moment, datetime) else self._from_start(moment)

    def _from_start(self, seconds: float) -> float:
        if abs(seconds) > _LONGEST_ELAPSED:
            raise InputError("the time is over the limit of 100 years from the start", cure="Check its unit.")
        if self._start is None:
            self._start = Timeline(self._zone).seconds(given_start(self._options.start or _NO_DATE))
            if not self._options.start:
                self._warn(f"The history has no dates, so it starts on {_NO_DATE} at 0:00. Give --start to place it.")
        return self._start + seconds

    def _note(self, source: Source, table: WideTable[TagSeries] | LongTable[TagSeries]) -> None:
        self._found.update(series.tag for series in table.series)
        self._names.update(dict.fromkeys(table.names))
        if not table.series and table.names:
            self._reader.warn_of(source, f"It holds none of the tags, only {name_some(table.names)}.")

    def _check_required(self, file: str = "", place: str = "") -> None:
        missing = [tag for tag in self._required if tag not in self._found]
        if self._names and (missing or not self._found):
            raise self._naming.missing_error(missing or self._tags, list(self._names)).located(file, place)

    def _cure_for_header(self, headings: list[str]) -> str:
        """Empty where a tag is there, and so it is the time that is missing."""
        if self._naming.finds_any(headings):
            return ""
        return self._naming.cure_for(self._required or self._tags, headings)


def _no_rows() -> InputError:
    return InputError("there are no rows below the header", cure="Check the export.")
