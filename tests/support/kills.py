"""Kills the real service at random moments, and checks what each new start finds."""

import random
import time
from dataclasses import dataclass

from service.config.load import load_config
from service.store.database import Store
from tests.peers.plc import METRES_PER_MPA
from tests.support.plc_station import Service, set_target, write_config
from tests.support.waiting import wait_until

BATCH, CYCLE, RATE = 0.5, 0.1, 2.0  # s, s and m/s


@dataclass
class Tally:
    lost_changes: int = 0
    longest_loss: float = 0.0  # s of samples
    slowest_start: float = 0.0  # s to the first heartbeat
    largest_bump: float = 0.0  # m between the last setpoint before a kill and the first after it


def kill_repeatedly(plc, folder, times):
    chance, tally, acknowledged = random.Random(1), Tally(), None
    path = write_config(folder, plc.endpoint, rate=f"{RATE} m/s", more=f'[storage]\nbatch = "{BATCH} s"')
    for number in range(times):
        left_at = plc.values["Setpoint"]
        with Service(path) as service:
            if number % 4 == 3:  # while it is still starting
                time.sleep(chance.uniform(0, 1.5))
                continue
            wait_until(lambda since=service.started: plc.written("Heartbeat", since))
            writes = [write for write in plc.writes if write.time >= service.started]
            tally.slowest_start = max(
                tally.slowest_start, next(it.time for it in writes if it.name == "Heartbeat") - service.started
            )
            tally.largest_bump = max(tally.largest_bump, abs(writes[0].value - left_at) * METRES_PER_MPA)
            with service.client() as client:
                tally.lost_changes += (
                    client.get("/zones/east").json()["end_points"][0]["operator_target_m"] != acknowledged
                )
                time.sleep(chance.uniform(0, 0.8))
                acknowledged = round(chance.uniform(20, 40), 2)
                assert set_target(client, acknowledged)["saved"]
                time.sleep(chance.choice([0, chance.uniform(0, 1.2)]))
                last_cycle = time.time() - (time.monotonic() - plc.writes[-1].time)
                service.process.kill()
        with Store.open(load_config(path).data_dir) as store:
            assert store.is_sound()
            tally.longest_loss = max(tally.longest_loss, last_cycle - store.samples.latest("flow", 0, time.time())[0])
    return tally
