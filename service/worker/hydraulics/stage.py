"""The first stage: the network's state, estimated from the latest measurements."""

from dataclasses import replace

import numpy as np

from models.driven.boundaries import Boundaries
from models.errors import InputError
from models.estimation.comparison import Readings
from models.estimation.estimator import Estimator
from models.estimation.sensor_watch import SensorWatch
from models.uncertainty.choices import Unknown
from service.results.hydraulics import CalibratedNetwork
from service.worker.hydraulics.reports import StateReports, layout
from service.worker.inputs.gaps import GapFiller
from service.worker.network_file import check_valve_units
from service.worker.stage import Context, LiveModel, Stage

_SAME_ELEVATION = 0.5  # m


class HydraulicsStage(Stage):
    """Tanks and switched links with no measurement are carried from run to run by the file's own controls."""

    name = "hydraulics"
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
        self.model.estimate = None
        self._running = self._running or _Running(self.model, self._end_points)
        self._running.run(context)

    def answer(self, context: Context, question: CalibratedNetwork) -> str:
        return self.model.network.text

    def close(self) -> None:
        if self._running is not None:
            self._running.estimator.close()


class _Running:
    """What the stage holds from its first run on, which is too slow to make in its constructor."""

    def __init__(self, model: LiveModel, end_points: dict[str, int]) -> None:
        self.estimator = Estimator(model.errors)
        self._model = model
        self._gaps = GapFiller(model.settings, model.original, self.estimator.driven.controls.switched_links)
        self._watch = SensorWatch()
        self._reports = StateReports(model, end_points)
        self._solved_at: float | None = None

    def run(self, context: Context) -> None:
        model, estimator, now = self._model, self.estimator, context.now
        if model.belief is not None and model.belief is not estimator.belief:
            estimator.use(model.belief)
        measured = model.measurements.at(context.history, now)
        bridged = self._gaps.bridged(context.history, now, measured.boundaries, measured.newest)
        readings = Readings(
            values=measured.values,
            added_variances=model.measurements.age_variances(measured),
            missing_nodes=bridged.missing_nodes,
            missing_links=bridged.missing_links,
            suspects=self._watch.suspects,
            assumed_links=model.link_states.keys() - bridged.boundaries.links,
        )
        elapsed, self._solved_at = 0.0 if self._solved_at is None else now - self._solved_at, now
        estimate = estimator.run(self._with_known_faults(bridged.boundaries), elapsed, readings)

        model.estimate = estimate
        model.solution = estimate.solution
        model.boundaries = self._for_adopted_network(estimate.boundaries)
        model.state = estimator.driven.state()
        model.variances = estimator.variances
        model.new_shifts += self._watch.note(now, estimate, model.measurements.note_run(measured))
        context.publish(self._reports.state(context, estimate, estimator.belief, self._watch.suspects))

    def _with_known_faults(self, boundaries: Boundaries) -> Boundaries:
        model = self._model
        outflows = np.zeros(len(model.original.node_ids))
        outflows[list(model.leak_flows)] = list(model.leak_flows.values())
        return replace(boundaries, statuses={**model.link_states, **boundaries.statuses}, outflows=outflows)

    def _for_adopted_network(self, boundaries: Boundaries) -> Boundaries:
        """The estimate's factors are on the file's demands, which an adopted calibration may have scaled already."""
        parameters, adopted = self._model.parameters, self._model.adopted
        if adopted is None or boundaries.node_factors is None or Unknown.DEMAND not in parameters.unknowns:
            return boundaries
        return replace(boundaries, node_factors=boundaries.node_factors / parameters.values(adopted).demand_factor)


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
                    f'"{end.node}" is at {elevation:.2f} m here, and at {end.elevation:.2f} m in the configuration'
                )
                raise InputError(problem, place=place, cure="Give the end point the node's elevation.")
    return nodes
