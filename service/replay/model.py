"""The worker's stages over recorded history. A run sees only the rows up to its own time."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from controllers.signals import Decision
from models.errors import InputError, name_some
from models.network import Network
from models.readings import Quantity
from service.alarms.definition import Condition
from service.config.model import ModelConfig
from service.config.station import Config
from service.config.tags import tag_uses
from service.events import Event
from service.files.writing import replacing
from service.memory import trim_memory
from service.replay import estimates, leaks
from service.replay.history import HistoryRow
from service.replay.recent_samples import RecentSamples
from service.results.calibration import CalibrationSummary
from service.results.hydraulics import HydraulicState, ModelledSamples
from service.results.latest import LatestResults
from service.results.messages import StageEnded
from service.station.conditions.model import conditions_under
from service.station.model_feed import ModelStatus, failed_tags, first_failure, model_status
from service.store.latest import Result
from service.worker.quality.stage import QualityStage
from service.worker.runner import Runner
from service.worker.stage import LiveModel, Stage
from service.worker.stages import STAGES

FILE_NAMES = (estimates.FILE_NAME, leaks.FILE_NAME)
_LIVE_ONLY = ("map", "pumping")  # stages that feed no output of a replay
_RUNS_BETWEEN_TRIMS = 400  # so that trimming costs under one per cent of the time
_EARLY = 0.02  # of the interval: a row that is stamped this much too soon still gets its run


@contextmanager
def model_replay(config: Config, folder: Path, node_names: Sequence[str]) -> Iterator["ModelReplay"]:
    """Its files take their places in `folder` when the block ends well."""
    with ExitStack() as resources:
        yield ModelReplay(config, folder, node_names, resources)


class ModelReplay:
    def __init__(self, config: Config, folder: Path, node_names: Sequence[str], resources: ExitStack) -> None:
        assert config.model is not None
        self.results = LatestResults()
        self.modelled: ModelledSamples = {}  # for the zones
        self._config = config
        self._interval = config.model.interval
        tags = frozenset(str(use.name) for use in tag_uses(config.model))
        self._samples = RecentSamples(tags, flow_tags={*config.model.inflow, *config.model.flows.values()})
        resources.enter_context(self._samples.store)
        self._runner = Runner(config, self._receive, _replayed_stages(config.model), self._samples.store)
        resources.enter_context(closing(self._runner))
        self._runner.load(0.0)
        node_ids = _node_ids(self.model.original, node_names) or _sensor_nodes(config)
        self._nodes = np.array([self.model.original.node(name) for name in node_ids], np.intp)
        table = resources.enter_context(replacing(folder / estimates.FILE_NAME))
        self._estimates = estimates.EstimateRows(table, node_ids)
        leak_table = resources.enter_context(replacing(folder / leaks.FILE_NAME))
        self._leaks = leaks.LeakRows(leak_table, self.results, config.zone_info)
        self._status = ModelStatus()
        self._next_run = -math.inf
        self._runs = 0
        self._errors: dict[str, str | None] = {}  # by stage, of its last run
        self._failures: Counter[str] = Counter()
        self._first_failures: dict[str, str] = {}
        self._tag_warnings: dict[str, str] = {}  # by code
        self._stamp = ""  # of the run in hand

    @property
    def model(self) -> LiveModel:
        assert self._runner.model is not None
        return self._runner.model

    def take(
        self, row: HistoryRow, decisions: Mapping[str, Decision], false_levels: frozenset[str] = frozenset()
    ) -> bool:
        """`decisions` are the zones' at the row before. Returns whether the model ran at this row."""
        self._samples.add(row)
        if row.time < self._next_run - _EARLY * self._interval:
            return False
        is_on_time = row.time < self._next_run + self._interval / 2
        self._next_run = (self._next_run if is_on_time else row.time) + self._interval
        self._run(row.time, failed_tags(self._config, decisions) | false_levels)
        return True

    def conditions(self, targets: Sequence[float]) -> list[Condition]:
        """The model's alarm conditions, under the end points' present targets."""
        return list(conditions_under(self._config, targets, self._status))

    def summary(self) -> dict[str, Any]:
        calibration = self.results.get(CalibrationSummary)
        return {
            "runs": self._runs,
            "failed_runs": dict(self._failures),
            "calibration": calibration.document.model_dump(mode="json") if calibration else None,
            "warnings": self.warnings(),
        }

    def warnings(self) -> list[str]:
        warnings = [
            f"The model's {stage} stage failed in {count} of {self._runs} runs, first at {self._first_failures[stage]}"
            for stage, count in self._failures.items()
        ]
        warnings += self._tag_warnings.values()
        if unseen := sorted(self._samples.unseen):
            warnings.append(
                f"The history has no good sample of {name_some(unseen)}, so the model ran without those readings."
            )
        return warnings

    def _run(self, now: float, failed: frozenset[str]) -> None:
        self._samples.flush(now)
        self._stamp = datetime.fromtimestamp(now, self._config.zone_info).isoformat()
        self._runs += 1
        if self._runs % _RUNS_BETWEEN_TRIMS == 0:
            trim_memory()
        while self._runner.run(now, failed):
            pass
        self._status = model_status(self.results, first_failure(self._errors.items()))
        if hydraulics := self.results.get(HydraulicState):
            self.modelled = hydraulics.document.samples(hydraulics.computed_at)
            self._note_tag_warnings(hydraulics.document)
        self._write_estimates(now)

    def _note_tag_warnings(self, state: HydraulicState) -> None:
        now = dict(zip(state.warning_codes, state.warnings, strict=True))
        if "impossible_value" in now:
            self._tag_warnings.setdefault("impossible_value", f"At {self._stamp}: {now['impossible_value']}")
        self._tag_warnings.pop("implausible", None)  # a sensor that has since been plausible is no matter
        if "implausible" in now:
            self._tag_warnings["implausible"] = now["implausible"]

    def _write_estimates(self, now: float) -> None:
        pressure = deviation = np.full(len(self._nodes), np.nan)
        if (estimate := self.model.estimate_at(now)) is not None:
            pressure, deviation = estimate.state.pressure[self._nodes], estimate.state.deviation[self._nodes]
        values = {Quantity.PRESSURE: pressure}
        for stage in self._runner.stages:
            if isinstance(stage, QualityStage):
                values |= stage.values_at(self._nodes)
        self._estimates.write(self._stamp, values, {Quantity.PRESSURE: deviation})

    def _receive(self, message: object) -> None:
        if isinstance(message, Result):
            self.results.put(message)
        elif isinstance(message, Event):
            self._leaks.take(message)
        elif isinstance(message, StageEnded):
            self._errors[message.name] = message.error
            if message.error is not None:
                self._failures[message.name] += 1
                self._first_failures.setdefault(message.name, f"{self._stamp}: {message.error}")


def _replayed_stages(settings: ModelConfig) -> list[type[Stage]]:
    """Water quality takes several times as long as the rest, so it is followed only where it is configured."""
    left_out = _LIVE_ONLY if "quality" in settings.model_fields_set else (*_LIVE_ONLY, QualityStage.name)
    return [kind for kind in STAGES if kind.name not in left_out]


def _node_ids(network: Network, words: Sequence[str]) -> list[str]:
    """Each word is a list with commas, unless it is an id that has one."""
    names: list[str] = []
    for word in words:
        names += [word] if word in network.node_indexes else filter(None, map(str.strip, word.split(",")))
    try:
        for name in names:
            network.node(name)
    except InputError as error:
        raise error.located(place="--nodes") from None
    return list(dict.fromkeys(names))


def _sensor_nodes(config: Config) -> list[str]:
    assert config.model is not None
    end_points = [end.node for zone in config.zones.values() for end in zone.end_points.values() if end.node]
    return list(dict.fromkeys([*config.model.pressures, *config.model.quality.analysers, *end_points]))
