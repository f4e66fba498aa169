"""The controllers and the alarm engine over recorded history: a row of output for each row and zone."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from controllers.settings import DAY, HOUR, MINUTE
from controllers.signals import Decision, EndPointState, Fault
from service.alarms.definition import Condition
from service.config.pumping import PUMPING
from service.config.station import Config
from service.control.zones.alarm_conditions import conditions_of, describe
from service.control.zones.cascade import lowest_first
from service.control.zones.driver import Poll, ZoneDriver, modelled_samples
from service.control.zones.operator_settings import Override
from service.replay.alarms import ReplayAlarms
from service.replay.history import HistoryRow
from service.replay.traces import Traces
from service.results.leakage import Leakage
from service.station.conditions.zones import WELL_UNDER, zone_conditions

if TYPE_CHECKING:
    from service.replay.pumping import PumpingReplay

HEADER = (
    "time",
    "zone",
    "mode",
    "setpoint_m",
    "resistance",
    "predicted_end_pressure_m",
    "end_point",
    "end_pressure_m",
    "target_m",
    "margin_m",
    "resistance_deviation",
    "offset_m",
    "limit",
    "running_pumps",
    "pump_speed",
    "findings",
    "alarms",
    "guard",
)
_LONGEST_SAMPLE = HOUR  # for which one low pressure is counted


@dataclass
class _LowPressure:
    """Of one end point: its believed samples that were well under the target."""

    samples: int = 0
    seconds: float = 0.0
    lowest: float | None = None
    lowest_at: str | None = None
    sampled_at: float | None = None

    def add(self, time: float, stamp: str, end: EndPointState, cycle: float) -> None:
        if not end.is_new or end.pressure is None:
            return
        interval = cycle if self.sampled_at is None else min(time - self.sampled_at, _LONGEST_SAMPLE)
        self.sampled_at = time
        if end.pressure < end.target - WELL_UNDER:
            self.samples += 1
            self.seconds += interval
        if self.lowest is None or end.pressure < self.lowest:
            self.lowest, self.lowest_at = end.pressure, stamp


@dataclass
class _ZoneRun:
    driver: ZoneDriver
    traces: Traces = field(default_factory=Traces)
    modes: Counter[str] = field(default_factory=Counter)
    guards: Counter[str] = field(default_factory=Counter)  # rows, by reason
    findings: dict[str, dict[str, Any]] = field(default_factory=dict)
    low_pressures: dict[str, _LowPressure] = field(default_factory=dict)


class Replay:
    """Its memory does not grow with the record."""

    def __init__(self, config: Config, *, has_model: bool = False, pumping: "PumpingReplay | None" = None) -> None:
        """Without a model beside it, it leaves out the modelled end points."""
        self.drivers = {name: ZoneDriver(config, name, is_record=True, has_model=has_model) for name in config.zones}
        self.decisions: dict[str, Decision] = {}  # of the last row
        self.alarms = ReplayAlarms(config)
        self.pumping = pumping
        self._config = config
        self._runs = {name: _ZoneRun(driver) for name, driver in self.drivers.items()}
        self._first: float | None = None
        self._last = 0.0
        self._rows = 0

    def take(
        self,
        row: HistoryRow,
        modelled: Mapping[str, tuple[float, ...]] | None = None,
        conditions: Iterable[Condition] = (),
    ) -> list[tuple[object, ...]]:
        """`modelled` is as `Zones.modelled`. `conditions` are those that hold now, beside the zones' own."""
        elapsed = self._config.cycle if self._first is None else row.time - self._last
        if self._first is None:
            self._first = row.time
        self._last = row.time
        self._rows += 1
        poll = Poll(row.time, elapsed, row.samples, modelled=modelled_samples(modelled or {}, row.time))
        stamp = self._stamp(row.time)
        holding = list(conditions)
        stepped = {it.name: it.step(poll, fed_zones=fed) for it, fed in lowest_first(self.drivers)}
        for name, run in self._runs.items():
            decision = self.decisions[name] = _without_valve_findings(stepped[name])
            self._count(run, decision, row.time, stamp)
            holding += zone_conditions(self._config, name, run.driver.zone_state(decision))
            if run.driver.handshake.is_stalled:
                holding.append(Condition("plc_stalled", name))
        if self.pumping:
            is_fire = any(Override.FIRE in driver.orders.overrides for driver in self.drivers.values())
            holding += self.pumping.take(row, elapsed, is_zone_on_fire=is_fire)
            if self.pumping.state.is_stalled:
                holding.append(Condition("plc_stalled", PUMPING))
        self.alarms.update(row.time, stamp, holding)
        rows = [self._row(stamp, name, decision) for name, decision in self.decisions.items()]
        if self.pumping is None:
            return rows
        cells = self.pumping.cells()
        return [(*row, *cells) for row in rows] or [(stamp, *cells, " ".join(self.alarms.codes(PUMPING)) or None)]

    @property
    def header(self) -> tuple[str, ...]:
        """The pumps' columns follow each zone's, or stand alone where there is no zone."""
        if self.pumping is None:
            return HEADER
        if self.drivers:
            return (*HEADER, "pumping_mode", "pumping_findings", *self.pumping.command_columns)
        return ("time", "mode", "findings", *self.pumping.command_columns, "alarms")

    @property
    def traces(self) -> dict[str, Traces]:
        return {name: run.traces for name, run in self._runs.items()}

    def summary(self) -> dict[str, Any]:
        first = self._last if self._first is None else self._first
        return {
            "rows": self._rows,
            "start": self._stamp(first),
            "end": self._stamp(self._last),
            "hours": (self._last - first) / HOUR,
            "zones": [_zone_summary(run, self.decisions.get(name)) for name, run in self._runs.items()],
            "pumping": self.pumping.summary() if self.pumping else None,
            "alarms": self.alarms.episodes,
            "alarms_left_out": self.alarms.left_out,
        }

    def _stamp(self, time: float) -> str:
        return datetime.fromtimestamp(time, self._config.zone_info).isoformat()

    def _count(self, run: _ZoneRun, decision: Decision, time: float, stamp: str) -> None:
        run.modes[decision.mode] += 1
        run.traces.add(time, decision)
        if decision.guard:
            run.guards[decision.guard.reason] += 1
        for end in decision.end_points:
            run.low_pressures.setdefault(end.name, _LowPressure()).add(time, stamp, end, self._config.cycle)
        codes = {finding.fault.value for finding in decision.findings}
        if codes - run.findings.keys():
            for condition in conditions_of(self._config, run.driver.name, decision.findings):
                first = {"code": condition.code, "first_seen": stamp, "message": describe(condition), "rows": 0}
                run.findings.setdefault(condition.code, first)
        for code in codes:
            run.findings[code]["rows"] += 1

    def _row(self, stamp: str, zone: str, decision: Decision) -> tuple[object, ...]:
        """In the order of `HEADER`."""
        end, staging = decision.governing, decision.staging
        findings = dict.fromkeys(finding.fault.value for finding in decision.findings)
        return (
            stamp,
            zone,
            decision.mode,
            decision.setpoint,
            end.resistance,
            end.predicted,
            end.name,
            end.pressure if end.is_new else None,
            end.target,
            end.margin,
            end.resistance_deviation,
            end.offset,
            decision.limit,
            staging and staging.running,
            staging and staging.speed,
            " ".join(findings) or None,
            " ".join(self.alarms.codes(zone)) or None,
            decision.guard and decision.guard.reason,
        )


def _without_valve_findings(decision: Decision) -> Decision:
    """A recorded outlet cannot follow setpoints that were never sent to it."""
    findings = [finding for finding in decision.findings if finding.fault not in (Fault.VALVE, Fault.VALVE_WORN)]
    return decision if len(findings) == len(decision.findings) else replace(decision, findings=findings)


def _zone_summary(run: _ZoneRun, last: Decision | None) -> dict[str, Any]:
    figures, zone = run.driver.performance.figures(), run.driver.zone
    ends = last.end_points if last else []
    return {
        "name": run.driver.name,
        "end_points": [_end_point_summary(end, run.low_pressures[end.name]) for end in ends],
        "exponent": zone.exponent,
        "prediction_error_m": figures.prediction_error,
        "pressure_shed_m": figures.pressure_shed,
        "leakage_saved_m3_d": None if figures.leakage_saved is None else figures.leakage_saved * DAY,
        "share_of_flow_saved": figures.share_saved,
        "assumed_leakage_share": zone.leakage.share,
        "assumed_leakage_exponent": zone.leakage.exponent,
        "leakage": Leakage.of(last.leakage).model_dump(mode="json") if last else None,
        "rows_by_mode": dict(run.modes),
        "rows_by_guard_reason": dict(run.guards),
        "findings": list(run.findings.values()),
    }


def _end_point_summary(end: EndPointState, low: _LowPressure) -> dict[str, Any]:
    return {
        "name": end.name,
        "resistance": end.resistance,
        "resistance_deviation": end.resistance_deviation,
        "offset_m": end.offset,
        "delay_s": end.delay,
        "low_pressure_samples": low.samples,
        "low_pressure_minutes": low.seconds / MINUTE,
        "lowest_pressure_m": low.lowest,
        "lowest_pressure_at": low.lowest_at,
    }
