"""`[opcua]`: the link to the PLC."""

from service.config.base import Section


class OpcUaConfig(Section):
    endpoint: str
    """The server's address, such as `opc.tcp://127.0.0.1:4840`."""
    security: str = "sign-and-encrypt"
