"""`[alarms]`: the utility's own changes to the catalogue of alarms."""

from dataclasses import replace
from typing import Annotated, Self

from pydantic import Field, model_validator

from models.errors import InputError, suggest
from service.alarms.catalogue import CATALOGUE
from service.alarms.definition import Definition, Priority
from service.config.base import Duration, Section, SettingError
from service.units import parse_quantity


class AlarmRule(Section):
    """A key that is left out keeps the alarm's default."""

    enabled: bool = True
    """False turns the alarm off. It then no longer suppresses the alarms that it explains."""
    priority: Priority | None = None
    """`high`, `medium` or `low`."""
    on_delay: Annotated[Duration, Field(ge=0)] | None = None
    """How long the condition must hold before the alarm rises."""
    off_delay: Annotated[Duration, Field(ge=0)] | None = None
    """How long the condition must be gone before the alarm clears."""
    deadband: str | None = None
    """For an alarm on a value: how far inside its limit the value must return before the alarm clears. Give it with
    its unit."""

    def applied_to(self, definition: Definition) -> Definition:
        changes = self.model_dump(exclude={"enabled"}, exclude_none=True)
        if self.deadband is not None:
            if definition.dimension is None:
                raise InputError("this alarm has no value to put a deadband on", cure="Use off_delay.")
            changes["deadband"] = parse_quantity(self.deadband, definition.dimension)
            if changes["deadband"] < 0:
                raise InputError("a deadband cannot be negative", cure="Use 0 or more.")
        return replace(definition, **changes)


class AlarmsConfig(Section):
    longest_shelving: Annotated[Duration, Field(gt=0)] = 86400.0
    """The longest for which an operator may shelve an alarm."""
    rules: dict[str, AlarmRule] = {}
    """Each table is named after an alarm's code."""

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        for code, rule in self.rules.items():
            if code not in CATALOGUE:
                raise SettingError(f'there is no alarm "{code}"', cure=suggest(code, CATALOGUE), key=("rules", code))
            try:
                rule.applied_to(CATALOGUE[code])
            except InputError as error:
                raise SettingError(error.problem, cure=error.cure, key=("rules", code, "deadband")) from None
        return self

    @property
    def definitions(self) -> dict[str, Definition]:
        """The alarms in force."""
        rules = dict.fromkeys(CATALOGUE, AlarmRule()) | self.rules
        return {code: rule.applied_to(CATALOGUE[code]) for code, rule in rules.items() if rule.enabled}
