"""A true town behind a real OPC UA server, on a fast clock, and `farpoint run` as a process on the same clock."""

import asyncio
import json
import logging
import subprocess
import sys
import threading
from contextlib import contextmanager

from asyncua import Server, ua

from service.clock import FastClock
from tests.support.plc_station import TOKEN, operator
from tests.support.pumping.town import Town
from tests.support.waiting import free_port, wait_until

NAMESPACE = "urn:plant:pumps"
SCAN = 120  # s of the town's time
WATCHDOG = 1800  # s. At a fast clock, a busy machine may hold a cycle up for a second.
_FACTORS = {"inflow": 1000, "power": 1e-3}  # from SI to the tags' units
_RUN = """
import json, sys
from pathlib import Path
from service import daemon
from service.clock import FastClock
from service.config.load import load_config
clock = FastClock(*json.loads(sys.argv[2]))
daemon.run(load_config(Path(sys.argv[1])), clock, (), lambda _, url: print(url, flush=True))
"""


class TownPlc:
    """It keeps the contract of docs/plc.md: commands count only while the heartbeat moves."""

    def __init__(self, station, speed):
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
        self.town, self.port, self.speed = Town(station, seed=0), free_port(), speed
        self.flags = {"remote": 1.0, "fire": 0.0}
        self.scans = []  # the time, whether Farpoint was in charge, and the tanks' shares
        self.clock = None
        self._stopping, self._ready = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def __enter__(self):
        self._thread.start()
        assert self._ready.wait(120)
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join(60)
        self.town.close()

    def write_config(self, folder, port=None, mode="auto"):
        (folder / "token").write_text(TOKEN)
        top = f'[opcua]\nendpoint = "opc.tcp://127.0.0.1:{port or self.port}"\nsecurity = "none"\n'
        top += '[http]\nlisten = "127.0.0.1:0"\ntokens.alice = { role = "operator", file = "token" }\n'
        return self.town.station.write(folder, mode=mode, top=top, node=f"nsu={NAMESPACE};s={{}}")

    @property
    def is_remote(self):
        return bool(self.scans) and self.scans[-1][1]

    def commanded_starts(self, pump):
        """These are the times of the starts that Farpoint asked for. The PLC's own triggers made the others."""
        in_charge = {time - SCAN for time, is_remote, _ in list(self.scans) if is_remote}
        return [time for time in self.town.starts[pump] if time in in_charge]

    def wait(self, seconds):
        goal = self.town.time + seconds
        wait_until(lambda: self.town.time >= goal, seconds / self.speed + 120, "the town's time to pass")

    async def _serve(self):
        server = Server()
        await server.init()
        server.set_endpoint(f"opc.tcp://127.0.0.1:{self.port}")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        index, nodes = await server.register_namespace(NAMESPACE), {}
        for name in self.town.station.tags():
            first = (
                ua.Variant(0, ua.VariantType.UInt16) if name == "heartbeat" else ua.Variant(0.0, ua.VariantType.Float)
            )
            nodes[name] = await server.nodes.objects.add_variable(ua.NodeId(name, index), f"{index}:{name}", first)
            await nodes[name].set_writable(name.startswith(("heartbeat", "command_")))
        async with server:
            self.clock = FastClock(self.speed, self.town.time)
            self._ready.set()
            await self._scan(nodes)

    async def _scan(self, nodes):
        town, beat, beat_at = self.town, 0, self.town.time
        while not self._stopping.is_set():
            for name, value in (town.tags() | self.flags).items():
                await nodes[name].write_value(ua.Variant(value * _FACTORS.get(name, 1), ua.VariantType.Float))
            await asyncio.sleep(max(self.clock.real_seconds(town.time + SCAN - self.clock.now()), 0))
            if (count := await nodes["heartbeat"].read_value()) != beat:
                beat, beat_at = count, town.time
            is_remote = bool(beat and self.flags["remote"]) and town.time - beat_at <= WATCHDOG
            commands = {pump: await nodes[f"command_{pump}"].read_value() for pump in town.speeds}
            town.step(SCAN, commands if is_remote else None)
            self.scans.append((town.time, is_remote, dict(town.shares)))


@contextmanager
def service(path, clock):
    """Yields the process and an operator's client. The process is killed at the end, as by `kill -9`."""
    arguments = [sys.executable, "-c", _RUN, str(path), json.dumps([clock.speed, clock.start, clock.origin])]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        try:
            with operator(process.stdout.readline().strip()) as client:
                yield process, client
        finally:
            process.kill()
