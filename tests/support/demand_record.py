"""The day-ahead forecast on the real inflows of ten districts (Alvisi et al.)."""

from datetime import datetime

import numpy as np
from openpyxl import load_workbook

from controllers.estimation.forecast import Forecast

SCORED_HOURS = 26 * 168


def read_inflows(data):
    """The local time of each hour, and a row of the districts' flows for it, with NaN for a gap."""
    book = load_workbook(data / "demand" / "InflowData.xlsx", read_only=True)
    rows = list(book.active.values)[1:]
    book.close()
    times = [datetime.strptime(row[0], "%d/%m/%Y %H:%M") for row in rows]  # noqa: DTZ007
    return times, np.array([row[1:11] for row in rows], float)


def error_ratios(data):
    """By district: the mean error of a forecast made each midnight, over that of the same hour last week."""
    times, flows = read_inflows(data)
    seconds = [time.weekday() * 86400 + time.hour * 3600 + 1800 for time in times]
    forecasts = np.full(flows.shape, np.nan)
    for district, column in enumerate(flows.T.tolist()):
        forecast = Forecast()
        for hour, flow in enumerate(column):
            if times[hour].hour == 0 and forecast.is_ready:
                for ahead in range(hour, min(hour + 24, len(times))):
                    forecasts[ahead, district] = forecast.flow(ahead * 3600.0, seconds[ahead])
            if np.isfinite(flow):
                forecast.take(hour * 3600.0, seconds[hour], 3600.0, flow)
    errors = np.abs(np.array([forecasts, np.roll(flows, 168, axis=0)]) - flows)[:, -SCORED_HOURS:]
    ours, last_week = np.where(np.isfinite(errors).all(axis=0), errors, 0).sum(axis=1)
    return ours / last_week, ours.sum() / last_week.sum()
