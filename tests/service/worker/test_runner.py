import pytest

from service.events import Event
from service.results.hydraulics import HydraulicState, NetworkLayout
from service.results.latest import LatestResults
from service.results.messages import StageEnded
from service.store.database import Store
from service.store.latest import Result
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.runner import Runner
from service.worker.shared import KnownFaults
from service.worker.stage import Stage
from service.worker.stages import STAGES
from tests.support.line_station import CONFIG, MONDAY, line_station
from tests.support.small_networks import PUMPED_TANK, VALVE_LINE, far_pressure


class Worker:
    """A runner in this process, with what it has sent."""

    def __init__(self, config, kinds=(HydraulicsStage,)):
        Store.create(config.data_dir).close()
        self.config, self.results, self.errors, self.events = config, LatestResults(), {}, []
        self.run = Runner(config, self._take, kinds).run

    def _take(self, message):
        match message:
            case Result():
                self.results.put(message)
            case StageEnded():
                self.errors[message.name] = message.error
            case Event():
                self.events.append(message.kind)

    def measure(self, time, **values):
        with Store.open(self.config.data_dir) as store:
            for tag, value in values.items():
                store.samples.add(tag, [(time, value)])

    @property
    def state(self):
        return self.results.get(HydraulicState).document

    def pressure(self, node):
        return self.state.pressure_m[self.results.get(NetworkLayout).document.node_ids.index(node)]


def test_the_network_is_solved_under_the_stored_samples(tmp_path):
    worker = Worker(line_station(tmp_path))
    worker.measure(MONDAY, flow=0.024, outlet=42.0)
    worker.run(MONDAY + 30)
    assert worker.pressure("far") == pytest.approx(far_pressure(42, 0.012), abs=0.005)
    assert (worker.state.lowest.node, worker.state.lowest.has_sensor, worker.state.warnings) == ("far", True, [])


@pytest.mark.parametrize(("error", "reported"), [(1.5, None), (-5.0, 5.0)])
def test_a_model_that_is_far_from_a_sensor_says_so(tmp_path, error, reported):
    worker = Worker(line_station(tmp_path))
    worker.measure(MONDAY, flow=0.024, outlet=42.0, far=far_pressure(42, 0.012) + error)
    worker.run(MONDAY + 30)
    assert (worker.state.misfit and worker.state.misfit.model_less_measured_m) == pytest.approx(reported, abs=0.02)
    assert any("5.0 m off the pressure measured at far" in it for it in worker.state.warnings) == bool(reported)


def test_an_old_setting_stands_in_but_an_old_flow_does_not_and_the_result_says_so(tmp_path):
    worker = Worker(line_station(tmp_path))
    worker.measure(MONDAY, flow=0.024, outlet=42.0)
    worker.run(MONDAY + 13 * 3600)
    assert worker.pressure("far") == pytest.approx(far_pressure(42, 0.015), abs=0.005)
    assert worker.state.missing_tags == ["flow", "outlet"]


def test_a_node_that_is_cut_off_has_no_pressure(tmp_path):
    worker = Worker(line_station(tmp_path, VALVE_LINE + "[STATUS]\nsecond closed"))
    worker.run(MONDAY)
    assert worker.pressure("far") is None
    assert "cut off from every source: far" in worker.state.warnings[0]


def test_an_unmeasured_tank_drains_and_refills_from_run_to_run(tmp_path):
    worker = Worker(line_station(tmp_path, PUMPED_TANK, CONFIG[: CONFIG.index("inflow =")]))
    levels = []
    for run in range(49):
        worker.run(MONDAY + 300 * run)
        levels.append(worker.pressure("tank"))
    assert levels[24] == pytest.approx(3 - 0.01 * 7200 / 100, abs=0.002)
    assert min(levels) == pytest.approx(2, abs=0.03)
    assert levels[48] > 2.5


def test_a_failed_stage_keeps_its_last_result_and_the_others_go_on(tmp_path):
    class Broken(Stage):
        name = "broken"

        def run(self, context):
            raise ZeroDivisionError("no flow")

    worker = Worker(line_station(tmp_path), (Broken, HydraulicsStage))
    worker.run(MONDAY)
    assert worker.errors == {"network": None, "broken": "ZeroDivisionError: no flow", "hydraulics": None}


def test_a_stage_can_share_only_its_own_kind_of_record(tmp_path):
    class Meddling(Stage):
        name = "meddling"

        def run(self, context):
            self.share(KnownFaults(context.now))

    worker = Worker(line_station(tmp_path), (Meddling,))
    worker.run(MONDAY)
    assert "not the writer of KnownFaults" in worker.errors["meddling"]
    written = [stage.writes for stage in STAGES if stage.writes]
    assert len(written) == len(set(written)) == 3


def test_a_changed_file_is_taken_up_and_a_bad_one_refused_even_after_a_restart(tmp_path):
    config = line_station(tmp_path)
    worker = Worker(config)
    worker.run(MONDAY)
    config.model.network.write_text(VALVE_LINE.replace("PRV 50", "PRV 45.0"))
    worker.run(MONDAY + 300)
    assert (worker.pressure("outlet"), worker.events) == (45, ["network_changed"])

    config.model.network.write_text(VALVE_LINE.replace("far", "distant"))
    for running in (worker, Worker(config)):
        running.run(MONDAY + 600)
        assert running.pressure("outlet") == 45
        assert running.results.get(HydraulicState).computed_at == MONDAY + 600
        assert 'network.inp, named under [model.pressures]: the network has no node "far"' in running.errors["network"]
