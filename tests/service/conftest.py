from tests.peers.fixtures import node_plc, plc, proxy, shared_plc  # noqa: F401
