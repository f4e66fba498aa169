from contextlib import closing

import numpy as np
import pytest

from controllers.signals import Fault, Finding, Symptom
from models.clock import DAY, HOUR
from service.results.hydraulics import HydraulicState
from service.results.leaks import LeakReport
from service.station.model_feed import failed_tags
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.leaks.stage import LeakStage
from tests.support import valve_chain as chain
from tests.support.in_process import Worker
from tests.support.line_station import CONFIG, MONDAY, line_station


def recorded(folder, stages, hours, step=300.0, pushed=(), **changes):
    worker, seconds = Worker(chain.write_station(folder, pushed), stages), np.arange(0, hours * HOUR + 1, step)
    for tag, values in chain.measured(seconds).items():
        worker.add(tag, MONDAY + seconds, changes.get(tag, lambda _, sound: sound)(seconds / HOUR, values))
    return closing(worker)


def hours_of(worker):
    return worker.runner.stages[-1]._parts.detector.hours


@pytest.mark.parametrize("pushed", [(), ("n3", "n6")], ids=["polled", "pushed"])
def test_the_leak_detector_gets_neither_a_code_nor_a_failed_sensor_even_after_a_restart(tmp_path, pushed):
    with recorded(tmp_path, (LeakStage,), 8, pushed=pushed, n3=lambda h, p: np.where(h < 3, 9999, p)) as worker:
        worker.run(MONDAY + 2 * HOUR, failed=["n6"])
        worker.run(MONDAY + 4 * HOUR)
        worker.restart()
        worker.run(MONDAY + 8 * HOUR)
        differences = np.array([hour.difference for hour in hours_of(worker)])
        assert np.flatnonzero(np.isnan(differences[:, 2])).tolist() == [0, 1, 2]
        assert np.flatnonzero(np.isnan(differences[:, 4])).tolist() == [1, 2, 3]
        assert np.nanmax(np.abs(differences[:, :5])) < 2


@pytest.mark.parametrize("flow", [0.002, 0.007, 0.014])
def test_the_leak_detector_and_the_estimator_read_a_pulse_meter_alike(tmp_path, flow):
    def counted(hours, _):
        return np.diff(np.floor(flow * HOUR * hours), prepend=0) / 60

    stages = (HydraulicsStage, LeakStage)
    with recorded(tmp_path, stages, 6, 60.0, inflow=counted, meter=lambda _, sound: 0 * sound + flow / 2) as worker:
        worker.run(MONDAY + 6 * HOUR)
        assert worker.runner.model.estimate.state.measured[-1] == pytest.approx(flow, rel=0.15)
        assert [hour.inputs[-2] for hour in hours_of(worker)[2:]] == pytest.approx([flow] * 4, rel=0.1)


def test_a_first_start_takes_all_the_stored_days_of_a_pushed_logger(tmp_path):
    with recorded(tmp_path, (LeakStage,), 60, 900.0, pushed=["n3"]) as worker:
        worker.run(MONDAY + 60 * HOUR)
        assert worker.document(LeakReport).hours_learned == 60
        assert all(np.isfinite(hour.difference[2]) for hour in hours_of(worker))


def test_a_long_gap_in_a_valves_tag_repeats_the_last_day_that_was_seen(tmp_path):
    def on_a_timer(hours, _):
        return np.select([hours >= 24, hours < 6], [np.nan, 30.0], 45.0)

    silent = dict.fromkeys(chain.LOGGERS, lambda _, sound: np.nan * sound)
    with recorded(tmp_path, (HydraulicsStage,), 24, outlet=on_a_timer, **silent) as worker:
        for time, expected in ((DAY + HOUR, 45), (3 * DAY + 3 * HOUR, 30), (3 * DAY + 12 * HOUR, 45), (20 * DAY, 50)):
            worker.run(MONDAY + time)
            state = worker.document(HydraulicState)
            assert state.pressure_m[worker.runner.model.original.node("out")] == pytest.approx(expected, abs=0.01)
            assert "outlet" in state.missing_tags


@pytest.mark.parametrize(
    ("finding", "tags"),
    [
        (Finding(Fault.END_SENSOR, "far", Symptom.FROZEN), {"far"}),
        (Finding(Fault.OUTLET_SENSOR, "outlet", Symptom.DEAD), {"outlet"}),
        (Finding(Fault.INLET_SENSOR, symptom=Symptom.DEAD), {"inlet"}),
        (Finding(Fault.FLOW_METER, "flow", Symptom.JUMPING), {"flow"}),
        (Finding(Fault.END_SENSOR, "far", Symptom.SILENT), set()),
        (Finding(Fault.VALVE, "outlet"), set()),
    ],
)
def test_each_kind_of_sensor_that_a_zone_has_as_failed_is_failed_for_the_model(tmp_path, finding, tags):
    text = CONFIG.replace("[tags]", '[tags]\ninlet = { unit = "m" }').replace(
        "max_rise", 'inlet_pressure = "inlet"\nmax_rise'
    )
    decision = type("Decision", (), {"findings": [finding]})
    assert failed_tags(line_station(tmp_path, config=text), {"line": decision}) == tags


def test_districts_take_the_names_that_the_configuration_gives(tmp_path):
    def run(names):
        with closing(
            Worker(chain.write_station(tmp_path, extra=f"districts = {{ {names} }}"), (HydraulicsStage,))
        ) as it:
            it.run(MONDAY)
            return it.errors.get("network") or [district.name for district in it.document(HydraulicState).districts]

    assert '"a" and "b" are one district' in run('a = "n1", b = "n2"')
    assert 'named under [model.districts]: the network has no node "n9"' in run('a = "n9"')
    assert run('"上町" = "n1", "Far end" = "n6"') == ["上町", "Far end"]
