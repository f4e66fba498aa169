"""The state estimate and the calibration, scored against a `TrueTown`."""

from dataclasses import dataclass

import numpy as np

from models.calibration.calibrate import calibrate
from models.calibration.fit import Options
from models.driven.boundaries import Boundaries, DrivenProject
from models.epanet.codes import NodeValue
from models.uncertainty.choices import Grouping, Unknown
from models.uncertainty.parameters import Parameters
from service.config.load import load_config
from service.replay.history import read_history
from service.replay.model import model_replay
from service.results.calibration import CalibrationSummary
from service.results.hydraulics import HydraulicState
from tests.support.true_towns import DAY, STEP


@dataclass(frozen=True)
class Replayed:
    pressure: np.ndarray  # by step and node
    deviation: np.ndarray
    calibration: CalibrationSummary
    states: list[HydraulicState]


def replayed(town, folder, loggers=slice(None)):
    town.write_station(folder, loggers)
    config, estimates, states = load_config(folder / "station.toml"), [], []
    with model_replay(config, folder, []) as replay:
        for row in read_history(folder / "history.csv", config.tags, config.zone_info):
            replay.take(row, decisions={})
            estimate = replay.model.estimate_at(row.time)
            assert estimate, replay.warnings()
            estimates.append((estimate.state.pressure, estimate.state.deviation))
            states.append(replay.model.published[HydraulicState])
        assert not replay.summary()["failed_runs"], replay.warnings()
        pressure, deviation = np.transpose(estimates, (1, 0, 2))
        return Replayed(pressure, deviation, replay.results.get(CalibrationSummary).document, states)


def scaled_file(town):
    """The baseline: the file's pressures, with each meter's district scaled to it, or else all demand to the inflow."""
    network, pressures = town.network, []
    feeds = [network.link_ids[link].removeprefix("meter") for link in town.meters]
    districts = [np.array([name.startswith(f"n{feed}-") for name in network.node_ids]) for feed in feeds]
    flows = np.array([np.interp(np.arange(len(it)), np.flatnonzero(it == it), it[it == it]) for it in town.flows.T]).T
    with network.open() as project:
        driven = DrivenProject(network, project)
        for step, (inflow, *metered) in enumerate(flows):
            time, factors = step * STEP % (7 * DAY * STEP), np.ones(len(network.node_ids))
            for members, flow in zip(districts, metered, strict=True):
                factors[members] = flow / max(driven.demands.of_file(time)[members].sum(), 1e-9)
            levels = {int(tank): town.pressure[step, tank] for tank in town.tanks}
            statuses = dict(zip(town.pumps.tolist(), (town.running[step] > 0).tolist(), strict=True))
            driven.snapshot(Boundaries(time, levels=levels, statuses=statuses, inflow=inflow, node_factors=factors))
            pressures.append(network.pressure(project.nodes(NodeValue.HEAD)))
    return np.array(pressures)


def interpolated(town, baseline, used, held_out):
    """The baseline at the held-out loggers, plus the others' moving residuals by inverse distance along the pipes."""
    residuals = town.logged[:, used] - baseline[:, town.loggers[used]]
    moving = residuals - np.nanmean(residuals, axis=0)
    weights = town.distances[used][:, town.loggers[held_out]] ** -2.0
    return baseline[:, town.loggers[held_out]] + np.nan_to_num(moving) @ weights / (np.isfinite(moving) @ weights)


def moving_error(estimate, measured):
    """The mean error once each logger's own mean is taken out, since nobody knows a held-out logger's offset."""
    errors = estimate - measured
    return float(np.nanmean(np.abs(errors - np.nanmean(errors, axis=0))))


@dataclass(frozen=True)
class Interval:
    holds_truth: bool
    width: float  # over the width beforehand, of the logarithm
    is_determined: bool


def roughness_intervals(town, found=None):
    """Of `found`, a list of the report's parameters; or else of a calibration on the whole record."""
    parameters = Parameters(town.network, [Unknown.ROUGHNESS], Grouping.DIAMETER)
    if found is None:
        estimates = calibrate(parameters, town.readings(slice(None, None, 2)), Options()).estimates
        found = [(it.low, it.high, it.is_determined) for it in estimates]
    else:
        found = [(it.low, it.high, it.determined) for it in found]
    beforehand = 2 * 1.96 * parameters.deviation
    return [
        Interval(low <= truth <= high, np.log(high / low) / width, is_determined)
        for (low, high, is_determined), truth, width in zip(
            found, town.true_roughness(parameters), beforehand, strict=True
        )
    ]
