"""`[outputs]`: results written to the PLC for an HMI."""

from service.config.base import Section


class OutputsConfig(Section):
    pass
