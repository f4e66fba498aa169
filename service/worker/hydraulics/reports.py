"""The state estimate as documents."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from models.arrays import Floats, Mask
from models.calibration.diagnostics import COVERAGE
from models.epanet.codes import LinkKind, NodeKind
from models.errors import name_some
from models.estimation.estimate import StateEstimate
from models.hydraulics import explain_warning
from models.observation.sensors import SensorKind
from models.uncertainty.belief import Belief
from models.uncertainty.static_errors import StaticErrors
from service.results.documents import column
from service.results.hydraulics import (
    District,
    HydraulicState,
    LowestPressure,
    Misfit,
    NetworkLayout,
    SensorCondition,
    SensorReading,
    UnexpectedOutflow,
)
from service.worker.inputs.measurements import Measured
from service.worker.shared import Estimate
from service.worker.stage import Context, LiveModel

_MOST_MISFIT = 2.0  # m
_MOST_INFLOW_MISFIT = 0.1  # of the inflow and the mean demand together
_HEAD_DECIMALS = 3  # a millimetre
_FLOW_DECIMALS = 8  # of m³/s
_COLUMNS = ("head_m", "pressure_m", "demand_m3_s", "flow_m3_s", "velocity_m_s", "is_open", "roughness")


def layout(errors: StaticErrors) -> NetworkLayout:
    network = errors.parameters.network
    places = np.full(len(errors.districts), -1)
    places[errors.served_districts] = np.arange(len(errors.served_districts))
    return NetworkLayout(
        node_ids=list(network.node_ids),
        node_kinds=[NodeKind(kind).name.lower() for kind in network.node_kinds],
        elevation_m=column(network.elevation, _HEAD_DECIMALS),
        x=column(network.coordinates[:, 0], 7),
        y=column(network.coordinates[:, 1], 7),
        link_ids=list(network.link_ids),
        link_kinds=[LinkKind(kind).name.lower() for kind in network.link_kinds],
        start=network.start.tolist(),
        end=network.end.tolist(),
        length_m=column(np.where(network.is_pipe, network.length, np.nan), 3),
        diameter_m=column(np.where(network.link_kinds == LinkKind.PUMP, np.nan, network.diameter), 5),
        district=places[errors.districts.of_node].tolist(),
    )


class StateReports:
    def __init__(self, model: LiveModel, end_points: dict[str, int]) -> None:
        self._model = model
        self._network = model.original
        self._end_points = end_points
        self._tanks = [
            model.original.node_ids[tank] for tank in np.flatnonzero(self._network.node_kinds == NodeKind.TANK)
        ]

    def state(
        self,
        context: Context,
        measured: Measured,
        shared: Estimate,
        belief: Belief,
        false_tags: list[str],
        is_unfit: Mask,
    ) -> HydraulicState:
        network, estimate, pressure = self._network, shared.state, shared.state.pressure
        lowest = self._lowest(np.where(estimate.is_customer, pressure, np.nan))
        misfit = self._misfit(estimate)
        missing = list(dict.fromkeys([*measured.missing_tags, *false_tags]))
        disputed = None if shared.disputed_node is None else network.node_ids[shared.disputed_node]
        warnings = [
            *_doubts(disputed, false_tags),
            *self._impossible_values(context),
            *self._warnings(estimate, [tag for tag in missing if tag not in false_tags], misfit, lowest),
        ]
        is_unfounded = estimate.is_cut_off | _lacks_inflow(estimate) | is_unfit  # no zone may be controlled by it
        end_points = {node: index for node, index in self._end_points.items() if not is_unfounded[index]}
        return HydraulicState(
            **({name: [] for name in _COLUMNS} if context.is_replay else self._columns(estimate)),
            demand_factor=estimate.demand_factor,
            lowest=lowest,
            misfit=misfit,
            end_points={node: float(pressure[index]) for node, index in end_points.items()},
            end_point_deviations={node: float(estimate.deviation[index]) for node, index in end_points.items()},
            districts=self._districts(estimate),
            sensors=self._sensors(context, estimate, belief, shared.suspects),
            outflows=[
                UnexpectedOutflow(node=network.node_ids[it.node], flow_m3_s=round(it.flow, _FLOW_DECIMALS))
                for it in estimate.outflows
            ],
            shut_pipe=None if estimate.change.shut_pipe is None else network.link_ids[estimate.change.shut_pipe],
            missing_tags=missing,
            false_tags=false_tags,
            disputed_node=disputed,
            warnings=[text for _, text in warnings],
            warning_codes=[code for code, _ in warnings],
        )

    def _impossible_values(self, context: Context) -> Iterator[tuple[str, str]]:
        for tag in self._model.measurements.all_tags:
            if (value := context.history.impossible_value(tag, context.now)) is not None:
                low, high, unit = context.history.range_of(tag)
                problem = (
                    f"{tag} reads {value:g}, which is outside the possible range of {low:.3g} to {high:.3g} {unit}"
                ).rstrip()
                cure = "Check the tag's unit, scale and offset."
                yield "impossible_value", f"{problem}, so the model ignores it. {cure}"

    def _columns(self, estimate: StateEstimate) -> dict[str, Any]:
        network, solution = self._model.network, estimate.solution
        areas = np.where(network.link_kinds == LinkKind.PUMP, np.nan, np.pi / 4 * network.diameter**2)
        return {
            "head_m": column(estimate.head, _HEAD_DECIMALS),
            "pressure_m": column(estimate.pressure, _HEAD_DECIMALS),
            "pressure_deviation_m": column(estimate.deviation, _HEAD_DECIMALS),
            "demand_m3_s": column(solution.demand, _FLOW_DECIMALS),
            "flow_m3_s": column(solution.flow, _FLOW_DECIMALS),
            "velocity_m_s": column(np.abs(solution.flow) / areas, 4),
            "is_open": (solution.status > 0).tolist(),
            "roughness": column(np.where(network.is_pipe, network.roughness, np.nan), 7),
        }

    def _warnings(
        self, estimate: StateEstimate, missing: list[str], misfit: Misfit | None, lowest: LowestPressure | None
    ) -> Iterator[tuple[str, str]]:
        """Each with its code."""
        network, settings = self._network, self._model.settings
        if estimate.solution.warning:
            yield "solver", explain_warning(network, estimate.solution) + "."
        if missing:
            yield (
                "missing_tags",
                f"No recent sample of {name_some(missing)} has come. The model uses earlier values, or else the "
                "network file's.",
            )
        if estimate.implausible:
            yield "implausible", self._implausible(estimate)
        if self._is_inflow_unmatched(estimate):
            yield (
                "inflow_unmatched",
                "The model cannot match the metered inflow at any level of demand. Check the meters, and the "
                "sources in the network file.",
            )
        if carried := [tank for tank in self._tanks if settings.levels.get(tank, None) in (None, *missing)]:
            yield "simulated_levels", f"Tank levels are simulated, not measured: {name_some(carried)}."
        yield from self._street_warnings(estimate)
        if misfit:
            distance = (
                f"The model is {abs(misfit.model_less_measured_m):.1f} m off the pressure measured at {misfit.node}"
            )
            yield "misfit", f"{distance}, for no known reason. Check the sensor, and the network file near it."
        if lowest and not lowest.has_sensor:
            yield "lowest_unwatched", f"The lowest pressure is at {lowest.node}, which has no sensor."
        for warning in network.warnings:
            yield "file", warning

    def _street_warnings(self, estimate: StateEstimate) -> Iterator[tuple[str, str]]:
        network = self._network
        for outflow in estimate.outflows:
            place = network.node_ids[outflow.node]
            yield "outflow", f"About {outflow.flow * 1000:.3g} L/s more than usual is being drawn at or near {place}."
        devices = self._model.errors.devices
        for device, change in estimate.moved_devices.items():
            held = f"{abs(change):.1f} m {'more' if change > 0 else 'less'}"
            name = (network.node_ids if device < len(devices.nodes) else network.link_ids)[devices.place(device)]
            source = (
                "its tag" if name in self._model.settings.valves | self._model.settings.heads else "the network file"
            )
            yield (
                "valve_setting",
                f"The pressures suggest that {name} holds {held} than {source} says. The model now assumes so.",
            )
        if estimate.change.shut_pipe is not None:
            pipe = network.link_ids[estimate.change.shut_pipe]
            yield (
                "shut_pipe",
                f"The pressures suggest that {pipe}, or a pipe near it, is shut. The model now treats it as shut.",
            )
        if estimate.change.restored_link is not None:
            valve = network.link_ids[estimate.change.restored_link]
            yield (
                "valve_restored",
                f"The pressures suggest that {valve} is back in the position that the network file gives. The model "
                "now assumes so.",
            )
        if repaired := estimate.change.repaired_nodes:
            place = network.node_ids[repaired[0]]
            yield (
                "leak_stopped",
                f"The pressures suggest that the leak near {place} has stopped. The model now leaves it out.",
            )

    def _is_inflow_unmatched(self, estimate: StateEstimate) -> bool:
        is_inflow = estimate.sensors.kinds == SensorKind.INFLOW
        most = _MOST_INFLOW_MISFIT * (np.abs(estimate.measured[is_inflow]) + self._model.errors.total_demand)
        return _lacks_inflow(estimate) or bool((np.abs(estimate.unexplained[is_inflow]) > most).any())

    def _implausible(self, estimate: StateEstimate) -> str:
        sensors = [estimate.sensors.items[sensor] for sensor in estimate.implausible]
        names = ("the inflow" if it.kind is SensorKind.INFLOW else it.id(self._network) for it in sensors)
        return (
            "These sensors are not used, because their readings have never been close to the model's: "
            f"{name_some(names)}. Check each tag's unit and place. A meter that counts against its link's direction "
            "needs scale = -1."
        )

    def _misfit(self, estimate: StateEstimate) -> Misfit | None:
        """The worst logger's, if it is large."""
        residuals, unused = estimate.unexplained.copy(), list(estimate.implausible)
        residuals[unused] = (estimate.measured - estimate.expected)[unused]
        gaps = -np.nan_to_num(residuals[estimate.sensors.is_head])
        if np.abs(gaps).max(initial=0.0) <= _MOST_MISFIT:
            return None
        worst = int(np.abs(gaps).argmax())
        node = self._network.node_ids[estimate.sensors.nodes[worst]]
        return Misfit(node=node, model_less_measured_m=round(float(gaps[worst]), 2))

    def _lowest(self, at_customers: Floats) -> LowestPressure | None:
        if np.isnan(at_customers).all():
            return None
        index = int(np.nanargmin(at_customers))
        node = self._network.node_ids[index]
        pressure = round(float(at_customers[index]), _HEAD_DECIMALS)
        return LowestPressure(node=node, pressure_m=pressure, has_sensor=node in self._model.settings.pressures)

    def _districts(self, estimate: StateEstimate) -> list[District]:
        districts = estimate.districts
        return [
            District(
                name=districts.names[district],
                meters=[self._network.link_ids[link] for link, _ in districts.meters[district]],
                is_metered=bool(estimate.is_metered[district]),
                demand_m3_s=round(float(estimate.district_demand[district]), _FLOW_DECIMALS),
                demand_deviation_m3_s=round(float(estimate.district_demand_deviation[district]), _FLOW_DECIMALS),
                file_demand_m3_s=round(float(estimate.district_file_demand[district]), _FLOW_DECIMALS),
            )
            for district in self._model.errors.served_districts
        ]

    def _sensors(
        self, context: Context, estimate: StateEstimate, belief: Belief, suspects: Collection[int]
    ) -> list[SensorReading]:
        sensors, part = estimate.sensors, self._model.errors.parts.sensors
        offsets = np.where(sensors.is_head, belief.mean[part], np.nan)
        reach = COVERAGE * belief.deviations[part]
        measured = column(estimate.measured - sensors.datums, _FLOW_DECIMALS)
        modelled = column(estimate.expected - sensors.datums, _FLOW_DECIMALS)
        deviation = column(estimate.expected_deviation, _FLOW_DECIMALS)
        offset, low, high = (column(each, _HEAD_DECIMALS) for each in (offsets, offsets - reach, offsets + reach))
        conditions = dict(self._model.calibrated.sensor_conditions)
        conditions |= dict.fromkeys([*suspects, *estimate.implausible], SensorCondition.SUSPECT)
        for index, tags in enumerate(self._model.measurements.sensor_tags):
            if any(context.history.is_failed(tag, context.now) for tag in tags):
                conditions[index] = SensorCondition.FAILED
            elif any(context.history.is_faulty(tag, context.now) for tag in tags):
                conditions[index] = SensorCondition.SUSPECT
        return [
            SensorReading(
                id=sensor.id(self._network),
                kind="flow" if sensor.is_flow else "pressure",
                state=conditions.get(index, SensorCondition.SILENT if measured[index] is None else SensorCondition.OK),
                measured=measured[index],
                modelled=modelled[index],
                deviation=deviation[index],
                offset=offset[index],
                offset_low=low[index],
                offset_high=high[index],
            )
            for index, sensor in enumerate(sensors.items)
            if sensor.kind <= SensorKind.FLOW
        ]


def _doubts(disputed: str | None, false_tags: list[str]) -> Iterator[tuple[str, str]]:
    if disputed is not None:
        problem = (
            f"The estimated pressure at {disputed} was far from a plain cross-check, made from the network file and "
            "the loggers"
        )
        yield "plain_estimate", f"{problem}. The cross-check's rougher pressures are shown instead."
    if false_tags:
        problem = f"The other readings contradict {name_some(false_tags)}"
        yield (
            "false_boundary",
            f"{problem}, so the model infers the value from them instead. Check the transmitter and its unit.",
        )


def _lacks_inflow(estimate: StateEstimate) -> bool:
    return any(estimate.sensors.items[sensor].kind is SensorKind.INFLOW for sensor in estimate.implausible)
