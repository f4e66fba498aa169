"""Monitors that no decay rate can explain. They are reported, and left out of the fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.arrays import Floats
from models.quality.chemistry import Chemistry
from models.quality.definitions import MonitorTrouble
from models.quality.fitting.accuracy import MonitorReadings
from models.quality.fitting.search import ANALYSER_NOISE
from models.quality.pausable import Pausable
from models.quality.stored_run import StoredRun
from models.quality.transport import Species

_LEAST_TRAVEL_TIME = 60.0  # s; in less, no rate would show
_FEWEST_TO_BE_STUCK = 6  # readings; fewer may be equal by chance
_PLAIN_VARIATION = 0.03  # mg/L, as a standard deviation, which any analyser would show
_FEWEST_TO_COMPARE = 4  # sites; among fewer, the odd one cannot be told
_LEAST_DISAGREEMENT = 0.1  # mg/L, twice a field test's accuracy
_TIMES_THE_USUAL_ERROR = 5.0
_SENTENCES = {
    MonitorTrouble.NO_FLOW: "It has no travel time: no water flows to it in the model.",
    MonitorTrouble.AT_SOURCE: "It has no travel time: it stands at a source.",
    MonitorTrouble.ABOVE_SOURCE: "It reads {:.2f} mg/L above its source.",
    MonitorTrouble.STUCK: "It is stuck at {:.2f} mg/L.",
    MonitorTrouble.ABOVE_OTHERS: "It reads {:.2f} mg/L more than the other monitors imply.",
    MonitorTrouble.BELOW_OTHERS: "It reads {:.2f} mg/L less than the other monitors imply.",
    MonitorTrouble.SILENT: "It has no recent readings.",
}


class MonitorFault(NamedTuple):
    trouble: MonitorTrouble
    amount: float | None = None  # mg/L

    def __str__(self) -> str:
        return _SENTENCES[self.trouble].format(self.amount)


def unusable(
    run: StoredRun, chemistry: Chemistry, observed: MonitorReadings, *, knows_dose: bool
) -> Pausable[dict[int, MonitorFault]]:
    """By node, as far as can be told before a fit."""
    age, undecayed = run.steady(chemistry).age(), np.full(len(observed.nodes), np.inf)
    if knows_dose:
        inert = replace(chemistry, decay=chemistry.decay.first_order(0.0, 0.0))
        undecayed = yield from run.sample(inert, Species.CHLORINE, observed.times, observed.nodes)
    faults = {}
    for site in observed.sites:
        own = observed.nodes == site
        values, ceiling = observed.values[own], undecayed[own]
        # Plainly above: where the dose varies, a small error of timing puts many good readings above it.
        is_above = np.median(values) > ceiling.max() + ANALYSER_NOISE or np.min(values - ceiling) > ANALYSER_NOISE
        if np.isnan(age[site]):
            faults[site] = MonitorFault(MonitorTrouble.NO_FLOW)
        elif age[site] < _LEAST_TRAVEL_TIME:
            faults[site] = MonitorFault(MonitorTrouble.AT_SOURCE)
        elif is_above:
            faults[site] = MonitorFault(MonitorTrouble.ABOVE_SOURCE, float(np.median(values - ceiling)))
    return faults


def disagreeing(observed: MonitorReadings, modelled: Floats) -> dict[int, MonitorFault]:
    """By node, once a robust fit has shown what the other monitors say."""
    errors = {site: (observed.values - modelled)[observed.nodes == site] for site in observed.sites}
    usual_error = float(np.median([np.abs(own).mean() for own in errors.values()]))
    greatest_bias = max(_LEAST_DISAGREEMENT, _TIMES_THE_USUAL_ERROR * usual_error)
    faults = {}
    for site, own in errors.items():
        values, bias = observed.values[observed.nodes == site], float(np.median(own))
        if len(own) >= _FEWEST_TO_BE_STUCK and not np.ptp(values) and own.std() > _PLAIN_VARIATION:
            faults[site] = MonitorFault(MonitorTrouble.STUCK, float(values[0]))
        elif len(errors) >= _FEWEST_TO_COMPARE and abs(bias) > greatest_bias:
            trouble = MonitorTrouble.ABOVE_OTHERS if bias > 0 else MonitorTrouble.BELOW_OTHERS
            faults[site] = MonitorFault(trouble, abs(bias))
    return faults
