"""The head loss that an end sensor has proved by answering. It is the usual curve, until a change has been proved."""

import math

from controllers.moment import Curve, Observation
from controllers.sensors.usual_curve import UsualCurve
from controllers.settings import MINUTE
from controllers.stored import State

_LEAST_TOLERANCE = 2.0  # m of residual; a larger correction must be answered
_TOLERANCE_IN_NOISE = 4.0  # deviations of a move, which widen that up to twice
_NOISE_AT_REST = 0.2  # of the noise at the top load, which is left at no flow
_NOISE_SAMPLES = 100
_OFFSET_LOAD = 0.1  # of the top load; under it, a change goes more to the offset than to the resistance
_BEYOND_SEEN = 1.25  # times the highest load that bears a curve out, up to which it counts as proved
_CREEP_MEMORY = 30 * MINUTE  # a leak grows more slowly than this, and a street drains faster


class ProvenCurve:
    def __init__(self, usual: UsualCurve) -> None:
        self._usual = usual
        self._noise = 0.3  # m, the mean change of the residual from sample to sample, at the top load
        self._samples = 0
        self._residual: float | None = None  # of the last sample
        self.reset()

    def reset(self) -> None:
        """Forgets every change that was proved."""
        self.changed: Curve | None = None
        self._changed_load = 0.0  # the highest at which a sample has borne that curve out
        self._believed_load = 0.0  # of the last sample that has borne it out
        self._draw_loss = 0.0  # m that the present draw is proved to add
        self._creep = 0.0  # m, the mean residual of the samples that lay on the curve

    def state(self) -> State:
        changed = self.changed and list(self.changed)
        return {"changed": changed, "changed_load": self._changed_load, "noise": self._noise, "samples": self._samples}

    def restore(self, state: State) -> None:
        self.changed = state["changed"] and Curve(*state["changed"])
        self._changed_load = state["changed_load"]
        self._noise = state["noise"]
        self._samples = state["samples"]

    @property
    def curve(self) -> Curve | None:
        return self.changed or self._usual.curve

    def has_fallen(self) -> bool:
        """The sensor has answered at less than the usual loss, which only a check of its zero can confirm."""
        usual, load = self._usual.curve, self._changed_load
        return self.changed is not None and usual is not None and self.changed.loss(load) < usual.loss(load)

    def noise(self, load: float) -> float:
        """The deviation of the loss's move between two samples, in m. It grows with the friction."""
        return math.sqrt(math.pi / 2) * self._noise * self._noise_scale(load)

    def tolerance(self, load: float) -> float:
        """The largest residual that is no change, in m."""
        by_noise = min(max(_LEAST_TOLERANCE, _TOLERANCE_IN_NOISE * self.noise(load)), 2 * _LEAST_TOLERANCE)
        return by_noise + self._usual.doubt(load)

    def take(self, seen: Observation) -> float:
        """Returns the sample's residual: its loss less the proven one. A draw may add up to its proven loss."""
        curve, usual = self.curve, self._usual.curve
        if curve is None or usual is None:
            return 0.0
        if not seen.draw:
            self._draw_loss = 0.0
        beyond = seen.loss - curve.loss(seen.load)
        residual = beyond - min(max(beyond, 0.0), self._draw_loss)
        before, self._residual = self._residual, None if seen.draw or seen.is_forecast else residual
        if before is not None and self._residual is not None:
            self._samples = min(self._samples + 1, _NOISE_SAMPLES)
            # An event is no noise, so each change is clipped.
            change = min(abs(residual - before) / self._noise_scale(seen.load), 3 * self._noise + 0.05)
            self._noise += (change - self._noise) / (self._samples + 3)
        return residual

    def reach(self, load: float) -> None:
        """A sample at this load has shown no less than the curve's loss, so the curve holds that far."""
        self._believed_load, self._changed_load = load, max(self._changed_load, load)

    def follow_creep(self, residual: float, interval: float) -> None:
        """Takes the residual of a sample that lies on the curve, from a sensor that answers."""
        self._creep += -math.expm1(-interval / _CREEP_MEMORY) * (residual - self._creep)

    def move_to(self, seen: Observation) -> None:
        """Takes a sample that lies off the curve, and is proved true."""
        curve, usual, load = self.curve, self._usual.curve, seen.load
        if curve is None or usual is None:
            return
        self._residual, self._creep = None, 0.0
        if seen.draw and seen.loss > curve.loss(load):
            self._draw_loss = seen.loss - curve.loss(load)
            return
        change = seen.loss - usual.loss(load)
        resistance = max(usual.resistance + change / (load + _OFFSET_LOAD * self._usual.top_load), 0.0)
        is_usual = abs(change) < _LEAST_TOLERANCE / 2
        self.changed = None if is_usual else Curve(offset=seen.loss - resistance * load, resistance=resistance)
        self._changed_load = load

    def highest_loss(self, load: float, *, has_draw: bool) -> float | None:
        """Flow beyond what has been seen proves nothing, since it may all be leaving near the inlet."""
        usual = self._usual.curve
        if usual is None:
            return None
        loss = usual.loss(min(load, _BEYOND_SEEN * max(self._usual.peak_load or 0.0, self._believed_load)))
        if self.changed is not None:
            loss = max(loss, self.changed.loss(min(load, _BEYOND_SEEN * self._changed_load)))
        return loss + max(self._creep, 0.0) + self._draw_loss * has_draw

    def _noise_scale(self, load: float) -> float:
        return min(load / self._usual.top_load, 2.0) + _NOISE_AT_REST
