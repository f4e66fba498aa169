"""The container's health check: asks /healthz at the address that a configuration listens on."""

import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path

from models.errors import InputError
from service.config.http import HttpConfig
from service.files.toml import read_toml

TIMEOUT = 5.0  # s
LOOPBACK_FOR_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def status(path: Path) -> int:
    http = HttpConfig.model_validate(read_toml(path)[0].get("http", {}))
    host = LOOPBACK_FOR_WILDCARD.get(http.host, http.host)
    connection = HTTPConnection(host, http.port, timeout=TIMEOUT)
    if http.certificate:
        # The certificate is for the name that clients use. This request stays on the box and carries no secret.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = HTTPSConnection(host, http.port, timeout=TIMEOUT, context=context)
    connection.request("GET", "/healthz")
    return connection.getresponse().status


if __name__ == "__main__":
    try:
        answer = status(Path(sys.argv[1]))
    except (InputError, OSError, HTTPException) as error:
        sys.exit(f"No answer from /healthz: {error}")
    sys.exit(None if answer == 200 else f"/healthz answered {answer}")
