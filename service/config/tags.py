"""`[tags]`: the PLC's values by name, and the field types through which other tables refer to them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

from pydantic import BaseModel, Field, GetCoreSchemaHandler, field_validator, model_validator
from pydantic_core import CoreSchema, core_schema

from models.errors import InputError
from service.config.base import Section, SettingError
from service.units import Dimension, Unit, parse_quantity, parse_unit


class TagConfig(Section):
    node: str | None = None
    """The OPC UA node id, best in the form `nsu=URI;s=Name`. `farpoint replay` does not need it."""
    index: Annotated[int, Field(ge=0, lt=2**31, strict=True)] | None = None
    """For a node that is an array: the element to use, counted from 0."""
    pushed: bool = False
    """True for a tag with no node, whose samples are posted over HTTP with their own times."""
    device: Annotated[str, Field(min_length=1)] | None = None
    """For a pushed tag: its LoRaWAN device's name or EUI, or Telegraf's metric name. By default, the tag's name."""
    member: Annotated[str, Field(min_length=1)] | None = None
    """For a pushed tag: the name of its value in that device's messages. By default, the tag's name."""
    column: Annotated[str, Field(min_length=1)] | None = None
    """The tag's name in a history file, if it has another name there."""
    unit: str = ""
    """The unit of the value after scaling. Leave it out for a flag or a counter."""
    scale: float = 1.0
    """For raw counts: value = raw × scale + offset."""
    offset: float = 0.0
    """The offset that is added after `scale` has been applied."""
    minimum: str | None = None
    """The lowest believable reading, with its unit. Anything lower is discarded."""
    maximum: str | None = None
    """The highest believable reading, with its unit."""

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise SettingError("a scale of 0 makes every reading the same", cure="Give the value of one count.")
        return scale

    @model_validator(mode="after")
    def _check_unit_and_range(self) -> Self:
        try:
            parse_unit(self.unit)
        except InputError as error:
            raise SettingError(error.problem, cure=error.cure, key=("unit",)) from None
        low, high = self.valid_range
        if low >= high:
            raise SettingError("minimum is not below maximum", cure="Swap or correct them.", key=("minimum",))
        return self

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        for key in ("node", "index"):
            if self.pushed and getattr(self, key) is not None:
                raise SettingError(f"a pushed tag has no {key}", cure=f"Remove {key} or pushed.", key=(key,))
        for key in ("device", "member"):
            if not self.pushed and getattr(self, key) is not None:
                cure = f"Set pushed = true, or remove {key}."
                raise SettingError(f"only a pushed tag has a {key}", cure=cure, key=(key,))
        return self

    @cached_property
    def parsed_unit(self) -> Unit:
        return parse_unit(self.unit)

    @cached_property
    def valid_range(self) -> tuple[float, float]:
        """In SI."""
        return self._bound("minimum", self.minimum, -math.inf), self._bound("maximum", self.maximum, math.inf)

    def _bound(self, key: str, text: str | None, default: float) -> float:
        try:
            return default if text is None else parse_quantity(text, self.parsed_unit.dimension)
        except InputError as error:
            raise SettingError(error.problem, cure=error.cure, key=(key,)) from None

    def reading(self, value: float) -> float | None:
        """The SI value of a number in the tag's unit, or None if it is not believable."""
        si = self.parsed_unit.to_si(value)
        low, high = self.valid_range
        return si if math.isfinite(si) and low <= si <= high else None

    def scaled(self, raw: float) -> float:
        """In the tag's unit."""
        return raw * self.scale + self.offset

    def from_raw(self, raw: float) -> float | None:
        return self.reading(self.scaled(raw))

    def range_fault(self, raw: float) -> str:
        """For a number that `from_raw` has refused."""
        shown = f"{self.scaled(raw):g} {self.unit}".strip()
        return f"{shown} is outside the tag's minimum and maximum"

    def to_raw(self, si: float) -> float:
        return (self.parsed_unit.from_si(si) - self.offset) / self.scale


class TagName(str):
    """The name of a tag, as a setting. A subclass says what the tag must measure and whether it is written."""

    dimension = Dimension.NUMBER
    other_dimensions: tuple[Dimension, ...] = ()  # that it may have instead
    written = False

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_after_validator_function(cls, core_schema.str_schema())


class NumberTag(TagName):
    """A flag, a counter or any other plain number."""


class HeadTag(TagName):
    dimension = Dimension.HEAD


class FlowTag(TagName):
    dimension = Dimension.FLOW


class ConcentrationTag(TagName):
    dimension = Dimension.CONCENTRATION


class TemperatureTag(TagName):
    dimension = Dimension.TEMPERATURE


class WrittenNumberTag(NumberTag):
    written = True


class WrittenHeadTag(HeadTag):
    written = True


class WrittenConcentrationTag(ConcentrationTag):
    written = True


@dataclass(frozen=True)
class TagUse:
    key: tuple[str | int, ...]  # where in the configuration
    name: TagName


def check_pushed_use(use: TagUse) -> None:
    """Posted samples may be a day old, so they can serve the model and an end point, and nothing that acts now."""
    is_end_pressure = use.key[0] == "zones" and use.key[2:3] == ("end_points",)
    if use.name.written or not (is_end_pressure or use.key[0] == "model"):
        cure = "Only an end point's pressure and the tags of [model] can be pushed. Give this one a node."
        raise SettingError(f'tag "{use.name}" is pushed, and this needs a tag on the PLC', cure=cure, key=use.key)


def tag_uses(value: object, key: tuple[str | int, ...] = ()) -> Iterator[TagUse]:
    """Every reference to a tag in a table and the tables below it."""
    if isinstance(value, TagName):
        yield TagUse(key, value)
    elif isinstance(value, BaseModel):
        for name in type(value).model_fields:
            yield from tag_uses(getattr(value, name), (*key, name))
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from tag_uses(item, (*key, name))
    elif isinstance(value, tuple | list):
        for index, item in enumerate(value):
            yield from tag_uses(item, (*key, index))
