"""The state that release 0.2.0 saved after two days of `leaking_town`, with a burst that an operator has marked."""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from service.results.calibration import CalibrationSummary
from service.results.leaks import LeakReport, LeakState, MarkLeak
from service.results.messages import WorkerUnavailable
from service.store.database import Store
from service.store.latest import State
from service.worker.calibration import saved_state
from service.worker.calibration.stage import CalibrationStage
from service.worker.leaks.stage import LeakStage
from tests.support.in_process import Worker
from tests.support.leaking_town import DAY, MONDAY, write_station

SAVED = json.loads(gzip.decompress(Path(__file__).with_name("state-0.2.json.gz").read_bytes()))
NOW = MONDAY + 2 * DAY


@pytest.fixture
def worker(tmp_path):
    with closing(Worker(write_station(tmp_path), (CalibrationStage, LeakStage))) as worker:
        for key, (identity, value) in SAVED.items():
            worker.store.state.save(key, identity, value)
        yield worker


def stored(worker, key):
    with Store.open(worker.config.data_dir) as store:
        return store.state.load(key, SAVED[key.removeprefix("unreadable ")][0])


def marks(worker):
    return [(leak.id, leak.state, leak.marked_by, leak.pipe) for leak in worker.document(LeakReport).leaks]


def test_it_opens_whole_and_is_written_again_under_the_same_keys(worker, monkeypatch):
    monkeypatch.setattr(LeakStage, "is_due", lambda *_: False)
    worker.run(NOW)
    assert worker.document(CalibrationSummary) == CalibrationSummary.model_validate(SAVED["calibration"][1]["summary"])
    model = worker.runner.model
    assert model.calibrated.belief.mean.tolist() == SAVED["calibration"][1]["errors"]["mean"]
    assert sum(model.faults.leak_flows.values()) == pytest.approx(0.007, rel=0.3)
    worker.store.connection.execute("DELETE FROM state")
    worker.runner.answer(NOW, MarkLeak(1, LeakState.FOUND, None, "night-shift"))
    assert marks(worker) == [(1, LeakState.FOUND, "night-shift", "p5-5a")]
    for key in SAVED:
        if key.startswith("leak"):
            assert stored(worker, key) == SAVED[key][1], key


def test_state_that_cannot_be_read_now_is_tried_again_and_not_overwritten(worker, monkeypatch):
    def failing(*_):
        raise sqlite3.OperationalError("disk I/O error")

    with monkeypatch.context() as patched:
        patched.setattr(State, "load", failing)
        worker.run(NOW)
        assert worker.errors == {"calibration": "disk I/O error", "leaks": "disk I/O error"}
        with pytest.raises(WorkerUnavailable):
            worker.runner.answer(NOW, MarkLeak(1, LeakState.FALSE, None, "ann"))
    assert all(stored(worker, key) == value for key, (_, value) in SAVED.items())
    worker.run(NOW + 900)
    assert not worker.errors
    assert marks(worker) == [(1, LeakState.FOUND, "night-shift", "p5-5a")]
    assert worker.document(CalibrationSummary).in_use == SAVED["calibration"][1]["summary"]["in_use"]


def test_state_that_can_never_be_decoded_is_set_aside_and_the_leaks_outlive_it(worker):
    worker.store.state.save("leak_detector", SAVED["leak_detector"][0], {"last_id": "many"})
    worker.run(NOW)
    assert not worker.errors
    assert marks(worker) == [(1, LeakState.FOUND, "night-shift", "p5-5a")]
    assert stored(worker, "unreadable leak_detector") == {"last_id": "many"}


def test_a_calibration_of_a_network_with_twin_pipes_keeps_its_roughness_and_offsets(worker, monkeypatch):
    worker.run(NOW)
    errors, whole = worker.runner.model.errors, worker.runner.model.calibrated.belief
    monkeypatch.setattr(saved_state, "_has_twin_links", lambda _: True)
    belief = saved_state.load(worker.store.state, errors).belief
    for part in (errors.parts.parameters, errors.parts.sensors):
        assert belief.mean[part] == pytest.approx(whole.mean[part])
        assert belief.deviations[part] == pytest.approx(whole.deviations[part], rel=1e-3)
    assert not belief.mean[errors.parts.friction].any()
