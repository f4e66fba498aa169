"""The HTTP server, on a thread and an event loop of its own so that the control loop never waits for a client."""

import ssl
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

import uvicorn
from fastapi import APIRouter

from models.errors import InputError
from service.api import limits
from service.api.access import Tokens
from service.api.app import build_app
from service.api.backend import Backend
from service.api.gate import Gate
from service.api.listener import Listener
from service.config.http import HttpConfig
from service.control.station import Station

_STOP_SECONDS = 1
# A busy thread keeps the interpreter this long each time the control loop wants it. Python's default is 5 ms.
_SWITCH_SECONDS = 0.0005


def check_http(config: HttpConfig) -> None:
    """Raises InputError unless the tokens and the certificate can be used."""
    Tokens(config)
    _tls(config)


@contextmanager
def serving(station: Station, routers: Sequence[APIRouter] = ()) -> Iterator[str]:
    """Runs the server and yields its address, or raises InputError. `routers` are served under /api/v1 too."""
    config = station.config.http
    tokens, tls = Tokens(config), _tls(config)
    with Listener(config) as listener, closing(Backend(station)) as backend:
        server = _server(Gate(build_app(backend, routers), backend, tokens, listener), tls)
        thread = threading.Thread(target=server.run, args=([listener],), name="api", daemon=True)
        sys.setswitchinterval(_SWITCH_SECONDS)
        thread.start()
        try:
            yield _url(config, listener.getsockname()[1])
        finally:
            backend.stopping = server.should_exit = True
            thread.join(2 * _STOP_SECONDS)


def _server(gate: Gate, tls: ssl.SSLContext | None) -> uvicorn.Server:
    settings = uvicorn.Config(
        gate,
        loop="asyncio",
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",  # each malformed request would otherwise be a line in the journal
        access_log=False,
        proxy_headers=False,
        server_header=False,
        backlog=limits.CONNECTIONS,
        timeout_graceful_shutdown=_STOP_SECONDS,
    )
    settings.load()
    settings.ssl = tls
    return uvicorn.Server(settings)


def _url(config: HttpConfig, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(config.host, config.host)
    return f"{'https' if config.certificate else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


def _tls(config: HttpConfig) -> ssl.SSLContext | None:
    if config.certificate is None:
        return None
    for path in filter(None, (config.certificate, config.private_key)):
        try:
            path.read_bytes()  # the TLS library does not say which file it cannot read
        except OSError as error:
            raise InputError(str(error.strerror), file=path, cure="Check the path and its permissions.") from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(config.certificate, config.private_key, password="")
    except ssl.SSLError:
        cure = "Give a certificate and its own key, both in PEM form, the key with no passphrase."
        raise InputError("the certificate and key cannot be used", file=config.certificate, cure=cure) from None
    return context
