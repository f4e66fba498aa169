"""How punctual a zone's cycles are while pumping plans are made beside them."""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from service.clock import FastClock
from service.config.load import load_config
from tests.peers.plc import Plc
from tests.support.plc_station import await_cycles, write_config
from tests.support.pumping.stations import Station, draw_station
from tests.support.served import served
from tests.support.waiting import wait_until

_CYCLES = 300
_SPEED = 3000  # A cycle of five minutes then takes 0.1 s, and a plan is made about once a second.


def largest_station() -> Station:
    """It has four pumps, all with drives, and three tanks."""
    station = next(it for it in map(draw_station, range(1000)) if (len(it.pumps), len(it.tanks)) == (4, 3))
    return replace(station, drives=tuple(station.pumps))


def punctuality() -> Iterator[Figure]:
    with closing(Plc()) as plc:
        without, _ = _lateness(plc, has_pumping=False)
        beside, plans = _lateness(plc, has_pumping=True)
    note = f"{without:.1f} ms with no pumping; {plans} plans"
    yield Figure("Lateness of a zone's cycle beside the plans: 99th percentile", beside, "ms", at_most=20, note=note)


def _lateness(plc: Plc, *, has_pumping: bool) -> tuple[float, int]:
    station = largest_station()
    plc.reset()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        text = station.write(folder, mode="shadow", node="nsu=urn:plant:plc;s=tank.{}").read_text()
        for tag in station.tags():
            plc.add(f"tank.{tag}", f"tank.{tag}", 2.0 if tag.startswith("level") else 0.0)
        # The zone has tags named "remote" and "heartbeat" too, so the pumps' go unused.
        lines = [line for line in text.splitlines() if not line.startswith(("remote", "heartbeat"))]
        tags, more = "\n".join(lines).split("[tags]")[1].split("[model]")
        more = '[model]\ninterval = "1 d"' + (more if has_pumping else more.split("[pumping]")[0])
        path = write_config(folder, plc.endpoint, cycle="300 s", tags=tags, more=more)
        with served(load_config(path), clock=FastClock(_SPEED)) as api:
            wait_until(lambda: "map" in api.station.worker.stages, 600)
            wait_until(lambda: not has_pumping or api.station.snapshot.pumping.plan, 600)
            snapshots = []
            api.station.call(lambda: api.station._loop.after_cycle.append(snapshots.append)).result()
            await_cycles(api.station, _CYCLES)
    plans = {it.pumping.plan.made for it in snapshots if it.pumping}
    return 1000 * float(np.quantile([it.lateness for it in snapshots], 0.99)), len(plans)
