"""The real daemon on the simulated town, whose only end pressures are posted over HTTP once a day.

The plant takes one step at each poll, so days pass as fast as the machine allows and load changes nothing.
"""

import asyncio
import logging
import threading
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pytest
from asyncua import ua

from service.api.schema import iso_time
from service.config.tags import tag_uses
from service.config.zones import EndPointConfig
from service.simulator.layout import Instrument
from service.simulator.messages import DemoRequest
from service.simulator.offline_run import PlantClock
from service.simulator.plant import Plant
from service.simulator.plc_program import Program
from service.simulator.server import PlcServer
from service.simulator.station_setup import stage
from tests.peers import quirks
from tests.support.line_station import MONDAY
from tests.support.served import served
from tests.support.waiting import free_port, wait_until

DAY = 86400  # s
LOGGING_STEP = 900  # s
_DOWNTIME = 900  # s, of the restart


class _SteppedClock(PlantClock):
    speed = 100_000.0  # so that the next cycle is always due


@dataclass
class Outcome:
    times: np.ndarray  # days from the start
    errors: dict  # by zone: the true end pressure less its target, in m
    restart: float  # days


class _Town:
    def __init__(self, folder, cycle, seed):
        self.endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
        layout, config = stage(DemoRequest(folder, folder / "data", 1.0), self.endpoint)
        self.plant = Plant(layout, MONDAY, seed)
        self.program = Program(self.plant, watchdog=3 * cycle)
        self.cycle = cycle
        self.ends = {zone.name: zone.measured_ends[0] for zone in layout.zones}
        self.logged = {layout.tag(Instrument.PRESSURE, node): [] for node in self.ends.values()}
        self.config = self._with_loggers(config)
        polled = {name: tag for name, tag in self.config.tags.items() if not tag.pushed}
        self.server = PlcServer(self.program, polled, self.config.written_tags)
        self.times, self.errors = [], {name: [] for name in self.ends}
        self.until = MONDAY  # it stands still from this time on
        self.logged_until = MONDAY  # the plant's time moves before a step's samples are logged

    def _with_loggers(self, config):
        zones = {}
        for name, zone in config.zones.items():
            end_name = self.plant.network.node_ids[self.ends[name]]
            no_margin = {"confidence": EndPointConfig.model_fields["confidence"].default}
            end = zone.end_points[end_name].model_copy(update=no_margin)
            zones[name] = zone.model_copy(update={"end_points": {end_name: end}, "plc_heartbeat_timeout": None})
        used = {use.name for use in tag_uses(zones)}
        tags = {name: tag for name, tag in config.tags.items() if name in used}
        tags |= {name: tags[name].model_copy(update={"node": None, "pushed": True}) for name in self.logged}
        zones_alone = {"zones": zones, "tags": tags, "model": None, "pumping": None, "cycle": float(self.cycle)}
        return config.model_copy(update=zones_alone)

    async def step(self):
        self.server.take_writes()
        self.program.scan(self.cycle)
        await self.server.publish()
        pressure = self.plant.solution.head - self.plant.network.elevation
        self.times.append((self.plant.time - MONDAY) / DAY)
        for zone in self.plant.layout.zones:
            self.errors[zone.name].append(pressure[self.ends[zone.name]] - zone.target)
        if self.plant.time % LOGGING_STEP == 0:
            for tag, samples in self.logged.items():
                samples.append({"time": iso_time(self.plant.time), "value": self.program.values[tag]})
        self.logged_until = self.plant.time

    async def read(self, parameters, original):
        flow = str(next(iter(self.config.zones.values())).flow[0])
        items = parameters.NodesToRead
        if any(item.NodeId.Identifier == flow and item.AttributeId == ua.AttributeIds.Value for item in items):
            if self.plant.time < self.until:
                await self.step()
            else:
                await asyncio.sleep(0.2)
        return await original(parameters)


@contextmanager
def _serving(town):
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()

    def call(work):
        return asyncio.run_coroutine_threadsafe(work, loop).result(120)

    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
    with pytest.MonkeyPatch.context() as patch:
        quirks.intercept(patch, "read", town.read)
        call(town.server.build(town.endpoint))
        call(town.server.set_up(is_up=True))
        try:
            yield call
        finally:
            call(town.server.set_up(is_up=False))
            loop.call_soon_threadsafe(loop.stop)
            town.plant.close()


def run_with_daily_batches(folder, days, restart, cycle=60, seed=1):
    """Each midnight, the day's samples are posted newest first. The service stops at `restart`, in days."""
    town = _Town(folder, cycle, seed)

    def live(api, until):
        while town.plant.time < MONDAY + until * DAY:
            midnight = (town.plant.time // DAY + 1) * DAY
            town.until = min(midnight, MONDAY + until * DAY)
            wait_until(lambda: town.logged_until >= town.until, 600, "a simulated day")
            if town.plant.time >= midnight:
                for tag, samples in town.logged.items():
                    answer = api.operator.post(f"/tags/{tag}/samples", json={"samples": samples[::-1]})
                    assert answer.json()["accepted"] == len(samples), answer.text
                    samples.clear()

    with _serving(town) as call:
        with served(town.config, clock=_SteppedClock(town.plant)) as api:
            live(api, restart)
        for _ in range(_DOWNTIME // cycle):
            call(town.step())
        with served(town.config, clock=_SteppedClock(town.plant)) as api:
            live(api, days)
    return Outcome(np.array(town.times), {name: np.array(values) for name, values in town.errors.items()}, restart)
