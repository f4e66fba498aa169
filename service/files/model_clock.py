"""Where the times of readings fall on a model's clock."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from models.clock import DAY, WEEK, model_time
from models.epanet.codes import Count, TimeValue
from models.errors import InputError
from models.limits import LONGEST_RUN
from models.network import Network
from service.files.tables.dates import given_start
from service.files.tables.local_time import time_zone
from service.files.tables.options import TableOptions
from service.files.warnings import Warn


def model_times(
    places: Mapping[datetime | float, tuple[str, int]], network: Network, options: TableOptions, warn: Warn
) -> dict[datetime | float, float]:
    """Seconds from the model's start for each time. They come in the files' order, each with its file and row.

    Dated readings go by the local clock, as demand does, so that a clock change does not shift the patterns.
    """
    zone = time_zone(options.timezone) if options.timezone else None
    local = {time: _on_the_wall(time, zone) for time in places if isinstance(time, datetime)}
    seconds: dict[datetime | float, float] = {time: time for time in places if not isinstance(time, datetime)}

    def refusal(time: datetime | float, problem: str, cure: str) -> InputError:
        file, row = places[time]
        return InputError(problem, cure=cure, file=file, place=f"row {row}")

    if local and seconds:
        first_is_dated = next(iter(places)) in local
        cure = (
            'Use dates throughout, or hours throughout. If the numbers are not hours, head the column like "time (s)".'
        )
        other = next(iter(seconds)) if first_is_dated else next(iter(local))
        raise refusal(other, "the times mix dates with hours from the start", cure)
    if local and zone is None:
        _warn_of_offsets({places[time][0]: time for time in local}.values(), warn)
    if local:
        given = _on_the_wall(given_start(options.start), zone) if options.start else None
        start = given or _start_before(min(local.values()), network)
        seconds = {time: (moment - start).total_seconds() for time, moment in local.items()}
    for time, elapsed in seconds.items():
        if elapsed < 0:
            cure = "Remove the row, or give an earlier --start." if local else "Count hours from 0."
            raise refusal(time, "the time is before the model's start", cure)
        if elapsed > LONGEST_RUN:
            problem = (
                f"the time is {elapsed / 3600:,.0f} h into the model's run, and the limit is {LONGEST_RUN // 3600:,} h"
            )
            raise refusal(time, problem, "Check this time and the earliest one, and the unit of the column.")
    return seconds


def _warn_of_offsets(last_of_each_file: Iterable[datetime], warn: Warn) -> None:
    """One offset other than UTC is most likely the network's own."""
    names = {moment.tzname() or "local time" for moment in last_of_each_file}
    if len(names) > 1 or "UTC" in names:
        warn(
            f"The times are in {' and '.join(sorted(names))}, and are put on the model's clock as they are written. "
            "To convert them, give the network's time zone with --timezone."
        )


def _on_the_wall(moment: datetime, zone: ZoneInfo | None) -> datetime:
    return (moment.astimezone(zone) if zone and moment.tzinfo else moment).replace(tzinfo=None)


def _start_before(first: datetime, network: Network) -> datetime:
    """The last time that the clock showed the file's start time: on a Monday, if a pattern is weekly."""
    with network.open() as project:
        step, start_clock = project.time(TimeValue.PATTERN_STEP), project.time(TimeValue.START_CLOCK)
        lengths = [step * len(project.pattern(number + 1)) for number in range(project.count(Count.PATTERNS))]
    period = WEEK if any(length % WEEK == 0 for length in lengths) else DAY
    return first.replace(microsecond=0) - timedelta(seconds=model_time(first, start_clock) % period)
