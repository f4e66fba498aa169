"""Checks of each tag's unit and range against those that the server gives for its node."""

import math
from collections.abc import Iterator, Mapping

from service.cli.checks.result import CheckResult, Outcome
from service.config.station import Config
from service.config.tags import TagConfig, tag_uses
from service.control.writer import write_limits
from service.plc.engineering_units import Engineering

_SAME_UNIT = 1e-3  # relative; bar and kgf/cm², which are often mixed up, differ by 2%
_RANGE_SLACK = 0.005  # of the server's range, for limits that were rounded in another unit


def check_engineering(config: Config, stated: Mapping[str, Engineering]) -> Iterator[CheckResult]:
    used = {use.name for use in tag_uses(config)}
    for name, tag in config.tags.items():
        if name not in stated:
            continue
        if problem := _unit_problem(tag, stated[name]):
            # With a scale, servers differ in whether the unit is that of the counts or of the scaled value.
            is_certain = name in used and tag.scale == 1 and bool(tag.unit)
            yield CheckResult(f"tag {name}", Outcome.FAILED if is_certain else Outcome.WARNING, problem)
        elif (raw_range := stated[name].range) and (problem := _range_problem(config, name, raw_range)):
            yield CheckResult(f"tag {name}", Outcome.WARNING, problem)


def _unit_problem(tag: TagConfig, stated: Engineering) -> str | None:
    server, own = stated.unit, tag.parsed_unit
    if server is None:
        return None
    is_same_size = math.isclose(server.factor, own.factor * tag.scale, rel_tol=_SAME_UNIT)
    if server.dimension is own.dimension and is_same_size:
        return None
    configured = f'"{tag.unit}"' if tag.unit else "no unit"
    if tag.scale != 1:
        configured += f" with a scale of {tag.scale:g}"
    return (
        f'The server gives its unit (EngineeringUnits) as "{stated.unit_text}", and the tag has {configured}. '
        "Correct whichever is wrong."
    )


def _range_problem(config: Config, name: str, raw_range: tuple[float, float]) -> str | None:
    tag = config.tags[name]
    unit = tag.parsed_unit
    low, high = sorted(tag.scaled(raw) for raw in raw_range)
    slack = _RANGE_SLACK * (high - low)
    is_written = name in config.written_tags
    limits = write_limits(config, name) if is_written else tag.valid_range
    finite = [unit.from_si(limit) for limit in limits if math.isfinite(limit)]
    beyond = [limit for limit in finite if not low - slack <= limit <= high + slack]
    if not beyond:
        return None
    stated = f"{low:g} to {high:g} {tag.unit}".strip()
    limit = f"{beyond[0]:.4g} {tag.unit}".strip()
    if is_written:
        effect = "It may clamp or refuse such a value. Narrow the limits, or widen the range on the PLC."
        return f"The server gives its range (EURange) as {stated}, and Farpoint may write {limit}. {effect}"
    effect = (
        "A reading beyond the instrument's range would be taken as good. Check the tag's unit, minimum and maximum."
    )
    return f"The server gives its range (EURange) as {stated}, and the tag has a limit of {limit}. {effect}"
