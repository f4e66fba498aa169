"""The stored samples that one calibration works on."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats
from models.calibration.observations import Observations
from models.clock import DAY
from models.driven.boundaries import Boundaries
from models.epanet.codes import NodeKind
from models.estimation.change_candidates import NO_CHANGE
from models.estimation.estimate import StateEstimate
from models.uncertainty.sample_ages import Drifts
from service.store.series import MEAN_SPAN
from service.worker.inputs.gaps import Gaps
from service.worker.inputs.history import History
from service.worker.shared import Estimate
from service.worker.stage import LiveModel

FEWEST_MOMENTS = 8
_MOST_NODE_MOMENTS = 24_000  # a large network gets fewer moments, to keep a run short
_LONGEST_WINDOW = 1.0 * DAY  # s
_LATEST_LOGGER = 2.0 * DAY  # s for which a logger that reports in batches is waited for
_REMEMBERED = _LONGEST_WINDOW + _LATEST_LOGGER  # s of runs
_LASTING = 3 * 3600.0  # s, after which an outflow is taken as a burst, and a closure as lasting
_WILD = 3.0  # m off, for a logger that the state estimate has left out
_FINEST_RECORD = 240.0  # s between the runs that are remembered


@dataclass(frozen=True)
class _Run:
    """What the hydraulics stage knew at one time, and no tag says."""

    time: float
    levels: dict[int, float]
    tank_at_limit: int | None  # whose level the loggers have decided, in place of its tag
    statuses: dict[int, bool]
    settings: dict[int, float]  # of the pressure valves that were found to hold another than the file's
    outflows: dict[int, float]  # m³/s: known leaks, and any lasting burst
    leaks: dict[int, float]  # m³/s: the known ones alone
    found_statuses: dict[int, bool]  # those that the search for leaks has found
    wild_sensors: list[int]  # whose readings were too far off to be fitted
    is_disturbed: bool  # as by a hydrant or a valve being worked, which may have been otherwise a minute later

    def lasting_part(self) -> "_Run":
        """What holds hours away too."""
        return replace(
            self,
            levels={},
            tank_at_limit=None,
            statuses=self.found_statuses,
            settings={},
            outflows=self.leaks,
            wild_sensors=[],
        )


class Window:
    def __init__(self, model: LiveModel) -> None:
        self._model = model
        self._tanks = int((model.original.node_kinds == NodeKind.TANK).sum())
        self._runs: deque[_Run] = deque()
        self._disturbed_since: float | None = None

    def note_run(self, shared: Estimate) -> None:
        model, now, estimate, runs = self._model, shared.time, shared.state, self._runs
        if not estimate.outflows and (estimate.change == NO_CHANGE or estimate.change.tank is not None):
            self._disturbed_since = None
        elif self._disturbed_since is None:
            self._disturbed_since = now
        while runs and not 0 <= now - runs[0].time <= _REMEMBERED:
            runs.popleft()
        if runs and 0 <= now - runs[-1].time < min(
            _FINEST_RECORD, model.settings.calibration.interval / FEWEST_MOMENTS
        ):
            return
        leaks = dict(model.faults.leak_flows) | dict.fromkeys(estimate.change.repaired_nodes, 0.0)
        outflows = dict(leaks)
        for outflow in estimate.outflows:
            for node in np.flatnonzero(outflow.shares > 1e-3 * outflow.flow).tolist():
                outflows[node] = outflows.get(node, 0.0) + float(outflow.shares[node])
        switched = {link: state.is_open for link, state in shared.run_state.links.items()}
        statuses = switched | dict(estimate.boundaries.statuses)
        is_passing = self._disturbed_since is not None and now - self._disturbed_since < _LASTING
        runs.append(
            _Run(
                time=now,
                levels=dict(estimate.boundaries.levels),
                tank_at_limit=estimate.change.tank,
                statuses=statuses,
                settings={link: estimate.solution.setting[link] + by for link, by in estimate.moved_valves.items()},
                outflows=outflows,
                leaks=leaks,
                found_statuses=dict(model.faults.link_states),
                wild_sensors=_wild_sensors(estimate),
                is_disturbed=is_passing,
            )
        )

    def since(self, history: History, start: float, now: float, most: int) -> tuple[Observations, Floats] | None:
        """With the time of each moment. None while there are too few.

        A gap in a boundary's tag is waited out, unless it has lasted for the whole of the longest window.
        """
        model = self._model
        end = self._end(history, now)
        has_waited = start > 0 and end - start >= _LONGEST_WINDOW
        most = max(min(most, _MOST_NODE_MOMENTS // len(model.original.node_ids)), FEWEST_MOMENTS)
        wanted = self._times(history, max(start, end - _LONGEST_WINDOW), end, most)
        if len(wanted) < FEWEST_MOMENTS:
            return None
        rideable = {*model.settings.levels.values(), *model.settings.inflow}
        missing = {time: model.measurements.driving(history, time, Gaps.LEAVE).missing_tags for time in wanted}
        is_complete = {time: rideable.issuperset(tags) for time, tags in missing.items()}
        drifts = model.estimate.drifts if model.estimate else Drifts.unknown(model.errors.sensors)
        quiet = [time for time in wanted if not self._is_disturbed(time)]
        complete = [time for time in quiet if is_complete[time]]
        # A small leak that shows at some runs and not at others must not hold the calibration up for long.
        if len(complete) < FEWEST_MOMENTS and wanted[-1] - wanted[0] >= 2 * _LASTING:
            complete = [time for time in wanted if is_complete[time]]
        times, moments, values, variances = [], [], [], []
        for time in wanted if has_waited and len(complete) < FEWEST_MOMENTS else complete:
            measured = model.measurements.at(history, time, Gaps.LEAVE)
            moment = measured.boundaries
            if run := self._run_at(time):
                moment = self._completed(moment, run)
                measured.values[run.wild_sensors] = np.nan
            if len(moment.levels) == self._tanks:
                times.append(time)
                moments.append(moment)
                values.append(measured.values)
                variances.append(drifts.variances(measured.values, measured.ages))
        if len(moments) < FEWEST_MOMENTS:
            return None
        sensors, readings = model.errors.sensors, np.array(values)
        if model.estimate is not None:
            readings[:, list(model.estimate.state.implausible)] = np.nan
        evidence = Observations(moments=moments, sensors=sensors, values=readings, sigmas=np.sqrt(variances))
        return evidence, np.array(times)

    def _end(self, history: History, now: float) -> float:
        """As far as every logger that posts its samples late has got."""
        pushed = [tag for tag in self._model.settings.pressures.values() if history.config.tags[tag].pushed]
        samples = (history.last(tag, now - _LATEST_LOGGER, now) for tag in pushed)
        return min((sample.time for sample in samples if sample), default=now)

    def _times(self, history: History, start: float, end: float, most: int) -> list[float]:
        """Those of the slowest logger's samples, so that each is paired with its own boundaries and used once."""
        tags: list[str] = [*self._model.settings.pressures.values()] or [*self._model.settings.flows.values()]
        first = max(start, history.first_time(tags))
        if len(self._model.settings.levels) < self._tanks:
            first = max(first, self._runs[0].time if self._runs else end)
        if first >= end:
            return []
        times = set()
        for wanted in np.linspace(first, end, most + 1)[1:].tolist():
            samples = (history.sample(tag, wanted) for tag in tags)
            if stamps := [it.time for it in samples if it and it.time > max(start, wanted - MEAN_SPAN)]:
                times.add(min(stamps))
        return sorted(times)

    def _is_disturbed(self, time: float) -> bool:
        """By the runs on either side of it, however far apart a worker that is behind has them."""
        earlier = [run for run in self._runs if run.time <= time][-1:]
        later = [run for run in self._runs if run.time >= time][:1]
        return any(run.is_disturbed for run in (*earlier, *later) if abs(run.time - time) < _LASTING)

    def _run_at(self, time: float) -> _Run | None:
        """With no run near, as before a restart, a known leak must still count, or the fit would take it up too."""
        run = min(self._runs, key=lambda each: abs(each.time - time), default=None)
        reach = max(self._model.settings.interval, _FINEST_RECORD)
        return run.lasting_part() if run and abs(run.time - time) > reach else run

    def _completed(self, moment: Boundaries, run: _Run) -> Boundaries:
        outflows = np.zeros(len(self._model.original.node_ids))
        outflows[list(run.outflows)] = list(run.outflows.values())
        unmeasured = {link: is_open for link, is_open in run.statuses.items() if link not in moment.links}
        measured_levels = {tank: level for tank, level in moment.levels.items() if tank != run.tank_at_limit}
        return replace(
            moment,
            levels={**run.levels, **measured_levels},
            statuses={**unmeasured, **moment.statuses},
            settings={**run.settings, **moment.settings},
            outflows=outflows,
        )


def _wild_sensors(estimate: StateEstimate) -> list[int]:
    """A fit gives little weight to a few such readings, but hours of them would bend it."""
    errors = np.abs(estimate.measured - estimate.expected)
    return [sensor for sensor in estimate.left_out if estimate.sensors.is_head[sensor] and errors[sensor] > _WILD]
