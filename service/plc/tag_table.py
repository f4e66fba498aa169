"""The configured tags, sorted by what the link must do for each."""

from collections.abc import Mapping
from dataclasses import dataclass

from models.errors import InputError
from service.config.station import Config
from service.config.tags import TagConfig, tag_uses
from service.plc.node_ids import Address
from service.units import Dimension


@dataclass(frozen=True)
class TagTable:
    settings: Mapping[str, TagConfig]
    addresses: Mapping[str, Address]  # of the tags that are polled
    written: frozenset[str]
    controlling: frozenset[str]  # those that a cycle reads: what control acts on, and all that are written
    end_pressures: frozenset[str]  # those of them that may be far away, and that a cycle can do without
    commands: frozenset[str]  # setpoints and flags. The PLC acts on these as they are, even when they are forced

    @classmethod
    def of(cls, config: Config) -> "TagTable":
        """Raises InputError if a node id is malformed, or a tag in use has none."""
        addresses = _addresses(config)
        uses = list(tag_uses(list(config.handshakes.values())))
        of_tanks = set(config.pumping.measured_tags(config.model) if config.pumping and config.model else ())
        in_zones = {str(use.name) for use in uses} | of_tanks
        at_the_station = {str(use.name) for use in uses if "end_points" not in use.key[1:2]} | of_tanks
        flags = {str(use.name) for use in uses if use.name.dimension is Dimension.NUMBER}
        working_setpoints = {str(use.name) for use in uses if use.key[-1] == "working_setpoint"}
        controlling = (in_zones | config.written_tags) & addresses.keys()
        return cls(
            settings=config.tags,
            addresses=addresses,
            written=config.written_tags,
            controlling=frozenset(controlling),
            end_pressures=frozenset(controlling - at_the_station - config.written_tags),
            commands=frozenset(flags | working_setpoints | config.written_tags),
        )


def _addresses(config: Config) -> dict[str, Address]:
    used = {use.name for use in tag_uses(config)}
    found = {}
    for name, tag in config.tags.items():
        if tag.pushed:
            continue
        try:
            if tag.node is not None:
                found[name] = Address.parse(tag.node)
            elif name in used:
                cure = "Copy its node id from `farpoint browse`, or set pushed = true if its samples are posted."
                raise InputError("this tag has no node", cure=cure)
        except InputError as error:
            raise error.located(place=f"tags.{name}.node") from None
    return found
