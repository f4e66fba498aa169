"""The detector's stored form. The keys here are part of the database's format."""

import math
from typing import Any

import numpy as np

from models.arrays import Floats
from models.clock import DAY
from models.leaks.covariance import Prior, Scales
from models.leaks.detector import RECORD_LENGTH, Detector
from models.leaks.faults import Fault, Kind
from models.leaks.hours import Hour, Regime
from models.leaks.noise import Noise
from service.store.latest import State

_DETECTOR_KEY = "leak_detector"
_DAYS = round(RECORD_LENGTH / DAY) + 1  # each has a key, which is used again when its day has left the record
_DIGITS = 7  # significant


def save_detector(state: State, identity: str, detector: Detector, days: set[int]) -> None:
    """With the hours of `days`, which count from 1970. Writing only those spares the disk."""
    for day in days:
        hours = [_stored_hour(hour) for hour in detector.hours if hour.start // DAY == day]
        state.save(f"leak_hours_{day % _DAYS}", identity, hours)
    stored = {
        "last_id": detector.last_id,
        "anomalies": [_stored_fault(fault) for fault in detector.faults],
        "log_resistance": _numbers(detector.resistance),
        "daily_profile": [_numbers(row) for row in detector.profile],
        "prior": detector.prior and _stored_prior(detector.prior),
    }
    state.save(_DETECTOR_KEY, identity, stored)


def load_detector(state: State, identity: str, detector: Detector, now: float) -> None:
    if (stored := state.load(_DETECTOR_KEY, identity)) is None:
        return
    days = (state.load(f"leak_hours_{day}", identity) or [] for day in range(_DAYS))
    hours = (_hour_of(hour) for day in days for hour in day)
    detector.hours = sorted((it for it in hours if now - RECORD_LENGTH < it.start < now), key=lambda it: it.start)
    detector.last_id = stored["last_id"]
    detector.faults = [_fault_of(fault) for fault in stored["anomalies"]]
    detector.resistance = _array(stored["log_resistance"])
    detector.profile = _array(stored["daily_profile"])
    detector.prior = stored["prior"] and _prior_of(stored["prior"])


def _numbers(values: Floats) -> list[float | None]:
    return [float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else None for value in values.tolist()]


def _array(numbers: list[Any]) -> Floats:
    return np.array(numbers, float)


def _finite(time: float) -> float | None:
    return time if math.isfinite(time) else None


def _stored_hour(hour: Hour) -> dict[str, Any]:
    regime = hour.regime
    return {
        "start": hour.start,
        "model_time": hour.model_time,
        "week_hour": hour.week_hour,
        "heads": regime.heads,
        "levels": regime.levels,
        "settings": regime.settings,
        "stopped": regime.stopped,
        "statuses": regime.statuses,
        "has_inflow": regime.has_inflow,
        "inputs": _numbers(hour.inputs),
        "difference": _numbers(hour.difference),
        "modelled": _numbers(hour.modelled),
        "in_file": _numbers(hour.in_file),
        "residual": _numbers(hour.residual),
    }


def _hour_of(stored: dict[str, Any]) -> Hour:
    regime = Regime(
        heads=tuple(stored["heads"]),
        levels=tuple(stored["levels"]),
        settings=tuple(stored["settings"]),
        stopped=tuple(stored["stopped"]),
        statuses=tuple((link, is_open) for link, is_open in stored["statuses"]),
        has_inflow=stored["has_inflow"],
    )
    return Hour(
        start=stored["start"],
        model_time=stored["model_time"],
        week_hour=stored["week_hour"],
        regime=regime,
        inputs=_array(stored["inputs"]),
        difference=_array(stored["difference"]),
        modelled=_array(stored["modelled"]),
        in_file=_array(stored["in_file"]),
        residual=_array(stored["residual"]),
    )


def _stored_fault(fault: Fault) -> dict[str, Any]:
    return {
        "id": fault.id,
        "kind": fault.kind.value,
        "place": fault.place,
        "position": fault.position,
        "start": _finite(fault.start),
        "end": _finite(fault.end),
        "detected": fault.detected,
        "reviewed": _finite(fault.reviewed),
        "is_sudden": fault.is_sudden,
        "is_growing": fault.is_growing,
        "is_pinned": fault.is_pinned,
        "pressure": fault.pressure,
        "drawdown": fault.drawdown,
        "times": fault.times,
        "sizes": fault.sizes,
        "flows": fault.flows,
        "size_deviation": fault.size_deviation,
        "jumps": fault.jumps,
        "mismatch": fault.mismatch,
        "chances": list(fault.chances.items()),
        "confidence": fault.confidence,
    }


def _fault_of(stored: dict[str, Any]) -> Fault:
    return Fault(
        id=stored["id"],
        kind=Kind(stored["kind"]),
        place=stored["place"],
        position=stored["position"],
        start=-math.inf if stored["start"] is None else stored["start"],
        end=math.inf if stored["end"] is None else stored["end"],
        detected=stored["detected"],
        reviewed=-math.inf if stored["reviewed"] is None else stored["reviewed"],
        is_sudden=stored["is_sudden"],
        is_growing=stored["is_growing"],
        is_pinned=stored["is_pinned"],
        pressure=stored["pressure"],
        drawdown=stored["drawdown"],
        times=tuple(stored["times"]),
        sizes=tuple(stored["sizes"]),
        flows=tuple(stored["flows"]),
        size_deviation=stored["size_deviation"],
        jumps=tuple(stored["jumps"]),
        mismatch=stored["mismatch"],
        chances=dict(stored["chances"]),
        confidence=stored["confidence"],
    )


def _stored_prior(prior: Prior) -> dict[str, Any]:
    noise, scales = prior.noise, prior.scales
    return {
        "variance": _numbers(noise.variance),
        "block_variance": _numbers(noise.block_variance),
        "least_variance": _numbers(noise.least),
        "directions": [_numbers(row) for row in noise.directions],
        "offset_variance": _numbers(prior.offset_variance),
        "pipes": scales.pipes,
        "demand_drift": scales.demand_drift,
        "use_drift": scales.use_drift,
        "sensor_drift": scales.sensor_drift,
        "group_error": scales.group_error,
        "bin_error": scales.bin_error,
    }


def _prior_of(stored: dict[str, Any]) -> Prior:
    offset_variance = _array(stored["offset_variance"])
    noise = Noise(
        variance=_array(stored["variance"]),
        block_variance=_array(stored["block_variance"]),
        least=_array(stored["least_variance"]),
        directions=_array(stored["directions"]).reshape(-1, len(offset_variance)),
    )
    scales = Scales(
        pipes=stored["pipes"],
        demand_drift=stored["demand_drift"],
        use_drift=stored["use_drift"],
        sensor_drift=stored["sensor_drift"],
        group_error=stored["group_error"],
        bin_error=stored["bin_error"],
    )
    return Prior(noise=noise, offset_variance=offset_variance, scales=scales)
