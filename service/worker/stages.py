"""The worker's stages, in the order in which they run."""

from service.calibration.stage import CalibrationStage
from service.quality.stage import QualityStage
from service.worker.hydraulics import HydraulicsStage
from service.worker.stage import Stage

STAGES: tuple[type[Stage], ...] = (HydraulicsStage, CalibrationStage, QualityStage)
