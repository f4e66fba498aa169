"""Prometheus metrics, read off the station at each scrape. An unknown value has no sample, and no node has a series."""

from collections.abc import Iterator
from itertools import chain

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controllers.modes import Mode
from models.quality.definitions import MICROGRAMS
from service.alarms.alarm import count_unacknowledged
from service.alarms.definition import Priority
from service.api.backend import Backend
from service.api.leak_metrics import LEAK_METRICS, leak_samples
from service.api.logger_samples import MESSAGE_COUNTS, Outcome
from service.api.pumping_metrics import PUMPING_METRICS, pumping_samples
from service.control.zones.operator_settings import Override
from service.results.calibration import CalibrationSummary
from service.results.hydraulics import HydraulicState
from service.results.quality import QualitySummary

_ZONE = ("zone",)
_END = ("zone", "end_point")
_STAGE = ("stage",)
# By name, without the prefix: its labels and its help. A name that ends in _total is a counter.
METRICS: dict[str, tuple[tuple[str, ...], str]] = {
    "zone_mode": (("zone", "mode"), "1 for the mode that the zone is in, and 0 for the others."),
    "override_active": (("zone", "kind"), "1 while a fire or drought override is in force."),
    "setpoint_meters": (_ZONE, "The outlet's setpoint. In shadow mode, this is what auto would write."),
    "outlet_pressure_meters": (_ZONE, "The measured outlet pressure."),
    "flow_cubic_meters_per_second": (_ZONE, "The measured flow into the zone."),
    "pumps_running": (_ZONE, "The number of pumps asked to run."),
    "pump_speed_ratio": (_ZONE, "The speed that the zone's pumps are asked to run at, where 1 is full speed."),
    "prediction_error_meters": (
        _ZONE,
        "The mean error, over about a day, in predicting each end pressure sample from the flow and the earlier "
        "samples.",
    ),
    "pressure_shed_meters": (
        _ZONE,
        "How far the setpoint is below the fixed outlet pressure, or in shadow mode below the measured outlet "
        "pressure.",
    ),
    "leakage_saved_cubic_meters_per_second": (_ZONE, "The estimated leakage that the lower pressure saves."),
    "end_pressure_meters": (_END, "The last believable end pressure."),
    "predicted_end_pressure_meters": (_END, "The end pressure that the flow and the outlet pressure imply."),
    "target_meters": (_END, "The end point's target pressure now."),
    "margin_meters": (_END, "The safety margin that is added to the end point's target."),
    "resistance": (
        _END,
        "The equivalent resistance from the outlet to the end point, for head in m and flow in cubic meters per "
        "second.",
    ),
    "end_sample_age_seconds": (_END, "The age of the end point's newest pressure sample."),
    "plc_connected": ((), "1 while there is a session with the PLC."),
    "plc_reconnects_total": ((), "The number of times that Farpoint has reconnected to the PLC."),
    "bad_tags": ((), "The number of tags that have no good value."),
    "failed_writes_total": ((), "Writes that the PLC refused or did not answer."),
    "refused_writes_total": ((), "Writes that Farpoint's own final check stopped before they reached the PLC."),
    "cycles_total": ((), "The number of control cycles that have run."),
    "missed_cycles_total": ((), "Control cycles that were skipped because one overran."),
    "cycle_duration_seconds": ((), "The time that the last cycle took."),
    "cycle_lateness_seconds": ((), "How late the last cycle began."),
    "control_loop_up": ((), "1 while the control loop is running."),
    "alarms_active": (("priority",), "Active alarms that are neither shelved nor suppressed."),
    "alarm_active": (
        ("code", "subject", "priority"),
        "1 for each active alarm that is neither shelved nor suppressed.",
    ),
    "alarms_unacknowledged": ((), "Alarms that wait for an acknowledgement."),
    "storage_up": ((), "1 while the database can be written."),
    "storage_bytes": ((), "The database's size."),
    "http_responses_total": (("code",), "HTTP answers, by status."),
    "logger_messages_total": (
        ("outcome",),
        "Messages posted to /api/v1/samples, by outcome: read, no_reading or other_device.",
    ),
    "worker_restarts_total": ((), "Restarts of the model worker."),
    "stage_success": (_STAGE, "1 if the worker stage's last run succeeded."),
    "stage_duration_seconds": (_STAGE, "The time that the worker stage's last run took."),
    "stage_last_success_timestamp_seconds": (_STAGE, "When the worker stage last succeeded, on the station's clock."),
    "model_age_seconds": ((), "The age of the last hydraulic solution."),
    "model_lowest_pressure_meters": ((), "The lowest modelled pressure at a customer."),
    "calibration_error_meters": ((), "The root mean square error of the model in use, at the pressure sensors."),
    "lowest_chlorine_grams_per_cubic_meter": ((), "The lowest modelled chlorine at a customer. The unit equals mg/L."),
    "highest_tthm_grams_per_cubic_meter": (("fitted",), "The highest modelled TTHM at a customer."),
    "quality_warming_up": ((), "1 while the modelled water quality still depends on assumed starting values."),
    **LEAK_METRICS,
    **PUMPING_METRICS,
}
Samples = Iterator[tuple[str, tuple[str, ...], float | None]]


class StationCollector(Collector):
    def __init__(self, api: Backend) -> None:
        self._api = api

    def collect(self) -> Iterator[Metric]:
        families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
        for name, (labels, text) in METRICS.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            families[name] = kind(f"farpoint_{name}", text, labels=labels)
        parts = self._zones(), self._station(), self._model(), leak_samples(self._api), pumping_samples(self._api)
        for name, values, value in chain(*parts):
            if value is not None:
                families[name].add_metric(values, float(value))
        return iter(families.values())

    def _zones(self) -> Samples:
        snapshot = self._api.station.snapshot
        for name, state in snapshot.zones.items():
            yield from (("zone_mode", (name, mode), state.mode is mode) for mode in Mode)
            yield from (("override_active", (name, kind), kind in state.orders.overrides) for kind in Override)
            yield "prediction_error_meters", (name,), state.figures.prediction_error
            if (decision := state.decision) is None:
                continue
            is_live = state.is_live(is_linked=snapshot.link.connected)
            for end in decision.end_points:
                labels = name, end.name
                yield "target_meters", labels, end.target
                yield "resistance", labels, end.resistance
                yield "end_sample_age_seconds", labels, end.sample_age
                if is_live:
                    yield "end_pressure_meters", labels, end.pressure
                    yield "predicted_end_pressure_meters", labels, end.predicted
                    yield "margin_meters", labels, end.margin
            if is_live:
                yield "setpoint_meters", (name,), decision.setpoint
                yield "outlet_pressure_meters", (name,), decision.outlet
                yield "flow_cubic_meters_per_second", (name,), decision.flow
                yield "pressure_shed_meters", (name,), decision.pressure_shed
                yield "leakage_saved_cubic_meters_per_second", (name,), decision.leakage_saved
                yield "pumps_running", (name,), decision.staging and decision.staging.running
                yield "pump_speed_ratio", (name,), decision.staging and decision.staging.speed

    def _station(self) -> Samples:
        station = self._api.station
        snapshot, alarms = station.snapshot, station.alarms.listed
        counters, active = snapshot.counters, [alarm for alarm in alarms if alarm.annunciated]
        yield "plc_connected", (), snapshot.link.connected
        yield "plc_reconnects_total", (), counters.reconnects
        yield "bad_tags", (), sum(tag.fault is not None for tag in snapshot.tags.values())
        yield "failed_writes_total", (), counters.failed_writes
        yield "refused_writes_total", (), counters.refused_writes
        yield "cycles_total", (), counters.cycles
        yield "missed_cycles_total", (), counters.missed_cycles
        yield "cycle_duration_seconds", (), snapshot.cycle_duration
        yield "cycle_lateness_seconds", (), snapshot.lateness
        yield "control_loop_up", (), station.is_alive
        yield from (("alarms_active", (it,), sum(a.definition.priority is it for a in active)) for it in Priority)
        yield from (("alarm_active", (a.condition.code, a.condition.subject, a.definition.priority), 1) for a in active)
        yield "alarms_unacknowledged", (), count_unacknowledged(alarms)
        yield "storage_up", (), station.recorder.problem is None
        yield "storage_bytes", (), station.recorder.size_bytes
        yield from (("http_responses_total", (str(code),), count) for code, count in self._api.responses.items())
        yield from (("logger_messages_total", (outcome,), MESSAGE_COUNTS[outcome]) for outcome in Outcome)

    def _model(self) -> Samples:
        api = self._api
        if (worker := api.station.worker) is None:
            return
        yield "worker_restarts_total", (), worker.restarts
        for stage in worker.stages.values():
            yield "stage_success", (stage.name,), stage.error is None
            yield "stage_duration_seconds", (stage.name,), stage.duration
            yield "stage_last_success_timestamp_seconds", (stage.name,), stage.last_success
        if hydraulics := api.latest(HydraulicState):
            lowest = hydraulics.document.lowest
            yield "model_age_seconds", (), max(api.clock.now() - hydraulics.computed_at, 0.0)
            yield "model_lowest_pressure_meters", (), lowest.pressure_m if lowest else None
        if calibration := api.latest(CalibrationSummary):
            yield "calibration_error_meters", (), calibration.document.pressure_error_m
        if quality := api.latest(QualitySummary):
            yield "quality_warming_up", (), quality.document.warming_up
            if (now := quality.document.now) and now.lowest_chlorine and now.highest_tthm:
                yield "lowest_chlorine_grams_per_cubic_meter", (), now.lowest_chlorine.chlorine_mg_l
                fitted = str(now.tthm_fitted).lower()
                yield "highest_tthm_grams_per_cubic_meter", (fitted,), now.highest_tthm.tthm_ug_l / MICROGRAMS
