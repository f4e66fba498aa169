"""What a user asks for, as a problem file or the body of a request."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, ConfigDict, Field, WithJsonSchema, model_validator

from models.design.method import SizingMethod
from models.errors import InputError
from service.config.base import Duration, Flow, Head, HeadRate, OneOrMore, RelativePath, Section, SettingError
from service.units import Dimension, parse_quantity

DEFAULT_SECONDS = 60.0  # for a search; most end sooner
MOST_UTILITIES = 5  # the Shapley value sizes a network for every group of them
MOST_CASES = 20  # each is solved for every design that is tried
MOST_SIZES = 100  # more than any maker lists
MOST_NAMES = 2000  # in one list or table; a pattern covers any number
BASE_CASE = "base"
WIDEST_PIPE = 20.0  # m; a wider one is a mistake of unit
GREATEST_AMOUNT = 1e18  # of money, in any currency; keeps sums finite


def _check_pressure(text: str) -> str:
    try:
        if parse_quantity(text, Dimension.HEAD) < 0:
            raise InputError("a minimum pressure cannot be negative", cure='Write it like "30 m".')
    except InputError as error:
        raise SettingError(error.problem, cure=error.cure) from None
    return text


def _text(example: str) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "examples": [example]})


# Kept as written: how much head a psi is depends on the network file.
Pressure = Annotated[str, AfterValidator(_check_pressure), Field(examples=["30 m"])]
Diameter = Annotated[Head, Field(gt=0, le=WIDEST_PIPE), _text("150 mm")]
Amount = Annotated[float, Field(ge=0, le=GREATEST_AMOUNT)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Names = Annotated[tuple[Name, ...], Field(max_length=MOST_NAMES), OneOrMore]


class _Section(Section):
    model_config = ConfigDict(coerce_numbers_to_str=True)  # ids are often numbers


class DesignLimits(_Section):
    min_pressure: Pressure | None = None
    """The least pressure at every junction."""
    node_pressures: dict[Name, Pressure] = Field({}, max_length=MOST_NAMES)
    """Least pressures that differ from that, by node id or pattern."""
    max_velocity: Annotated[HeadRate, Field(gt=0), _text("2 m/s")] | None = None
    """The greatest velocity in a pipe that is sized."""


class CaseSettings(DesignLimits):
    """One more moment that the network must serve. Limits that it leaves out are the problem's."""

    demand_factor: float = Field(1.0, gt=0, le=1000)
    """Multiplies every demand."""
    extra_demand: dict[Name, Annotated[Flow, Field(ge=0), _text("30 L/s")]] = Field({}, max_length=MOST_NAMES)
    """Added at these junctions, all at once."""
    time: Annotated[Duration, Field(ge=0, le=366 * 86400), _text("18 h")] | None = None
    """From the start of the network file's run. By default, when demand is greatest."""


class CostLawSettings(_Section):
    """A metre of pipe costs `alpha * d^exponent + beta`, with d in metres."""

    alpha: Amount = Field(gt=0)
    exponent: float = Field(gt=0, le=10)
    beta: Amount = 0.0
    min_diameter: Diameter
    max_diameter: Diameter = Field("3 m", validate_default=True)

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_diameter >= self.max_diameter:
            raise SettingError("min_diameter is not below max_diameter", cure="Lower it.", key=("min_diameter",))
        return self


class Size(_Section):
    diameter: Annotated[Head, Field(ge=0, le=WIDEST_PIPE), _text("150 mm")]
    """0 lets any sized pipe be left out."""
    price_per_m: Amount


class Utility(_Section):
    nodes: Names = ()
    """Its junctions, reservoirs and tanks, by id or pattern. By default, those whose tag is the utility's name."""
    justifiable_investment: Amount | None = None
    """The most that supplying its customers is worth to it. By default, its stand-alone cost."""


class DesignRequest(DesignLimits):
    sizes: tuple[Size, ...] = Field((), max_length=MOST_SIZES)
    """The catalogue to choose from."""
    cost_law: CostLawSettings | None = None
    """In place of a catalogue, for diameters of any size."""
    currency: str = Field("", max_length=20)
    method: SizingMethod | None = None
    """For a cost law. By default slsqp."""
    fixed: Names = ()
    """Pipes that stay as they are, by id or pattern. Every other pipe is sized."""
    parallel: Names = ()
    """Pipes that stay as they are, and may get a new one beside them."""
    parallel_roughness: float | None = Field(None, gt=0)
    """Of those new pipes, as the network file writes roughness. By default, that of the pipe beside."""
    optional: Names = ()
    """Sized pipes that may be left out."""
    max_tank_drawdown: Annotated[Head, Field(ge=0), _text("0.5 m")] | None = None
    """How far below its initial level a tank may end the network file's run."""
    cases: dict[Name, CaseSettings] = Field({}, max_length=MOST_CASES)
    """Load cases besides the network file's own run."""
    utilities: dict[Name, Utility] = Field({}, max_length=MOST_UTILITIES)
    """Two or more, to compare a joint network with separate ones."""
    seed: int = Field(0, ge=0, le=2**32)
    time_limit: Annotated[Duration, Field(gt=0), _text("60 s")] = Field(f"{DEFAULT_SECONDS:g} s", validate_default=True)
    """For the search, which usually ends sooner by itself."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if BASE_CASE in self.cases:
            cure = "Give this case another name."
            raise SettingError(
                f'the name "{BASE_CASE}" is reserved for the network file\'s own run',
                cure=cure,
                key=("cases", BASE_CASE),
            )
        if len(self.utilities) == 1:
            raise SettingError(
                "a joint design needs more than one utility", cure="Name two or more.", key=("utilities",)
            )
        if len({file_label(name).casefold() for name in self.utilities}) < len(self.utilities):
            cure = "Let them differ in a letter or digit."
            raise SettingError(
                "two utilities' names are so alike that their output files would have the same name",
                cure=cure,
                key=("utilities",),
            )
        return self


class ProblemFile(DesignRequest):
    catalog: RelativePath | None = None
    """A price list, in place of `sizes`."""


def file_label(name: str) -> str:
    return re.sub(r"\W+", "-", name)
