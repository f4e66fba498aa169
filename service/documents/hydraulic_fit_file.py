"""The file of `calibrate --save-fit` and `--use-fit`: all that a calibration found, by id and in SI units."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from models.arrays import Mask
from models.calibration.fitted_model import FittedModel
from models.epanet.codes import NodeKind
from models.errors import InputError
from models.network import Network
from models.observation.corrected_project import no_corrections
from models.observation.sensors import Sensor, SensorKind
from models.readings import WHOLE_NETWORK
from service.documents.fit_file import read_fit
from service.results.calibration import ParameterReport

_LARGEST = 1e6  # of any value in it

Number = Annotated[float, Field(gt=-_LARGEST, lt=_LARGEST)]
Positive = Annotated[float, Field(gt=0, lt=_LARGEST)]


class _Entry(BaseModel):
    """The names of the fields are the format, and do not change."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class _Pipe(_Entry):
    roughness: Annotated[float, Field(ge=0, lt=_LARGEST)]
    diameter_m: Positive
    friction_factor: Positive


class _Junction(_Entry):
    demand_factor: Positive
    leakage_m3_s: Number


class HydraulicFitFile(_Entry):
    format: Literal["farpoint hydraulic fit"]
    version: Literal[1]
    network: str  # the fingerprint of the file that was fitted
    parameters: list[ParameterReport]
    pipes: dict[str, _Pipe]
    junctions: dict[str, _Junction]
    reservoir_heads_m: dict[str, Number]
    node_errors_m: dict[str, Number]  # of reservoirs and tanks
    link_errors: dict[str, Number]  # m at a pressure valve, and a share of the head across a pump or throttle
    logger_offsets_m: dict[str, Number]
    meter_excess: dict[str, Number]  # as a share of the flow

    @classmethod
    def of(cls, network: Network, fitted: FittedModel, parameters: list[ParameterReport]) -> "HydraulicFitFile":
        found, nodes, links = fitted.corrections, network.node_ids, network.link_ids
        pipes = {
            links[pipe]: _Pipe(
                roughness=found.roughness[pipe], diameter_m=found.diameter[pipe], friction_factor=found.friction[pipe]
            )
            for pipe in np.flatnonzero(network.is_pipe)
        }
        junctions = {
            nodes[node]: _Junction(demand_factor=found.demand_factor[node], leakage_m3_s=found.leakage[node])
            for node in np.flatnonzero(network.is_junction)
        }
        heads, reservoirs = network.elevation + found.head_change, network.node_kinds == NodeKind.RESERVOIR
        return cls(
            format="farpoint hydraulic fit",
            version=1,
            network=network.fingerprint,
            parameters=parameters,
            pipes=pipes,
            junctions=junctions,
            reservoir_heads_m={nodes[node]: heads[node] for node in np.flatnonzero(reservoirs)},
            node_errors_m={nodes[node]: error for node, error in fitted.node_errors.items()},
            link_errors={links[link]: error for link, error in fitted.link_errors.items()},
            logger_offsets_m={it.id(network): error for it, error in fitted.sensor_errors.items() if not it.is_flow},
            meter_excess={it.id(network): error for it, error in fitted.sensor_errors.items() if it.is_flow},
        )

    @classmethod
    def read(cls, path: Path) -> "HydraulicFitFile":
        return read_fit(cls, path, kind="hydraulic", command="calibrate")

    def fitted(self, network: Network) -> FittedModel:
        """Whatever the network has gained since stays as its file has it. Raises InputError for an id that it lacks."""
        found = no_corrections(network)
        found = found._replace(roughness=found.roughness.copy(), diameter=found.diameter.copy())
        for name, pipe in self.pipes.items():
            link = _index(name, network.link, network.is_pipe, "a pipe")
            found.roughness[link] = pipe.roughness
            found.diameter[link] = pipe.diameter_m
            found.friction[link] = pipe.friction_factor
        for name, junction in self.junctions.items():
            node = _index(name, network.node, network.is_junction, "a junction")
            found.demand_factor[node] = junction.demand_factor
            found.leakage[node] = junction.leakage_m3_s
        for name, head in self.reservoir_heads_m.items():
            node = _index(name, network.node, network.node_kinds == NodeKind.RESERVOIR, "a reservoir")
            found.head_change[node] = head - network.elevation[node]
        sensors = {Sensor(SensorKind.HEAD, network.node(name)): it for name, it in self.logger_offsets_m.items()}
        for name, excess in self.meter_excess.items():
            is_inflow = name == WHOLE_NETWORK
            sensors[Sensor(SensorKind.INFLOW) if is_inflow else Sensor(SensorKind.FLOW, network.link(name))] = excess
        return FittedModel(
            corrections=found,
            node_errors={network.node(name): error for name, error in self.node_errors_m.items()},
            link_errors={network.link(name): error for name, error in self.link_errors.items()},
            sensor_errors=sensors,
        )


def _index(name: str, find: Callable[[str], int], is_of_kind: Mask, kind: str) -> int:
    if not is_of_kind[index := find(name)]:
        raise InputError(f'"{name}" is no longer {kind}', cure="Give the network that was fitted, or fit this one.")
    return index
