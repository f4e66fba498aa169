"""Between the control loop and the model: failed sensors one way; modelled pressures and alarms the other."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from controllers.signals import Decision, Fault, Finding, Symptom
from service.config.station import Config
from service.config.zones import ZoneConfig
from service.control.zones.all_zones import Zones
from service.results.calibration import CalibrationSummary
from service.results.hydraulics import HydraulicState, LowestPressure
from service.results.latest import LatestResults
from service.results.leaks import LeakReport
from service.results.quality import QualitySummary
from service.station.worker_supervisor import WorkerSupervisor

_MISSED_RUNS = 3  # after which the last results are stale
_USUAL_WORK = 10.0  # real s that a run may take


@dataclass(frozen=True)
class ModelStatus:
    """A result that is stale is None."""

    problem: str | None = None
    lowest: LowestPressure | None = None
    quality: QualitySummary | None = None
    suspect_sensors: tuple[str, ...] = ()
    disputed_node: str | None = None
    leaks: LeakReport | None = None  # kept when stale, since a leak runs on while the model does not


def model_status(results: LatestResults, problem: str | None = None) -> ModelStatus:
    """As of the last run. The service and `replay` both raise their alarms from it."""
    if (hydraulics := results.get(HydraulicState)) is None:
        return ModelStatus(problem=problem)
    state = hydraulics.document
    quality = results.get(QualitySummary)
    calibration = results.get(CalibrationSummary)
    suspects = calibration.document.suspect_sensors if calibration else []
    leaks = results.get(LeakReport)
    return ModelStatus(
        problem=problem,
        leaks=leaks.document if leaks else None,
        lowest=None if state.missing_tags else state.lowest,
        quality=quality.document if quality and quality.computed_at >= hydraulics.computed_at else None,
        suspect_sensors=tuple(dict.fromkeys([*suspects, *state.named_sensors, *state.false_tags])),
        disputed_node=state.disputed_node,
    )


def first_failure(errors: Iterable[tuple[str, str | None]]) -> str | None:
    """From each stage's name and error."""
    return next((f"{name}: {error}" for name, error in errors if error), None)


def failed_tags(config: Config, decisions: Mapping[str, Decision | None]) -> frozenset[str]:
    """Gives the tags of the sensors that a zone has as failed, by each zone's last decision."""
    tags = (
        _tag_of(config.zones[zone], finding)
        for zone, decision in decisions.items()
        for finding in (decision.findings if decision else ())
        if finding.symptom is not Symptom.SILENT  # it sends nothing wrong, and its samples may still come late
    )
    return frozenset(str(tag) for tag in tags if tag is not None)


def _tag_of(zone: ZoneConfig, finding: Finding) -> str | None:
    match finding.fault:
        case Fault.END_SENSOR:
            return zone.end_points[finding.part].pressure
        case Fault.INLET_SENSOR:
            return zone.inlet_pressure
        case Fault.FLOW_METER | Fault.OUTLET_SENSOR:
            return finding.part
    return None


class ModelFeed:
    """Results are unpacked on the supervisor's thread, since that takes milliseconds on a large network."""

    def __init__(self, config: Config, worker: WorkerSupervisor, zones: Zones) -> None:
        assert config.model is not None
        self._config = config
        self._interval = config.model.interval
        self._worker = worker
        self._zones = zones
        self._latest = 0.0, ModelStatus()
        worker.after_run.append(self._unpack)
        worker.failed_tags = self._failed_tags

    def status(self, now: float, speed: float) -> ModelStatus:
        solved_at, status = self._latest
        problem = self._worker.problem or first_failure((it.name, it.error) for it in self._worker.stages.values())
        is_current = now - solved_at <= _MISSED_RUNS * (self._interval + _USUAL_WORK * speed)
        return replace(status, problem=problem) if is_current else ModelStatus(problem, leaks=status.leaks)

    def _failed_tags(self) -> frozenset[str]:
        return failed_tags(self._config, {name: zone.decision for name, zone in self._zones.states.items()})

    def _unpack(self) -> None:
        results = self._worker.results
        if (hydraulics := results.get(HydraulicState)) is None:
            return
        self._latest = hydraulics.computed_at, model_status(results)
        self._zones.modelled = hydraulics.document.samples(hydraulics.computed_at)
