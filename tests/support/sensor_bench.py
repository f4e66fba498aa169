"""Made-up samples for the controller's parts, each by itself. The zone is linear: its loss is 10 m times its flow."""

import math
from dataclasses import replace

from controllers.moment import Loop, Moment, Observation
from controllers.sensors.usual_curve import Point
from controllers.settings import DAY, HOUR, EndPointSettings, ZoneSettings

TARGET, RISE, RESISTANCE, FALLBACK = 25.0, 10.0, 10.0, 47.0
END = EndPointSettings("far", RISE, TARGET)
ZONE = ZoneSettings(60.0, 20.0, 70.0, FALLBACK, 5 / 60, 2 / 60, (END,), exponent=1.0)
_MOMENT = Moment(
    now=0.0,
    flow=0.5,
    read_flow=0.5,
    planned_flow=0.5,
    is_forecast=False,
    forecast_error=0.0,
    peak_flow=1.0,
    draw=0.0,
    draw_started=-math.inf,
    outlet=40.0,
    is_fresh=True,
    is_trickle=False,
    is_valve_shut=False,
    are_mains_filling=False,
    loop=Loop.CLOSED,
    asked=40.0,
    valve_lag=0.0,
    outlet_excess=0.0,
    has_unit_changed=False,
)


def moment(now=0.0, **changes):
    return replace(_MOMENT, now=now, **changes)


def seen(time, pressure=TARGET, outlet=40.0, flow=0.5, draw=0.0, **changes):
    """By default it lies on the curve, and on its target."""
    sample = Observation(time, pressure, outlet, outlet - pressure - RISE, flow, draw, flow - draw, False, False, True)
    return sample._replace(**changes)


def daily_flow(time):
    """From 0.1 at 03:00 to 1 at 15:00."""
    return 0.55 - 0.45 * math.cos(math.tau * (time - 3 * HOUR) / DAY)


def points(first_hour, last_hour, offset=0.0, resistance=RESISTANCE):
    times = range(int(first_hour * HOUR), int(last_hour * HOUR), 900)
    return [Point(time, daily_flow(time), offset + resistance * daily_flow(time)) for time in times]
