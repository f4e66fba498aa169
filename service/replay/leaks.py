"""`leaks.csv`: a row for each leak, at the time when a crew would be sent, and another if it proves to be elsewhere."""

from datetime import datetime, tzinfo
from typing import TextIO

from service.events import Event
from service.files.tables.writer import csv_line
from service.results.latest import LatestResults
from service.results.leaks import LeakReport

FILE_NAME = "leaks.csv"
_COLUMNS = (
    "time",
    "pipe",
    "id",
    "kind",
    "started",
    "detected",
    "flow_m3_s",
    "lost_m3",
    "district",
    "only_district",
    "area_length_m",
    "area_probability",
    "area_pipes",
    "logger_node",
)


class LeakRows:
    def __init__(self, file: TextIO, results: LatestResults, zone: tzinfo) -> None:
        self._file, self._results, self._zone = file, results, zone
        file.write(csv_line(_COLUMNS))

    def take(self, event: Event) -> None:
        """The stage publishes its report before it sends the events."""
        if event.kind != "leak_located" or (report := self._results.get(LeakReport)) is None:
            return
        leak = next(it for it in report.document.leaks if it.id == event.parameters["id"])
        row = (
            self._stamp(event.time),
            leak.pipe,
            leak.id,
            leak.kind.value,
            self._stamp(leak.started_at or leak.detected_at),
            self._stamp(leak.detected_at),
            leak.flow_m3_s,
            leak.lost_m3,
            leak.district,
            str(leak.area.only_district).lower(),
            leak.area.length_m,
            leak.area.probability,
            " ".join(it.pipe for it in leak.area.pipes),
            leak.area.logger_node,
        )
        self._file.write(csv_line(row))

    def _stamp(self, time: float) -> str:
        return datetime.fromtimestamp(time, self._zone).isoformat()
