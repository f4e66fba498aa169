"""Publishes the map's layout and the analysers' readings, and keeps snapshots of the other stages' results."""

from collections.abc import Iterator
from contextlib import suppress

from service.results.hydraulics import HydraulicState
from service.results.map import AnalyserReadings, MapReading, SensorKind, map_values
from service.results.quality import NodeQuality, QualitySummary
from service.store.database import StorageError
from service.worker.map.layout import map_layout
from service.worker.map.snapshots import Snapshots
from service.worker.stage import Context, LiveModel, Stage

_DEVIATION_PER_MEAN_ERROR = 1.253  # the root of π/2, for errors that are normally distributed


class MapStage(Stage):
    name = "map"

    def __init__(self, model: LiveModel) -> None:
        super().__init__(model)
        self._snapshots = Snapshots(model.original)

    def restore(self, context: Context) -> None:
        context.publish(map_layout(self.model.config, self.model.settings, self.model.original))
        self._snapshots.restore(context.store)

    def run(self, context: Context) -> None:
        # A stage that has failed leaves an older result, which is not the state now.
        hydraulics = self.model.document_at(HydraulicState, context.now)
        quality = self.model.document_at(NodeQuality, context.now)
        if hydraulics is None:
            return
        analysers = list(self._analyser_readings(context, quality))
        context.publish(AnalyserReadings(readings=analysers))
        if self._snapshots.is_due(context.now):
            with suppress(StorageError):  # a failing disk has its own alarm, and the map needs no history
                self._snapshots.add(context.store, context.now, map_values(hydraulics, quality, analysers))

    def _analyser_readings(self, context: Context, quality: NodeQuality | None) -> Iterator[MapReading]:
        summary = self.model.document_at(QualitySummary, context.now)
        errors = summary and (summary.chlorine.leave_one_site_out or summary.chlorine.accuracy)
        for node, tag in self.model.settings.quality.analysers.items():
            yield MapReading(
                kind=SensorKind.CHLORINE,
                id=node,
                measured=context.history.value(tag, context.now),
                modelled=quality.chlorine_mg_l[self.model.original.node(node)] if quality else None,
                deviation=round(_DEVIATION_PER_MEAN_ERROR * errors.mean_error_mg_l, 4) if errors else None,
            )
