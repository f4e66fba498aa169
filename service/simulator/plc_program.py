"""The simulated PLC's program, which keeps the contract of docs/plc.md, and the mishaps that can be set off in it."""

from dataclasses import dataclass

from service.simulator.configuration import TEMPERATURE_TAG, limits
from service.simulator.end_sensors import EndSensorMishaps
from service.simulator.layout import Instrument, PumpingPlan, ZonePlan, role_tag
from service.simulator.messages import Mishap
from service.simulator.plant import Plant

_RISE = 6.0 / 60  # m/s; a little wider than Farpoint's own limit
_FALL = 3.0 / 60  # m/s; this is a little wider too
_CREEP = 4.0  # m by which a worn pilot holds under its order
_LONGEST_COUNT = 32767


@dataclass
class _Watchdog:
    count: float = 0.0
    quiet: float = float("inf")  # s since the count last changed


class Program:
    """`values` holds every tag in SI units. The client writes there too, and None is a bad status."""

    def __init__(self, plant: Plant, watchdog: float = 180.0) -> None:
        self.plant, self._timeout = plant, watchdog
        self.values: dict[str, float | None] = {}
        self.forced: dict[str, float | None] = {}  # shown in place of what is measured
        self.stuck: set[str] = set()  # feeds that do not move
        self.mishaps: set[Mishap] = set()
        self._zones = plant.layout.zones
        self._pumping = plant.layout.pumping
        self._watchdogs = {role_tag(part, "heartbeat"): _Watchdog() for part in (*self._zones, self._pumping) if part}
        self._working = {feed.name: feed.fixed for zone in self._zones for feed in zone.feeds}
        self._scans = 0
        self._end_tags = [plant.layout.tag(Instrument.PRESSURE, node) for node in self._zones[0].measured_ends]
        self._end_sensors = EndSensorMishaps()
        for zone in self._zones:
            self.values |= {role_tag(feed, "setpoint"): feed.fixed for feed in zone.feeds}
            self.values |= {
                role_tag(zone, "remote_enable"): float(zone.is_controllable),
                role_tag(zone, "heartbeat"): 0.0,
            }
            if zone.pump_curve:
                self.values |= {role_tag(zone, "running"): len(zone.feeds[0].links), role_tag(zone, "speed"): 1.0}
        if pumping := self._pumping:
            self.values |= {role_tag(pumping, "remote_enable"): 1.0, role_tag(pumping, "heartbeat"): 0.0}
            self.values |= {plant.layout.command_tag(pump): 0.0 for pump in pumping.pumps}
        self._publish()

    def scan(self, seconds: int) -> None:
        running = {}
        for zone in filter(lambda zone: zone.is_controllable, self._zones):
            is_remote = self._is_remote(zone, seconds)
            low, high = limits(self.plant.layout, zone)
            first = zone.feeds[0]
            for feed in zone.feeds:
                asked, shift = self.values[role_tag(feed, "setpoint")], feed.fixed - first.fixed
                wanted = min(max(asked, low + shift), high + shift) if is_remote and asked else feed.fixed
                before = self._working[feed.name]
                self._working[feed.name] = min(max(wanted, before - _FALL * seconds), before + _RISE * seconds)
            if zone.pump_curve:
                count = self.values[role_tag(zone, "running")] if is_remote else None
                running[first.name] = min(max(round(count or len(first.links)), 1), len(first.links))
        if pumping := self._pumping:
            # Without remote control, the file's own controls stand for the PLC's triggers.
            commands = {pump: self.values[self.plant.layout.command_tag(pump)] or 0.0 for pump in pumping.pumps}
            self.plant.commands = commands if self._is_remote(pumping, seconds) else {}
        moving = {name: self._working[name] for name in self.plant.outlets if name not in self.stuck}
        if Mishap.WORN_VALVE in self.mishaps:
            moving |= {feed.name: moving[feed.name] - _CREEP for feed in self._zones[0].feeds if feed.name in moving}
        self.plant.step(seconds, moving, running)
        self._scans += 1
        self._publish()

    def set_mishap(self, mishap: Mishap, *, is_on: bool) -> None:
        """In the first zone. A stopped PLC is the server's to act on."""
        plant, zone = self.plant, self._zones[0]
        if is_on == (mishap in self.mishaps):
            return
        self.mishaps ^= {mishap}
        if mishap is Mishap.OPEN_HYDRANT:
            plant.draws = plant.hydrant(zone) if is_on else {}
        elif mishap is Mishap.BURST:
            plant.burst = plant.random_burst(zone) if is_on else None
        elif mishap is Mishap.CLOSED_MAIN:
            plant.shut = dict.fromkeys(plant.shut, False)
            if is_on and (main := plant.main(zone)) is not None:
                plant.shut[main] = True
        elif mishap is Mishap.CUT_TELEMETRY:
            self.forced = dict.fromkeys(self._end_tags) if is_on else {}

    def _is_remote(self, zone: ZonePlan | PumpingPlan, seconds: int) -> bool:
        watchdog, count = self._watchdogs[role_tag(zone, "heartbeat")], self.values[role_tag(zone, "heartbeat")] or 0.0
        watchdog.count, watchdog.quiet = count, 0.0 if count != watchdog.count else watchdog.quiet + seconds
        return bool(count and self.values[role_tag(zone, "remote_enable")]) and watchdog.quiet <= self._timeout

    def _publish(self) -> None:
        readings = self.plant.readings()
        ends = {tag: readings[tag] for tag in self._end_tags}
        self.values |= readings | self._end_sensors.shown(self.plant.time, ends, self.mishaps)
        self.values[TEMPERATURE_TAG] = self.plant.temperature
        for zone in self._zones:
            self.values |= {role_tag(feed, "working"): self._working[feed.name] for feed in zone.feeds}
            self.values[role_tag(zone, "plc_heartbeat")] = self._scans % _LONGEST_COUNT + 1
        if pumping := self._pumping:
            self.values[role_tag(pumping, "plc_heartbeat")] = self._scans % _LONGEST_COUNT + 1
            self.values[role_tag(pumping, "power")] = self.plant.power(pumping.pumps)
        self.values |= self.forced
