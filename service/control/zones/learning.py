"""What a zone has learned, for people: its head-loss curves, and whether it is ready for auto."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controllers.end_point import EndPoint
from controllers.guard import Trust
from controllers.settings import DAY, HOUR
from controllers.signals import Symptom
from service.control.zones.driver import ZoneDriver

_CURVE_POINTS = 25
_BEYOND_PEAK = 1.1  # times the peak flow, up to which the curve is drawn
_BAND = 1.96  # deviations, for 95%
_HOURS_TO_SEE = 23.0  # a whole day's range of flow, less the quarter-hours at either end
_FLOW_RANGE = 1.5  # the highest flow over the lowest, to tell the resistance from the offset
_GOOD_PREDICTION = 1.0  # m, of mean error


class CurvePoint(NamedTuple):
    flow: float
    loss: float
    low: float  # of the band that holds the true loss 95% of the time
    high: float
    usual: float | None  # by the last week, which is the guard's yardstick


class LossSample(NamedTuple):
    time: float  # s since 1970
    flow: float
    loss: float
    is_believed: bool


class HeadLoss(NamedTuple):
    name: str
    curve: list[CurvePoint]  # empty until something is learned
    samples: list[LossSample]  # of about the last day, oldest first


@dataclass(frozen=True)
class EndPointReadiness:
    name: str
    is_modelled: bool
    lowest_flow: float | None  # of those that it has learned from
    highest_flow: float | None
    hours_seen: float
    has_seen_enough: bool
    delay: float | None  # s; None unless it is configured or has been measured
    is_delay_measured: bool
    trust: Trust
    has_answered: bool
    symptom: Symptom | None

    @property
    def is_ready(self) -> bool:
        is_sound = self.has_answered and self.symptom is None and self.trust is not Trust.DISTRUSTED
        return self.has_seen_enough and (self.is_modelled or is_sound)


@dataclass(frozen=True)
class Readiness:
    end_points: list[EndPointReadiness]
    prediction_error: float | None
    # By key: None if it is not configured, and otherwise whether it has been seen to work.
    handshake: dict[str, bool | None]

    @property
    def predicts_well(self) -> bool:
        return self.prediction_error is not None and self.prediction_error <= _GOOD_PREDICTION

    @property
    def is_handshake_sound(self) -> bool:
        """Without a heartbeat, the PLC would keep a night setpoint if Farpoint stopped."""
        return bool(self.handshake["heartbeat"]) and self.handshake["plc_heartbeat"] is not False

    @property
    def is_ready(self) -> bool:
        return self.predicts_well and self.is_handshake_sound and all(end.is_ready for end in self.end_points)


def head_losses(driver: ZoneDriver) -> list[HeadLoss]:
    return [HeadLoss(end.settings.name, _curve(driver, end), _samples(driver, end)) for end in driver.controller.ends]


def readiness(driver: ZoneDriver) -> Readiness:
    zone, seen = driver.zone, driver.handshake
    return Readiness(
        end_points=[_end_point_readiness(driver, end) for end in driver.controller.ends],
        prediction_error=driver.performance.figures().prediction_error,
        handshake={
            "remote_enable": seen.has_been_granted if zone.remote_enable else None,
            "heartbeat": True if zone.heartbeat else None,  # whether the PLC watches it cannot be seen from here
            "plc_heartbeat": seen.has_seen_a_beat and not seen.is_stalled if zone.plc_heartbeat else None,
            "working_setpoint": seen.has_seen_working_setpoint if zone.working_setpoint else None,
        },
    )


def _curve(driver: ZoneDriver, end: EndPoint) -> list[CurvePoint]:
    controller, usual = driver.controller, end.checks.usual.curve
    highest = _BEYOND_PEAK * controller.sensors.inflow.tracker.peak
    if not end.law.has_learned or not highest:
        return []
    points = []
    for index in range(_CURVE_POINTS):
        flow = highest * index / (_CURVE_POINTS - 1)
        # Hours ahead, so that what demand is doing just now has faded, and counts in the band instead.
        loss, variance = end.law.predict(flow, controller.now + DAY)
        band = _BAND * math.sqrt(variance)
        by_usual = usual.loss(controller.settings.load(flow)) if usual else None
        points.append(CurvePoint(flow=flow, loss=loss, low=loss - band, high=loss + band, usual=by_usual))
    return points


def _samples(driver: ZoneDriver, end: EndPoint) -> list[LossSample]:
    """Before a restart's first sample, the quarter-hour means stand in."""
    points, recent = [*end.checks.usual.points, *end.checks.zero.waiting], sorted(end.recent)
    flow_at = driver.controller.settings.flow
    first = recent[0].time if recent else math.inf
    earlier = [(point.time, flow_at(point.load), point.loss, True) for point in points if point.time < first]
    rows = [*sorted(earlier), *recent]
    to_wall = (driver.stepped_at or 0.0) - driver.controller.now
    return [
        LossSample(time=time + to_wall, flow=flow, loss=loss, is_believed=is_believed)
        for time, flow, loss, is_believed in rows
        if time >= rows[-1][0] - DAY
    ]


def _end_point_readiness(driver: ZoneDriver, end: EndPoint) -> EndPointReadiness:
    points, delay = [*end.checks.usual.points, *end.checks.zero.waiting], end.sensor.delay
    flows = [driver.controller.settings.flow(point.load) for point in points]
    hours = float(len({point.time // HOUR for point in points}))
    return EndPointReadiness(
        name=end.settings.name,
        is_modelled=end.settings.is_modelled,
        lowest_flow=min(flows, default=None),
        highest_flow=max(flows, default=None),
        hours_seen=hours,
        has_seen_enough=hours >= _HOURS_TO_SEE and max(flows) >= _FLOW_RANGE * min(flows),
        delay=delay.delay if delay.is_measured or delay.delay else None,
        is_delay_measured=delay.is_measured,
        trust=end.checks.trust,
        has_answered=end.checks.answered_at is not None,
        symptom=end.symptom,
    )
