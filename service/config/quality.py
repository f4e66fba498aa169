"""`[model.quality]`: analysers, reaction rates and limits."""

from service.config.base import Section


class QualityConfig(Section):
    pass
