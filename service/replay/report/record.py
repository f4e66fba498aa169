"""What the report is made from, gathered while the replay runs."""

from collections.abc import Mapping
from datetime import datetime

from controllers.signals import Decision
from service.config.station import Config
from service.config.tags import tag_uses
from service.control.zones.settings import input_tags
from service.replay.history import HistoryRow
from service.replay.model import ModelReplay
from service.replay.report.coverage import TagRecord
from service.replay.report.model_record import ModelRecord
from service.replay.report.zone_record import DAY_SLOTS, ZoneRecord

_DAY_MINUTES = 24 * 60


class ReportRecord:
    """Its memory does not grow with the history."""

    def __init__(self, config: Config, modelling: ModelReplay | None) -> None:
        self.config = config
        self.rows = 0
        self.start = self.end = 0.0
        self.zones = {name: ZoneRecord() for name in config.zones}
        self.model = ModelRecord(modelling) if modelling else None
        used = {*input_tags(config), *(use.name for use in tag_uses(config.model) if modelling)}
        if config.pumping and config.model:
            used |= {*config.pumping.measured_tags(config.model), config.pumping.power or ""}
        self.tags = {name: TagRecord() for name in config.tags if name in used}

    def add(self, row: HistoryRow, decisions: Mapping[str, Decision]) -> None:
        """After the model and the zones have taken the row."""
        if not self.rows:
            self.start = row.time
        self.end = row.time
        self.rows += 1
        for name, value in row.samples.items():
            if name in self.tags:
                self.tags[name].add(row.time, value)
        local = datetime.fromtimestamp(row.time, self.config.zone_info)
        day_slot = (60 * local.hour + local.minute) * DAY_SLOTS // _DAY_MINUTES
        for name, decision in decisions.items():
            self.zones[name].add(row.time, day_slot, decision)
        if self.model:
            self.model.add(row.time)
