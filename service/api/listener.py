"""The listening socket, which bounds the connections so that idle ones can neither exhaust nor block the service."""

import errno
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from models.errors import InputError
from service.api import limits
from service.config.http import HttpConfig

Peer = tuple[str, int]


class Listener(socket.socket):
    """Counts at `accept`, before any TLS handshake. When full, the connection idle for longest makes room."""

    def __init__(self, config: HttpConfig) -> None:
        super().__init__(socket.AF_INET6 if ":" in config.host else socket.AF_INET, proto=socket.IPPROTO_TCP)
        self._connections: dict[Peer, socket.socket] = {}  # the least recently used first
        self._busy: set[Peer] = set()
        try:
            self.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self.bind((config.host, config.port))
            self.listen()
        except OSError as error:
            self.close()
            taken = error.errno == errno.EADDRINUSE
            cure = "Stop the program that has it, or choose another port." if taken else "Choose another address."
            raise InputError(f"cannot listen on {config.listen}: {error.strerror}", cure=cure) from None

    def accept(self) -> tuple[socket.socket, Any]:
        connection, address = super().accept()
        self._connections = {peer: known for peer, known in self._connections.items() if known.fileno() >= 0}
        if len(self._connections) >= limits.CONNECTIONS:
            # There always is an idle one, since fewer requests than connections are allowed.
            self.drop(next(peer for peer in self._connections if peer not in self._busy))
        self._connections[address[:2]] = connection
        return connection, address

    @property
    def requests(self) -> int:
        return len(self._busy)

    @contextmanager
    def answering(self, peer: Peer) -> Iterator[None]:
        self._busy.add(peer)
        try:
            yield
        finally:
            self._busy.discard(peer)
            if connection := self._connections.pop(peer, None):
                self._connections[peer] = connection

    def drop(self, peer: Peer) -> None:
        """The event loop sees the end of the stream, and closes it."""
        with suppress(KeyError, OSError):
            self._connections.pop(peer).shutdown(socket.SHUT_RDWR)
