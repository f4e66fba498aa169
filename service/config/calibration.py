"""`[model.calibration]`: what the worker fits to the sensors."""

from typing import Annotated

from pydantic import Field

from models.uncertainty.choices import Grouping, Unknown
from service.config.base import Duration, OneOrMore, RelativePath, Section


class CalibrationConfig(Section):
    fit: Annotated[tuple[Unknown, ...], OneOrMore] = (Unknown.ROUGHNESS,)
    """What to fit: any of `roughness`, `diameter`, `head` and `demand`. An empty list turns calibration off."""
    group_by: Grouping = Grouping.DIAMETER
    """Which pipes share a parameter: `diameter`, `tag`, `all`, or on a network of up to 500 pipes, `pipe`."""
    groups: RelativePath | None = None
    """In place of `group_by`: a table with the columns `id` and `group`."""
    interval: Annotated[Duration, Field(ge=1)] = 3600.0
    """The least time between calibrations."""
