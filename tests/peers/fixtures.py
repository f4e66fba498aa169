"""Fixtures for the test peers, shared by every test module of a process."""

import pytest

from tests.peers.node_plc import NodePlc
from tests.peers.plc import Plc
from tests.peers.proxy import Proxy


@pytest.fixture(scope="session")
def shared_plc():
    yield (server := Plc())
    server.close()


@pytest.fixture
def plc(shared_plc):
    shared_plc.reset()
    return shared_plc


@pytest.fixture
def proxy(plc):
    with Proxy(plc.port) as between:
        yield between


@pytest.fixture
def node_plc(tmp_path):
    yield (server := NodePlc(tmp_path / "node-opcua"))
    server.stop()
