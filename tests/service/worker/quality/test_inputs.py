"""What drives the quality stage besides fresh samples: estimates, last values, and fits from before."""

import json
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from models.driven.boundaries import Boundaries
from models.network import Network
from models.quality.file_analysis import analyse_file
from models.quality.pausable import finish
from models.readings import Quantity, Reading
from service.documents.quality_fit_file import QualityFitFile
from service.results.quality import NodeQuality, QualitySummary
from service.store.database import Store
from service.store.latest import Result
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.quality.saved_fit import STATE_KEY, SavedFit
from service.worker.quality.stage import QualityStage
from service.worker.runner import Runner
from service.worker.shared import Estimate
from service.worker.stage import Stage
from tests.support.epanet_quality import with_sections
from tests.support.line_station import MONDAY
from tests.support.quality_networks import DAY, LINE
from tests.support.quality_station import quality_config, quality_worker

HOUR = 3600
STAGES = (HydraulicsStage, QualityStage)
QUICK_LINE = with_sections(LINE, "[TIMES]\nQuality Timestep 0:05")


class FarDemandDoubled(Stage):
    """Stands for the hydraulics stage, with an estimate that no meter shows."""

    name = "hydraulics"
    writes = Estimate

    def run(self, context):
        outflows = np.zeros(len(self.model.network.node_ids))
        outflows[self.model.network.node("far")] = 0.005
        boundaries = Boundaries(context.history.model_time(context.now), outflows=outflows)
        self.share(Estimate(context.now, None, boundaries, None, None, None))


def test_the_water_moves_with_the_estimated_demands(tmp_path):
    with quality_worker(quality_config(tmp_path, QUICK_LINE), (FarDemandDoubled, QualityStage)) as worker:
        for time in range(0, 4 * HOUR, 900):
            worker.settle(MONDAY + time)
        assert worker.at("far", "age_h") == pytest.approx(2 / 3 + 1, abs=0.1)  # 3 h under the file's demands


def test_demand_keeps_its_last_scale_through_a_gap_in_the_inflow(tmp_path):
    config = quality_config(tmp_path, QUICK_LINE, 'inflow = "inflow"', 'inflow = { unit = "L/s" }')
    with quality_worker(config, (QualityStage,)) as worker:
        worker.add_samples("inflow", [(time, 0.005) for time in np.arange(MONDAY - DAY, MONDAY - 12 * HOUR, 300)])
        worker.settle(MONDAY)
        assert worker.at("far", "age_h") == pytest.approx(6, rel=0.01)


def test_a_fit_that_the_first_release_stored_is_taken_up(tmp_path):
    """That release wrote this state, for this configuration and a rate of 8 a day."""
    stored = json.loads(Path(__file__).with_name("state-0.1.json").read_text())
    settings = '[model.quality]\nsources = { plant = "dose" }\nanalysers = { far = "north" }\nrates = "uniform"\n'
    tags = 'dose = { unit = "mg/L" }\nnorth = { unit = "mg/L" }'
    config = quality_config(tmp_path, LINE, settings + 'ph = 7.2\nminimum_dose = "0.3 mg/L"', tags)
    with Store.open(config.data_dir) as store:
        store.state.save(STATE_KEY, stored["identity"], stored["state"])
    with quality_worker(config, (QualityStage,)) as worker:
        worker.add_samples("dose", [(MONDAY, 1.0)])
        worker.runner.run(MONDAY)
        assert worker.at("far", "chlorine_mg_l") == pytest.approx(1 / np.e, rel=0.01)
    again = SavedFit.model_validate(stored["state"]).model_dump(mode="json")
    assert (again["law"], again["rates"]) == (stored["state"]["law"], stored["state"]["rates"])


def test_a_station_with_no_analyser_starts_from_a_surveys_fit(tmp_path):
    readings = [Reading(0, "far", Quantity.CHLORINE, 1 / np.e)]
    analysis = finish(analyse_file(Network.parse(QUICK_LINE), readings, dose=1.0))
    (tmp_path / "fit.json").write_text(QualityFitFile.of(analysis).model_dump_json())
    settings = '[model.quality]\nsources = { plant = "0.9 mg/L" }\nsaved_fit = "fit.json"'
    with quality_worker(quality_config(tmp_path, QUICK_LINE, settings), (QualityStage,)) as worker:
        worker.settle(MONDAY)
        assert worker.at("far", "chlorine_mg_l") == pytest.approx(0.9 / np.e, rel=0.03)
        assert [rate.origin for rate in worker.summary.chlorine.rates] == ["measured"]
        assert "checked only at 1.00 mg/L" in worker.summary.dose.caution


def test_over_history_it_gives_node_values_in_one_go_and_no_advice(tmp_path):
    settings = 'inflow = "inflow"\n[model.quality]\nsources = { plant = "1 mg/L" }\ndefault_rate = "8 1/d"'
    config, messages = quality_config(tmp_path, QUICK_LINE, settings, 'inflow = { unit = "L/s" }'), []
    with Store.open(config.data_dir) as store, closing(Runner(config, messages.append, STAGES, store)) as runner:
        for time in np.arange(MONDAY, MONDAY + 8 * HOUR, 900).tolist():
            with store.transaction():
                store.samples.add("inflow", [(time, 0.005)])  # half the file's flow
            assert not runner.run(time)
        values = runner.stages[-1].values_at(np.array([runner.model.network.node("far")]))
    assert values[Quantity.AGE] == pytest.approx([6 * HOUR], rel=0.03)
    assert values[Quantity.CHLORINE] == pytest.approx([np.exp(-2)], rel=0.06)
    documents = {message.kind: message.body for message in messages if isinstance(message, Result)}
    summary = QualitySummary.model_validate_json(documents[QualitySummary.kind])
    assert (summary.dose, summary.next_24_h.low_chlorine_count, NodeQuality.kind in documents) == (None, 0, False)
