"""The moments of a record that a calibration works on, and why it leaves out the others."""

from collections import Counter
from dataclasses import replace

import numpy as np

from models.arrays import Floats, Mask
from models.calibration.forward import Forward
from models.calibration.observations import Observations
from models.clock import DAY
from models.driven.boundaries import Boundaries
from models.errors import InputError, name_some
from models.network import Network
from models.uncertainty.varying_errors import Kind

_MOST_MOMENTS = 700
_MOST_ENTRIES = 20_000_000  # of the Jacobian, and of the solutions that are kept
_MOST_NODE_MOMENTS = 75_000  # with allowances: these limit what can be known long before the noise does
_FEWEST_MOMENTS = 96  # that this limit leaves
_LONGEST_RUN = 31 * DAY  # s
_USUALLY = 0.5  # of the moments


def without_gaps(forward: Forward, evidence: Observations) -> tuple[Observations, list[str]]:
    """It keeps its run only if the moments cannot be solved by themselves."""
    evidence, warnings = _with_usual_boundaries(forward.network, evidence)
    if not forward.needs_run(evidence.moments):
        return replace(evidence, run=()), warnings
    warnings.append(
        "Where tank levels or pump states have no readings, they are simulated from the network file's initial "
        "values and controls."
    )
    times = np.array([moment.time for moment in evidence.moments])
    if times[-1] - times[0] > _LONGEST_RUN:
        evidence = evidence.rows(np.flatnonzero(times - times[0] <= _LONGEST_RUN))
        warnings.append(
            f"Because tank levels or pump states have to be simulated, only the first {_LONGEST_RUN // DAY} days are "
            "used."
        )
    return evidence, warnings


def within_limits(forward: Forward, evidence: Observations) -> tuple[Observations, list[str]]:
    network, errors, sensors = forward.network, forward.errors, len(evidence.sensors)
    for_each = max(sensors * len(errors), 3 * (len(network.node_ids) + len(network.link_ids)))
    if for_each > 10 * _MOST_ENTRIES or sensors * len(network.link_ids) > 10 * _MOST_ENTRIES:
        cure = "Group the parameters with --group-by, or give readings from fewer sensors."
        raise InputError("there are too many sensors and parameters to fit at once", cure=cure)
    most = _MOST_MOMENTS
    if errors.has_allowances:
        for_each += 2 * len(Kind) * sensors**2
        most = min(most, max(_MOST_NODE_MOMENTS // len(network.node_ids), _FEWEST_MOMENTS))
    thinned = evidence.thinned(min(max(_MOST_ENTRIES // for_each, 1), most))
    if thinned is evidence:
        return evidence, []
    return thinned, [
        f"To keep the fit small, only {len(thinned.moments)} of the {len(evidence.moments)} times are used, spread "
        "over the whole record."
    ]


def not_compared(evidence: Observations, used: Observations, residuals: Floats, is_connected: Mask) -> list[str]:
    """Sentences on the readings of `evidence` that have no residual, although their moment may be `used`."""
    network, is_read = evidence.sensors.network, np.isfinite(used.values)
    reasons = {
        "at those times, the model has that place cut off from every source": is_read & ~is_connected,
        "the solver did not converge at those times": is_read
        & is_connected
        & np.isnan(residuals).all(axis=1, keepdims=True),
    }
    sentences = []
    for reason, is_lost in reasons.items():
        if names := [evidence.sensors.items[column].id(network) for column in np.flatnonzero(is_lost.any(axis=0))]:
            sentences.append(f"{is_lost.sum()} readings at {name_some(names)} are not used: {reason}.")
    if names := [evidence.sensors.items[column].id(network) for column in np.flatnonzero(~is_read.any(axis=0))]:
        sentences.append(
            f"Readings at {name_some(names)} are not used: they were all taken at times that the fit leaves out."
        )
    return sentences


def _with_usual_boundaries(network: Network, evidence: Observations) -> tuple[Observations, list[str]]:
    """Where a boundary that is usually read has a gap, the file's value for it would be blamed on the pipes."""
    given = [_boundary_ids(network, moment) for moment in evidence.moments]
    counts = Counter(name for names in given for name in names)
    usual = {name for name, count in counts.items() if count > _USUALLY * len(given)}
    complete = np.flatnonzero([usual <= names for names in given])
    if len(complete) == len(given) or len(complete) < _USUALLY**2 * len(given):
        return evidence, []
    lacking = name_some(sorted(name for _, name in usual if counts[_, name] < len(given)))
    count = f"{len(given) - len(complete)} of the {len(given)} times"
    return evidence.rows(complete), [
        f"Readings at {count} are not used: the record of {lacking} has gaps at those times."
    ]


def _boundary_ids(network: Network, moment: Boundaries) -> set[tuple[str, str]]:
    nodes = {("node", network.node_ids[node]) for node in (*moment.heads, *moment.levels)}
    return nodes | {("link", network.link_ids[link]) for link in moment.links}
