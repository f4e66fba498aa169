"""What every table of the configuration is built from."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo

from models.errors import InputError
from service.units import Dimension, parse_quantity


class Section(BaseModel):
    """A TOML table. Give each field a docstring: the reference in the docs is made from them."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class SettingError(ValueError):
    """Raised by a validator. `key` leads from the table being checked to the setting at fault."""

    def __init__(self, problem: str, *, cure: str, key: tuple[str | int, ...] = ()) -> None:
        super().__init__(problem)
        self.problem, self.cure, self.key = problem, cure, key


def _quantity(dimension: Dimension) -> BeforeValidator:
    def parse(value: object) -> float:
        try:
            return parse_quantity(str(value), dimension)
        except InputError as error:
            raise SettingError(error.problem, cure=error.cure) from None

    return BeforeValidator(parse)


def _beside_the_configuration(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Head = Annotated[float, _quantity(Dimension.HEAD), Dimension.HEAD]
Flow = Annotated[float, _quantity(Dimension.FLOW), Dimension.FLOW]
Duration = Annotated[float, _quantity(Dimension.DURATION), Dimension.DURATION]
HeadRate = Annotated[float, _quantity(Dimension.HEAD_RATE), Dimension.HEAD_RATE]
Rate = Annotated[float, _quantity(Dimension.RATE), Dimension.RATE]
Concentration = Annotated[float, _quantity(Dimension.CONCENTRATION), Dimension.CONCENTRATION]
Temperature = Annotated[float, _quantity(Dimension.TEMPERATURE), Dimension.TEMPERATURE]
Power = Annotated[float, _quantity(Dimension.POWER), Dimension.POWER]
RelativePath = Annotated[Path, AfterValidator(_beside_the_configuration)]
# One name or a list of them: `Annotated[tuple[FlowTag, ...], OneOrMore]`.
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
