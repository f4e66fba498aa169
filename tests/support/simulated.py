"""The simulator's station run offline, with its alarms and, if asked, its model, and a record of what was true."""

from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import numpy as np

from service.config.load import load_config
from service.control.snapshot import Counters, LinkState, Snapshot, TagState
from service.events import Event
from service.results.latest import LatestResults
from service.results.messages import StageEnded
from service.simulator.messages import DemoRequest
from service.simulator.offline_run import OfflineRun, PlantClock
from service.simulator.plant import Plant
from service.simulator.plc_program import Program
from service.simulator.station_setup import stage
from service.station.alarms import StationAlarms
from service.station.model_feed import ModelFeed
from service.station.worker_supervisor import StageStatus
from service.store.latest import Result
from service.store.recorder import Recorder
from service.worker.runner import Runner
from tests.support.line_station import MONDAY

DAY = 1440  # minutes


class SimulatedStation:
    def __init__(self, config, program, recorder, *, with_model):
        self.config, self.program, self.plant, self.recorder = config, program, program.plant, recorder
        self.offline = OfflineRun(config, program, recorder)
        self.zones, self.alarms = self.offline.zones, StationAlarms(config, PlantClock(self.plant), recorder)
        self.events = []
        recorder.listeners.append(self.events.append)
        self.worker = SimpleNamespace(results=LatestResults(), stages={}, problem=None, after_run=[])
        self.runner = Runner(config, self._from_worker) if with_model else None
        self._feed = ModelFeed(config, self.worker, self.zones) if with_model else None

    def run(self, minutes, each=None):
        """Returns, by zone and minute, the true pressure of its lowest end point; and calls `each` every minute."""
        plant, lowest = self.plant, {zone.name: [] for zone in self.plant.layout.zones}
        for _ in range(minutes):
            now = plant.time
            self.offline.step(60)
            if self.runner and now % self.config.model.interval == 0:
                self._run_model(now)
            tags = {name: TagState(it, "bad" if it is None else None, now) for name, it in self.program.values.items()}
            link, counters = LinkState(True, None, 0.0), Counters(0, 0, 0, 0, 0)
            snapshot = Snapshot(now, link, tags, self.zones.states, {}, frozenset(), counters, 0.0, 0.0)
            self.alarms.update(snapshot, self._feed and self._feed.status(now, 1.0))
            pressure = plant.solution.head - plant.network.elevation
            for zone in plant.layout.zones:
                lowest[zone.name].append(pressure[[*zone.measured_ends, *zone.modelled_ends]].min())
            if each:
                each()
        return {name: np.array(values) for name, values in lowest.items()}

    def raised(self):
        return [event.subject for event in self.events if event.kind == "alarm_raised"]

    def result(self, kind):
        return self.worker.results.get(kind).document

    def _run_model(self, now):
        self.recorder.flush().result()
        while self.runner.run(now, self.worker.failed_tags()):
            pass
        for listener in self.worker.after_run:
            listener()

    def _from_worker(self, message):
        if isinstance(message, Result):
            self.worker.results.put(message)
        elif isinstance(message, Event):
            self.recorder.add_event(message)
        elif isinstance(message, StageEnded):
            self.worker.stages[message.name] = StageStatus(message.name, 0.0, message.seconds, message.error)


@contextmanager
def simulated(folder, network=None, sensors=(), *, edit=None, with_model=False, seed=1, mode="auto", target=None):
    """`edit` changes the text of the proposed configuration."""
    layout, config = stage(
        DemoRequest(folder, folder / "data", 1.0, network, None, tuple(sensors), target), "opc.tcp://127.0.0.1:4840"
    )
    if edit or mode != "auto":
        path = folder / "station.toml"
        path.write_text((edit or str)(path.read_text().replace('mode = "shadow"', f'mode = "{mode}"')))
        config = load_config(path)
    config.data_dir.mkdir(exist_ok=True)
    program = Program(Plant(layout, MONDAY, seed))
    with ExitStack() as stack:
        stack.callback(program.plant.close)
        recorder = stack.enter_context(Recorder(config.data_dir, config.storage, PlantClock(program.plant)))
        station = SimulatedStation(config, program, recorder, with_model=with_model)
        if station.runner:
            stack.callback(station.runner.close)
        yield station
