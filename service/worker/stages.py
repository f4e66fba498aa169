"""The worker's stages, in the order in which they run."""

from service.worker.hydraulics import HydraulicsStage
from service.worker.stage import Stage

STAGES: tuple[type[Stage], ...] = (
    HydraulicsStage,
    # calibration: append yours here
    # quality: append yours here
)
