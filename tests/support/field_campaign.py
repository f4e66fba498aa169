"""The live model over `FieldTown`s, scored against their true pressures at every customer."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from service.config.load import load_config
from service.replay.history import read_history
from service.replay.model import model_replay
from service.results.hydraulics import HydraulicState
from tests.support.field_towns import DAY, FieldTown


@dataclass(frozen=True)
class Outcome:
    steps: np.ndarray  # at which the model ran
    errors: np.ndarray  # m, by run and customer; NaN where there was no estimate
    deviations: np.ndarray
    states: list[HydraulicState]
    failures: list[str]

    @property
    def is_wrong(self):
        """Marks the estimates that are missing, or out by both 5 m and four deviations."""
        return np.isnan(self.errors) | (np.abs(self.errors) > np.maximum(5, 4 * self.deviations))

    def with_warning(self, code):
        return self.steps[[code in state.warning_codes for state in self.states]]


def live_through(town, pause=(0, 0)):
    steps, errors, deviations, states = [], [], [], []
    with tempfile.TemporaryDirectory() as scratch:
        town.write_station(folder := Path(scratch), pause)
        config = load_config(folder / "station.toml")
        with model_replay(config, folder, []) as replay:
            for step, row in enumerate(read_history(folder / "history.csv", config.tags, config.zone_info)):
                if not replay.take(row, decisions={}):
                    continue
                estimate, unknown = replay.model.estimate_at(row.time), np.full(len(town.network.node_ids), np.nan)
                steps.append(step)
                errors.append(
                    ((estimate.state.pressure if estimate else unknown) - town.pressure[step])[town.customers]
                )
                deviations.append((estimate.state.deviation if estimate else unknown)[town.customers])
                states.append(replay.model.published[HydraulicState])
            failures = [warning for warning in replay.warnings() if "stage failed" in warning]
    return Outcome(np.array(steps), np.array(errors), np.array(deviations), states, failures)


def campaign_town(seed):
    """It lives for two weeks. One town in four has a gap of some weeks in its record."""
    random = np.random.default_rng([seed, 1])
    pause = int(random.integers(2 * DAY, 12 * DAY)), int(random.integers(2, 7)) * (random.random() < 0.25)
    town = FieldTown(seed)
    return town, live_through(town, pause)
