"""What the calibration keeps through a restart, and its stored form."""

import base64
import hashlib
from dataclasses import dataclass
from functools import partial

import numpy as np

from models.arrays import Floats
from models.network import Network
from models.uncertainty.belief import Belief
from models.uncertainty.choices import Unknown
from models.uncertainty.parameters import Parameters, by_diameter
from models.uncertainty.static_errors import StaticErrors
from service.results.calibration import CalibrationSummary
from service.store.latest import State
from service.worker import stored as stored_state
from service.worker.stored import ExactArray, Stored

_KEY = "calibration"
_ALLOWANCES_VERSION = 2  # raise it when a change to models/uncertainty gives the vector another meaning
# Of the deviation beforehand. Added to parameters that were saved without the errors that they were fitted with.
_UNKNOWN_CONTEXT = 0.25


@dataclass(frozen=True)
class SavedState:
    belief: Belief
    in_use: Floats  # the adopted parameters
    used_until: float  # the time of the last moment that has been fitted
    learning_since: float | None
    summary: CalibrationSummary


def identity(parameters: Parameters) -> str:
    """Names the network file and the groups."""
    items = [(item.unknown, item.name, item.members.tolist()) for item in parameters.items]
    return _identity(items, parameters.network.fingerprint)


class _StoredErrors(Stored):
    layout: str
    mean: ExactArray
    prior_deviations: ExactArray
    information: str  # see `_packed`


class _StoredCalibration(Stored):
    mean: ExactArray  # of the parameters alone, which carry over to other sensors
    root: ExactArray  # of their covariance
    in_use: ExactArray
    used_until: float
    learning_since: float | None = None
    summary: CalibrationSummary
    errors: _StoredErrors | None = None  # the first release had none


def save(state: State, errors: StaticErrors, saved: SavedState) -> None:
    belief, count = saved.belief, len(errors.parameters)
    covariance = belief.root[:count] @ belief.root[:count].T
    _StoredCalibration(
        mean=belief.mean[:count],
        root=np.linalg.cholesky(covariance + 1e-12 * np.eye(count)),
        in_use=saved.in_use,
        used_until=saved.used_until,
        learning_since=saved.learning_since,
        summary=saved.summary,
        errors=_StoredErrors(
            layout=_layout(errors, _ALLOWANCES_VERSION),
            mean=belief.mean,
            prior_deviations=belief.prior_deviations,
            information=_packed(belief.information),
        ),
    ).save(state, _KEY, identity(errors.parameters))


def load(state: State, errors: StaticErrors) -> SavedState | None:
    """If the sensors have changed, or the first release saved it, only the parameters carry over."""
    for stored_as, places in known_identities(errors.parameters).items():
        if saved := stored_state.load(state, _KEY, stored_as, partial(_decoded, errors, places)):
            return saved
    return None


def _decoded(errors: StaticErrors, places: list[int], value: object) -> SavedState:
    stored = _StoredCalibration.model_validate(value)
    whole = _whole_belief(stored.errors, errors) if stored.errors else None
    if whole is not None and not errors.is_within_bounds(whole.mean):
        whole = None  # release 0.2.0 could save a belief that had run away
    return SavedState(
        belief=whole or _belief_of_parameters(stored, errors, places),
        in_use=stored.in_use[places],
        used_until=stored.used_until,
        learning_since=stored.learning_since if whole else None,
        summary=stored.summary,
    )


def known_identities(parameters: Parameters) -> dict[str, list[int]]:
    """Each with the place, in a vector saved under it, of each of today's parameters.

    The first release had one group for each diameter, whatever its pipes were made of.
    """
    network = parameters.network
    found: dict[str, list[int]] = {identity(parameters): list(range(len(parameters)))}
    sizes = by_diameter(network)
    whole: dict[tuple[Unknown, str], list[int]] = {}
    keys = []
    for item in parameters.items:
        is_split = item.unknown in (Unknown.ROUGHNESS, Unknown.DIAMETER) and item.name.startswith(
            sizes[item.members[0]]
        )
        keys.append((item.unknown, sizes[item.members[0]] if is_split else item.name))
        whole.setdefault(keys[-1], []).extend(item.members.tolist())
    if len(whole) < len(parameters):
        order = {pipe: place for place, pipe in enumerate(sizes)}
        items = [
            (unknown, name, sorted(members, key=order.__getitem__) if keys.count((unknown, name)) > 1 else members)
            for (unknown, name), members in whole.items()
        ]
        found[_identity(items, network.fingerprint)] = [list(whole).index(key) for key in keys]
    return found


def _identity(items: list[tuple[Unknown, str, list[int]]], fingerprint: str) -> str:
    """The text that is hashed is spelt out, so that it does not follow a class's name."""
    described = ", ".join(
        f"(<Unknown.{unknown.name}: '{unknown.value}'>, {name!r}, {members})" for unknown, name, members in items
    )
    return fingerprint + hashlib.sha256(f"[{described}]".encode()).hexdigest()[:16]


def _whole_belief(stored: _StoredErrors, errors: StaticErrors) -> Belief | None:
    if stored.layout not in (_layout(errors, 1), _layout(errors, _ALLOWANCES_VERSION)):
        return None
    belief = Belief(stored.mean, _unpacked(stored.information, len(errors)), stored.prior_deviations)
    if stored.layout == _layout(errors, 1) and _has_twin_links(errors.parameters.network):
        # Version 1 added up their lengths, so its fields had other shapes. All the rest keeps its meaning.
        return belief.without(slice(errors.parts.friction.start, errors.parts.leakage.stop), errors.prior())
    return belief


def _has_twin_links(network: Network) -> bool:
    return len(set(zip(network.start.tolist(), network.end.tolist(), strict=True))) < len(network.link_ids)


def _belief_of_parameters(stored: _StoredCalibration, errors: StaticErrors, places: list[int]) -> Belief:
    mean, root = np.zeros(len(errors)), stored.root[places]
    mean[errors.parts.parameters] = stored.mean[places]
    covariance = root @ root.T + np.diag((_UNKNOWN_CONTEXT * errors.parameters.deviation) ** 2)
    information = errors.prior().information
    information[errors.parts.parameters, errors.parts.parameters] = np.linalg.inv(covariance)
    return Belief(mean=mean, information=information, prior_deviations=errors.first_deviations)


def _layout(errors: StaticErrors, version: int) -> str:
    """Hashes all that gives the vector its meaning, beside the network file and the groups."""
    sensors = [(int(sensor.kind), sensor.place) for sensor in errors.sensors.items]
    sizes = [part.stop for part in errors.parts]
    described = version, sensors, sizes, errors.devices.links.tolist()
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]


def _packed(symmetric: Floats) -> str:
    """The upper triangle, row by row, as little-endian doubles in base 64."""
    return base64.b64encode(symmetric[np.triu_indices(len(symmetric))].astype("<f8").tobytes()).decode()


def _unpacked(text: str, size: int) -> Floats:
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = np.frombuffer(base64.b64decode(text), "<f8")
    return upper + np.triu(upper, 1).T
