"""The alarms of water quality."""

from service.alarms.definition import MINUTE, Definition, Priority
from service.units import Dimension

ALARMS = (
    Definition(
        code="low_chlorine",
        priority=Priority.HIGH,
        happened="Modelled chlorine at {part} is {amount}, which is under the minimum.",
        action="Take a sample there, and see the advised dose on the Water quality page.",
        on_delay=30 * MINUTE,
        off_delay=30 * MINUTE,
        deadband=0.02,
        dimension=Dimension.CONCENTRATION,
        explained_by=("model_failed",),
    ),
    Definition(
        code="low_chlorine_ahead",
        priority=Priority.LOW,
        happened="Within 24 hours, chlorine at {part} is expected to fall to {amount}.",
        action="See the advised dose on the Water quality page.",
        on_delay=60 * MINUTE,
        off_delay=60 * MINUTE,
        deadband=0.02,
        dimension=Dimension.CONCENTRATION,
        explained_by=("model_failed", "low_chlorine"),
    ),
    Definition(
        code="high_chlorine",
        priority=Priority.MEDIUM,
        happened="Modelled chlorine at {part} is {amount}, which is over the maximum.",
        action="Check the dosing and its analyser.",
        on_delay=30 * MINUTE,
        off_delay=30 * MINUTE,
        explained_by=("model_failed",),
    ),
    Definition(
        code="high_tthm",
        priority=Priority.MEDIUM,
        happened=(
            "Modelled TTHM at {part} is {amount}, which is over the limit. The model is fitted to laboratory samples."
        ),
        action="Take a sample there, and see the advised dose on the Water quality page.",
        on_delay=60 * MINUTE,
        off_delay=60 * MINUTE,
        deadband=0.003,
        dimension=Dimension.CONCENTRATION,
        explained_by=("model_failed",),
    ),
)
