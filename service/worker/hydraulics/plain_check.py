"""Holds each estimate against the plain one, and gives what may be published."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Mask
from models.driven.boundaries import Boundaries
from models.driven.file_run import RunState
from models.estimation.change_candidates import NO_CHANGE
from models.estimation.estimate import StateEstimate
from models.plain.check import Heads, checked
from models.plain.model import PlainModel
from models.uncertainty.static_errors import StaticErrors


class Verdict(NamedTuple):
    state: StateEstimate  # it has the plain heads, if the estimate was refused
    disputed_node: int | None  # where a refused estimate was furthest out
    is_unfit: Mask  # by node: no zone may be controlled by the pressure there


class PlainCheck:
    def __init__(self, errors: StaticErrors) -> None:
        self._devices = errors.devices
        self._network = errors.sensors.network
        self._plain = PlainModel(errors.sensors, errors.districts)

    def close(self) -> None:
        self._plain.close()

    def checked(self, state: StateEstimate, carried: RunState, measured: Boundaries, values: Floats) -> Verdict:
        found = self._plain.estimate(self._completed(measured, state, carried), values)
        if found is None:
            return Verdict(state, None, np.zeros(len(state.head), bool))
        plain, ceiling = found
        plain = Heads(np.where(state.is_cut_off, np.nan, plain.head), plain.deviation)
        has_cause = bool(state.outflows or state.moved_devices) or state.change != NO_CHANGE
        result = checked(Heads(state.head, state.deviation), plain, ceiling, has_cause=has_cause)
        head, deviation = result.published
        published = replace(state, head=head, pressure=self._network.pressure(head), deviation=deviation)
        if not result.is_plain:
            # Whatever its cause, a pressure that may be far too high would starve the customers there.
            return Verdict(published, None, result.is_disputed & (head > plain.head))
        gaps = np.nan_to_num(np.abs(state.head - plain.head), nan=np.inf)
        return Verdict(published, int(np.where(result.is_disputed, gaps, -1.0).argmax()), np.ones(len(head), bool))

    def _completed(self, measured: Boundaries, state: StateEstimate, carried: RunState) -> Boundaries:
        """The plain model has no past. It takes the unmeasured tanks and switches, and any false tag, from the run."""
        heads = self._devices.given_heads(state.boundaries)
        measured = self._devices.with_heads(measured, {device: heads[device] for device in state.false_devices})
        links = {link: it for link, it in carried.links.items() if link not in measured.links}
        settings = {link: it.setting for link, it in links.items() if it.is_open and it.setting is not None}
        return replace(
            measured,
            levels=state.boundaries.levels,
            settings={**settings, **measured.settings},
            statuses={**{link: it.is_open for link, it in links.items()}, **measured.statuses},
        )
