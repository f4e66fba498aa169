"""The corrected model, solved with a factor on each district's demand and with outflows on top."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from models.arrays import Floats, Mask
from models.driven.boundaries import Boundaries
from models.errors import InputError
from models.hydraulics import UNBALANCED, Solution, cut_off, explain_warning
from models.observation.corrected_project import CorrectedProject, State
from models.observation.districts import Districts


class DistrictModel:
    def __init__(self, model: CorrectedProject, districts: Districts) -> None:
        self._model = model
        self._district_of = districts.of_node[: model.junctions]
        self._cut_off = b"", np.zeros(0, bool)  # under the last statuses of the links

    def with_demands(self, measured: Boundaries, factors: Floats, outflows: Floats | None = None) -> Boundaries:
        """No customer is left supplying water, which would dilute the chlorine around it."""
        boundaries = self._model.with_demands(measured, factors[self._district_of])
        assert boundaries.outflows is not None and boundaries.node_factors is not None
        patterned = self._model.driven.demands.of_file(measured.time) * boundaries.node_factors
        if outflows is not None:
            boundaries.outflows[: len(outflows)] += outflows
        return replace(boundaries, outflows=np.maximum(boundaries.outflows, -np.abs(patterned)))

    def run_to(self, boundaries: Boundaries, elapsed: float) -> State:
        return self._solved_by(partial(self._model.driven.run_to, elapsed=elapsed), boundaries)

    def solved(self, boundaries: Boundaries) -> State:
        """Solves at the time that the run has reached. Raises InputError if the engine finds no solution."""
        return self._solved_by(self._model.driven.solve, boundaries)

    def tried(self, boundaries: Boundaries) -> State | None:
        """Solves without moving the file's controls or the tanks. Gives None if the engine finds no solution."""
        with suppress(InputError), self._model.driven.trying():
            return self.solved(boundaries)
        return None

    def _solved_by(self, solve: Callable[[Boundaries], int], boundaries: Boundaries) -> State:
        """The engine starts from its last flows, and can fail from them on a sound network. It then starts cold."""
        model = self._model
        with suppress(InputError):
            return self._checked(model.state(boundaries, solve(boundaries)))
        model.driven.restart(boundaries.time, model.driven.state(), cold=True)
        return self._checked(model.state(boundaries, model.driven.solve(boundaries)))

    def demand(self, state: State, boundaries: Boundaries | None = None) -> Floats:
        """By junction, under the state's own boundaries unless others are given."""
        boundaries = boundaries or state.boundaries
        assert boundaries.outflows is not None and boundaries.node_factors is not None
        junctions = self._model.junctions
        return state.file_demand * boundaries.node_factors[:junctions] + boundaries.outflows[:junctions]

    def demand_beyond(self, state: State, measured: Boundaries, factors: Floats) -> Floats:
        """By junction: what the engine was given, less the calibrated demand at `factors`."""
        wanted = self._model.with_demands(measured, factors[self._district_of])
        return self.demand(state) - self.demand(state, wanted)

    def is_cut_off(self, solution: Solution) -> Mask:
        if (statuses := solution.status.tobytes()) != self._cut_off[0]:
            self._cut_off = statuses, cut_off(self._model.network, solution)
        return self._cut_off[1]

    def _checked(self, state: State) -> State:
        if state.solution.warning == UNBALANCED:
            problem = explain_warning(self._model.network, state.solution)
            raise InputError(problem, cure="Check the measured levels, heads and settings, and the network file.")
        return state
