"""The worker publishes no solution that is false, and passes on what is doubtful in its file."""

import pytest

from service.results.hydraulics import HydraulicState
from service.results.latest import LatestResults
from service.results.messages import StageEnded
from service.store.database import Store
from service.store.latest import Result
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.runner import Runner
from tests.support.line_station import CONFIG, MONDAY, line_station
from tests.support.small_networks import VALVE_LINE, far_pressure, hazen_williams_loss

FAR = 3  # its index


def run_once(folder, network):
    """The state that is published, or None; and the stage's error."""
    config = line_station(folder, network, CONFIG[: CONFIG.index("inflow =")])
    Store.create(config.data_dir).close()
    messages, results = [], LatestResults()
    Runner(config, messages.append, (HydraulicsStage,)).run(MONDAY)
    for message in messages:
        if isinstance(message, Result):
            results.put(message)
    errors = {message.name: message.error for message in messages if isinstance(message, StageEnded)}
    latest = results.get(HydraulicState)
    return latest and latest.document, errors["hydraulics"]


def test_a_sustaining_valve_that_cannot_hold_is_open(tmp_path):
    state, _ = run_once(tmp_path, VALVE_LINE.replace("PRV 50", "PSV 99.995") + "[TAGS]\nNODE gone east")
    outlet = 100 - hazen_williams_loss(0.01, 100, 0.3, 120)
    assert state.pressure_m[FAR] == pytest.approx(far_pressure(outlet, 0.005), abs=0.01)
    assert any("taken as fully open" in warning for warning in state.warnings)
    assert any("NODE gone east" in warning for warning in state.warnings)


def test_a_solution_that_cannot_be_mended_is_not_published(tmp_path):
    state, error = run_once(tmp_path, VALVE_LINE.replace("PRV 50", "FCV 0"))
    assert state is None
    assert 'the valve "valve" lets through less water than' in error
