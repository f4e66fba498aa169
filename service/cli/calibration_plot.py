"""The residuals of a calibration, before and after, as a picture."""

from pathlib import Path

import numpy as np

from models.calibration.calibrate import Calibration
from service.plots import plot

_MOST_SENSORS = 60  # whose names fit under the bars
_MOST_SERIES = 200  # more dots only hide each other


def plot_residuals(path: Path, calibration: Calibration) -> None:
    evidence = calibration.evidence
    of_flow = not evidence.sensors.is_head.any()  # flows are shown only where there is no pressure
    unit = "m³/s" if of_flow else "m"
    columns = np.flatnonzero(evidence.sensors.is_head != of_flow)[:_MOST_SERIES]
    shown = sorted((it for it in calibration.residuals if it.is_flow == of_flow), key=lambda it: -it.rms_before)
    shown = shown[:_MOST_SENSORS]
    hours = [moment.time / 3600 for moment in evidence.moments]
    with plot(path, inches=(11, 7)) as figure:
        by_sensor, by_time = figure.subplots(2)
        places = np.arange(len(shown))
        by_sensor.bar(places - 0.2, [it.rms_before for it in shown], 0.4, color="0.7", label="before")
        by_sensor.bar(places + 0.2, [it.rms_after for it in shown], 0.4, color="C0", label="after")
        by_sensor.set_xticks(places, [it.id + " (suspect)" * it.is_suspect for it in shown], rotation=90)
        by_sensor.set(ylabel=f"Root mean square residual, {unit}")
        by_sensor.legend()
        for residuals, colour in ((calibration.before, "0.7"), (calibration.after, "C0")):
            by_time.plot(hours, residuals[:, columns], ".", color=colour, markersize=2)
        by_time.set(xlabel="Hours from the model's start", ylabel=f"Reading minus model, {unit}")
