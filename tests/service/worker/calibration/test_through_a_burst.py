"""The demo's town, whose true roughness is known."""

from contextlib import closing

import pytest

from service.results.calibration import CalibrationSummary
from service.simulator.messages import Mishap
from service.station.model_feed import failed_tags
from service.worker.calibration.stage import CalibrationStage
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.leaks.stage import LeakStage
from service.worker.runner import Runner
from tests.support.simulated import simulated


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "quiet_hours"), [(1, 30), (2, 14)])
def test_the_roughness_intervals_hold_the_truth_through_a_burst(tmp_path, seed, quiet_hours):
    stages = [HydraulicsStage, CalibrationStage, LeakStage]
    with simulated(tmp_path, seed=seed) as station, closing(Runner(station.config, lambda _: None, stages)) as runner:
        for hour in range(quiet_hours + 24):
            if hour == quiet_hours:
                station.program.set_mishap(Mishap.BURST, is_on=True)
            for _ in range(2):
                station.run(30)
                station.recorder.flush().result()
                decisions = {name: zone.decision for name, zone in station.zones.states.items()}
                while runner.run(station.plant.time, failed_tags(station.config, decisions)):
                    pass
            if hour >= quiet_hours - 1:
                found = runner.model.published[CalibrationSummary].parameters
                for group, report in zip(runner.model.parameters.items, found, strict=True):
                    true = station.plant.roughness[group.members].mean()
                    assert report.low < true < report.high, f"{report.name} at hour {hour}"
