"""Each node's worst chlorine and TTHM over a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.arrays import Floats
from models.clock import DAY
from models.quality.chemistry import Chemistry, TransportStep, WaterQuality
from models.quality.pausable import Pausable
from models.quality.stored_run import SteadyRun, StoredRun, advance_through
from models.quality.transport import Species, Transport

REACTING = (Species.CHLORINE, Species.TTHM)
_SAMPLE_INTERVAL = 900  # s; a front of low chlorine that passes sooner harms nobody


class Extremes(NamedTuple):
    """By node."""

    lowest_chlorine: Floats
    highest_chlorine: Floats
    highest_tthm: Floats

    @classmethod
    def at(cls, quality: WaterQuality) -> "Extremes":
        return cls(lowest_chlorine=quality.chlorine, highest_chlorine=quality.chlorine, highest_tthm=quality.tthm)

    @classmethod
    def unknown(cls, node_count: int) -> "Extremes":
        return cls(*np.full((3, node_count), np.nan))

    def including(self, quality: WaterQuality) -> "Extremes":
        return Extremes(
            lowest_chlorine=np.fmin(self.lowest_chlorine, quality.chlorine),
            highest_chlorine=np.fmax(self.highest_chlorine, quality.chlorine),
            highest_tthm=np.fmax(self.highest_tthm, quality.tthm),
        )


def extremes_over(transport: Transport, periods: Sequence[TransportStep], span: float) -> Pausable[Extremes]:
    """Advance through all the periods, and keep the extremes of the last `span` seconds."""
    end = sum(period.step.duration for period in periods)
    times = np.arange(end, max(end - span, 0), -_SAMPLE_INTERVAL)[::-1]
    extremes = Extremes.unknown(len(transport.chemistry.network.node_ids))
    for position in advance_through(transport, periods, times.tolist()):
        if position is not None:
            extremes = extremes.including(transport.quality())
        yield
    return extremes


def settled_extremes(run: StoredRun, chemistry: Chemistry) -> Pausable[Extremes]:
    """Once the network has settled to the run's conditions: from the steady state, over its later half."""
    if isinstance(run, SteadyRun):
        yield
        return Extremes.at(run.settled(chemistry))
    with replace(run, starts_settled=True).transport(chemistry, REACTING) as transport:
        return (yield from extremes_over(transport, run.periods, max(run.duration / 2, DAY)))
