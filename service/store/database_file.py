"""The database as a file: one owner at a time, backup, restore, and setting aside a damaged one."""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from models.errors import InputError
from service.store import schema
from service.store.database import FILE_NAME, Store, is_corruption

_SIDE_FILES = ("-wal", "-shm")
_SALVAGED_TABLES = ("state", "records", "events")  # small, and not to be measured again


@contextmanager
def exclusive(data_dir: Path) -> Iterator[None]:
    """Locks the folder itself, which works on a read-only disk. The lock dies with the process."""
    data_dir.mkdir(parents=True, exist_ok=True)
    handle = os.open(data_dir, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            cure = "Stop it first, or give this one its own data_dir."
            raise InputError("another Farpoint is using this data directory", file=data_dir, cure=cure) from None
        yield
    finally:
        os.close(handle)


def set_aside(data_dir: Path, label: str) -> Path:
    """Rename the database, with its log, so that a new one can take its place. Nothing is deleted."""
    stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = (data_dir / f"farpoint-{label}-{stamp}{f'-{n}' if n else ''}.db" for n in count())
    target = next(name for name in names if not name.exists())
    for suffix in (*_SIDE_FILES, ""):
        with suppress(FileNotFoundError):
            (data_dir / (FILE_NAME + suffix)).rename(f"{target}{suffix}")
    return target


def salvage(damaged: Path, store: Store) -> None:
    """Copy what can still be read of the learned state, the records and the events."""
    with suppress(sqlite3.Error), Store(damaged, "mode=ro") as source, store.transaction():
        for table in _SALVAGED_TABLES:
            with suppress(sqlite3.Error):
                rows = source.connection.execute(f"SELECT * FROM {table}")
                columns = [description[0] for description in rows.description]  # an older format has fewer
                marks = ", ".join("?" * len(columns))
                insert = f"INSERT OR IGNORE INTO {table} ({', '.join(columns)}) VALUES ({marks})"
                for row in rows:
                    store.connection.execute(insert, row)
    store.state.drop_damaged()


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """For commands: SQLite's refusals as errors that name the file and the cure."""
    try:
        yield
    except InputError as error:
        raise error.located(path) from None
    except sqlite3.Error as error:
        cure = (
            "Use a file made by `farpoint backup`."
            if is_corruption(error)
            else "Check the path, its permissions and the free space."
        )
        raise InputError(str(error), file=path, cure=cure) from None


@contextmanager
def existing(data_dir: Path) -> Iterator[Store]:
    """For commands: the station's database, which the service may be using."""
    with explained(data_dir / FILE_NAME):
        if not (data_dir / FILE_NAME).exists():
            raise InputError("there is no database yet", cure="Run the service first, or check data_dir.")
        with Store.open(data_dir) as store:
            schema.version_of(store.connection)
            yield store


def backup(data_dir: Path, target: Path) -> None:
    """A consistent copy in one file, safe while the service runs."""
    if target.exists():
        raise InputError("this file exists", file=target, cure="Choose a new name; a backup never overwrites.")
    with existing(data_dir) as store, explained(target):
        _copy(store, target)


def restore(source: Path, data_dir: Path) -> Path | None:
    """Returns where the database that was there has been set aside."""
    with exclusive(data_dir), explained(source), Store(source, "mode=ro") as store:
        if not schema.version_of(store.connection) or not store.is_sound():
            raise InputError("this backup is empty or damaged", cure="Use another backup.")
        incoming = data_dir / "incoming.db"
        _copy(store, incoming)
        replaced = set_aside(data_dir, "replaced") if (data_dir / FILE_NAME).exists() else None
        for suffix in _SIDE_FILES:  # a log without its database would be replayed into the restored one
            (data_dir / (FILE_NAME + suffix)).unlink(missing_ok=True)
        incoming.rename(data_dir / FILE_NAME)
        return replaced


def _copy(store: Store, target: Path) -> None:
    partial = target.with_name(target.name + ".partial")
    try:
        with closing(sqlite3.connect(partial)) as copy:
            store.connection.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
        partial.rename(target)
    finally:
        partial.unlink(missing_ok=True)
