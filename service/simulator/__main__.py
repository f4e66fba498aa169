"""The process that simulates the demo's station: gives it a day of history, then serves it in step with the clock."""

import asyncio
import socket
import time
from contextlib import suppress
from multiprocessing.connection import Connection

from models.errors import InputError
from service.clock import FastClock
from service.config.station import Config
from service.logs import silence_opcua_library
from service.processes import join_parent
from service.simulator.messages import Mishap, Order, Ready
from service.simulator.plant import Plant
from service.simulator.program import Program
from service.simulator.rehearsal import PlantClock, Rehearsal
from service.simulator.server import PlcServer
from service.simulator.staging import patience, stage
from service.store.recorder import Recorder

_HISTORY = 26 * 3600  # s, enough for a forecast
_STEP, _LONGEST_STEP = 60, 900  # s
_NODES_A_MINUTE = 1000  # a larger network's history is simulated in longer steps
_LONGEST_REST = 0.1  # real s


def give_history(config: Config, program: Program) -> None:
    step = min(_STEP * (1 + len(program.plant.network.node_ids) // _NODES_A_MINUTE), _LONGEST_STEP)
    config.data_dir.mkdir(parents=True, exist_ok=True)
    with Recorder(config.data_dir, config.storage, PlantClock(program.plant)) as recorder:
        rehearsal = Rehearsal(config, program, recorder)
        for _ in range(_HISTORY // step):
            rehearsal.step(step)
        rehearsal.zones.save()


async def serve(connection: Connection, order: Order) -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        endpoint = f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"
    layout, config = stage(order, endpoint)
    program = Program(Plant(layout, time.time() // _STEP * _STEP - _HISTORY), patience(order.speed))
    give_history(config, program)
    server, plant = PlcServer(program, config.tags, config.written_tags), program.plant
    await server.build(endpoint)
    await server.set_up(is_up=True)
    connection.send(Ready(config, clock := FastClock(order.speed, plant.time)))
    while True:
        while connection.poll():
            mishap, is_on = connection.recv()
            program.set_mishap(mishap, is_on=is_on)
            await server.set_up(is_up=Mishap.STOPPED_PLC not in program.mishaps)
        if (behind := clock.now() - plant.time) >= _STEP:
            server.take_writes()
            program.scan(min(int(behind // _STEP) * _STEP, _LONGEST_STEP))  # longer steps, if it cannot keep up
            await server.publish()
        await asyncio.sleep(min(max(clock.real_seconds(plant.time + _STEP - clock.now()), 0.002), _LONGEST_REST))


if __name__ == "__main__":
    silence_opcua_library()
    parent = join_parent()
    with suppress(EOFError, ConnectionError):
        try:
            asyncio.run(serve(parent, parent.recv()))
        except InputError as error:
            parent.send(error.located())
