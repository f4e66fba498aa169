"""The first stage: the network's state, estimated from the latest measurements."""

from dataclasses import replace

import numpy as np

from models.arrays import Mask
from models.driven.boundaries import Boundaries
from models.errors import InputError
from models.estimation.comparison import Readings
from models.estimation.estimator import Estimator
from models.estimation.sensor_watch import SensorWatch
from models.observation.sensors import SensorKind
from models.uncertainty.choices import Unknown
from models.uncertainty.sample_ages import Drifts
from service.results.hydraulics import CalibratedNetwork, HydraulicState
from service.worker.hydraulics.plain_check import PlainCheck
from service.worker.hydraulics.reports import StateReports, layout
from service.worker.inputs.gaps import Gaps
from service.worker.inputs.measurements import Measured
from service.worker.network_file import check_valve_units
from service.worker.shared import Estimate
from service.worker.stage import Context, LiveModel, Stage

_SAME_ELEVATION = 0.5  # m
_FRESH_LEVEL = 120.0  # s for which a level's sample is used again


class HydraulicsStage(Stage):
    """Tanks and switched links with no measurement are carried from run to run by the file's own controls."""

    name = "hydraulics"
    writes = Estimate
    questions = (CalibratedNetwork,)

    def __init__(self, model: LiveModel) -> None:
        super().__init__(model)
        check_valve_units(model.original, model.settings, model.config.tags)
        self._end_points = _modelled_end_points(model)
        self._running: _Running | None = None

    def restore(self, context: Context) -> None:
        context.publish(layout(self.model.errors))

    def is_due(self, context: Context) -> bool:
        return not context.is_continued

    def run(self, context: Context) -> None:
        self._running = self._running or _Running(self.model, self._end_points)
        estimate, document = self._running.run(context)
        self.share(estimate)
        context.publish(document)

    def answer(self, context: Context, question: CalibratedNetwork) -> str:
        return self.model.network.text

    def close(self) -> None:
        if self._running is not None:
            self._running.close()


class _Running:
    """What the stage holds from its first run on, which is too slow to make in its constructor."""

    def __init__(self, model: LiveModel, end_points: dict[str, int]) -> None:
        self.estimator = Estimator(model.errors)
        self._model = model
        self._watch = SensorWatch()
        self._check = PlainCheck(model.errors)
        self._head_tags = _head_tags(model)
        self._reports = StateReports(model, end_points)
        self._drifts = Drifts.unknown(model.errors.sensors)
        self._last: Measured | None = None
        self._solved_at: float | None = None

    def run(self, context: Context) -> tuple[Estimate, HydraulicState]:
        model, estimator, now = self._model, self.estimator, context.now
        if (belief := model.calibrated.belief) is not None and belief is not estimator.belief:
            estimator.use(belief)
        measured = model.measurements.at(context.history, now, Gaps.BRIDGE)
        doubted = {device: context.history.doubted_value(tag) for device, tag in self._head_tags.items()}
        readings = Readings(
            values=measured.values,
            added_variances=self._drifts.variances(measured.values, measured.ages),
            missing_nodes=measured.missing_nodes,
            missing_links=measured.missing_links,
            suspects=self._watch.suspects,
            erratic=self._watch.erratic(now),
            assumed_links=model.faults.link_states.keys() - measured.boundaries.links,
            doubted_tags={device: value for device, value in doubted.items() if value is not None},
        )
        boundaries = self._with_known_faults(self._without_used_levels(measured))
        is_new = self._note_samples(measured)
        elapsed, self._solved_at = 0.0 if self._solved_at is None else now - self._solved_at, now
        state = estimator.run(boundaries, elapsed, readings)
        false_tags = [self._head_tags[device] for device in state.false_devices]
        context.history.doubt(false_tags)
        run_state = estimator.driven.state()
        state, disputed_node, is_unfit = self._check.checked(state, run_state, boundaries, measured.values)
        estimate = Estimate(
            time=now,
            state=state,
            boundaries=self._for_adopted_network(state.boundaries),
            run_state=run_state,
            variances=estimator.variances,
            drifts=self._drifts,
            is_inflow_sound=SensorKind.INFLOW not in state.sensors.kinds[[*state.left_out, *state.implausible]],
            shifts=tuple(self._watch.note(now, state, is_new)) if disputed_node is None else (),
            suspects=frozenset(self._watch.suspects | self._watch.erratic(now)),
            disputed_node=disputed_node,
        )
        return estimate, self._reports.state(context, measured, estimate, estimator.belief, false_tags, is_unfit)

    def close(self) -> None:
        self.estimator.close()
        self._check.close()

    def _without_used_levels(self, measured: Measured) -> Boundaries:
        """A tank goes on from an old sample as the model carries it, once a run has used that sample."""
        used = self._last.level_times if self._last else {}
        levels = {
            tank: measured.boundaries.levels[tank]
            for tank, time in measured.level_times.items()
            if time != used.get(tank) or measured.newest - time <= _FRESH_LEVEL
        }
        return replace(measured.boundaries, levels=levels)

    def _note_samples(self, measured: Measured) -> Mask:
        """Learns how fast each sensor moves. Returns which have a sample that the run before did not have."""
        last, self._last = self._last, measured
        if last is None:
            return np.isfinite(measured.values)
        self._drifts = self._drifts.after(measured.values, measured.values - last.values, measured.times - last.times)
        is_new: Mask = np.isfinite(measured.values) & (measured.times != last.times)
        return is_new

    def _with_known_faults(self, boundaries: Boundaries) -> Boundaries:
        faults, outflows = self._model.faults, np.zeros(len(self._model.original.node_ids))
        outflows[list(faults.leak_flows)] = list(faults.leak_flows.values())
        return replace(boundaries, statuses={**faults.link_states, **boundaries.statuses}, outflows=outflows)

    def _for_adopted_network(self, boundaries: Boundaries) -> Boundaries:
        """The estimate's factors are on the file's demands, which an adopted calibration may have scaled already."""
        parameters, adopted = self._model.parameters, self._model.calibrated.adopted
        if adopted is None or boundaries.node_factors is None or Unknown.DEMAND not in parameters.unknowns:
            return boundaries
        return replace(boundaries, node_factors=boundaries.node_factors / parameters.values(adopted).demand_factor)


def _head_tags(model: LiveModel) -> dict[int, str]:
    """Gives the tag of each device that has one for its head or its pressure setting."""
    network, devices, settings = model.original, model.errors.devices, model.settings
    tags = [settings.heads.get(network.node_ids[node]) for node in devices.nodes.tolist()]
    tags += [settings.valves.get(network.link_ids[link]) for link in devices.pressure_valves.tolist()]
    return {device: str(tag) for device, tag in enumerate(tags) if tag is not None}


def _modelled_end_points(model: LiveModel) -> dict[str, int]:
    nodes = {}
    for zone_name, zone in model.config.zones.items():
        for name, end in zone.end_points.items():
            if end.node is None:
                continue
            place = f"named in zones.{zone_name}.end_points.{name}"
            try:
                nodes[end.node] = index = model.original.node(end.node)
            except InputError as error:
                raise error.located(place=place) from None
            if abs((elevation := model.original.elevation[index]) - end.elevation) > _SAME_ELEVATION:
                problem = (
                    f'node "{end.node}" has an elevation of {elevation:.2f} m in the network file, but '
                    f"{end.elevation:.2f} m in the configuration"
                )
                raise InputError(problem, place=place, cure="Give the end point the node's elevation.")
    return nodes
