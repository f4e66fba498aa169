"""The worker's end of the pipe to the control process."""

from multiprocessing.connection import Connection
from typing import Any


class ParentGone(BaseException):
    """The control process has ended. This is no `Exception`, so that no stage takes it for a failure of its own."""


class Parent:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def send(self, message: object) -> None:
        try:
            self._connection.send(message)
        except ConnectionError:
            raise ParentGone from None

    def receive(self) -> Any:
        try:
            return self._connection.recv()
        except (EOFError, ConnectionError):
            raise ParentGone from None
