"""The list of leaks that people see: each one's state, from first suspicion to repair, with its events."""

import math
from collections.abc import Mapping
from dataclasses import replace

from models.clock import DAY, HOUR
from models.errors import InputError
from models.leaks.candidates import LEAST_LEAK
from models.leaks.detector import Detector
from models.leaks.faults import Fault, Kind
from models.leaks.metered import Balances
from models.leaks.schedule import SURE, is_confirmed
from models.leaks.search_area import SEND_AGAIN, is_time_to_send
from service.events import Event
from service.results.leaks import OPEN_STATES, Leak, LeakState
from service.worker.leaks.descriptions import Descriptions, Facts
from service.worker.leaks.events import event_of

_LIKELY = 0.5  # confidence from which a suspected one goes into the live model, and a crew may be sent
_MOST_CLOSED = 100  # that stay in the list
_REOPENING_GROWTH = 2.0  # times its flow when it was marked false


class LeakRegister:
    def __init__(self, detector: Detector, balances: Balances, descriptions: Descriptions) -> None:
        self._detector, self._balances, self._descriptions = detector, balances, descriptions
        self._placed: dict[int, Mapping[int, float]] = {}  # by id, the chances that its search area was made from
        self._searched: dict[int, str] = {}  # by id, the pipe to which a crew was last sent
        self._closed_at: dict[int, float] = {}  # by id
        self.leaks: dict[int, Leak] = {}
        self.archived: frozenset[int] = frozenset()  # the ids of those that have been closed for a day

    def update(self, now: float) -> list[Event]:
        """Follow the detector's faults. Call it after every hour, and when a balance has changed them."""
        detector, events = self._detector, []
        faults = {it.id: it for it in (*detector.draws, *detector.faults) if it.kind is not Kind.SHIFT}
        for number, leak in list(self.leaks.items()):
            if number not in faults and leak.state is LeakState.SUSPECTED:
                del self.leaks[number]
            elif number not in faults and leak.state in OPEN_STATES:
                self.leaks[number] = leak.model_copy(update={"state": LeakState.FALSE, "ended_at": now})
                events.append(event_of("leak_withdrawn", self.leaks[number], now))
        for number, fault in faults.items():
            before = self.leaks.get(number)
            if fault.is_running if before is None else before.state is not LeakState.REPAIRED:
                events += self._follow(self._balances.as_measured(fault, now), before, now)
        for number in sorted(self.leaks.keys() - faults.keys())[:-_MOST_CLOSED]:
            del self.leaks[number]
        self._placed = {number: chances for number, chances in self._placed.items() if number in faults}
        self._searched = {number: pipe for number, pipe in self._searched.items() if number in faults}
        closed = (it.id for it in self.leaks.values() if it.state in (LeakState.REPAIRED, LeakState.FALSE))
        self._closed_at = {number: self._closed_at.get(number, now) for number in closed}
        self.archived = frozenset(number for number, time in self._closed_at.items() if now - time > DAY)
        self._tell_detector()
        return events

    def restore(self, leaks: list[Leak]) -> None:
        """Open ones that the detector does not know, as after a change of the file or the sensors, are put into it."""
        self.leaks = {leak.id: leak for leak in leaks}
        detector, known = self._detector, {it.id for it in self._detector.faults}
        detector.last_id = max([detector.last_id, *self.leaks])
        for leak in leaks:
            if leak.id in known or leak.state not in OPEN_STATES:
                continue
            fault = self._descriptions.fault_of(leak)
            # A file that now has the valve as it is needs no correction.
            if fault is not None and (not leak.is_valve or self._descriptions.kind(fault) is leak.kind):
                detector.faults.append(fault)
        self._placed = {it.id: it.chances for it in detector.faults}
        self._tell_detector()

    def mark(self, number: int, state: LeakState, pipe: str | None, actor: str, now: float) -> Leak:
        leak, detector = self.leaks[number], self._detector
        fault = next((it for it in detector.faults if it.id == number), None)
        if fault is None or not fault.is_running:
            raise InputError(
                f"leak {number} is closed",
                cure="If water is still being lost, that will be reported as a new leak.",
                reason="leak_closed",
                parameters={"id": number},
            )
        update: Facts = {"state": state, "marked_by": actor, "ended_at": None if state is LeakState.FOUND else now}
        if pipe is not None:
            link = self._marked_link(leak, state, pipe)
            detector.revise(
                replace(fault, place=link, position=0.5, pressure=None, chances={link: 1.0}, is_pinned=True)
            )
            update |= self._descriptions.place({link: 1.0}, is_certain=True)
        if state is LeakState.REPAIRED:
            detector.revise(replace(fault, end=max(now // HOUR * HOUR, fault.start + HOUR)))
        self.leaks[number] = leak.model_copy(update=update)
        self.archived -= {number}
        self._tell_detector()
        return self.leaks[number]

    def is_modelled(self, fault: Fault) -> bool:
        """Whether it belongs in the live model."""
        leak = self.leaks.get(fault.id)
        if leak is None or not fault.is_running:
            return False
        return leak.state in OPEN_STATES or (leak.state is LeakState.SUSPECTED and fault.confidence > _LIKELY)

    def _marked_link(self, leak: Leak, state: LeakState, name: str) -> int:
        if state is not LeakState.FOUND:
            raise InputError(
                'a pipe can be named only with the state "found"', cure="Leave the pipe out.", reason="pipe_needs_found"
            )
        link, candidates = self._detector.model.network.link(name), self._detector.candidates
        if link not in (candidates.valves if leak.is_valve else candidates.pipes):
            problem = f'"{name}" is not a pipe that this leak or valve could be in'
            raise InputError(problem, cure="Name the nearest pipe.", reason="not_a_pipe", parameters={"name": name})
        return link

    def _tell_detector(self) -> None:
        self._detector.reported = {it.id for it in self.leaks.values() if it.state is not LeakState.SUSPECTED}
        waiting = (LeakState.SUSPECTED, LeakState.DETECTED)
        self._detector.settled = {it.id for it in self.leaks.values() if it.state not in waiting}

    def _follow(self, fault: Fault, before: Leak | None, now: float) -> list[Event]:
        leak = self._described(fault, before, now)
        if before is not None and before.state is LeakState.FALSE:
            has_grown = (leak.flow_m3_s or 0.0) > _REOPENING_GROWTH * (before.flow_m3_s or math.inf)
            if not (fault.is_running and has_grown):
                return []
            leak = leak.model_copy(update={"state": LeakState.SUSPECTED, "marked_by": None, "ended_at": None})
        events = []
        if not fault.is_running:
            if leak.state is LeakState.SUSPECTED:
                del self.leaks[leak.id]
                return []
            leak = leak.model_copy(update={"state": LeakState.REPAIRED, "ended_at": fault.end, "marked_by": None})
            events.append(event_of("valve_restored" if leak.is_valve else "leak_ended", leak, now))
        if leak.state is LeakState.SUSPECTED and self._is_sure(fault):
            leak = leak.model_copy(update={"state": LeakState.DETECTED, "detected_at": now})
            events.append(event_of("valve_detected" if leak.is_valve else "leak_detected", leak, now))
        is_narrow = leak.is_valve or is_time_to_send(fault, leak.area.probability_within_300_m, now)
        is_worth_a_visit = is_narrow and leak.confidence > _LIKELY
        if leak.state is LeakState.DETECTED and is_worth_a_visit and not self._detector.has_stopped(fault):
            leak = leak.model_copy(update={"state": LeakState.LOCATED, "located_at": now})
            events += [] if leak.is_valve else [event_of("leak_located", leak, now)]
        elif leak.state is LeakState.LOCATED and self._has_moved(fault, leak, before):
            leak = leak.model_copy(update={"located_at": now})
            events.append(event_of("leak_located", leak, now))
        if leak.state is LeakState.LOCATED and (leak.located_at == now or leak.id not in self._searched):
            self._searched[leak.id] = leak.pipe
        self.leaks[leak.id] = leak
        return events

    def _has_moved(self, fault: Fault, leak: Leak, before: Leak | None) -> bool:
        """As a leak grows, or is parted from its neighbour, it may prove to be out of the first crew's reach."""
        is_new_area = before is not None and leak.area is not before.area
        if leak.is_valve or not is_new_area or leak.area.probability_within_300_m < SEND_AGAIN:
            return False
        return self._descriptions.has_moved(fault, self._searched.get(leak.id, leak.pipe))

    def _is_sure(self, fault: Fault) -> bool:
        if fault.id in self._detector.upheld:
            return True
        # A later fit may have given a leak's flow to another, and its confidence is not weighed again until a review.
        has_flow = fault.kind is not Kind.LEAK or fault.sizes[-1] >= LEAST_LEAK * self._detector.model.mean_use
        is_fit_sure = fault.confidence >= SURE and has_flow and is_confirmed(fault)
        return is_fit_sure and not self._detector.has_stopped(fault) and not self._balances.denies(fault)

    def _described(self, fault: Fault, before: Leak | None, now: float) -> Leak:
        facts: Facts = dict(before) if before else {"id": fault.id, "state": LeakState.SUSPECTED, "detected_at": now}
        if before is None or self._placed.get(fault.id) is not fault.chances:
            chances, is_leak = fault.chances or {fault.place: 1.0}, fault.kind is Kind.LEAK
            facts |= self._descriptions.place(chances, is_certain=fault.is_pinned, is_leak=is_leak)
            self._placed[fault.id] = fault.chances
        facts |= self._descriptions.flows(fault, now)
        if facts["state"] is LeakState.SUSPECTED:  # after that, another kind would be another alarm
            facts["kind"] = self._descriptions.kind(fault)
        facts["confidence"] = round(max(fault.confidence, SURE * (fault.id in self._balances.leaks)), 3)
        facts["started_at"] = fault.start if math.isfinite(fault.start) else None
        return Leak.model_validate(facts)
