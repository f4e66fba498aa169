"""The pumps that fill tanks, after a cycle. It is never changed, so any thread may read it."""

from collections.abc import Mapping
from dataclasses import dataclass

from controllers.modes import Mode
from controllers.pumping.accounts import Spending
from controllers.pumping.level_sensor import LevelFault
from controllers.pumping.scheduler import DatedPlan
from controllers.pumping.signals import PumpingDecision
from service.control.pumping.operator_settings import PumpingRequests


@dataclass(frozen=True, slots=True)
class PumpingState:
    requests: PumpingRequests
    spending: Spending  # of the last seven whole days
    peak: float  # W, this month's highest half hour in auto
    time: float | None  # This and the decision are None until the first cycle.
    decision: PumpingDecision | None
    plan: DatedPlan | None
    is_fire: bool  # by its own override or a zone's
    is_granted: bool
    is_stalled: bool  # The PLC's heartbeat has stopped.
    prices_problem: str | None = None  # why the file of market prices cannot be read

    @property
    def mode(self) -> Mode:
        return self.decision.mode if self.decision else Mode.SHADOW

    def failed_tags(self, level_tags: Mapping[str, str]) -> frozenset[str]:
        """Gives the tags of the levels that read false, which the model must not follow. `level_tags` are by tank."""
        tanks = self.decision.tanks if self.decision else ()
        return frozenset(str(level_tags[it.name]) for it in tanks if it.fault not in (None, LevelFault.SILENT))

    @property
    def is_healthy(self) -> bool:
        """Whether the heartbeat may advance: only while there are commands that the PLC could be given."""
        return self.decision is not None and all(pump.command is not None for pump in self.decision.pumps)
