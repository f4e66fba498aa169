"""`--station`: readings that go by a plant's tags, placed in the network as the station's `[model]` places them."""

from pathlib import Path

from models.errors import InputError
from models.readings import WHOLE_NETWORK, Quantity
from service.config.load import load_config
from service.files.quantities import unit_for
from service.files.sensors import Sensor


def plant_names(path: Path | None) -> dict[str, Sensor] | None:
    """By each tag's `column` and by its own name, the sensor that it is."""
    if path is None:
        return None
    config = load_config(path)
    if (model := config.model) is None:
        raise InputError(
            "the station's configuration has no [model]",
            file=path,
            cure="Add a [model] table, to say which tag measures what.",
        )
    places = [(each.tag, each.id, each.quantity) for each in model.measurements()]
    places += [(tag, node, Quantity.CHLORINE) for node, tag in model.quality.analysers.items()]
    has_one_meter = len(model.inflow) == 1
    placed = {tag for tag, _, _ in places}
    places += [(tag, WHOLE_NETWORK, Quantity.DEMAND) for tag in model.inflow if has_one_meter or tag not in placed]
    is_summed = not has_one_meter and not placed.issuperset(model.inflow)
    meters = {str(tag): place for place, tag in enumerate(model.inflow)} if is_summed else {}
    names: dict[str, Sensor] = {}
    for tag, name, quantity in places:
        settings = config.tags[tag]
        unit = unit_for(quantity, settings.parsed_unit.name)
        sensor = Sensor(id=name, quantity=quantity, unit=unit, inflow_meter=meters.get(tag))
        names.setdefault(str(tag), sensor)
        if settings.column:
            names[settings.column] = sensor
    return names
