"""The worker's calibration over a real store, on a line whose pressures are worked out by hand."""

import random

import pytest

from models.errors import InputError
from service.results.calibration import HISTORY_RECORDS, CalibrationSummary, Identify, Release, RollBack
from service.store.database import Store
from service.worker.calibration import saved_state
from service.worker.calibration.stage import CalibrationStage
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.leaks.stage import LeakStage
from service.worker.shared import KnownFaults
from tests.support.line_station import MONDAY
from tests.support.quality_station import quality_config, quality_worker
from tests.support.small_networks import VALVE_LINE, hazen_williams_loss
from tests.support.symmetry import layout_only, symmetric_days, two_loops

HOUR = 3600
STAGES = (HydraulicsStage, CalibrationStage)
SETTINGS = 'inflow = "flow"\nvalves = { valve = "outlet" }\npressures = { far = "far", middle = "middle" }\n'


def record(worker, hour, first, second):
    """An hour of samples, with these as the two pipes' true roughness; then a run."""
    noise, rows = random.Random(hour), {"flow": [], "outlet": [], "middle": [], "far": []}
    for time in range(int(MONDAY) + hour * HOUR + 60, int(MONDAY) + (hour + 1) * HOUR + 1, 60):
        flow = noise.uniform(0.01, 0.035)
        middle = 45 - hazen_williams_loss(flow, 1000, 0.2, first)
        far = middle - 5 - hazen_williams_loss(flow / 2, 1000, 0.15, second)
        for tag, value in zip(rows, (flow, 50, middle + noise.gauss(0, 0.05), far + noise.gauss(0, 0.05)), strict=True):
            rows[tag].append((time, value))
    for tag, samples in rows.items():
        worker.add_samples(tag, samples)
    worker.runner.run(MONDAY + (hour + 1) * HOUR)
    return worker.document(CalibrationSummary)


def roughness(worker):
    return worker.runner.model.network.roughness[1:3].tolist()


def assert_is_true_roughness(worker):
    """The meter gives the first pipe's flow. The second's depends on how the two customers share it."""
    assert roughness(worker) == [pytest.approx(90, rel=0.015), pytest.approx(135, rel=0.04)]
    intervals = {it.name: (it.low, it.high) for it in worker.document(CalibrationSummary).parameters}
    assert intervals["200 mm"][0] < 90 < intervals["200 mm"][1]
    assert intervals["150 mm"][0] < 135 < intervals["150 mm"][1]


@pytest.fixture
def config(tmp_path):
    return quality_config(tmp_path, VALVE_LINE, SETTINGS, 'middle = { unit = "m" }')


def test_it_adopts_the_truth_and_carries_its_certainty_through_a_restart(config):
    with quality_worker(config, STAGES) as worker:
        first = record(worker, 0, 90, 135)
        assert first.last_trial.adopted
        assert_is_true_roughness(worker)
        for hour in range(1, 5):
            record(worker, hour, 90, 135)
        before = worker.runner.model.calibrated.belief
    with quality_worker(config, STAGES) as worker, Store.open(config.data_dir) as store:
        worker.runner.load(MONDAY + 5 * HOUR)
        restored = saved_state.load(store.state, worker.runner.model.errors).belief
        assert (restored.mean, restored.deviations) == (pytest.approx(before.mean), pytest.approx(before.deviations))
        later = record(worker, 5, 90, 135)
        assert_is_true_roughness(worker)
        # What limits roughness is the doubt about demand, which more of the same readings cannot lessen.
        assert later.parameters[0].high - later.parameters[0].low > 20


def test_a_model_that_is_right_already_is_left_alone(config):
    with quality_worker(config, STAGES) as worker:
        summary = record(worker, 2, 120, 120)
        assert (summary.last_trial.adopted, summary.in_use, roughness(worker)) == (False, None, [120, 120])


def test_a_known_leak_counts_at_moments_when_the_worker_was_not_running(config):
    with quality_worker(config, STAGES) as worker:
        worker.runner.load(MONDAY)
        model, leak = worker.runner.model, 0.008
        LeakStage(model).share(KnownFaults(MONDAY, {model.original.node("far"): leak}))
        for minute in range(1, 61):
            used = 0.01 + 0.0004 * minute
            middle = 45 - hazen_williams_loss(used + leak, 1000, 0.2, 120)
            far = middle - 5 - hazen_williams_loss(used / 2 + leak, 1000, 0.15, 120)
            for tag, value in {"flow": used + leak, "outlet": 50, "middle": middle, "far": far}.items():
                worker.add_samples(tag, [(MONDAY + 60 * minute, value)])
        worker.runner.run(MONDAY + HOUR)
        estimates = [it.estimate for it in worker.document(CalibrationSummary).parameters]
        assert estimates == pytest.approx([120] * len(estimates), rel=0.005)
        assert abs(model.errors.corrections(model.calibrated.belief.mean).leakage).sum() < 0.02 * leak


def test_a_rollback_holds_until_it_is_released(config):
    with quality_worker(config, STAGES) as worker:
        adopted = record(worker, 0, 90, 135).in_use
        assert worker.runner.answer(MONDAY + HOUR, RollBack(None))
        assert (record(worker, 1, 90, 135).held, roughness(worker)) == (True, [120, 120])
        assert not worker.runner.answer(MONDAY + 2 * HOUR, RollBack(adopted + 99))
        worker.runner.answer(MONDAY + 2 * HOUR, Release())
        assert record(worker, 2, 90, 135).in_use == adopted + 1
        worker.runner.answer(MONDAY + 3 * HOUR, RollBack(adopted))
        assert worker.document(CalibrationSummary).in_use == adopted
    with Store.open(config.data_dir) as store:
        assert len(store.records.newest(HISTORY_RECORDS)) == 2


def test_the_symmetry_method_runs_on_one_hour_of_the_stored_days(tmp_path):
    system, means = two_loops()
    tags = "".join(f'p{node} = {{ unit = "m" }}\n' for node in range(1, 7))
    sensors = ", ".join(f'{node} = "p{node}"' for node in range(1, 7))
    config = quality_config(
        tmp_path, layout_only(system), f'inflow = "flow"\npressures = {{ {sensors} }}\ncalibration.fit = []', tags
    )
    with quality_worker(config, STAGES) as worker:
        for reading in symmetric_days(system, means, 0.3, 1, 5, with_exponents=False)[0]:
            worker.add_samples(
                "flow" if reading.id == "*" else f"p{reading.id}", [(MONDAY + reading.time + 8 * HOUR, reading.value)]
            )
        worker.runner.run(now := MONDAY + 27 * 24 * HOUR)
        report = worker.runner.answer(now, Identify(8.0, 27, fit_exponents=False))
        with pytest.raises(InputError, match="heads are missing"):
            worker.runner.answer(now, Identify(15.0, 27, fit_exponents=False))
    assert [pipe.coefficient for pipe in report.pipes] == pytest.approx(system.coefficient, rel=0.001)
