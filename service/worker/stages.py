"""The worker's stages, in the order in which they run."""

from service.worker.calibration.stage import CalibrationStage
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.leaks.stage import LeakStage
from service.worker.map.stage import MapStage
from service.worker.pumping.stage import PumpingStage
from service.worker.quality.stage import QualityStage
from service.worker.stage import Stage
from service.worker.what_if.stage import WhatIfStage

STAGES: tuple[type[Stage], ...] = (
    HydraulicsStage,
    CalibrationStage,
    LeakStage,
    QualityStage,
    MapStage,
    WhatIfStage,
    PumpingStage,
)
