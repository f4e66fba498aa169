"""What every request passes first: the Host check, its token, and the limits on load and size."""

import asyncio
import math
import re
import time
from collections import Counter
from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api import limits
from service.api.access import Caller, Tokens, confine_pusher
from service.api.backend import Backend
from service.api.bodies import parse_json, too_large, unpacked, without_mark
from service.api.errors import ApiError, busy
from service.api.listener import Listener, Peer
from service.config.http import is_loopback
from service.events import Event, Severity

GUARDED_PATHS = ("/api/", "/metrics")  # the others tell nothing of the station: pages, scripts and probes
_REFUSAL_EVENT_GAP = 60.0  # real seconds
_PORT = re.compile(r":\d*$")
_POLICY = (
    b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    b"font-src 'self'; manifest-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
]


class RequestGuard:
    def __init__(self, app: ASGIApp, backend: Backend, tokens: Tokens, listener: Listener) -> None:
        self._app, self._backend, self._tokens, self._listener = app, backend, tokens, listener
        self._config = backend.config.http
        self._hosts = {_host_name(host) for host in self._config.hosts}
        self._last_refusal = -math.inf

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        peer: Peer = scope["client"] or ("", 0)
        guarded = scope["path"].startswith(GUARDED_PATHS)
        send = _Sender(send, self._listener, peer, guarded, self._backend.responses)
        headers = Headers(scope=scope)
        try:
            self._check_host(headers.get("host", "localhost"))
            if guarded:
                caller = self._identify(headers.get("authorization"), peer)
                confine_pusher(caller, scope["method"], scope["path"])
                scope["state"]["caller"] = caller
            if self._listener.requests >= limits.REQUESTS:
                raise busy(f"The server is busy with {limits.REQUESTS} other requests.")
            with self._listener.answering(peer):
                if guarded and ("content-length" in headers or "transfer-encoding" in headers):
                    receive = _with_body(await _read_body(headers, receive), receive)
                await self._app(scope, receive, send)
        except ApiError as error:
            await error.response()(scope, receive, send)

    def _check_host(self, host: str) -> None:
        """A web page can point a name of its own at loopback, and so read a server that trusts local callers."""
        name = _host_name(host)
        if self._config.on_loopback and not is_loopback(name) and name not in self._hosts:
            cure = "Use localhost, or add the name to http.hosts."
            raise ApiError(421, "wrong_host", "This server does not answer to that host name.", cure=cure)

    def _identify(self, authorization: str | None, peer: Peer) -> Caller:
        try:
            return self._tokens.identify(authorization)
        except ApiError:
            if authorization is not None and time.monotonic() - self._last_refusal > _REFUSAL_EVENT_GAP:
                self._last_refusal = time.monotonic()
                message = f"An unknown token from {peer[0]} was refused."
                event = Event(
                    time=self._backend.clock.now(),
                    kind="token_refused",
                    message=message,
                    severity=Severity.WARNING,
                    subject="http",
                    parameters={"address": peer[0]},
                )
                self._backend.recorder.add_event(event)
            raise


@dataclass
class _Sender:
    """Adds the security headers, counts the answers, and drops a client that has stopped reading."""

    send: Send
    listener: Listener
    peer: Peer
    guarded: bool
    responses: Counter[int]

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.responses[message["status"]] += 1
            caching = b"no-store" if self.guarded else b"no-cache"
            message["headers"] = [*message["headers"], *_HEADERS, (b"cache-control", caching)]
        timer = asyncio.get_running_loop().call_later(limits.STALLED_SECONDS, self.listener.drop, self.peer)
        try:
            await self.send(message)
        finally:
            timer.cancel()


def _host_name(host: str) -> str:
    return _PORT.sub("", host).strip("[]").lower()


async def _read_body(headers: Headers, receive: Receive) -> bytes:
    if int(headers.get("content-length", 0)) > limits.BODY_BYTES:
        raise too_large()
    body, more = bytearray(), True
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            while more:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise TimeoutError
                body += message.get("body", b"")
                more = message.get("more_body", False)
                if len(body) > limits.BODY_BYTES:
                    raise too_large()
    except TimeoutError:
        raise ApiError(408, "too_slow", f"The body did not arrive within {limits.BODY_SECONDS} s.") from None
    plain = unpacked(bytes(body), headers.get("content-encoding", ""))
    if plain and "json" in headers.get("content-type", "").lower():
        parse_json(plain)
        return without_mark(plain)
    return plain


def _with_body(body: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def receive_again() -> Message:
        return waiting.pop() if waiting else await receive()

    return receive_again
