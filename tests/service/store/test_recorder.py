import sqlite3
from contextlib import closing

import pytest

from models.errors import InputError
from service.clock import Clock
from service.config.storage import StorageConfig
from service.events import Event
from service.store.database import FILE_NAME, StorageError, Store
from service.store.journal import EventFilter
from service.store.recorder import Recorder
from tests.support.waiting import wait_until


def recording(folder):
    return Recorder(folder, StorageConfig(batch="1 h"), Clock())


def stored_flows(recorder):
    return recorder.read(lambda store: [value for _, value in store.samples.rows("flow")], None)


def kinds(recorder):
    return [event.kind for event in recorder.events(10)]


def test_rows_wait_for_the_batch_and_a_clean_stop_writes_them(tmp_path):
    with recording(tmp_path) as recorder:
        recorder.flush().result(30)
        recorder.add_samples(Clock().now(), {"flow": 0.5})
        recorder.save_state("zone", "tags", [1, 2])
        assert stored_flows(recorder) == []
    with recording(tmp_path) as recorder:
        assert (stored_flows(recorder), recorder.load_state("zone", "tags")) == ([0.5], [1, 2])
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as plain:
        assert plain.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_event_ids_keep_rising_across_a_restart_and_a_clock_set_back(tmp_path):
    now = Clock().now()
    with recording(tmp_path) as recorder:
        recorder.add_event(Event(now, "first", "", actor="day shift"))
    with recording(tmp_path) as recorder:
        recorder.add_event(Event(now - 3600, "second", ""))
        assert kinds(recorder) == ["second", "first"]
        assert [event.kind for event in recorder.events(10, EventFilter(audit_only=True))] == ["first"]
        assert [event.kind for event in recorder.events(10, EventFilter(before=recorder.events(1)[0].id))] == ["first"]


def test_a_failing_disk_is_named_and_what_waited_is_written_when_it_returns(tmp_path):
    data = tmp_path / "data"
    data.write_text("a file where the folder should be")
    with recording(data) as recorder:
        recorder.add_samples(Clock().now(), {"flow": 0.5})
        with pytest.raises(StorageError):
            recorder.flush().result(30)
        assert recorder.problem
        assert kinds(recorder) == ["storage_failed"]
        data.unlink()
        wait_until(lambda: kinds(recorder) == ["storage_recovered", "storage_failed"])
        assert (recorder.problem, stored_flows(recorder)) == (None, [0.5])


def test_a_file_that_is_no_database_is_set_aside_whole(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"junk" * 5000)
    with recording(tmp_path) as recorder:
        recorder.flush().result(30)
        assert kinds(recorder) == ["storage_damaged"]
    assert [path.read_bytes() for path in tmp_path.glob("farpoint-damaged-*.db")] == [b"junk" * 5000]


def test_damage_deep_in_the_file_is_found_and_the_learned_state_is_saved_from_it(tmp_path):
    with Store.create(tmp_path) as store, store.transaction():
        store.state.save("zone", "tags", {"resistance": 2.0})
        store.samples.add("flow", [(Clock().now() - t, 1.0) for t in range(20_000)])
    with (tmp_path / FILE_NAME).open("r+b") as file:
        file.seek(4096 * 40)
        file.write(b"\xff" * 4096 * 3)
    with recording(tmp_path) as recorder:
        wait_until(lambda: recorder.flush().exception(30) is None and "storage_damaged" in kinds(recorder))
        recorder.flush().result(30)
        assert recorder.load_state("zone", "tags") == {"resistance": 2.0}
        assert recorder.read(Store.is_sound, False)
    assert len(list(tmp_path.glob("farpoint-damaged-*.db"))) == 1


def test_a_database_from_a_later_release_is_refused_and_left_alone(tmp_path):
    with Store.create(tmp_path) as store:
        store.connection.execute("PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match=r"farpoint\.db: the database has format 99.*Upgrade"), recording(tmp_path):
        pass
    assert (tmp_path / FILE_NAME).read_bytes() == before
