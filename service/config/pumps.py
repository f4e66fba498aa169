"""A zone's `pumps`: identical ones in parallel, with variable speed."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from controllers.settings import PumpPoint, PumpSettings
from service.config.base import Duration, Flow, Head, Power, Section, SettingError
from service.config.tags import WrittenNumberTag

_WEIGHT_OF_WATER = 9806.65  # N/m³
_FEWEST_POINTS = 3


class PumpPointConfig(Section):
    """Each point describes one pump at full speed."""

    flow: Annotated[Flow, Field(ge=0)]
    """The flow through the pump."""
    head: Annotated[Head, Field(gt=0)]
    """The head that the pump adds at that flow."""
    power: Annotated[Power, Field(gt=0)] | None = None
    """The power that the pump draws at that flow."""
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    """The pump's efficiency at that flow, from 0 to 1, in place of `power`."""

    @model_validator(mode="after")
    def _has_power(self) -> Self:
        if (self.power is None) == (self.efficiency is None):
            raise SettingError("a point needs either power or efficiency", cure="Give one of them.")
        if self.power is None and not self.flow:
            raise SettingError(
                "at zero flow, the power cannot be worked out from the efficiency",
                cure="Give power for this point.",
                key=("efficiency",),
            )
        return self

    @property
    def point(self) -> PumpPoint:
        power = self.power or _WEIGHT_OF_WATER * self.flow * self.head / (self.efficiency or 1.0)
        return PumpPoint(self.flow, self.head, power)


class PumpsConfig(Section):
    count: Annotated[int, Field(ge=1, le=20)]
    """How many pumps may run at once."""
    curve: tuple[PumpPointConfig, ...]
    """Three points or more, from the maker's curve."""
    minimum_speed: Annotated[float, Field(ge=0.05, le=1.2)] = PumpSettings.minimum_speed
    """The slowest that the pumps may run, where 1 is full speed."""
    maximum_speed: Annotated[float, Field(ge=0.05, le=1.2)] = PumpSettings.maximum_speed
    """The fastest that the pumps may run, where 1 is full speed."""
    minimum_run: Annotated[Duration, Field(ge=0)] = PumpSettings.minimum_run
    """A pump that has started runs at least this long."""
    minimum_rest: Annotated[Duration, Field(ge=0)] = PumpSettings.minimum_rest
    """A pump that has stopped rests at least this long."""
    suction: Head = PumpSettings.suction
    """The pressure on the pumps' suction side, for when `inlet_pressure` gives none."""
    running: WrittenNumberTag | None = None
    """The tag to write the number of running pumps to."""
    speed: WrittenNumberTag | None = None
    """The tag to write the pumps' speed to: 1 is full speed, or 100 if the tag's unit is `%`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.minimum_speed > self.maximum_speed:
            raise SettingError("minimum_speed is over maximum_speed", cure="Swap them.", key=("minimum_speed",))
        heads = [head for _, head in sorted({point.flow: point.head for point in self.curve}.items())]
        if len(heads) < _FEWEST_POINTS:
            raise SettingError(
                "the curve has fewer than three different flows",
                cure="Add points from the maker's curve.",
                key=("curve",),
            )
        if heads[-1] >= heads[0]:
            raise SettingError("the head does not fall as the flow rises", cure="Check the points.", key=("curve",))
        return self

    @property
    def settings(self) -> PumpSettings:
        speeds, times = (self.minimum_speed, self.maximum_speed), (self.minimum_run, self.minimum_rest)
        return PumpSettings(self.count, tuple(point.point for point in self.curve), *speeds, *times, self.suction)
