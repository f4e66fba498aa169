"""Zones that draw from one another: the lower steps first, so that the upper meets its need in the same cycle."""

from collections.abc import Iterator, Mapping

from controllers.signals import InletNeed
from service.config.zones import feeders
from service.control.zones.driver import ZoneDriver


def lowest_first(drivers: Mapping[str, ZoneDriver]) -> Iterator[tuple[ZoneDriver, list[InletNeed]]]:
    """Yields each driver with the needs of the zones that it feeds. Step each one before asking for the next."""
    zones = {name: driver.zone for name, driver in drivers.items()}
    for name in sorted(zones, key=lambda name: -len(feeders(zones, name))):
        needs = [
            lower.inlet_need._replace(rise=lower.zone.elevation - zones[name].elevation)
            for lower in drivers.values()
            if lower.zone.fed_from == name and lower.inlet_need is not None
        ]
        yield drivers[name], needs
