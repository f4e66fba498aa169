"""`[model.quality]`: analysers, reaction rates and limits."""

import re
import unicodedata
from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from models.errors import InputError
from models.quality.definitions import (
    CHLORINE_RANGE,
    DEFAULT_DECAY_RATE,
    DEFAULT_TEMPERATURE_FACTOR,
    MICROGRAMS,
    PH_RANGE,
    TEMPERATURE_RANGE,
    QualityLimits,
    RateMethod,
)
from models.quality.tthm import TthmLaw
from service.config.base import Concentration, Duration, Rate, RelativePath, Section, SettingError
from service.config.tags import ConcentrationTag, NumberTag, TagName, TemperatureTag
from service.units import parse_quantity

_NUMBER_FIRST = re.compile(r"\s*[-+]?[\d.]+(\s|$|[a-zμ]+/|°|deg|pp)", re.IGNORECASE)


def _tag_or_constant(kind: type[TagName], believable: tuple[float, float], unit: str) -> PlainValidator:
    def parse(value: object) -> TagName | float:
        if isinstance(value, str) and not _NUMBER_FIRST.match(unicodedata.normalize("NFKC", value)):
            return kind(value)
        try:
            constant = parse_quantity(str(value), kind.dimension)
        except InputError as error:
            raise SettingError(error.problem, cure=error.cure) from None
        if not believable[0] <= constant <= believable[1]:
            cure = f"Give a value from {believable[0]:g} to {believable[1]:g}{unit}, or a tag's name."
            raise SettingError(f'"{value}" is not believable', cure=cure)
        return constant

    return PlainValidator(parse, json_schema_input_type=str | float)


ChlorineSetting = Annotated[ConcentrationTag | float, _tag_or_constant(ConcentrationTag, CHLORINE_RANGE, " mg/L")]
TemperatureSetting = Annotated[TemperatureTag | float, _tag_or_constant(TemperatureTag, TEMPERATURE_RANGE, " degC")]
PhSetting = Annotated[NumberTag | float, _tag_or_constant(NumberTag, PH_RANGE, "")]


class BlockConfig(Section):
    nodes: tuple[str, ...] = ()
    """The ids of the block's nodes. A pipe belongs to the block of its second node, or else of its first."""
    pipes: tuple[str, ...] = ()
    """The ids of the block's pipes. They take precedence over `nodes`."""


class FedReservoirConfig(Section):
    fed_from: str
    """The node whose water fills this reservoir."""
    residence: Annotated[Duration, Field(ge=0)]
    """How long water stays in the reservoir: its volume divided by its daily flow."""


class TthmConfig(Section):
    """The starting values for the fit to laboratory samples. Until there are samples, results are marked as not
    fitted."""

    potential: Annotated[Concentration, Field(gt=0, le=10)] = TthmLaw.potential / MICROGRAMS
    """The formation potential: the most TTHM that the water can come to hold."""
    at_source: Annotated[Concentration, Field(ge=0)] = TthmLaw.at_source / MICROGRAMS
    """TTHM in the water as it leaves the sources."""
    rate: Annotated[Rate, Field(gt=0)] = TthmLaw.rate
    """The share of the potential that would form in a unit of time at 1 mg/L of chlorine, 20 °C and pH 7.5."""
    order: Annotated[float, Field(ge=0, le=5)] = TthmLaw.order
    """The order of the reaction with respect to the formation potential that is left."""
    temperature_factor: Annotated[float, Field(ge=1, le=1.5)] = TthmLaw.temperature_factor
    """The factor by which the rate grows for each °C."""
    ph_factor: Annotated[float, Field(ge=0.2, le=5)] = TthmLaw.ph_factor
    """The factor by which the rate grows for each pH unit."""

    @model_validator(mode="after")
    def _room_to_form(self) -> Self:
        if self.at_source >= self.potential:
            raise SettingError("at_source is not below potential", cure="Correct one of the two.", key=("at_source",))
        return self

    @property
    def law(self) -> TthmLaw:
        return TthmLaw(
            potential=self.potential * MICROGRAMS,
            at_source=self.at_source * MICROGRAMS,
            rate=self.rate,
            order=self.order,
            temperature_factor=self.temperature_factor,
            ph_factor=self.ph_factor,
        )


class QualityConfig(Section):
    sources: dict[str, ChlorineSetting] = {}
    """By node id: the chlorine in the water that enters or is dosed there, as a tag or a constant such as
    `"0.8 mg/L"`. Other sources keep the file's values."""
    analysers: dict[str, ConcentrationTag] = {}
    """By node id: the tag of a chlorine analyser, which the decay rates are fitted to."""
    temperature: TemperatureSetting | None = None
    """The water's temperature, as a tag or a constant. The default is 20 °C."""
    ph: PhSetting | None = None
    """The water's pH, as a tag or a number. The default is 7.5."""
    rates: RateMethod = RateMethod.AUTO
    """Which pipes share a fitted decay rate: `block`, `diameter`, `uniform`, or `auto` for the best of these. `file`
    fits nothing, and keeps the network file's rates."""
    default_rate: Annotated[Rate, Field(gt=0, le=100 / 86400)] = DEFAULT_DECAY_RATE
    """Chlorine's decay rate at 20 °C until one is fitted, where the file has no rates."""
    temperature_factor: Annotated[float, Field(ge=1, le=1.5)] = DEFAULT_TEMPERATURE_FACTOR
    """The factor by which chlorine's decay rates grow for each °C."""
    blocks: dict[str, BlockConfig] = {}
    """Parts of the network that share a decay rate, under names of your choice. By default, they come from the
    network file's `[TAGS]`."""
    reservoirs: dict[str, FedReservoirConfig] = {}
    """By reservoir id: a service reservoir that has no analyser, and takes its water quality from a node upstream.
    The network file's tanks need no entry here."""
    minimum_chlorine: Annotated[Concentration, Field(ge=0)] = QualityLimits.minimum_chlorine
    """The least chlorine that a customer may get."""
    maximum_chlorine: Annotated[Concentration, Field(gt=0, le=CHLORINE_RANGE[1])] = QualityLimits.maximum_chlorine
    """The most chlorine that a customer may get, and the highest dose to advise."""
    maximum_tthm: Annotated[Concentration, Field(gt=0)] = QualityLimits.maximum_tthm / MICROGRAMS
    """The most TTHM that a customer may get."""
    minimum_dose: Annotated[Concentration, Field(ge=0)] = QualityLimits.minimum_dose
    """The least chlorine that disinfection needs at the treatment works. No lower dose is advised."""
    saved_fit: RelativePath | None = None
    """A file of chlorine decay rates to start from, written by `farpoint quality --save-fit`. After a day, the rates
    are fitted to the analysers instead."""
    tthm: TthmConfig = TthmConfig()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.minimum_chlorine >= self.maximum_chlorine:
            problem = "minimum_chlorine is not below maximum_chlorine"
            raise SettingError(problem, cure="Swap or correct them.", key=("minimum_chlorine",))
        if self.minimum_dose > self.maximum_chlorine:
            raise SettingError(
                "minimum_dose is above maximum_chlorine", cure="Correct one of the two.", key=("minimum_dose",)
            )
        for name in self.reservoirs.keys() & self.sources.keys():
            problem = f'"{name}" is under sources too'
            raise SettingError(
                problem,
                cure="Keep it under sources if it has an analyser, and otherwise under reservoirs.",
                key=("reservoirs", name),
            )
        return self

    @property
    def limits(self) -> QualityLimits:
        return QualityLimits(
            minimum_chlorine=self.minimum_chlorine,
            maximum_chlorine=self.maximum_chlorine,
            maximum_tthm=self.maximum_tthm * MICROGRAMS,
            minimum_dose=self.minimum_dose,
        )
