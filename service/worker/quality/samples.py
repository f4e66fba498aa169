"""Laboratory samples of TTHM: storing them, and what the model makes of each."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from models.arrays import Floats
from models.clock import DAY
from models.errors import InputError
from models.network import Network
from models.quality.chemistry import Chemistry, Conditions
from models.quality.fitting.tthm import TthmFit, TthmSamples, fit_tthm
from models.quality.live import LiveQuality
from models.quality.pausable import Pausable
from models.quality.survey_inputs import BELIEVABLE
from models.quality.transport import Species
from models.quality.tthm import TthmLaw
from models.readings import Quantity
from service.results.quality_questions import SAMPLE_RECORDS, LaboratorySample
from service.store.database import Store
from service.worker.inputs.history import History
from service.worker.quality.live_transport import LiveTransport

MOST_STORED = 20_000  # decades of a large utility's samples
MOST_FITTED = 300  # the newest, since the water changes over the years
_CLOCK_ALLOWANCE = 3600.0  # s into the future
_SAME_TEMPERATURE = 1.0  # °C, which changes TTHM's rate by about 5%
_SAME_PH = 0.2  # which does so too


def stored(store: Store) -> dict[int, LaboratorySample]:
    return {
        record.id: LaboratorySample.model_validate_json(record.body) for record in store.records.newest(SAMPLE_RECORDS)
    }


def of_table(table: bytes, zone: ZoneInfo) -> list[LaboratorySample]:
    """A temperature or pH goes with the TTHM of the same time and node."""
    from service.files.readings import parse_timed_readings

    values = {(each.time, each.id, each.quantity): each.value for each in parse_timed_readings(table, zone)}
    samples = []
    for (time, node, quantity), value in values.items():
        low, high = BELIEVABLE.get(quantity, (-np.inf, np.inf))
        if not low <= value <= high:
            raise InputError(
                f"{quantity} {value:g} at {node} is not believable",
                cure="Check the value and its unit.",
                reason="sample_not_believable",
                parameters={"quantity": quantity.value, "value": value, "node": node},
            )
        if quantity is Quantity.TTHM:
            temperature, ph = (values.get((time, node, other)) for other in (Quantity.TEMPERATURE, Quantity.PH))
            samples.append(LaboratorySample(time=time, node=node, tthm_ug_l=value, temperature_c=temperature, ph=ph))
    if not samples:
        raise InputError(
            "the table has no TTHM",
            cure="Give rows such as 2026-06-01 09:30,n12,tthm,42,ug/L.",
            reason="table_has_no_tthm",
        )
    return samples


def add(store: Store, network: Network, samples: Sequence[LaboratorySample], now: float) -> list[int]:
    """All of them, or none if one is wrong."""
    for number, sample in enumerate(samples, 1):
        _check(network, sample, number, now)
    earlier = {(sample.time, sample.node): number for number, sample in stored(store).items()}
    latest = {(sample.time, sample.node): sample for sample in samples}
    if len(earlier.keys() | latest.keys()) > MOST_STORED:
        raise InputError(
            f"at most {MOST_STORED} samples are kept",
            cure="Delete old ones first.",
            reason="too_many_samples",
            parameters={"most": MOST_STORED},
        )
    with store.transaction():
        for key in earlier.keys() & latest.keys():
            store.records.remove(SAMPLE_RECORDS, earlier[key])
        return [
            store.records.add(SAMPLE_RECORDS, each.time, each.model_dump_json(), permanent=True)
            for each in latest.values()
        ]


def _check(network: Network, sample: LaboratorySample, number: int, now: float) -> None:
    place = f"sample {number}"
    parameters: dict[str, str | float] = {"number": number, "node": sample.node}
    try:
        network.node(sample.node)
    except InputError as error:
        raise InputError(
            error.problem, cure=error.cure, place=place, reason="sample_node_unknown", parameters=parameters
        ) from None
    if sample.time > now + _CLOCK_ALLOWANCE:
        cure = "Check the date and the time zone."
        raise InputError(
            "its time is in the future", cure=cure, place=place, reason="sample_in_future", parameters=parameters
        )


class LaboratoryFit:
    """Takes what it needs from the store at once, since the fit outlasts the run that starts it.

    A sample from the days that the transport remembers is carried through them. An older one, or one that brings
    a temperature or pH unlike the station's, is put to the steady analysis of the mean flows, under its own conditions.
    """

    def __init__(self, transport: LiveTransport, store: Store, history: History) -> None:
        site, live = transport.site, transport.live
        known = [sample for sample in stored(store).values() if sample.node in site.network.node_indexes]
        samples = sorted(known, key=lambda sample: sample.time)[-MOST_FITTED:]
        logged = [site.conditions(transport.values | site.measured(history, sample.time)) for sample in samples]
        self._conditions = list(map(_own_conditions, samples, logged))
        self._in_transport = np.array(
            [_is_in_transport(live, *each) for each in zip(samples, logged, strict=True)], bool
        )
        self._times = np.array([sample.time - live.oldest for sample in samples])
        self._run, self._default = live.stored_run(), site.settings.tthm.law
        self._samples = TthmSamples(
            nodes=np.array([site.network.node(sample.node) for sample in samples], np.intp),
            values=np.array([sample.tthm_ug_l for sample in samples]),
            sigmas=np.full(len(samples), np.nan),
            temperature=np.array([conditions.temperature for conditions in self._conditions]),
            ph=np.array([conditions.ph for conditions in self._conditions]),
        )

    def fit(self, chemistry: Chemistry) -> Pausable[TthmFit]:
        return fit_tthm(self._default, self._samples, lambda law: self._model(chemistry, law))

    def _model(self, chemistry: Chemistry, law: TthmLaw) -> Pausable[Floats]:
        chemistry, nodes, in_transport = replace(chemistry, tthm=law), self._samples.nodes, self._in_transport
        values, steady = np.empty(len(nodes)), self._run.steady(chemistry)
        if in_transport.any():
            values[in_transport] = yield from self._run.sample(
                chemistry, Species.TTHM, self._times[in_transport], nodes[in_transport]
            )
        others = [self._conditions[position] for position in np.flatnonzero(~in_transport)]
        values[~in_transport] = yield from steady.sample(Species.TTHM, others, nodes[~in_transport])
        return values


def _own_conditions(sample: LaboratorySample, logged: Conditions) -> Conditions:
    temperature = logged.temperature if sample.temperature_c is None else sample.temperature_c
    return Conditions(logged.doses, temperature, logged.ph if sample.ph is None else sample.ph)


def _is_in_transport(live: LiveQuality, sample: LaboratorySample, logged: Conditions) -> bool:
    own = _own_conditions(sample, logged)
    is_alike = abs(own.temperature - logged.temperature) <= _SAME_TEMPERATURE and abs(own.ph - logged.ph) <= _SAME_PH
    return is_alike and sample.time >= live.oldest + DAY
