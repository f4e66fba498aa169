"""Runs control against the simulated PLC with no link and no waiting, and records it as the service would."""

from dataclasses import dataclass

from service.clock import Clock
from service.config.station import Config
from service.control.fault_log import FaultLog
from service.control.pumping.tank_pumps import TankPumps
from service.control.zones.all_zones import Zones
from service.plc.readings import Reading
from service.simulator.plant import Plant
from service.simulator.plc_program import Program
from service.store.recorder import Recorder

_FLUSH_EVERY = 30_000  # samples; the recorder holds only so many


@dataclass
class PlantClock(Clock):
    plant: Plant

    def now(self) -> float:
        return self.plant.time

    def monotonic(self) -> float:
        return self.plant.time


class OfflineRun:
    def __init__(self, config: Config, program: Program, recorder: Recorder) -> None:
        self._config, self._program, self._recorder = config, program, recorder
        clock = PlantClock(program.plant)
        faults = FaultLog(recorder, clock)
        self.zones = Zones(config, clock, recorder, faults)
        self.pumps = TankPumps(config, clock, recorder, faults) if config.pumping else None
        self._unflushed = 0

    def step(self, seconds: int) -> None:
        values, now = self._program.values, self._program.plant.time
        readings = {name: Reading(value) for name, value in values.items()}
        wanted = self.zones.step(now, readings, {})
        if self.pumps:
            wanted.append(self.pumps.step(now, readings, is_zone_on_fire=False))
            while self.pumps.is_planning:
                self.pumps.work()
        for orders in wanted:
            values.update(orders.values)
            heartbeat = self._config.handshakes[orders.zone].heartbeat
            if orders.is_healthy and not orders.is_shadow and heartbeat:
                values[heartbeat] = (values[heartbeat] or 0) % 1000 + 1
        self._recorder.add_samples(now, {name: value for name, value in values.items() if value is not None})
        self._unflushed += len(values)
        if self._unflushed > _FLUSH_EVERY:
            self._unflushed = 0
            self._recorder.flush().result()
        self._program.scan(seconds)
