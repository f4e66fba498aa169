"""Tells systemd that the service is ready and that its loop is alive. Does nothing when systemd is not listening."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    """`state` is a line of the sd_notify protocol, such as `READY=1`. Never waits."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
            sender.sendto(state.encode(), f"\0{address[1:]}" if address.startswith("@") else address)
