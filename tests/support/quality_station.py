"""The worker's quality stage, run in this process over a real store."""

from contextlib import contextmanager

import numpy as np

from models.clock import WEEK
from models.driven.boundaries import Boundaries
from models.quality.chemistry import Conditions, TransportStep, WaterQuality
from models.quality.driven import DrivenFlows
from models.quality.live import LiveQuality
from service.config.quality import QualityConfig
from service.results.messages import StageEnded
from service.results.quality import NodeQuality, QualitySummary
from service.store.database import Store
from service.store.latest import Result
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.quality.site_conditions import SiteConditions
from service.worker.quality.stage import QualityStage
from service.worker.runner import Runner
from tests.support.line_station import CONFIG, line_station

_MOST_PIECES = 2000


class Worker:
    def __init__(self, config, stages):
        self.config, self._bodies, self.runner = config, {}, Runner(config, self._take, stages)

    def _take(self, message):
        if isinstance(message, Result):
            self._bodies[message.kind] = message.body
        assert not (isinstance(message, StageEnded) and message.error), message

    def add_samples(self, tag, rows):
        with Store.open(self.config.data_dir) as store, store.transaction():
            store.samples.add(tag, [(float(time), float(value)) for time, value in rows])

    def settle(self, now):
        """Run until no work is left."""
        assert not all(self.runner.run(now) for _ in range(_MOST_PIECES))
        assert not any("failed" in warning for warning in self.summary.warnings), self.summary.warnings

    def document(self, kind):
        return kind.model_validate_json(self._bodies[kind.kind])

    @property
    def summary(self):
        return self.document(QualitySummary)

    @property
    def nodes(self):
        return self.document(NodeQuality)

    def at(self, name, column):
        return getattr(self.nodes, column)[self.runner.model.network.node(name)]


def quality_config(folder, network, settings="", tags=""):
    """`settings` follow the `network` key of `[model]`."""
    text = CONFIG.split("inflow =")[0].replace("[tags]\n", f"[tags]\n{tags}\n") + settings
    config = line_station(folder, network, text)
    Store.create(config.data_dir).close()
    return config


@contextmanager
def quality_worker(config, stages=(HydraulicsStage, QualityStage)):
    worker = Worker(config, stages)
    try:
        yield worker
    finally:
        worker.runner.close()


def in_pieces(network, hours, piece=300):
    """The worker's live path from the file's initial state, `piece` seconds at a time: a row for each hour."""
    chemistry = SiteConditions(network, QualityConfig()).chemistry(Conditions())
    at_source = np.full_like(chemistry.initial_age, chemistry.tthm.at_source)
    live = LiveQuality(chemistry, 0, WaterQuality(chemistry.initial_age, chemistry.initial_chlorine, at_source))
    flows, rows = DrivenFlows(network), []
    while live.time < hours * 3600:
        live.advance(
            TransportStep(flows.step(network, Boundaries(live.time % WEEK), piece - live.time % piece), Conditions())
        )
        if live.time % 3600 == 0:
            rows.append(live.quality())
    live.close()
    flows.close()
    return WaterQuality(*np.transpose(rows, (1, 0, 2)))
