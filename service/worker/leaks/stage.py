"""The leaks stage: feeds the detector from the stored samples, and puts what it finds into the live model."""

import json
import logging
import math
import time
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.clock import DAY
from models.driven.boundaries import Boundaries
from models.errors import InputError, name_some
from models.leaks.detector import FIRST_HOURS, Detector
from models.leaks.faults import Kind
from models.leaks.linearisation import add_leak
from models.leaks.reference import HOUR
from models.leaks.unmeasured import felt_but_unmeasured
from models.observation.districts import Districts
from service.results.leaks import DetectorState, Leak, LeakReport, LeakState, MarkLeak, NightFlows
from service.worker.leaks.descriptions import Descriptions, shifted_readings
from service.worker.leaks.night_flows import NightFlowLog
from service.worker.leaks.readings import Readings
from service.worker.leaks.register import LeakRegister
from service.worker.leaks.saved_state import load_detector, save_detector
from service.worker.stage import Context, LiveModel, Stage
from service.worker.zone_places import zone_places

_log = logging.getLogger(__name__)

_LEAKS_KEY = "leaks"  # in the store's state. Neither this nor the next depends on the file or the sensors.
_NIGHTS_KEY = "night_flows"
_RECORD_FORM = 2  # of the detector's saved arrays; a record in another form is learned afresh
_LONGEST_CATCH_UP = 14 * DAY  # s of stored samples that are read at a start
_SLICE = 3.0  # s of processor time, after which catching up waits for the other stages
_LATEST_LOGGER = 36  # hours for which a logger's samples are waited for
_MOST_FAILURES = 3  # after which the detector learns afresh
_PAUSED_AFTER = 3 * HOUR  # s with no usable moment


@dataclass
class _Parts:
    """Opened at the first run, since that takes a while on a large network."""

    detector: Detector
    register: LeakRegister
    nights: NightFlowLog


class LeakStage(Stage):
    name = "leaks"
    questions = (MarkLeak,)

    def __init__(self, model: LiveModel) -> None:
        super().__init__(model)
        self._readings = Readings(model)
        self._has_sensors = bool(self._readings.tags or model.settings.inflow)
        measurements = [[it.table, it.id, it.tag] for it in model.settings.measurements()]
        self._identity = json.dumps([_RECORD_FORM, model.original.fingerprint, model.settings.inflow, measurements])
        self._opened: _Parts | None = None
        self._next = -math.inf  # the next moment to read
        self._last_used = -math.inf  # the last that had its boundaries
        self._is_hour_waiting = False  # for the detector's update
        self._saved_until = -math.inf
        self._published_at = -math.inf
        self._failures = 0  # of the detector's update, since its last diagnosis
        self._failure = ""
        self._lacking: list[str] | None = None  # keys of [model] that the search needs; None until a moment is read

    @property
    def _parts(self) -> _Parts:
        if self._opened is None:
            model, readings, network = self.model, self._readings, self.model.original
            districts = Districts.of(network, readings.sensors.links.tolist())
            detector = Detector(network, readings.sensors, districts.of_node, readings.measured_links)
            places = zone_places(model.config, model.settings, network)
            descriptions = Descriptions(detector, districts, {name: it.zone.nodes for name, it in places.items()})
            nights = NightFlowLog(network, districts, model.config.zone_info, has_inflow=bool(model.settings.inflow))
            self._opened = _Parts(detector, LeakRegister(detector, descriptions), nights)
        return self._opened

    def restore(self, context: Context) -> None:
        if not self._has_sensors:
            context.publish(NightFlows(districts={}))
            return
        state, parts = context.store.state, self._parts
        try:
            load_detector(state, self._identity, parts.detector, context.now)
        finally:  # what people have been told outlives a record that cannot be read
            parts.register.restore([Leak.model_validate(it) for it in state.load(_LEAKS_KEY, "") or ()])
        if saved := state.load(_NIGHTS_KEY, ""):
            parts.nights.restore(NightFlows.model_validate(saved))
        if parts.detector.hours:
            self._next = self._saved_until = parts.detector.hours[-1].start + HOUR
        self._is_hour_waiting = True
        self._feed_model(context.now)
        context.publish(parts.nights.document)

    def run(self, context: Context) -> None:
        if self._has_sensors:
            began = time.process_time()
            if not self._catch_up(context) or (self._is_hour_waiting and time.process_time() - began > _SLICE / 2):
                context.more = True  # a diagnosis can take as long again, so it has a run of its own
            elif self._is_hour_waiting and not self._lacking:
                self._update(context)
            self._feed_model(context.now)
        if not 0 <= context.now - self._published_at < HOUR:
            self._publish(context)
        if self._failures:  # it searches only once an hour, and must not look well in the runs between
            raise InputError(self._failure, cure="It tries again each hour. The service's log has the cause.")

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
        self._readings.close()
        if self._opened is not None:
            self._opened.detector.close()

    def _catch_up(self, context: Context) -> bool:
        """Read the moments up to now. Returns false if there are too many for one run."""
        readings, detector, now = self._readings, self._parts.detector, context.now
        if not now - _LONGEST_CATCH_UP <= self._next <= now + HOUR:  # a start, a long stop, or a clock set back
            first = now if self._next > now else min(readings.first_time(context.history), now)
            self._next = math.ceil(max(first, now - _LONGEST_CATCH_UP) / readings.step) * readings.step
        deadline = time.process_time() + _SLICE
        while self._next <= now:
            if time.process_time() > deadline:
                return False
            moment, self._next = self._next, self._next + readings.step
            if known := readings.at(context.history, moment):
                if self._lacking is None:
                    self._check_measurements(known[0])
                self._is_hour_waiting |= detector.add(moment, *known)
                self._last_used = moment
                self._log_night_flow(context, moment, known[1])
        return True

    def _check_measurements(self, boundaries: Boundaries) -> None:
        network = self.model.original
        tanks, pumps = felt_but_unmeasured(self._parts.detector.model, boundaries, self._readings.measured_links)
        self._lacking = [f"model.levels.{network.node_ids[tank]}" for tank in tanks]
        self._lacking += [f"model.pumps.{network.link_ids[pump]}" for pump in pumps]
        if self._lacking:
            self._published_at = -math.inf
            _log.warning(
                "Leaks are not looked for: an unmeasured tank or pump would pass for one. Give a tag for %s.",
                name_some(self._lacking),
            )

    def _update(self, context: Context) -> None:
        detector, register = self._parts.detector, self._parts.register
        self._is_hour_waiting = False
        for hour in detector.hours[-_LATEST_LOGGER:]:
            missing = [sensor for sensor in self._readings.late if np.isnan(hour.difference[sensor])]
            means = {sensor: self._readings.hourly_mean(context.history, sensor, hour.start) for sensor in missing}
            if arrived := {sensor: mean for sensor, mean in means.items() if mean is not None}:
                detector.add_late(hour, arrived)
        try:
            is_diagnosed = detector.update()
        except Exception as error:
            self._failures += 1
            self._failure = f"the last search for leaks failed ({type(error).__name__}: {error})"
            if self._failures % _MOST_FAILURES == 0:
                detector.forget_fit()
            raise
        if is_diagnosed:
            self._failures = 0
        events = register.update(context.now)
        self._publish(context)
        for event in events:
            context.add_event(event)
        if is_diagnosed or events:
            self._save(context)

    def _log_night_flow(self, context: Context, moment: float, readings: Floats) -> None:
        nights, sensors, solution = self._parts.nights, self._readings.sensors, self._parts.detector.file_solution
        meters = dict(zip(sensors.links.tolist(), readings[len(sensors.nodes) :].tolist(), strict=True))
        if solution is not None and nights.add(moment, solution, meters, self.model.leak_flows):
            context.publish(nights.document)
            context.store.state.save(_NIGHTS_KEY, "", nights.document.model_dump(mode="json"))

    def _feed_model(self, now: float) -> None:
        model, detector = self.model, self._parts.detector
        outflows, states = np.zeros(len(model.original.node_ids)), {}
        for fault in filter(self._parts.register.is_modelled, detector.faults):
            if fault.kind is Kind.VALVE:
                states[fault.place] = not detector.model.is_open_in_file[fault.place]
                continue
            flow = fault.flows[-1]
            if detector.watch is not None and model.solution is not None:
                flow = detector.watch.leak_flow(fault, now, model.solution.head)
            add_leak(model.original, outflows, fault.place, fault.position, flow)
        model.leak_flows = {node: float(outflows[node]) for node in np.flatnonzero(outflows > 0).tolist()}
        model.link_states = states

    def _publish(self, context: Context) -> None:
        self._published_at = now = context.now
        if not self._has_sensors:
            context.publish(LeakReport(as_of=now, state=DetectorState.NO_SENSORS, hours_learned=0, leaks=[]))
            return
        detector, register = self._parts.detector, self._parts.register
        missing = context.history.missing_boundaries(now) if now - self._last_used > _PAUSED_AFTER else []
        missing = [*missing, *(self._lacking or ())]
        state = DetectorState.WATCHING if len(detector.hours) >= FIRST_HOURS else DetectorState.LEARNING
        report = LeakReport(
            as_of=now,
            state=DetectorState.PAUSED if missing else state,
            hours_learned=len(detector.hours),
            leaks=sorted(register.leaks.values(), key=lambda leak: -leak.id),
            shifted=shifted_readings(detector),
            missing_tags=missing,
        )
        context.publish(report)

    def _save(self, context: Context) -> None:
        if context.is_replay:
            return
        detector, store = self._parts.detector, context.store
        # A diagnosis and a late logger both revise the hours of the last two days.
        days = {int(hour.start // DAY) for hour in detector.hours if hour.start >= self._saved_until - 2 * DAY}
        leaks = [leak.model_dump(mode="json") for leak in self._parts.register.leaks.values()]
        with store.transaction():
            save_detector(store.state, self._identity, detector, days)
            store.state.save(_LEAKS_KEY, "", leaks)
        self._saved_until = context.now
