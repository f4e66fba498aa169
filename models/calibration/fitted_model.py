"""All that a calibration has found, in physical terms, so that it can be kept and tried on other readings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats
from models.observation.corrected_project import Corrections
from models.observation.sensors import Sensor
from models.uncertainty.devices import Devices
from models.uncertainty.fields import Field
from models.uncertainty.static_errors import StaticErrors


@dataclass(frozen=True)
class FittedModel:
    corrections: Corrections
    node_errors: Mapping[int, float]  # m, of reservoirs and tanks
    link_errors: Mapping[int, float]  # m for a pressure valve, and a share of the head for a pump or throttle
    sensor_errors: Mapping[Sensor, float]  # a logger's offset in m, or a meter's excess as a share of the flow

    @classmethod
    def of(cls, errors: StaticErrors, estimate: Floats) -> "FittedModel":
        corrections = errors.corrections(estimate)
        if not errors.has_allowances:
            return cls(corrections=corrections, node_errors={}, link_errors={}, sensor_errors={})
        of_nodes, of_links = np.split(estimate[errors.parts.devices], [len(errors.devices.nodes)])
        return cls(
            corrections=corrections,
            node_errors=dict(zip(errors.devices.nodes.tolist(), of_nodes.tolist(), strict=True)),
            link_errors=dict(zip(errors.devices.links.tolist(), of_links.tolist(), strict=True)),
            sensor_errors=dict(zip(errors.sensors.items, estimate[errors.parts.sensors].tolist(), strict=True)),
        )

    def as_errors(self, bare: StaticErrors) -> tuple[StaticErrors, Floats]:
        """With the vector that stands for it. `bare` has no parameters, and its network has this one's."""
        network = bare.parameters.network

        def only(values: Floats) -> Field:
            return replace(Field.empty(len(values)), basis=values[:, None])

        others = sorted(self.link_errors.keys() - set(bare.devices.pressure_valves.tolist()))
        devices = Devices.among(network, np.array(others, np.intp))
        errors = replace(
            bare,
            friction=only(np.log(self.corrections.friction)),
            demand=only(np.log(self.corrections.demand_factor)),
            leakage=only(self.corrections.leakage),
            devices=devices,
            has_allowances=True,
        )
        vector = [1.0, 1.0, 1.0]
        vector += [self.node_errors.get(node, 0.0) for node in devices.nodes.tolist()]
        vector += [self.link_errors.get(link, 0.0) for link in devices.links.tolist()]
        vector += [self.sensor_errors.get(sensor, 0.0) for sensor in errors.sensors.items]
        return errors, np.array(vector)
