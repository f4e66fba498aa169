"""How many pumps to run, and how fast, to give a head at a flow with the least power."""

import math

import numpy as np

from controllers.settings import PumpSettings
from controllers.signals import Staging
from controllers.stored import State

_LEAST_SAVING = 0.005  # of the power, for a pump to be switched
_RUN_OUT = 1.1  # times the curve's last flow, beyond which nothing is known of the pump


class PumpCurves:
    """Polynomials through the full-speed points. At speed s, flow scales by s, head by s² and power by s³."""

    def __init__(self, settings: PumpSettings) -> None:
        self.settings = settings
        self._last_flow = max(point.flow for point in settings.curve)
        shares = [point.flow / self._last_flow for point in settings.curve]
        self._head: list[float] = np.polyfit(shares, [point.head for point in settings.curve], 2).tolist()
        degree = 2 if len(shares) < 5 else 3
        self._power: list[float] = np.polyfit(shares, [point.power for point in settings.curve], degree).tolist()

    def head(self, running: int, speed: float, flow: float) -> float:
        share, (square, linear, shut_off) = flow / running / self._last_flow, self._head
        return square * share**2 + linear * share * speed + shut_off * speed**2

    def staging(self, running: int, flow: float, head: float) -> Staging:
        """The pumps run at the speed that gives the head, or at the nearest that the limits allow."""
        share, (square, linear, shut_off) = flow / running / self._last_flow, self._head
        root = math.sqrt(max((linear * share) ** 2 - 4 * shut_off * (square * share**2 - head), 0.0))
        speed = (root - linear * share) / (2 * shut_off)
        speed = min(max(speed, self.settings.minimum_speed), self.settings.maximum_speed)
        power = 0.0
        for coefficient in self._power:
            power = power * min(share / speed, _RUN_OUT) + coefficient
        return Staging(running, speed, running * speed**3 * power)

    def rank(self, staging: Staging, flow: float, head: float) -> tuple[float, float, float]:
        """Less is better: first the head that it lacks, then how far it runs off its curve, then its power."""
        lacking = round(max(head - self.head(staging.running, staging.speed, flow), 0.0), 6)
        overrun = max(flow / staging.running / staging.speed / self._last_flow - _RUN_OUT, 0.0)
        return lacking, overrun, staging.power


class PumpStager:
    """It assumes that the PLC stops the pump that has run longest, and starts the one that has rested longest."""

    def __init__(self, settings: PumpSettings) -> None:
        self.curves, self._settings = PumpCurves(settings), settings
        self._started: list[float] = []  # of each running pump, oldest first
        self._stopped: list[float] = []  # of each that is known to have stopped

    def state(self) -> State:
        return {"started": list(self._started), "stopped": list(self._stopped)}

    def restore(self, state: State) -> None:
        """Pumps that were configured after the state was saved find none."""
        self._started = list(state.get("started", []))
        self._stopped = list(state.get("stopped", []))

    def highest_head(self, flow: float) -> float:
        return self.curves.head(self._settings.count, self._settings.maximum_speed, flow)

    def take_over(self, now: float, running: float | None) -> None:
        if running is not None and 1 <= running <= self._settings.count:
            self._switch_to(now, round(running))

    def stage(self, now: float, flow: float, head: float) -> Staging:
        settings, running = self._settings, min(len(self._started), self._settings.count)
        must_run = sum(now - time < settings.minimum_run for time in self._started)
        must_rest = sum(now - time < settings.minimum_rest for time in self._stopped)
        fewest = min(max(must_run, 1), settings.count)
        most = max(settings.count - must_rest, running, fewest)
        options = {count: self.curves.staging(count, flow, head) for count in range(fewest, most + 1)}

        def rank(option: Staging) -> tuple[float, float, float]:
            lacking, overrun, power = self.curves.rank(option, flow, head)
            return lacking, overrun, power * (1 if option.running == running else 1 + _LEAST_SAVING)

        best = min(options.values(), key=rank)
        self._switch_to(now, best.running)
        return best

    def _switch_to(self, now: float, running: int) -> None:
        while len(self._started) > running:
            del self._started[0]
            self._stopped.append(now)
        while len(self._started) < running:
            self._started.append(now)
            del self._stopped[: max(len(self._started) + len(self._stopped) - self._settings.count, 0)]
