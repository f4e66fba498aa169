"""`[model.calibration]`: what the worker fits to the sensors."""

from service.config.base import Section


class CalibrationConfig(Section):
    pass
