"""The levels of tanks that are not measured: carried by the model, and corrected by the pressure loggers."""

from collections.abc import Mapping

from models.driven.tanks import Tanks

_FIRST_DOUBT = 2.0  # m, of a level that has never been measured
_LEAST_DOUBT = 0.25  # m
_LEAST_CHANGE = 0.005  # m; a smaller correction would only upset the timing of the tank's controls


class CarriedLevels:
    def __init__(self, tanks: Tanks) -> None:
        self.doubts: dict[int, float] = {}  # deviations, of the tanks that are not measured at this run
        self._tanks = tanks
        self._next_doubts = dict.fromkeys(tanks.nodes, _FIRST_DOUBT)
        self._changes: dict[int, float] = {}

    def corrected(self, measured: Mapping[int, float]) -> dict[int, float]:
        """The levels that the last run's loggers have moved from where the model has now carried them."""
        self._next_doubts |= dict.fromkeys(measured, _LEAST_DOUBT)
        self.doubts = {tank: doubt for tank, doubt in self._next_doubts.items() if tank not in measured}
        changes, self._changes = self._changes, {}
        return {
            tank: self._tanks.level(tank) + change
            for tank, change in changes.items()
            if tank in self.doubts and abs(change) > _LEAST_CHANGE
        }

    def note(self, changes: Mapping[int, float]) -> None:
        """From this run's correction to each tank's head. The doubt doubles while they are large, and else halves."""
        self._changes = {tank: changes[tank] for tank in self.doubts}
        for tank, doubt in self.doubts.items():
            if abs(changes[tank]) > doubt / 2:
                self._next_doubts[tank] = min(2 * doubt, _FIRST_DOUBT)
            elif changes[tank]:  # with none at all, no logger feels it
                self._next_doubts[tank] = max(doubt / 2, _LEAST_DOUBT)
