"""What is kept only in its latest form: saved state and the model's results. Both are compressed JSON."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

_QUICK = 1  # zlib level


class State:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def save(self, key: str, identity: str, value: object) -> None:
        body = zlib.compress(json.dumps(value).encode(), _QUICK)
        self._connection.execute("INSERT OR REPLACE INTO state VALUES (?, ?, ?)", (key, identity, body))

    def load(self, key: str, identity: str) -> Any:
        """None unless it was saved with the same `identity`: a text that says what the state was learned from."""
        query = "SELECT body FROM state WHERE key = ? AND identity = ?"
        row = self._connection.execute(query, (key, identity)).fetchone()
        return json.loads(_inflate(row[0])) if row else None

    def set_aside(self, key: str) -> None:
        """Keeps a value that cannot be decoded under another key, where the next save does not replace it."""
        self._connection.execute("UPDATE OR REPLACE state SET key = ? WHERE key = ?", (f"unreadable {key}", key))

    def has(self, key: str, identity: str) -> bool:
        query = "SELECT 1 FROM state WHERE key = ? AND identity = ?"
        return self._connection.execute(query, (key, identity)).fetchone() is not None

    def drop_damaged(self) -> None:
        for key, body in self._connection.execute("SELECT key, body FROM state").fetchall():
            try:
                _inflate(body)
            except sqlite3.DatabaseError:
                self._connection.execute("DELETE FROM state WHERE key = ?", (key,))


class Result(NamedTuple):
    kind: str
    network: str  # the fingerprint of the file that it was computed on
    time: float
    body: bytes  # JSON


class Results:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def save(self, result: Result) -> None:
        packed = result._replace(body=zlib.compress(result.body, _QUICK))
        self._connection.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?)", packed)

    def load(self) -> Iterator[Result]:
        for kind, network, time, body in self._connection.execute("SELECT kind, network, time, body FROM results"):
            yield Result(kind, network, time, _inflate(body))


def _inflate(body: bytes) -> bytes:
    """SQLite has no checksums, so zlib's is what finds damage inside a value."""
    try:
        return zlib.decompress(body)
    except (zlib.error, TypeError):
        error = sqlite3.DatabaseError("a stored value is damaged")
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error from None
