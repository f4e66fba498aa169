"""Whether a tank's level transmitter can be believed, judged against the fill that the flows give."""

from dataclasses import dataclass
from enum import StrEnum

from controllers.settings import MINUTE
from controllers.stored import State

STILL = 0.01  # of the tank's fill. A reading that has moved by less may be frozen, so it is not news.
_TOLERANCE = 0.03  # of the tank's fill, beside three standard deviations of the estimate
_LONGEST_SILENCE = 5 * MINUTE


class LevelFault(StrEnum):
    SILENT = "silent"
    FROZEN = "frozen"  # The flows have moved the level, and the reading has stayed.
    JUMPING = "jumping"  # The reading has jumped in one step, and has not come back.


@dataclass
class LevelSensor:
    """Its readings are fills, and may lie beyond 0 and 1."""

    reading: float | None = None  # the last one
    _silence: float = 0.0  # s since that reading
    _moved_to: float | None = None  # the last reading that was news
    _is_frozen: bool = False
    _shift: float = 0.0  # by how much it has read too high since it jumped
    _last_jump: float = 0.0  # the change of the last reading, if that was a jump

    @property
    def fault(self) -> LevelFault | None:
        if self.reading is None or self._silence > _LONGEST_SILENCE:
            return LevelFault.SILENT
        if self._is_frozen:
            return LevelFault.FROZEN
        return LevelFault.JUMPING if self._shift else None

    def take(
        self, reading: float | None, elapsed: float, estimate: float, deviation: float, fastest: float
    ) -> float | None:
        """Returns the fill to correct the estimate with, if there is news. `fastest` is in fills a second."""
        self._silence += elapsed
        if reading is None:
            return None
        change = 0.0 if self.reading is None else reading - self.reading
        is_sudden = abs(change) > _TOLERANCE + fastest * self._silence
        jump_before, self._last_jump = self._last_jump, 0.0
        self.reading, self._silence = reading, 0.0
        tolerance = _TOLERANCE + 3 * deviation
        # Noise can carry a frozen reading a little way, and must not make it believed again.
        least_move = _TOLERANCE if self._is_frozen else STILL
        if self._moved_to is not None and abs(reading - self._moved_to) < least_move:
            self._is_frozen |= abs(reading - self._shift - estimate) > tolerance
            return None
        self._moved_to = reading
        has_thawed, self._is_frozen = self._is_frozen, False
        # Two jumps the same way are a burst or a fire, and not a fault.
        if has_thawed or (is_sudden and (abs(reading - estimate) <= tolerance or jump_before * change > 0)):
            self._shift, self._last_jump = 0.0, change * is_sudden * (not has_thawed)
        elif is_sudden:
            self._shift, self._last_jump = reading - estimate, change
            return None
        return reading - self._shift  # A transmitter whose zero has shifted still shows how the level moves.

    def skip(self, seconds: float) -> None:
        """After a time in which nothing was seen, the next reading is news, unless it is the same frozen one."""
        self._silence += seconds
        if not self._is_frozen:
            self._moved_to = None

    def state(self) -> State:
        return {"reading": self.reading, "moved_to": self._moved_to, "frozen": self._is_frozen, "shift": self._shift}

    def restore(self, state: State) -> None:
        self.reading, self._moved_to = state["reading"], state["moved_to"]
        self._is_frozen, self._shift = bool(state["frozen"]), float(state["shift"])
