"""The simulated plant and its server, where a network or a mishap takes them out of the ordinary."""

import asyncio

from asyncua import ua

from models.network import Network
from service.simulator.plant import Plant
from service.simulator.proposal import propose
from service.simulator.server import PlcServer
from tests.support.line_station import MONDAY
from tests.support.waiting import free_port

# The well gives 2 L/s more than is drawn, which fills the last metre of the tank in 28 hours.
WELL_AND_TANK = """
[JUNCTIONS]
well 0 -5
first 0 1
second 0 1
third 0 1
[TANKS]
tower 30 4 0 5 16 0
[PIPES]
a well first 100 150 130
b first second 100 150 130
c second third 100 150 130
d third tower 100 150 130
[TIMES]
Duration 24
[OPTIONS]
Units LPS
"""


def test_a_tank_that_a_well_fills_overflows():
    network = Network.parse(WELL_AND_TANK)
    plant = Plant(propose(network), MONDAY)
    for _ in range(36):
        plant.step(3600, {}, {})
    heads = plant.solution.head
    plant.close()
    assert 34.99 < heads.min() <= heads.max() < 35.5


def test_the_servers_clock_runs_again_after_a_stop():
    async def clock_moves():
        plc = PlcServer(None, {}, ())
        await plc.build(f"opc.tcp://127.0.0.1:{free_port()}")
        clock = plc._server.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime)
        for is_up in (True, False, True):
            await plc.set_up(is_up=is_up)
        before = await clock.read_value()
        await asyncio.sleep(1.5)  # it is set every second, on this same loop
        after = await clock.read_value()
        await plc.set_up(is_up=False)
        return after > before

    assert asyncio.run(clock_moves())
