"""The calibration's states of the last days, so that what false readings have taught can be taken back."""

from collections import deque
from collections.abc import Callable

from models.clock import DAY
from service.worker.calibration.saved_state import SavedState

_KEPT = 4 * DAY  # s; a fault that began earlier than this has faded too far into the belief to be taken out
_MOST = 16  # states, each of which holds a matrix


class Checkpoints:
    def __init__(self) -> None:
        self._states: deque[SavedState] = deque()  # the oldest first

    def add(self, state: SavedState) -> None:
        """Takes the state from before an update."""
        states = self._states
        states.append(state)
        while len(states) > 1 and states[1].used_until < state.used_until - _KEPT:
            states.popleft()
        if len(states) > _MOST:
            del states[1]

    def back_to(self, time: float) -> SavedState | None:
        """Gives the last state that had used no reading from `time` on, or else the oldest. Later ones are dropped."""
        while len(self._states) > 1 and self._states[-1].used_until >= time:
            self._states.pop()
        return self._states.pop() if self._states else None

    def revise(self, change: Callable[[SavedState], SavedState]) -> None:
        """Makes a change that no undoing is to take back, such as a logger's shift, to every state."""
        self._states = deque(map(change, self._states))

    def clear(self) -> None:
        self._states.clear()
