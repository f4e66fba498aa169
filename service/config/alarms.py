"""`[alarms]`: when conditions become alarms."""

from service.config.base import Section


class AlarmsConfig(Section):
    pass
