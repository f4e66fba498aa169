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
from models.uncertainty.devices import MISSING_HEAD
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
_NEAR = 3 * 3600.0  # s within which a run speaks for a moment
_SETTLING = 2.0 * DAY  # s after which a disturbance that has never let up is taken as the way that the network is
_WILD = 3.0  # m off, for a logger that the state estimate has left out
_FINER = 3  # times as many moments are looked at, where some are disturbed
_FINEST_RECORD = 240.0  # s between the runs that are remembered


@dataclass(frozen=True)
class _Run:
    """What the hydraulics stage knew at one time, and no tag says."""

    time: float
    levels: dict[int, float]
    tank_at_limit: int | None  # whose level the loggers have decided, in place of its tag
    statuses: dict[int, bool]
    heads: dict[int, float]  # by device: the heads and settings that the sensors have given, in place of a tag's
    outflows: dict[int, float]  # m³/s: known leaks, and any outflow that has come to stay
    leaks: dict[int, float]  # m³/s: the known ones alone
    found_statuses: dict[int, bool]  # those that the search for leaks has found
    wild_sensors: list[int]  # whose readings were too far off to be fitted
    is_disturbed: bool  # it had an outflow or a closure that nothing explains yet, or it failed the plain check

    def lasting_part(self) -> "_Run":
        """Keeps only what holds hours away too. A head from the sensors is nearer than a false tag, even then."""
        return replace(
            self, levels={}, tank_at_limit=None, statuses=self.found_statuses, outflows=self.leaks, wild_sensors=[]
        )


class Window:
    def __init__(self, model: LiveModel) -> None:
        self._model = model
        self._tanks = int((model.original.node_kinds == NodeKind.TANK).sum())
        self._runs: deque[_Run] = deque()
        self._quiet_at: float | None = None  # the time of the last run with no disturbance, or of the first run
        self._excluded: list[tuple[float, float]] = []

    def exclude(self, start: float, end: float) -> None:
        """No moment between these times is fitted."""
        self._excluded = [*(span for span in self._excluded if span[1] > start - _REMEMBERED), (start, end)]

    def note_run(self, shared: Estimate) -> None:
        model, now, estimate, runs = self._model, shared.time, shared.state, self._runs
        is_changed = estimate.change != NO_CHANGE and estimate.change.tank is None
        is_quiet = not (estimate.outflows or is_changed or shared.disputed_node is not None)
        if is_quiet or self._quiet_at is None or (runs and not 0 <= now - runs[-1].time < _SETTLING):
            self._quiet_at = now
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
        moved = estimate.moved_devices | dict.fromkeys(estimate.false_devices, 0.0)  # these are corrected already
        given = model.errors.devices.given_heads(estimate.boundaries)
        in_force = np.where(np.isnan(given), model.errors.devices.solved_heads(estimate.solution), given)
        runs.append(
            _Run(
                time=now,
                levels=dict(estimate.boundaries.levels),
                tank_at_limit=estimate.change.tank,
                statuses=statuses,
                heads={device: in_force[device] + change for device, change in moved.items()},
                outflows=outflows,
                leaks=leaks,
                found_statuses=dict(model.faults.link_states),
                wild_sensors=_wild_sensors(estimate),
                is_disturbed=not is_quiet and now - self._quiet_at < _SETTLING,
            )
        )

    def since(self, history: History, start: float, now: float, most: int) -> tuple[Observations, Floats] | None:
        """With the time of each moment. None while there are too few.

        A boundary with a gap gets a deviation so wide that nothing is learned from it. That cannot be done for a pump
        or a status, so their gaps are waited out, unless one has lasted for the whole of the longest window.
        """
        model, devices = self._model, self._model.errors.devices
        end = self._end(history, now)
        most = max(min(most, _MOST_NODE_MOMENTS // len(model.original.node_ids)), FEWEST_MOMENTS)
        wanted = self._times(history, max(start, end - _LONGEST_WINDOW), end, most)
        if len(wanted) < FEWEST_MOMENTS:
            return None
        usable = self._usable(history, wanted, has_waited=start > 0 and end - start >= _LONGEST_WINDOW)
        drifts = model.estimate.drifts if model.estimate else Drifts.unknown(model.errors.sensors)
        times, moments, values, variances, doubts = [], [], [], [], []
        for time in usable if len(usable) >= FEWEST_MOMENTS else ():
            measured = model.measurements.at(history, time, Gaps.BRIDGE)
            moment, doubt = measured.boundaries, devices.doubts(measured.missing_nodes, measured.missing_links)
            if run := self._run_at(time):
                moment = self._completed(moment, run)
                measured.values[run.wild_sensors] = np.nan
                doubt[list(run.heads)] = MISSING_HEAD
            if len(moment.levels) == self._tanks:
                times.append(time)
                moments.append(moment)
                values.append(measured.values)
                variances.append(drifts.variances(measured.values, measured.ages))
                doubts.append(doubt)
        if len(moments) < FEWEST_MOMENTS:
            return None
        readings = np.array(values)
        if (estimate := model.estimate) is not None:
            readings[:, [*estimate.state.implausible, *estimate.suspects]] = np.nan
        evidence = Observations(moments, model.errors.sensors, readings, np.sqrt(variances), doubts=np.array(doubts))
        return evidence, np.array(times)

    def _usable(self, history: History, wanted: list[float], *, has_waited: bool) -> list[float]:
        """Where some of the `wanted` times are not usable, it looks between them too."""
        usable = self._passing(history, wanted, has_waited=has_waited)
        if 0 < len(usable) < FEWEST_MOMENTS:
            finer = self._times(history, wanted[0], wanted[-1], _FINER * len(wanted))
            usable = self._passing(history, finer, has_waited=has_waited)
            return usable[:: max(len(usable) // len(wanted), 1)]
        return usable

    def _passing(self, history: History, times: list[float], *, has_waited: bool) -> list[float]:
        model = self._model
        switches = {*model.settings.pumps.values(), *model.settings.statuses.values()}
        quiet = [time for time in times if not self._is_disturbed(time)]
        complete = [time for time in quiet if all(history.sample(tag, time) for tag in switches)]
        return quiet if has_waited and len(complete) < FEWEST_MOMENTS else complete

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
        if any(start <= time < end for start, end in self._excluded):
            return True
        earlier = [run for run in self._runs if run.time <= time][-1:]
        later = [run for run in self._runs if run.time >= time][:1]
        return any(run.is_disturbed for run in (*earlier, *later) if abs(run.time - time) < _NEAR)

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
            self._model.errors.devices.with_heads(moment, run.heads),
            levels={**run.levels, **measured_levels},
            statuses={**unmeasured, **moment.statuses},
            outflows=outflows,
        )


def _wild_sensors(estimate: StateEstimate) -> list[int]:
    """A fit gives little weight to a few such readings, but hours of them would bend it."""
    errors = np.abs(estimate.measured - estimate.expected)
    return [sensor for sensor in estimate.left_out if estimate.sensors.is_head[sensor] and errors[sensor] > _WILD]
