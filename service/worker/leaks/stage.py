"""The leaks stage: feeds the detector from the stored samples, and puts what it finds into the live model."""

import json
import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from pydantic import TypeAdapter

from models.arrays import Floats
from models.clock import DAY, HOUR
from models.driven.boundaries import Boundaries
from models.errors import InputError, name_some
from models.leaks.detector import FIRST_HOURS, Detector
from models.leaks.faults import Kind
from models.leaks.operating_point import add_leak
from models.leaks.unmeasured import felt_but_unmeasured
from service.results.leaks import ClosedLeaks, DetectorState, Leak, LeakReport, LeakState, MarkLeak, NightFlows
from service.store.database import StorageError
from service.worker.leaks.descriptions import Descriptions, shifted_readings
from service.worker.leaks.district_watch import DistrictWatch
from service.worker.leaks.moments import Moments
from service.worker.leaks.night_flows import NightFlowLog
from service.worker.leaks.register import LeakRegister
from service.worker.leaks.saved_state import load_detector, save_detector
from service.worker.shared import KnownFaults
from service.worker.stage import Context, LiveModel, Stage
from service.worker.stored import load
from service.worker.zone_places import zone_places

_log = logging.getLogger(__name__)

_LEAKS_KEY = "leaks"  # in the store's state. The leaks and the nights outlive a change of the file or the sensors.
_NIGHTS_KEY = "night_flows"
_RECORD_FORM = 2  # of the detector's saved arrays; a record in another form is learned afresh
_LONGEST_CATCH_UP = 14 * DAY  # s of stored samples that are read at a start
_SLICE = 3.0  # s of processor time, after which catching up waits for the other stages
_OUT_OF_ORDER = 36 * HOUR  # s before a pushed sensor's newest sample, within which others may still come
_REVISED = 2 * DAY  # s; a diagnosis revises the hours of this last span
_LEAK_LIST = TypeAdapter(list[Leak])
_PAUSED_AFTER = 3 * HOUR  # s with no usable moment


@dataclass
class _Parts:
    """Opened at the first run, since that takes a while on a large network."""

    detector: Detector
    districts: DistrictWatch
    descriptions: Descriptions
    register: LeakRegister
    nights: NightFlowLog


class LeakStage(Stage):
    name = "leaks"
    writes = KnownFaults
    questions = (MarkLeak,)

    def __init__(self, model: LiveModel) -> None:
        super().__init__(model)
        self._moments = Moments(model)
        self._has_sensors = bool(self._moments.tags or model.settings.inflow)
        measurements = [[it.table, it.id, it.tag] for it in model.settings.measurements()]
        self._identity = json.dumps([_RECORD_FORM, model.original.fingerprint, model.settings.inflow, measurements])
        self._opened: _Parts | None = None
        self._next = -math.inf  # the next moment to read
        self._fit_from = self._balances_from = -math.inf  # the first moments that their restored records lack
        self._last_used = -math.inf  # the last that had its boundaries
        self._is_hour_waiting = False  # for the detector's update
        self._saved_until = -math.inf
        self._filled_until: dict[int, float] = {}  # by pushed sensor: the start of the last hour that it has given
        self._published_at = self._balances_saved = -math.inf
        self._archived: frozenset[int] | None = None  # the ids of the closed leaks as last published
        self._failure: Exception | None = None  # of the fit, until it has worked again
        self._lacking: list[str] | None = None  # keys of [model] that the search needs; None until a moment is read

    @property
    def _parts(self) -> _Parts:
        if self._opened is None:
            model, network, districts = self.model, self.model.original, self.model.districts
            detector = Detector(self._moments.sensors, districts.of_node, self._moments.measured_links)
            places = zone_places(model.config, model.settings, network)
            descriptions = Descriptions(detector, districts, {name: it.zone.nodes for name, it in places.items()})
            nights = NightFlowLog(network, districts, model.config.zone_info, has_inflow=bool(model.settings.inflow))
            watch = DistrictWatch(model, detector, self._moments.freshness)
            register = LeakRegister(detector, watch.balances, descriptions)
            self._opened = _Parts(detector, watch, descriptions, register, nights)
        return self._opened

    def restore(self, context: Context) -> None:
        if not self._has_sensors:
            context.publish(NightFlows(districts={}))
            return
        # All is read before any is taken up, so that a failure leaves nothing half done.
        state, parts = context.store.state, self._parts
        leaks = load(state, _LEAKS_KEY, "", _LEAK_LIST.validate_python)
        nights = load(state, _NIGHTS_KEY, "", NightFlows.model_validate)
        parts.districts.restore(state, context.now)
        load_detector(state, self._identity, parts.detector, context.now)
        parts.register.restore(leaks or [])
        if nights:
            parts.nights.restore(nights)
        if parts.detector.hours:
            self._fit_from = self._saved_until = parts.detector.hours[-1].start + HOUR
            self._filled_until = dict.fromkeys(self._moments.pushed, self._fit_from)
        self._balances_from = parts.districts.read_until
        self._is_hour_waiting = True
        self._feed_model(context.now)
        context.publish(parts.nights.document)

    def run(self, context: Context) -> None:
        if self._has_sensors:
            began = time.process_time()
            if not self._catch_up(context) or (self._is_hour_waiting and time.process_time() - began > _SLICE / 2):
                context.more = True  # a diagnosis can take as long again, so it has a run of its own
            else:
                self._update(context)
            self._feed_model(context.now)
        if not 0 <= context.now - self._published_at < HOUR:
            self._publish(context)
        if error := self._failure:  # it searches only once an hour, and must not look well in the runs between
            problem = f"the last search for leaks failed ({type(error).__name__}: {error})"
            raise InputError(
                problem,
                cure=(
                    "The search is repeated each hour, and the districts' flow balances are still watched. The "
                    "service's log has the cause."
                ),
            )

    def answer(self, context: Context, question: MarkLeak) -> tuple[LeakState, Leak] | None:
        register = self._parts.register
        if (before := register.leaks.get(question.id)) is None:
            return None
        after = register.mark(question.id, question.state, question.pipe, question.actor, context.now)
        self._feed_model(context.now)
        self._publish(context)
        self._save(context)
        return before.state, after

    def close(self) -> None:
        self._moments.close()
        if self._opened is not None:
            self._opened.detector.close()

    def _catch_up(self, context: Context) -> bool:
        """Read the moments up to now. Returns false if there are too many for one run."""
        moments, districts, now = self._moments, self._parts.districts, context.now
        if not now - _LONGEST_CATCH_UP <= self._next <= now + HOUR:  # a start, a long stop, or a clock set back
            first = max(moments.first_time(context.history), self._first_unread())
            if self._next > now:
                first = self._fit_from = self._balances_from = now // moments.step * moments.step
            self._next = math.ceil(max(min(first, now), now - _LONGEST_CATCH_UP) / moments.step) * moments.step
        deadline = time.process_time() + _SLICE
        while self._next <= now:
            if time.process_time() > deadline:
                return False
            moment, self._next = self._next, self._next + moments.step
            if moment >= self._balances_from:
                districts.add(context.history, moment)
            if moment >= self._fit_from:
                with self._fit_may_fail():
                    self._add_to_fit(context, moment)
        return True

    def _first_unread(self) -> float:
        has_balances = bool(self._parts.districts.balances.balances)
        return min(self._fit_from, self._balances_from if has_balances else math.inf)

    def _add_to_fit(self, context: Context, moment: float) -> None:
        detector = self._parts.detector
        if (known := self._moments.at(context.history, moment)) is None:
            return
        if self._lacking is None and not any(known.silent):
            self._check_measurements(known.boundaries)
        self._is_hour_waiting |= detector.add(moment, *known)
        if (solution := detector.file_solution) is not None:
            self._last_used = moment
            self._parts.districts.add_pressures(moment, solution)
            self._log_night_flow(context, moment, known.readings)

    @contextmanager
    def _fit_may_fail(self) -> Iterator[None]:
        """The districts' balances need no fit, so its failure is raised only at the end of the run."""
        try:
            yield
        except StorageError:
            raise
        except Exception as error:
            if repr(error) != repr(self._failure):
                _log.exception("The search for leaks failed")
            self._failure = error

    def _check_measurements(self, boundaries: Boundaries) -> None:
        network = self.model.original
        tanks, pumps = felt_but_unmeasured(self._parts.detector.model, boundaries, self._moments.measured_links)
        self._lacking = [f"model.levels.{network.node_ids[tank]}" for tank in tanks]
        self._lacking += [f"model.pumps.{network.link_ids[pump]}" for pump in pumps]
        if self._lacking:
            self._published_at = -math.inf
            _log.warning(
                "Leak detection is off, because an unmeasured tank or pump would look like a leak. Give a tag for %s.",
                name_some(self._lacking),
            )

    def _update(self, context: Context) -> None:
        parts, is_new_hour, is_diagnosed = self._parts, self._is_hour_waiting, False
        self._is_hour_waiting, balances, events = False, parts.districts.balances, []
        if is_new_hour and not self._lacking:
            with self._fit_may_fail():
                self._add_pushed(context)
                is_diagnosed = parts.detector.update()
                self._failure = None
        drawn_before = set(balances.draws)
        is_diagnosed |= balances.update(context.now)
        if is_new_hour or is_diagnosed or not 0 <= context.now - self._published_at < HOUR:
            events = parts.register.update(context.now)
        elif not (drawn_before or balances.draws):
            return
        self._publish(context)
        for event in events:
            context.add_event(event)
        if is_diagnosed or events or context.now - self._balances_saved > DAY:
            self._save(context)

    def _add_pushed(self, context: Context) -> None:
        """Puts the pushed sensors' samples into the hours that lack them, however late they have come."""
        detector, arrived = self._parts.detector, defaultdict[float, dict[int, float]](dict)
        for sensor in self._moments.pushed:
            since = self._filled_until.get(sensor, -math.inf) - _OUT_OF_ORDER
            lacking = [
                hour.start
                for hour in detector.hours
                if hour.start >= since and np.isnan(hour.difference[sensor]) and np.isfinite(hour.modelled[sensor])
            ]
            means = self._moments.hourly_means(context.history, sensor, lacking[0]) if lacking else {}
            for start in means.keys() & lacking:
                arrived[start][sensor] = means[start]
            if means:
                self._filled_until[sensor] = max(means)
        for hour in detector.hours:
            if hour.start in arrived:
                detector.add_late(hour, arrived[hour.start])
                self._saved_until = min(self._saved_until, hour.start + _REVISED)

    def _log_night_flow(self, context: Context, moment: float, readings: Floats) -> None:
        nights, sensors, solution = self._parts.nights, self._moments.sensors, self._parts.detector.file_solution
        meters = dict(zip(sensors.metered_links, readings[len(sensors.nodes) :].tolist(), strict=True))
        if solution is not None and nights.add(moment, solution, meters, self.model.faults.leak_flows):
            context.publish(nights.document)
            context.store.state.save(_NIGHTS_KEY, "", nights.document.model_dump(mode="json"))

    def _feed_model(self, now: float) -> None:
        model, detector = self.model, self._parts.detector
        outflows, states = np.zeros(len(model.original.node_ids)), {}
        modelled = list(filter(self._parts.register.is_modelled, detector.faults))
        for fault in modelled:
            if fault.kind is Kind.VALVE:
                states[fault.place] = not detector.model.is_open_in_file[fault.place]
                continue
            if fault.id in self._parts.districts.balances.leaks and fault.pressure is None:
                continue  # the fit has not placed it, and in the wrong pipe it would spoil the pressures there
            fault = self._parts.districts.balances.as_measured(fault, now)
            flow = fault.flows[-1]
            if detector.watch is not None and model.estimate is not None:
                flow = detector.watch.leak_flow(fault, now, model.estimate.state.solution.head)
            add_leak(model.original, outflows, fault.place, fault.position, flow)
        flows = {node: float(outflows[node]) for node in np.flatnonzero(outflows > 0).tolist()}
        onsets = {it.id: it.start for it in modelled if it.is_sudden and math.isfinite(it.start)}
        self.share(KnownFaults(now, flows, states, onsets))

    def _publish(self, context: Context) -> None:
        self._published_at = now = context.now
        if not self._has_sensors:
            context.publish(LeakReport(as_of=now, state=DetectorState.NO_SENSORS, hours_learned=0, leaks=[]))
            return
        parts, names = self._parts, self.model.districts.names
        detector, register = parts.detector, parts.register
        if register.archived != self._archived:
            self._archived = register.archived
            context.publish(ClosedLeaks(leaks=[register.leaks[number] for number in register.archived]))
        is_idle = now - self._last_used > _PAUSED_AFTER
        missing = self._moments.missing_tags(context.history, now) if is_idle or detector.is_blind.any() else []
        is_paused = bool(self._lacking or (is_idle and missing))
        state = DetectorState.WATCHING if len(detector.hours) >= FIRST_HOURS else DetectorState.LEARNING
        unfitted = self._unfitted_districts(is_stopped=is_paused or self._failure is not None)
        report = LeakReport(
            as_of=now,
            state=DetectorState.PAUSED if is_paused else state,
            hours_learned=len(detector.hours),
            leaks=[it for number, it in sorted(register.leaks.items(), reverse=True) if number not in self._archived],
            shifted=shifted_readings(detector),
            missing_tags=[*missing, *(self._lacking or ())],
            draws=[parts.descriptions.draw(*each) for each in parts.districts.balances.draws.items()],
            balance_only=[names[it] for it in unfitted if it in parts.districts.watched],
            unwatched=[names[it] for it in unfitted if it not in parts.districts.watched],
        )
        context.publish(report)

    def _unfitted_districts(self, *, is_stopped: bool) -> list[int]:
        """Gives those in which every logger feels a silent boundary, or all of them if the fit has stopped."""
        of_node, loggers = self.model.districts.of_node, self._moments.sensors.nodes
        if is_stopped:
            return sorted(set(of_node[self.model.original.is_junction].tolist()))
        is_blind = self._parts.detector.is_blind[: len(loggers)]
        return sorted(set(of_node[loggers[is_blind]].tolist()) - set(of_node[loggers[~is_blind]].tolist()))

    def _save(self, context: Context) -> None:
        if context.is_replay:
            return
        detector, store = self._parts.detector, context.store
        days = {int(hour.start // DAY) for hour in detector.hours if hour.start >= self._saved_until - _REVISED}
        leaks = [leak.model_dump(mode="json") for leak in self._parts.register.leaks.values()]
        with store.transaction():
            save_detector(store.state, self._identity, detector, days)
            self._parts.districts.save(store.state)
            store.state.save(_LEAKS_KEY, "", leaks)
        self._saved_until = self._balances_saved = context.now
