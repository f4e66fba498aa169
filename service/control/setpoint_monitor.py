"""What becomes of one setpoint on the PLC: held, clamped, forced, reset or written by something else."""

import time

from service.config.tags import TagConfig
from service.control.fault_log import FaultKind, FaultLog
from service.control.read_back import ReadBack, ReadBackResult
from service.events import Severity
from service.plc.readings import Reading
from service.plc.statuses import WriteOutcome

_CLEAN_CYCLES = 10  # before a setpoint is no longer taken as contested

_RESET = FaultKind(
    "setpoint_reset", Severity.WARNING, "setpoint_restored", 'Setpoint "{}" holds the value that Farpoint writes again.'
)
_CONTEST = FaultKind(
    "second_writer", Severity.CRITICAL, "second_writer_gone", 'Nothing else is writing setpoint "{}" any more.'
)
_OVERRULED = FaultKind("setpoint_overruled", Severity.WARNING, "setpoint_accepted", 'Setpoint "{}" is accepted again.')


class SetpointMonitor:
    def __init__(self, tag: str, zone: str, settings: TagConfig, fault_log: FaultLog) -> None:
        self._tag, self.zone, self._settings, self._fault_log = tag, zone, settings, fault_log
        self._read_back = ReadBack()
        self._contested_cycles = 0  # for which it stays so
        self._clamped: float | None = None  # m; the last write, if the server said that it clamped it
        self._is_writing = False
        self.overruled: str | None = None  # "clamped" or "forced"

    @property
    def is_contested(self) -> bool:
        return self._contested_cycles > 0

    def release(self) -> None:
        """While Farpoint is not writing, the tag is anybody's."""
        self._read_back.release()
        self._is_writing = False
        self._clamped = None

    def timed_out(self, raw: float) -> None:
        self._read_back.timed_out(self._metres(raw))

    def wrote(self, raw: float, outcome: WriteOutcome) -> None:
        value = self._metres(raw)
        self._is_writing = True
        self._clamped = value if outcome is WriteOutcome.CLAMPED else None
        if outcome in (WriteOutcome.TAKEN, WriteOutcome.QUEUED):
            self._read_back.wrote(time.monotonic(), value, is_queued=outcome is WriteOutcome.QUEUED)
        elif outcome is not WriteOutcome.REFUSED:
            self._read_back.release()  # it is not known what the tag holds now

    def read_back(self, reading: Reading) -> None:
        if reading.raw is None:
            return
        value = self._metres(reading.raw)
        self._note_overruling(value, is_forced=reading.is_forced and self._is_writing)
        if reading.is_forced:
            self._read_back.release()
        result = self._read_back.judge(time.monotonic(), value, is_zero=reading.raw == 0)
        if result is ReadBackResult.LATE:
            message = f'A write of {value:.2f} m to "{self._tag}" had timed out, but has now reached the PLC.'
            self._fault_log.note("late_write", self._tag, message, Severity.WARNING, {"value_m": value})
        reset = f'Setpoint "{self._tag}" has been reset to 0, probably by a restart of the PLC.'
        self._fault_log.update(_RESET, self._tag, reset if result is ReadBackResult.RESET else None)
        self._note_contest(value, is_foreign=result is ReadBackResult.FOREIGN)

    def _note_overruling(self, value: float, *, is_forced: bool) -> None:
        if is_forced:
            self.overruled = "forced"
            message = (
                f'Setpoint "{self._tag}" is forced to {value:.2f} m on the PLC, so what Farpoint writes is not used.'
            )
        elif self._clamped is not None:
            self.overruled = "clamped"
            message = (
                f'The server clamped setpoint "{self._tag}" to {value:.2f} m, '
                f"where Farpoint wrote {self._clamped:.2f} m. "
                "Widen its range on the PLC, or narrow the zone's minimum and maximum."
            )
        else:
            self.overruled = None
            self._fault_log.update(_OVERRULED, self._tag, None)
            return
        self._fault_log.update(_OVERRULED, self._tag, message, {"how": self.overruled, "value_m": value})

    def _note_contest(self, value: float, *, is_foreign: bool) -> None:
        if is_foreign:
            self._contested_cycles = _CLEAN_CYCLES
            written = self._read_back.last_written
            message = (
                f'Setpoint "{self._tag}" reads {value:.2f} m, not the {written:.2f} m that Farpoint wrote. '
                "Something else is writing it, or the PLC does not keep what it is given."
            )
            self._fault_log.update(_CONTEST, self._tag, message, {"value_m": value, "written_m": written})
            return
        self._contested_cycles = max(self._contested_cycles - 1, 0)
        if not self._contested_cycles:
            self._fault_log.update(_CONTEST, self._tag, None)

    def _metres(self, raw: float) -> float:
        """Believable or not: a read-back outside the tag's range is news too."""
        return self._settings.parsed_unit.to_si(self._settings.scaled(raw))
