"""The top of the configuration, and the checks that span its tables."""

from functools import cached_property
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from models.errors import suggest
from service.config.alarms import AlarmsConfig
from service.config.base import Duration, RelativePath, Section, SettingError
from service.config.handshake import HandshakeConfig
from service.config.http import HttpConfig
from service.config.model import ModelConfig
from service.config.opcua import OpcUaConfig
from service.config.outputs import OutputsConfig
from service.config.pumping import LONGEST_CYCLE, PUMPING, PumpingConfig
from service.config.storage import StorageConfig
from service.config.tags import TagConfig, TagUse, check_pushed_use, tag_uses
from service.config.zones import ZoneConfig, feeders
from service.units import Dimension

SHORTEST_CYCLE = 0.1  # s


class Config(Section):
    cycle: Duration = 60.0
    """The time between control decisions, from 0.1 s up."""
    timezone: str = "UTC"
    """The station's time zone, for schedules, for display and for times written without an offset."""
    data_dir: RelativePath = Field(Path("data"), validate_default=True)
    """Where the database and certificates are kept."""
    opcua: OpcUaConfig | None = None
    """The link to the PLC. `farpoint replay` does not need it."""
    http: HttpConfig = HttpConfig()
    tags: dict[str, TagConfig]
    """The PLC's values, under names of your choice."""
    zones: dict[str, ZoneConfig] = {}
    """The pressure zones to control. They may be left out if there is a `[model]`: the station then only watches the
    network, or runs only `[pumping]`."""
    model: ModelConfig | None = None
    """The live model of the network. It is optional: pressure control runs without it."""
    pumping: PumpingConfig | None = None
    """The pumps that fill tanks, which Farpoint runs at least cost. This table is optional, and needs `[model]`."""
    storage: StorageConfig = StorageConfig()
    alarms: AlarmsConfig = AlarmsConfig()
    outputs: OutputsConfig = OutputsConfig()
    """Tags that Farpoint writes for an HMI that speaks only to the PLC. They are not written while all control is in
    shadow mode."""

    @field_validator("cycle")
    @classmethod
    def _long_enough(cls, cycle: float) -> float:
        if cycle < SHORTEST_CYCLE:
            raise SettingError("the cycle is too short", cure=f'Use "{SHORTEST_CYCLE} s" or more.')
        return cycle

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            cure = suggest(name, available_timezones(), 'Use a name such as "Asia/Tokyo".')
            raise SettingError(f'"{name}" is not a time zone', cure=cure) from None
        return name

    @model_validator(mode="after")
    def _check_tag_uses(self) -> Self:
        writers: dict[tuple[str, int | None], TagUse] = {}
        for use in tag_uses(self):
            self._check_definition(use)
            tag = self.tags[use.name]
            if tag.pushed:
                check_pushed_use(use)
            if use.name.written and (first := writers.setdefault((tag.node or use.name, tag.index), use)) != use:
                problem = f'"{use.name}" would be written twice: here and by {".".join(map(str, first.key))}'
                raise SettingError(problem, cure="Give each its own tag and node.", key=use.key)
        return self

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        if not self.zones and self.model is None:
            cure = "Add a zone to control, or a [model] to watch."
            raise SettingError("there is neither a zone nor a model", cure=cure, key=("zones",))
        for name in self.outputs.zones.keys() - self.zones.keys():
            raise SettingError(
                f'there is no zone "{name}"', cure=suggest(name, self.zones), key=("outputs", "zones", name)
            )
        for name, zone in self.zones.items():
            feeders(self.zones, name)  # it refuses an unknown zone, and a ring
            for end_name, end in zone.end_points.items():
                if end.node is not None and self.model is None:
                    key = ("zones", name, "end_points", end_name, "node")
                    raise SettingError(
                        "a modelled end point needs a model", cure="Add [model], or a pressure tag.", key=key
                    )
            for tag, (low, high) in zone.setpoint_limits.items():
                if not self.tags[tag].valid_range[0] <= low < high <= self.tags[tag].valid_range[1]:
                    problem = f'the range of tag "{tag}" does not cover the zone\'s minimum and maximum'
                    raise SettingError(problem, cure="Widen the tag's range, or narrow the zone's.", key=("tags", tag))
        return self

    @model_validator(mode="after")
    def _check_pumping(self) -> Self:
        if self.pumping is None:
            return self
        for name in self.pumping.measured_tags(self.pumping.check_against(self.model)):
            if self.tags[name].pushed:
                problem = f'tag "{name}" is pushed, and the pumps need a tag on the PLC'
                raise SettingError(problem, cure="Give it a node in place of pushed.", key=("tags", name))
        for pump in self.pumping.pumps.values():
            low, high = self.tags[pump.command].valid_range
            if low > 0 or high < 1:
                problem = f'the range of tag "{pump.command}" does not cover the commands from stop to full speed'
                raise SettingError(problem, cure="Widen it, or remove its limits.", key=("tags", str(pump.command)))
        if PUMPING in self.zones:
            problem = f'the alarms of a zone named "{PUMPING}" could not be told from those of [pumping]'
            raise SettingError(problem, cure="Rename the zone.", key=("zones", PUMPING))
        if self.cycle > LONGEST_CYCLE:
            cure = f'Use "{LONGEST_CYCLE / 60:g} min" or less.'
            raise SettingError("the cycle is too long to keep the tanks within their limits", cure=cure, key=("cycle",))
        return self

    @model_validator(mode="after")
    def _check_pushers(self) -> Self:
        pushed = [name for name, tag in self.tags.items() if tag.pushed]
        for token_name, token in self.http.tokens.items():
            for name in token.tags:
                if name not in pushed:
                    cure = suggest(name, pushed, "Set pushed = true on it under [tags].")
                    key = ("http", "tokens", token_name, "tags")
                    raise SettingError(f'there is no pushed tag "{name}"', cure=cure, key=key)
        return self

    def _check_definition(self, use: TagUse) -> None:
        if use.name not in self.tags:
            cure = suggest(use.name, self.tags, "Add it under [tags].")
            raise SettingError(f'there is no tag "{use.name}"', cure=cure, key=use.key)
        unit, needed = self.tags[use.name].unit, use.name.dimension
        if self.tags[use.name].parsed_unit.dimension not in (needed, *use.name.other_dimensions):
            has = f'is in "{unit}"' if unit else "has no unit"
            wanted = "no unit" if needed is Dimension.NUMBER else f"a unit of {needed}"
            cure = f"Name another tag, or give this one {wanted} under [tags]."
            raise SettingError(f'tag "{use.name}" {has}, but this needs a {needed}', cure=cure, key=use.key)

    @property
    def handshakes(self) -> dict[str, HandshakeConfig]:
        """By name, all that takes control from the PLC: the zones, and the pumps that fill tanks."""
        return {**self.zones, **({PUMPING: self.pumping} if self.pumping else {})}

    @cached_property
    def zone_info(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def written_tags(self) -> frozenset[str]:
        return frozenset(str(use.name) for use in tag_uses(self) if use.name.written)
