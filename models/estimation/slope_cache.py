"""Linearisations kept for use again. Flows repeat from day to day, and making one costs more than the rest of a run.

Residuals always come from the engine. Slopes that are a little out only share the correction a little less well.
"""

from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats
from models.observation.corrected_project import CorrectedProject, Corrections, Linearisation, State, loss_push
from models.uncertainty.belief import Belief
from models.uncertainty.static_errors import StaticErrors
from models.uncertainty.varying_errors import VaryingErrors

_NEAR_FLOWS = 0.2  # the flows' total change, over their total
_NEAR_OUTFLOW = 0.01  # of the mean demand, at any one node
_NEAR_PIPES = 0.03  # mean relative change of the corrections to the pipes
_MOST_KEPT = 24
_MOST_ENTRIES = 1_000_000  # links times sensors, over all that are kept: about 60 MB
_MOST_USES = 40  # after which one is made afresh


@dataclass(eq=False)
class ErrorSlopes:
    """Holds the slopes of the sensors against every error."""

    linear: Linearisation
    consumption: Floats  # m³/s by junction that followed the file's pattern
    jacobian: Floats  # against the static errors
    varying: VaryingErrors
    uses: int = 0
    _static_effects: tuple[Belief, Floats] | None = None

    def static_effects(self, belief: Belief) -> Floats:
        """At the sensors, of a deviation of each independent part of what the belief leaves in doubt."""
        if self._static_effects is None or self._static_effects[0] is not belief:
            self._static_effects = belief, self.jacobian @ belief.root
        return self._static_effects[1]

    def linear_at(self, state: State) -> Linearisation:
        """With the head losses of `state`, on which the devices' errors act."""
        linear = self.linear
        return replace(linear, state=state, loss_push=loss_push(linear.response, linear.slopes, state.solution))


class SlopeCache:
    def __init__(self, errors: StaticErrors, model: CorrectedProject) -> None:
        self._errors, self._model = errors, model
        size = len(model.network.link_ids) * (len(errors.sensors) + 10)
        self._most = max(min(_MOST_ENTRIES // size, _MOST_KEPT), 1)
        self._kept: list[ErrorSlopes] = []  # the last used at the end

    def drop_outdated(self) -> None:
        """Call it when the model's corrections have changed."""
        self._kept = [each for each in self._kept if _are_near(each.linear.corrections, self._model.corrections)]

    def near(self, state: State) -> ErrorSlopes | None:
        flow = state.solution.flow
        changes = {each: np.abs(each.linear.state.solution.flow - flow).sum() for each in self._kept}
        greatest = _NEAR_FLOWS * np.abs(flow).sum()
        nearest_first = sorted((each for each in self._kept if changes[each] <= greatest), key=changes.__getitem__)
        if (found := next((each for each in nearest_first if self._is_alike(each.linear.state, state)), None)) is None:
            return None
        self._kept.remove(found)
        if found.uses >= _MOST_USES:
            return None
        found.uses += 1
        self._kept.append(found)
        return found

    def _is_alike(self, kept: State, state: State) -> bool:
        """An outflow at one place changes the slopes near it entirely, however little it adds to the flows."""
        old, new = kept.boundaries.outflows, state.boundaries.outflows
        assert old is not None and new is not None
        room = _NEAR_OUTFLOW * self._errors.total_demand + _NEAR_FLOWS * np.abs(new)
        return np.array_equal(kept.solution.status, state.solution.status) and bool((np.abs(new - old) <= room).all())

    def made(self, state: State, belief: Belief) -> ErrorSlopes:
        errors = self._errors
        assert state.boundaries.node_factors is not None
        linear = self._model.linearise(state, errors.sensors)
        consumption = state.file_demand * state.boundaries.node_factors[: len(state.file_demand)]
        modelled = errors.sensors.read(state.solution, state.file_demand)
        slopes = ErrorSlopes(
            linear=linear,
            consumption=consumption,
            jacobian=errors.jacobian(belief.mean, linear, consumption, modelled),
            varying=VaryingErrors(errors, linear, consumption),
        )
        self._kept = [*self._kept, slopes][-self._most :]
        return slopes


def _are_near(old: Corrections, new: Corrections) -> bool:
    pairs = (old.roughness, new.roughness), (old.diameter, new.diameter), (old.friction, new.friction)
    return all(np.abs(now - before).sum() <= _NEAR_PIPES * np.abs(before).sum() for before, now in pairs)
