"""Values over time: the tags' samples and the zones' decisions, raw at first and then as means."""

import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import Any, NamedTuple

MEAN_SPAN = 900  # s
_OWN_ROWS = "name = (SELECT id FROM names WHERE name = :name)"


class Sample(NamedTuple):
    time: float
    value: float


class DecisionRow(NamedTuple):
    """What a zone saw and decided in one cycle, in SI units. End-point values are the governing one's."""

    time: float
    mode: str
    setpoint: float | None = None
    target: float | None = None
    margin: float | None = None
    flow: float | None = None
    outlet_pressure: float | None = None
    end_pressure: float | None = None
    predicted_end_pressure: float | None = None
    resistance: float | None = None
    pressure_shed: float | None = None
    leakage_saved: float | None = None  # m³/s


class Series:
    """One table of rows by name and time. Its rows are plain tuples in the order of `columns`, time first."""

    def __init__(self, connection: sqlite3.Connection, table: str, columns: tuple[str, ...]) -> None:
        self._connection, self._table, self._columns = connection, table, ", ".join(columns)
        self._marks = ", ".join("?" * len(columns))
        # With max(time) in the query, SQLite takes a bare column from that row: a span has its last mode.
        self._means = ", ".join(name if name == "mode" else f"avg({name})" for name in columns[1:])

    def add(self, name: str, rows: Iterable[tuple[Any, ...]]) -> None:
        self._insert(name, 0, rows, "REPLACE")

    def add_late(self, name: str, samples: Sequence[Sample], now: float, keep_raw: float) -> None:
        """Samples from any time in the past, which also reach the means of their spans.

        Where raw rows are no longer kept, they give a mean to a span that has none, and leave the others as they are.
        """
        raw_from = max(span_start(now - keep_raw), self._end_of_deleted_raw(name))
        if recent := [sample for sample in samples if sample.time >= raw_from]:
            self.add(name, recent)
        first_changed = min((sample.time for sample in recent), default=now)
        self.summarise(name, min(first_changed, self.unsummarised_from(name, now)), now)
        spans: dict[float, dict[float, float]] = {}
        for time, value in samples:
            if time < raw_from:
                spans.setdefault(span_start(time), {})[time] = value
        self._insert(name, MEAN_SPAN, ((start, fmean(values.values())) for start, values in spans.items()), "IGNORE")

    def names(self) -> list[str]:
        query = f"SELECT name FROM names WHERE EXISTS (SELECT 1 FROM {self._table} WHERE name = names.id) ORDER BY id"
        return [name for (name,) in self._connection.execute(query)]

    def rows(self, name: str, start: float = -math.inf, end: float = math.inf) -> Iterator[tuple[Any, ...]]:
        """From `start` to `end` inclusive, as fine as they are kept: means, then raw rows from where those begin."""
        first_raw = self._edge("min", name, 0, math.inf)
        yield from self._select(name, MEAN_SPAN, start, min(end, first_raw - MEAN_SPAN))
        yield from self._select(name, 0, start, end)

    def raw_rows(self, name: str, start: float, end: float) -> Iterator[tuple[Any, ...]]:
        return self._select(name, 0, start, end)

    def latest(self, name: str, start: float, end: float) -> tuple[Any, ...] | None:
        """The last row from `start` to `end`."""
        for span in (0, MEAN_SPAN):
            if row := self._select(name, span, start, end, "DESC LIMIT 1").fetchone():
                return tuple(row)
        return None

    def latest_within(self, name: str, start: float, end: float, low: float, high: float) -> tuple[Any, ...] | None:
        """The last sample from `start` to `end` whose value is from `low` to `high`."""
        query = f"""SELECT time, value FROM {self._table} WHERE {_OWN_ROWS} AND span = :span
            AND time >= :start AND time <= :end AND value >= :low AND value <= :high ORDER BY time DESC LIMIT 1"""
        for span in (0, MEAN_SPAN):
            values = {"name": name, "span": span, "start": start, "end": end, "low": low, "high": high}
            if row := self._connection.execute(query, values).fetchone():
                return tuple(row)
        return None

    def means(self, name: str, start: float, end: float, step: float) -> list[tuple[Any, ...]]:
        """A mean for each `step` seconds that holds data, stamped with the step's start."""
        if step >= MEAN_SPAN:
            border = self._edge("max", name, MEAN_SPAN, -math.inf) + MEAN_SPAN
        else:
            border = self._edge("min", name, 0, math.inf)
        within = f"SELECT * FROM {self._table} WHERE {_OWN_ROWS} AND span ="
        query = f"""
            SELECT max(time), CAST(time / :step AS INTEGER) * :step AS stamp, {self._means} FROM (
                {within} {MEAN_SPAN} AND time >= :start AND time <= min(:end, :border - {MEAN_SPAN})
                UNION ALL {within} 0 AND time >= max(:start, :border) AND time <= :end
            ) GROUP BY stamp ORDER BY stamp"""
        values = {"name": name, "start": start, "end": end, "step": float(step), "border": border}
        return [row[1:] for row in self._connection.execute(query, values)]

    def summarise(self, name: str, start: float, end: float) -> None:
        """Store the means of the spans from the one that holds `start` to the last that is over by `end`."""
        self._connection.execute(
            f"""INSERT OR REPLACE INTO {self._table} (name, span, {self._columns})
            WITH spans (name, last, {self._columns}) AS (
                SELECT name, max(time), CAST(time / {MEAN_SPAN} AS INTEGER) * {MEAN_SPAN} AS stamp, {self._means}
                FROM {self._table} WHERE {_OWN_ROWS} AND span = 0 AND time >= :start AND time < :end GROUP BY stamp
            ) SELECT name, {MEAN_SPAN}, {self._columns} FROM spans""",
            {"name": name, "start": span_start(start), "end": span_start(end)},
        )

    def unsummarised_from(self, name: str, now: float) -> float:
        """Where the means end. Means from the future, left by a clock that was set back, do not count."""
        last = self._select(name, MEAN_SPAN, -math.inf, now, "DESC LIMIT 1").fetchone()
        return float(last[0] + MEAN_SPAN) if last else 0.0

    def oldest(self, name: str, span: int) -> float:
        return self._edge("min", name, span, math.inf)

    def delete(self, name: str, span: int, before: float) -> None:
        query = f"DELETE FROM {self._table} WHERE {_OWN_ROWS} AND span = :span AND time < :before"
        self._connection.execute(query, {"name": name, "span": span, "before": before})

    def _insert(self, name: str, span: int, rows: Iterable[tuple[Any, ...]], on_conflict: str) -> None:
        self._connection.execute("INSERT OR IGNORE INTO names (name) VALUES (?)", (name,))
        (number,) = self._connection.execute("SELECT id FROM names WHERE name = ?", (name,)).fetchone()
        insert = (
            f"INSERT OR {on_conflict} INTO {self._table} (name, span, {self._columns}) VALUES (?, ?, {self._marks})"
        )
        self._connection.executemany(insert, ((number, span, *row) for row in rows))

    def _end_of_deleted_raw(self, name: str) -> float:
        """The end of the last span that is left only as a mean, as the size limit may leave a recent one."""
        first_raw = self._edge("min", name, 0, math.inf)
        last = self._select(name, MEAN_SPAN, -math.inf, first_raw - MEAN_SPAN, "DESC LIMIT 1").fetchone()
        return float(last[0] + MEAN_SPAN) if last else -math.inf

    def _edge(self, which: str, name: str, span: int, default: float) -> float:
        query = f"SELECT {which}(time) FROM {self._table} WHERE {_OWN_ROWS} AND span = :span"
        time: float | None = self._connection.execute(query, {"name": name, "span": span}).fetchone()[0]
        return default if time is None else time

    def _select(self, name: str, span: int, start: float, end: float, order: str = "") -> sqlite3.Cursor:
        query = f"""SELECT {self._columns} FROM {self._table}
            WHERE {_OWN_ROWS} AND span = :span AND time >= :start AND time <= :end ORDER BY time {order}"""
        return self._connection.execute(query, {"name": name, "span": span, "start": start, "end": end})


def span_start(time: float) -> float:
    return time // MEAN_SPAN * MEAN_SPAN
