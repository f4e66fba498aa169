"""Tags whose samples are posted with their own times: the checks on each sample, and its way to the zones."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from service.config.station import Config
from service.config.tags import TagConfig
from service.control.fault_log import FaultLog
from service.control.link_monitor import log_tag_fault
from service.control.snapshot import TagState
from service.store.database import Store
from service.store.series import Sample

_HOUR = 3600.0  # s
MOST_AHEAD = 300.0  # s by which a logger's clock may be ahead of this box's
CONTROL_REACH = 72 * _HOUR  # how far back the controller can pair a sample with the flow of its time
_SILENCE = 36 * _HOUR  # the age of the newest sample at which a logger that reports daily is overdue
_MOST_WAITING = 20_000  # of a tag's samples between two cycles; beyond it the oldest are only stored

_NOTHING_POSTED = "no sample has been posted"


class Posted(NamedTuple):
    position: int  # in the request, from 0
    time: float
    raw: float | None  # before the tag's scale and offset; None for a failed measurement
    fault: str = ""  # why it failed, where that is known


@dataclass(frozen=True)
class Discarded:
    position: int  # in the request, from 0
    reason: str


@dataclass
class CheckedBatch:
    samples: list[Sample] = field(default_factory=list)  # in SI units and in order, one for each time
    discarded: list[Discarded] = field(default_factory=list)
    newest_fault: tuple[float, str] | None = None  # the time of the newest sample with a bad value, and why


def check_batch(tag: TagConfig, posted: Iterable[Posted], now: float, keep_history: float) -> CheckedBatch:
    """A value is scaled and judged as a polled one is. Of two samples with one time, the later in the batch counts."""
    batch, by_time = CheckedBatch(), {}
    for position, time, raw, stated_fault in posted:
        if time > now + MOST_AHEAD:
            batch.discarded.append(Discarded(position, f"its time is {time - now:.0f} s ahead of this box's clock"))
        elif time < now - keep_history:
            batch.discarded.append(Discarded(position, "it is older than storage.keep_history"))
        elif raw is not None and (value := tag.from_raw(raw)) is not None:
            by_time[time] = value
        else:
            fault = (stated_fault or "it has no value") if raw is None else tag.range_fault(raw)
            batch.discarded.append(Discarded(position, fault))
            batch.newest_fault = max(batch.newest_fault or (time, fault), (time, fault))
    batch.samples = [Sample(time, by_time[time]) for time in sorted(by_time)]
    return batch


class PushedTags:
    """For the control loop's thread. A sample reaches the zones at the first cycle that is not before its time."""

    def __init__(self, config: Config, fault_log: FaultLog, push: Callable[[str, Sequence[Sample]], None]) -> None:
        self._fault_log, self._push = fault_log, push
        self._names = [name for name, tag in config.tags.items() if tag.pushed]
        self._waiting: dict[str, dict[float, float]] = {}  # by tag, values by time
        self._newest: dict[str, Sample] = {}
        self._newest_fault: dict[str, tuple[float, str]] = {}

    def restore(self, store: Store, now: float) -> None:
        """What was posted just before a stop may not have reached the zones, which know what they have seen."""
        for name in self._names:
            recent = [Sample(*row) for row in store.samples.raw_rows(name, now - CONTROL_REACH, now + MOST_AHEAD)]
            self.add(name, CheckedBatch(samples=recent))
            if not recent and (row := store.samples.latest(name, 0.0, now)):
                self._newest[name] = Sample(*row)

    def add(self, name: str, batch: CheckedBatch) -> None:
        if batch.newest_fault:
            self._newest_fault[name] = max(self._newest_fault.get(name, batch.newest_fault), batch.newest_fault)
        if not batch.samples:
            return
        if name not in self._newest or batch.samples[-1].time >= self._newest[name].time:
            self._newest[name] = batch.samples[-1]
        waiting = self._waiting.setdefault(name, {})
        waiting.update(batch.samples)
        if len(waiting) > _MOST_WAITING:
            self._waiting[name] = dict(sorted(waiting.items())[-_MOST_WAITING:])

    def start_cycle(self, now: float) -> None:
        for name, waiting in list(self._waiting.items()):
            due = [Sample(time, waiting.pop(time)) for time in sorted(waiting) if time <= now]
            if due:
                self._push(name, due)
            if not waiting:
                del self._waiting[name]
        for name, state in self.states(now).items():
            if state.fault != _NOTHING_POSTED:
                log_tag_fault(self._fault_log, name, state.fault)

    def states(self, now: float) -> dict[str, TagState]:
        return {name: self._state(name, now) for name in self._names}

    def _state(self, name: str, now: float) -> TagState:
        newest = self._newest.get(name)
        last_good = newest.time if newest else None
        fault_time, fault = self._newest_fault.get(name, (0.0, _NOTHING_POSTED))
        if newest is None or fault_time > newest.time:
            return TagState(value=None, fault=fault, time=last_good)
        if now - newest.time > _SILENCE:
            fault = f"its newest sample is {(now - newest.time) / _HOUR:.0f} hours old"
            return TagState(value=None, fault=fault, time=last_good)
        return TagState(value=newest.value, fault=None, time=last_good)
