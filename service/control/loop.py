"""The control loop: poll, decide, write, record. It waits for the tags that it needs, and for nothing else."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from service.clock import Clock
from service.config.station import Config
from service.control import systemd
from service.control.cycle_timer import CycleTimer
from service.control.fault_log import FaultLog
from service.control.link_monitor import LinkMonitor
from service.control.pumping.tank_pumps import TankPumps
from service.control.pushed_tags import PushedTags
from service.control.snapshot import Counters, Snapshot
from service.control.writer import Writer, ZoneWrites
from service.control.zones.all_zones import Zones
from service.control.zones.operator_settings import Override
from service.plc.client import Plc
from service.plc.errors import LinkError
from service.plc.identity import IDENTITIES_KEY
from service.plc.link import Link
from service.plc.readings import Reading
from service.store.recorder import Recorder

_LONGEST_REST = 1.0  # real s between signs of life, however long the cycle
_SHORTEST_GAP = 0.05  # real s before an extra cycle, however many commands come
_FOLLOW_UP = 5.0  # station s between extra cycles while a setpoint ramps to an operator's change
_PLANNING_ROOM = 0.005  # real s before a cycle is due, in which no piece of a pumping plan is begun
_HAND_BACK_TIMEOUT = 2.0  # real s that a stop waits for the PLC


class ControlLoop:
    """The constructor reads the saved state. Afterwards other threads only read `snapshot` and `alive_at`."""

    def __init__(self, config: Config, clock: Clock, recorder: Recorder, link: Link) -> None:
        self.config, self.clock, self.recorder, self._link = config, clock, recorder, link
        fault_log = FaultLog(recorder, clock)
        self.zones = Zones(config, clock, recorder, fault_log)
        self.pumps = TankPumps(config, clock, recorder, fault_log) if config.pumping else None
        self.pushed = PushedTags(config, fault_log, self.zones.push)
        self._monitor = LinkMonitor(link, fault_log, clock)
        self._writer = Writer(config, fault_log)
        self._timer = CycleTimer(clock.real_seconds(config.cycle))
        link.identities.restore(recorder.load_state(IDENTITIES_KEY, link.settings.endpoint))
        recorder.read(lambda store: self.pushed.restore(store, clock.now()), None)
        self.outputs: Mapping[str, float] = {}  # replaced whole, from any thread
        self.after_cycle: list[Callable[[Snapshot], None]] = []
        self.alive_at = time.monotonic()
        self.is_stopping = False
        self._has_tried_link = False
        self._saved_identity_changes = 0
        self._wake = asyncio.Event()
        self._waiting: list[asyncio.Future[None]] = []
        self._cycles = 0
        self._cycle_time: float | None = None  # the last cycle's, on the station's clock
        self._cycle_ended = self.alive_at
        self._duration = 0.0
        self.publish()

    def stop(self) -> None:
        self.is_stopping = True
        self._wake.set()

    def hurry(self) -> None:
        self._timer.add_cycle(self._cycle_ended + _SHORTEST_GAP)
        self._wake.set()

    def next_cycle(self) -> asyncio.Future[None]:
        """Done when a cycle that has not begun yet has ended, or the loop has."""
        ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting.append(ended)
        return ended

    async def run(self) -> None:
        linking = asyncio.create_task(self._link.maintain(self._link_changed, self._read_in_background))
        try:
            while not self.is_stopping:
                self.alive_at = time.monotonic()
                systemd.notify("WATCHDOG=1")
                if self._has_tried_link and self.alive_at >= self._timer.due:
                    await self._cycle()
                await self._plan_pumping()
                await self._rest()
            await self._hand_back()
            self.zones.save()
            if self.pumps:
                self.pumps.save()
        finally:
            self.is_stopping = True
            _release(self._waiting)
            linking.cancel()
            await asyncio.wait([linking])

    async def _plan_pumping(self) -> None:
        """A plan is made between cycles, in short pieces. One piece is always done, so that a busy loop still plans."""
        while self.pumps and self.pumps.is_planning and not self.is_stopping:
            self.pumps.work()
            if not self.pumps.is_planning:
                self._timer.add_cycle(max(time.monotonic(), self._cycle_ended + _SHORTEST_GAP))
            elif self._timer.due - time.monotonic() < _PLANNING_ROOM:
                return
            await asyncio.sleep(0)

    async def _rest(self) -> None:
        if not self.is_stopping:
            self._wake.clear()
            left = self._timer.due - time.monotonic() if self._has_tried_link else _LONGEST_REST
            timer = asyncio.get_running_loop().call_later(min(left, _LONGEST_REST), self._wake.set)
            await self._wake.wait()
            timer.cancel()

    def _link_changed(self) -> None:
        if self._monitor.link_changed() or not self._has_tried_link:
            self.hurry()
        self._has_tried_link = True
        self.publish()

    async def _cycle(self) -> None:
        started = time.monotonic()
        waiting, self._waiting = self._waiting, []
        self._timer.start_cycle(started)
        try:
            plc, readings = await self._poll()
            now = self._cycle_time = self.clock.now()
            self._monitor.cycle_started()
            self.pushed.start_cycle(now)
            if plc is None or readings is None:
                self._step(now, None)
                self._writer.link_lost()
            else:
                await self._control(plc, now, readings)
            self._finish(started)
        finally:
            _release(waiting)

    def _step(self, now: float, readings: Mapping[str, Reading] | None) -> list[ZoneWrites]:
        wanted = self.zones.step(now, readings, self._writer.faults)
        if self.pumps:
            is_fire = any(Override.FIRE in zone.orders.overrides for zone in self.zones.states.values())
            wanted.append(self.pumps.step(now, readings, is_zone_on_fire=is_fire))
        return wanted

    async def _poll(self) -> tuple[Plc | None, dict[str, Reading] | None]:
        if (plc := self._link.plc) is not None:
            try:
                return plc, await plc.poll()
            except Exception as error:  # whatever a server has sent, only the connection may end
                self._link.give_up(plc, error)
        return None, None

    async def _control(self, plc: Plc, now: float, readings: Mapping[str, Reading]) -> None:
        self._record(now, readings)
        wanted = self._step(now, readings)
        self._writer.read_back(readings)
        try:
            await self._writer.write(plc, wanted, self.outputs)
        except LinkError as error:
            self._link.give_up(plc, error)
        if plc is self._link.plc:
            plc.read_the_rest()

    def _read_in_background(self, readings: Mapping[str, Reading]) -> None:
        """They take the time of the last cycle, so that the stored samples of one moment line up."""
        if self._cycle_time is not None and self._link.plc is not None:
            self._record(self._cycle_time, readings)
            self.publish()

    def _record(self, now: float, readings: Mapping[str, Reading]) -> None:
        self._monitor.note_readings(now, readings)
        values = {name: reading.value for name, reading in readings.items() if reading.value is not None}
        self.recorder.add_samples(now, values)
        identities = self._link.identities
        if identities.changes > self._saved_identity_changes:
            self._saved_identity_changes = identities.changes
            self.recorder.save_state(IDENTITIES_KEY, self._link.settings.endpoint, identities.stored())
            self.recorder.flush()

    def _finish(self, started: float) -> None:
        self._cycle_ended = time.monotonic()
        self._cycles += 1
        self._duration = self._cycle_ended - started
        if self.zones.is_following_a_change:
            gap = max(self.clock.real_seconds(_FOLLOW_UP), _SHORTEST_GAP)
            self._timer.add_cycle(self._cycle_ended + gap)
        self.publish()
        for listener in self.after_cycle:
            listener(self.snapshot)

    def publish(self) -> None:
        monitor, writer, now = self._monitor, self._writer, self.clock.now()
        counters = Counters(
            cycles=self._cycles,
            missed_cycles=self._timer.missed,
            reconnects=max(monitor.connections - 1, 0),
            failed_writes=writer.failed,
            refused_writes=writer.refused,
        )
        self.snapshot = Snapshot(
            time=now,
            link=monitor.link_state,
            tags=monitor.tags | self.pushed.states(now),
            zones=self.zones.states,
            writes=dict(writer.faults),
            contested=writer.contested,
            counters=counters,
            cycle_duration=self._duration,
            lateness=self._timer.lateness,
            overruled=writer.overruled,
            cycle_time=self._cycle_time,
            pumping=self.pumps.state if self.pumps else None,
        )

    async def _hand_back(self) -> None:
        if (plc := self._link.plc) is not None:
            with suppress(LinkError, TimeoutError):
                async with asyncio.timeout(_HAND_BACK_TIMEOUT):
                    await self._writer.hand_back(plc)


def _release(waiting: list[asyncio.Future[None]]) -> None:
    for future in waiting:
        if not future.done():
            future.set_result(None)
