"""EPANET network files."""

from pathlib import Path

from models.errors import InputError
from models.network import Network
from service.files.text import read_text


def read_network(path: Path, encoding: str | None = None) -> Network:
    try:
        return Network.parse(read_text(path, encoding))
    except InputError as error:
        raise error.located(path) from None
