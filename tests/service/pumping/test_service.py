"""The real service, running a town's pumps over OPC UA."""

import json
from contextlib import contextmanager
from datetime import UTC, datetime

import psutil
import pytest

from service.config.load import load_config
from tests.peers.proxy import Proxy
from tests.support.pumping.plc import SCAN, WATCHDOG, TownPlc, service
from tests.support.pumping.stations import tower_station
from tests.support.pumping.town import DAY, HOUR, MONDAY
from tests.support.served import served
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


def starts_told(client):
    return {pump["name"]: pump["starts"] for pump in client.get("/pumping").json()["pumps"]}


def test_the_pumps_run_for_days_through_a_cut_link_and_kills_within_their_starts(tmp_path):
    with TownPlc(tower_station(starts=3, cycle=120), speed=900) as plc, Proxy(plc.port) as proxy:
        path, town = plc.write_config(tmp_path, proxy.port), plc.town
        with service(path, plc.clock) as (_, client):
            wait_until(lambda: plc.is_remote, 240)
            town.seconds_under_reserve = 0
            plc.wait(10 * HOUR)
            proxy.cut()
            plc.wait(WATCHDOG + HOUR)
            assert not plc.is_remote
            assert client.get("/pumping").json()["mode_reason_code"] == "no_link"
            proxy.mend()
            wait_until(lambda: plc.is_remote)
        for _ in range(3):
            with service(path, plc.clock) as (process, client):
                wait_until(lambda: client.get("/pumping").json()["mode"] == "auto")
                for worker in psutil.Process(process.pid).children():
                    worker.suspend()  # The plan needs no worker, once it has its table.
                before = {pump: plc.commanded_starts(pump) for pump in town.starts}
                plc.wait(HOUR / 2)
                for pump, count in starts_told(client).items():
                    assert count >= sum(time > town.time - DAY + HOUR for time in before[pump])
                plc.wait(6 * HOUR)
                # The kill comes just after a start, which is when one could be forgotten.
                count, patience = sum(map(len, town.starts.values())), town.time + 6 * HOUR
                wait_until(lambda n=count, end=patience: sum(map(len, town.starts.values())) > n or town.time > end)
                for worker in psutil.Process(process.pid).children():
                    worker.kill()
    # How long the PLC was alone depends on the machine, so the starts that its triggers made are not judged.
    assert SCAN * sum(is_remote for _, is_remote, _ in plc.scans) > DAY
    commanded = [plc.commanded_starts(pump) for pump in town.starts]
    assert any(commanded)
    for times in commanded:
        assert all(fourth - first >= DAY for first, fourth in zip(times, times[3:], strict=False))
    assert (town.spilt, town.float_trips, town.seconds_under_reserve) == (0, 0, 0)


@pytest.fixture(scope="module")
def plc():
    with TownPlc(tower_station(cycle=120), speed=300) as running:
        yield running


@contextmanager
def station(plc, folder, mode="auto", edit=str):
    path = plc.write_config(folder, mode=mode)
    path.write_text(edit(path.read_text()))
    with served(load_config(path), clock=plc.clock) as api:
        api.wait_for("/pumping/plan", lambda plan: plan["items"])
        yield api


def test_shadow_plans_and_writes_nothing_until_an_operator_asks_for_auto(plc, tmp_path):
    with station(plc, tmp_path, mode="shadow") as api:
        plan = api.get("/pumping/plan")
        hours = (
            datetime.fromisoformat(plan["items"][-1]["end"]) - datetime.fromisoformat(plan["made_at"])
        ).total_seconds()
        assert hours >= 32 * HOUR
        for step in plan["items"]:
            assert step["price"] == (24 if 8 <= datetime.fromisoformat(step["start"]).hour < 22 else 10)
        assert not any(is_remote for _, is_remote, _ in plc.scans)
        assert api.viewer.put("/pumping/mode", json={"mode": "auto"}).status_code == 403
        assert api.operator.put("/pumping/mode", json={"mode": "auto"}).json()["pumping"]["mode"] == "auto"
        wait_until(lambda: plc.is_remote)
        metrics = api.viewer.get(f"{api.url}/metrics").text
        assert 'farpoint_pumping_mode{mode="auto"} 1.0' in metrics
        assert 'farpoint_tank_reserve_meters{tank="tower"} 1.25' in metrics
    wait_until(lambda: not plc.is_remote)


def test_a_pump_that_is_taken_out_stands_even_in_a_fire_and_after_a_restart(plc, tmp_path):
    plc.town.shares["tower"] = 0.4
    with station(plc, tmp_path) as api:
        assert api.operator.put("/pumping/pumps/north/service", json={"in_service": False}).status_code == 404
        assert api.operator.put("/pumping/pumps/east/service", json={"in_service": False}).json()["saved"]
        assert api.operator.put("/pumping/overrides/fire", json={"duration_s": DAY}).status_code == 422
        assert api.operator.put("/pumping/overrides/fire").json()["pumping"]["is_fire"]
        wait_until(lambda: plc.town.speeds == {"east": 0, "west": 1})
        assert [event["actor"] for event in api.get("/events", kind="pump_taken_out")["items"]] == ["operator"]
    with station(plc, tmp_path) as api:
        state = api.wait_for("/pumping", lambda state: state["pumps"][1]["reason"] == "fire")
        assert (state["pumps"][0]["reason"], state["pumps"][0]["is_in_service"]) == ("unavailable", False)
        assert not api.operator.delete("/pumping/overrides/fire").json()["pumping"]["is_fire"]


def test_a_false_level_raises_its_alarm_until_an_operator_accepts_it(plc, tmp_path):
    plc.town.shares["tower"] = 0.5
    with station(plc, tmp_path) as api:
        plc.wait(HOUR / 2)
        plc.town.false_levels = {"tower": lambda level: level + 1.5}
        try:
            api.wait_for("/alarms", lambda alarms: any(it["id"] == "level_sensor_failed:tower" for it in alarms))
            assert api.get("/pumping")["tanks"][0]["level_m"] == pytest.approx(5 * plc.town.shares["tower"], abs=0.3)
            api.operator.post("/pumping/reset").raise_for_status()
            api.wait_for("/pumping", lambda state: state["tanks"][0]["sensor_fault"] is None)
        finally:
            plc.town.false_levels = {}


def test_market_prices_are_taken_up_when_their_file_grows(plc, tmp_path):
    def rows(days, price):
        return "".join(f"{datetime.fromtimestamp(MONDAY + day * DAY, UTC).isoformat()},{price}\n" for day in days)

    (tmp_path / "prices.csv").write_text("time,price\n" + rows((-20, -19), 3.5))
    with station(plc, tmp_path, edit=lambda text: text + 'prices = "prices.csv"\n') as api:
        api.wait_for("/alarms", lambda alarms: any(it["code"] == "prices_missing" for it in alarms))
        with (tmp_path / "prices.csv").open("a") as file:
            file.write(rows(range(30), 7.25))
        api.wait_for("/pumping/plan", lambda plan: {step["price"] for step in plan["items"]} == {7.25})


def test_check_verifies_the_network_the_prices_and_the_tags(plc, tmp_path, farpoint):
    path = plc.write_config(tmp_path)
    checks = json.loads(farpoint("check", path, "--json").stdout)["checks"]
    assert {"subject": "pump east", "outcome": "ok", "message": "In the network file it fills tower."} in checks
    wrong = path.read_text().replace('s=level_tower", unit = "m"', 's=level_tower", unit = "bar"')
    path.write_text(wrong.replace("fire.tag", 'minimum_pressure = "60 m"\nfire.tag') + 'prices = "none.csv"\n')
    checks = json.loads(farpoint("check", path, "--json", status=1).stdout)["checks"]
    assert {it["subject"] for it in checks if it["outcome"] == "failed"} == {"prices", "tank tower"}
    assert any("Lower minimum_pressure" in it["message"] for it in checks)
