"""The detector's stored form. Each record has the fields of the detector's class of that name."""

from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer, TypeAdapter

from models.clock import DAY
from models.leaks.covariance import Prior, Scales
from models.leaks.detector import RECORD_LENGTH, Detector
from models.leaks.faults import Fault, Kind
from models.leaks.hours import Hour, Regime
from models.leaks.noise import Noise
from service.store.latest import State
from service.worker.stored import Array, Since, Stored, Until, load

_DETECTOR_KEY = "leak_detector"
_DAYS = round(RECORD_LENGTH / DAY) + 1  # each has a key, which is used again when its day has left the record

Pairs = Annotated[dict[int, float], BeforeValidator(dict), PlainSerializer(lambda it: list(it.items()))]


class _Hour(Stored):
    """It holds the fields of the hour's `Regime` too."""

    start: float
    model_time: float
    week_hour: int
    heads: tuple[int, ...]
    levels: tuple[int, ...]
    settings: tuple[int, ...]
    stopped: tuple[int, ...]
    statuses: tuple[tuple[int, bool], ...]
    has_inflow: bool
    inputs: Array
    difference: Array
    modelled: Array
    in_file: Array
    residual: Array

    @classmethod
    def of(cls, hour: Hour) -> "_Hour":
        return cls.model_validate(vars(hour) | hour.regime._asdict())

    def restored(self) -> Hour:
        fields = dict(self)
        regime = Regime(*(fields.pop(name) for name in Regime._fields))
        return Hour(regime=regime, **fields)


class _Fault(Stored):
    id: int
    kind: Kind
    place: int
    position: float
    start: Since
    end: Until
    detected: float
    reviewed: Since
    is_sudden: bool
    is_growing: bool
    is_pinned: bool
    pressure: float | None
    drawdown: float
    times: tuple[float, ...]
    sizes: tuple[float, ...]
    flows: tuple[float, ...]
    size_deviation: float
    jumps: tuple[float, ...]
    mismatch: float
    chances: Pairs
    confidence: float

    def restored(self) -> Fault:
        """Release 0.2.0 could store a valve with the times, but not the sizes, of the shift that it replaced."""
        fields = dict(self)
        return Fault(**fields) if self.sizes else Fault(**fields | {"times": (), "flows": ()})


class _Scales(Stored):
    pipes: float
    demand_drift: float
    use_drift: float
    sensor_drift: float
    group_error: float
    bin_error: float


class _Prior(_Scales):
    """It holds the fields of the prior's `Scales` and `Noise` too."""

    variance: Array
    block_variance: Array
    least: Array = Field(alias="least_variance")
    directions: Array
    offset_variance: Array

    @classmethod
    def of(cls, prior: Prior) -> "_Prior":
        return cls.model_validate(vars(prior) | vars(prior.noise) | dict(_Scales.model_validate(prior.scales)))

    def restored(self) -> Prior:
        directions = self.directions.reshape(-1, len(self.offset_variance))
        noise = Noise(self.variance, self.block_variance, self.least, directions)
        return Prior(
            noise, self.offset_variance, Scales(**{name: getattr(self, name) for name in _Scales.model_fields})
        )


class _Detector(Stored):
    last_id: int
    faults: list[_Fault] = Field(alias="anomalies")
    resistance: Array = Field(alias="log_resistance")
    profile: Array = Field(alias="daily_profile")
    prior: _Prior | None


_HOURS = TypeAdapter(list[_Hour])


def save_detector(state: State, identity: str, detector: Detector, days: set[int]) -> None:
    """Saves the hours of `days` too, which count from 1970. Writing only those spares the disk."""
    for day in days:
        hours = [_Hour.of(hour) for hour in detector.hours if hour.start // DAY == day]
        state.save(f"leak_hours_{day % _DAYS}", identity, _HOURS.dump_python(hours, mode="json"))
    prior = detector.prior and _Prior.of(detector.prior)
    _Detector.model_validate(vars(detector) | {"prior": prior}).save(state, _DETECTOR_KEY, identity)


def load_detector(state: State, identity: str, detector: Detector, now: float) -> None:
    """If it raises, the detector is unchanged."""
    if (stored := load(state, _DETECTOR_KEY, identity, _Detector.model_validate)) is None:
        return
    days = [load(state, f"leak_hours_{day}", identity, _HOURS.validate_python) or [] for day in range(_DAYS)]
    hours = (hour.restored() for day in days for hour in day if now - RECORD_LENGTH < hour.start < now)
    detector.hours = sorted(hours, key=lambda hour: hour.start)
    detector.last_id = stored.last_id
    detector.faults = [fault.restored() for fault in stored.faults]
    detector.resistance = stored.resistance
    detector.profile = stored.profile
    detector.prior = stored.prior.restored() if stored.prior else None
