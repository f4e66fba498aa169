"""`[http]`: the API, console and metrics."""

from service.config.base import Section


class HttpConfig(Section):
    listen: str = "127.0.0.1:8080"
    """The address and port to serve on."""
