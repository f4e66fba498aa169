"""Each earlier release runs a station, and this version takes it over, by the steps of docs/deployment.md."""

import csv
import time
import tomllib
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest

from deploy.build_cache import ROOT
from tests.release.installation import RELEASES, command, install_bundle, old_release
from tests.release.plant import DAY, DECAY, LOCAL_SETPOINT, ROUGHNESS, Plant
from tests.release.station import CYCLE, RATE, Station
from tests.support.waiting import wait_until

SPEED = 3000  # station seconds in a real one, while history is made
HISTORY = 1.25 * DAY  # s; a forecast needs a day of flow
HISTORY_STARTS = 8 * DAY  # s ago: too long for chlorine rates that were lost to be fitted again from it
OPERATOR_TARGET = 27.0  # m
DROUGHT_TARGET = OPERATOR_TARGET - 5  # m, by the default of `lower_by`
TABLES = ("history", "readings", "decisions", "events")


@pytest.fixture(scope="module", params=RELEASES)
def site(request, tmp_path_factory, native_bundle):
    """A station that an earlier release has run and stopped, with what it showed last and a backup."""
    folder = tmp_path_factory.mktemp("upgrade")
    install_bundle(native_bundle, folder / "new")
    with closing(Plant()) as plant:
        station = Station(folder / "station", plant, mode="shadow")
        old, new = old_release(request.param) / "farpoint", folder / "new/bin/farpoint"
        command(old, "certificate", station.config)
        make_history(old.with_name("python"), station, plant)
        with station.running(old, "run", station.config) as service:
            operate(service, plant)
            command(new, "check", station.config)
            plant.failed = {"Temperature"}
            handle_alarms(service)
            before = observe(service)
            plant.goes_local = False
            service.stop()
        assert plant.heartbeat == 0
        command(old, "backup", station.config, folder / "before-upgrade.db")
        yield SimpleNamespace(
            version=request.param,
            plant=plant,
            station=station,
            old=old,
            new=new,
            before=before,
            backup=folder / "before-upgrade.db",
            left_at=plant.working,
            tables=export(old, station),
        )


@pytest.fixture(scope="module")
def upgraded(site):
    """This version's first run. The PLC has held the valve where it was left, so any movement is Farpoint's."""
    plant, station = site.plant, site.station
    plant.rename_numbered_node("Turbidity")
    plant.writes.clear()
    with station.running(site.new, "run", station.config) as service:
        first_zone = service.get("/zones/line")
        service.wait_for_model()
        service.wait_for_cycles(20)
        after = observe(service)
        service.stop()
    plant.rename_numbered_node("Level")
    writes = list(plant.writes)
    return SimpleNamespace(first_zone=first_zone, after=after, writes=writes, tables=export(site.new, station))


def make_history(python, station, plant):
    """In the past, so that the station can go on in real time."""
    start, origin = time.time() - HISTORY_STARTS, time.monotonic()
    plant.now = lambda: start + (time.monotonic() - origin) * SPEED
    station.configure(cycle=600, interval=1800, timeout=DAY)
    script = Path(__file__).with_name("old_release_history.py")
    with station.running(python, "-P", script, station.config, SPEED, start, origin) as service:
        service.send("PUT", "/zones/line/mode", mode="auto")
        enough = plant.now() + HISTORY
        service.wait_for(lambda: plant.now() > enough and service.get("/zones/line/schedule")["items"], "a forecast")
        service.wait_for(lambda: service.get("/calibration")["in_use"], "a calibration")
        service.wait_for(lambda: service.get("/quality")["chlorine"]["accuracy"], "a chlorine fit")
        service.stop()
    assert plant.now() < time.time(), "this machine is too busy: the fast clock has passed the present"
    plant.now = time.time
    station.configure()


def operate(service, plant):
    service.send("PUT", "/zones/line/target", target_m=OPERATOR_TARGET)
    service.send("PUT", "/zones/line/overrides/drought", duration_s=DAY)
    service.wait_for_model()
    samples = [
        {"time": (datetime.now(UTC) - timedelta(days=days)).isoformat(), "node": node, "tthm_ug_l": tthm}
        for days in (1, 2, 3)
        for node, tthm in (("middle", 21), ("far", 24))
    ]
    service.send("POST", "/quality/samples", samples=samples)
    service.wait_for(lambda: service.get("/quality")["tthm"]["fitted"], "a TTHM fit")
    # Held, so that a calibration that is lost cannot be made good by a new one.
    service.send("POST", "/calibration/rollback", id=service.get("/calibration")["in_use"])
    service.wait_for(lambda: abs(plant.far_pressure - DROUGHT_TARGET) < 0.1, "the target")


def handle_alarms(service):
    def raised(code):
        return next((alarm["id"] for alarm in service.get("/alarms") if alarm["code"] == code), None)

    fault = service.wait_for(lambda: raised("tag_fault"), "an alarm on the failed tag")
    service.send("POST", f"/alarms/{fault}/acknowledge")
    chlorine = service.wait_for(lambda: raised("low_chlorine"), "an alarm on chlorine")
    service.send("PUT", f"/alarms/{chlorine}/shelf", duration_s=7200, reason="The dosing pump is being serviced.")


def observe(service):
    routes = (
        "/status",
        "/tags",
        "/zones/line",
        "/zones/line/schedule",
        "/alarms",
        "/calibration",
        "/calibration/history",
        "/network/links/second",
        "/quality",
        "/quality/samples",
    )
    answers = {route: service.get(route) for route in routes}
    return answers | {route: service.get(route, limit=1000)["items"] for route in ("/events", "/audit")}


def export(program, station):
    tables = {}
    for table in TABLES:
        path = station.folder / f"{table}.csv"
        command(program, "export", station.config, "--table", table, "--out", path)
        with path.open(encoding="utf-8-sig", newline="") as file:
            tables[table] = list(csv.DictReader(file))
        path.unlink()
    return tables


def only(item, *keys):
    return {key: item[key] for key in keys}


def assert_kept(old_items, new_items):
    """That every old item is among the new ones, which may have more fields."""
    assert old_items
    keys = list(old_items[0])
    kept = {repr(only(item, *keys)) for item in new_items}
    assert [item for item in old_items if repr(only(item, *keys)) not in kept] == []


def test_two_versions_have_run(site, upgraded):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert site.before["/status"]["version"] == site.version
    assert upgraded.after["/status"]["version"] == version != site.version
    assert upgraded.after["/status"]["storage"]["problem"] is None


def test_it_resumes_in_auto_without_a_bump(site, upgraded, report):
    new_decisions = upgraded.tables["decisions"][len(site.tables["decisions"]) :]
    assert {row["mode"] for row in new_decisions} == {"auto"}  # the operator's choice: the file says shadow
    movement = max(abs(write.setpoint - site.left_at) for write in upgraded.writes)
    report(f"The setpoint stayed within {movement:.3f} m of where it was left, over {len(upgraded.writes)} writes.")
    assert movement < 0.2  # the PLC's local setpoint and the fallback are over 10 m away


def test_what_the_zone_learned_is_kept(site, upgraded):
    old, new = site.before["/zones/line"]["end_points"][0], upgraded.first_zone["end_points"][0]
    assert new["resistance"] == pytest.approx(old["resistance"], rel=0.02)
    assert new["resistance_deviation"] < 2 * old["resistance_deviation"]

    old_flows = {row["time"]: row["flow_m3_s"] for row in site.before["/zones/line/schedule"]["items"]}
    new_flows = {row["time"]: row["flow_m3_s"] for row in upgraded.after["/zones/line/schedule"]["items"]}
    times = sorted(old_flows.keys() & new_flows.keys())
    assert len(times) >= 48
    assert [new_flows[at] for at in times] == pytest.approx([old_flows[at] for at in times], rel=0.05)

    old_savings, new_savings = site.before["/zones/line"]["worth"], upgraded.first_zone["worth"]
    assert new_savings["pressure_shed_m"] == pytest.approx(old_savings["pressure_shed_m"], rel=0.01)


def test_the_operators_settings_are_kept(site, upgraded):
    zone = upgraded.first_zone
    assert zone["requested_mode"] == "auto"
    assert zone["end_points"][0]["operator_target_m"] == OPERATOR_TARGET
    (old,), (new,) = site.before["/zones/line"]["overrides"], zone["overrides"]
    assert only(new, "kind", "actor") == {"kind": "drought", "actor": "night-shift"}
    moved = datetime.fromisoformat(new["ends_at"]) - datetime.fromisoformat(old["ends_at"])
    assert abs(moved.total_seconds()) < 5


def test_alarms_keep_their_times_acknowledgements_and_shelves(site, upgraded):
    keys = ("id", "active", "raised_at", "acknowledged_at", "acknowledged_by")
    old = {alarm["code"]: alarm for alarm in site.before["/alarms"]}
    new = {alarm["id"]: alarm for alarm in upgraded.after["/alarms"]}
    fault, chlorine = old["tag_fault"], old["low_chlorine"]
    assert fault["acknowledged_by"] == "night-shift"
    for alarm in (fault, chlorine):
        assert only(new[alarm["id"]], *keys) == only(alarm, *keys)
    shelved_until = datetime.fromisoformat(new[chlorine["id"]]["shelved_until"])
    assert abs((shelved_until - datetime.fromisoformat(chlorine["shelved_until"])).total_seconds()) < 5


@pytest.mark.parametrize("route", ["/events", "/audit"])
def test_events_are_kept(site, upgraded, route):
    assert_kept(site.before[route], upgraded.after[route])


@pytest.mark.parametrize("table", TABLES)
def test_history_is_kept(site, upgraded, table, report):
    assert_kept(site.tables[table], upgraded.tables[table])
    assert len(upgraded.tables[table]) > len(site.tables[table])
    report(f"All {len(site.tables[table])} rows of {table} are exported unchanged.")


def test_the_calibration_is_kept(site, upgraded):
    before, after = site.before, upgraded.after
    assert only(after["/calibration"], "in_use", "held") == {"in_use": before["/calibration"]["in_use"], "held": True}
    assert_kept(before["/calibration/history"]["items"], after["/calibration/history"]["items"])
    in_use = list(before["/calibration/history"]["items"][0]["values"].values())
    roughness = after["/network/links/second"]["roughness"]
    assert roughness == pytest.approx(ROUGHNESS, rel=0.05)
    assert any(roughness == pytest.approx(value, rel=1e-4) for value in in_use)


def test_chlorine_rates_and_laboratory_samples_are_kept(site, upgraded):
    assert_kept(site.before["/quality/samples"]["items"], upgraded.after["/quality/samples"]["items"])
    old, new = site.before["/quality"], upgraded.after["/quality"]
    old_rates = [rate["rate_per_day"] for rate in old["chlorine"]["rates"]]
    assert old_rates == pytest.approx([DECAY] * len(old_rates), rel=0.25)
    assert [rate["rate_per_day"] for rate in new["chlorine"]["rates"]] == pytest.approx(old_rates, rel=0.02)
    assert only(new["tthm"], "fitted", "samples") == {"fitted": True, "samples": 6}


def test_a_node_that_changed_during_the_upgrade_is_refused(site, upgraded):
    """Only the old release ever saw it under its old name."""
    old, new = (next(tag for tag in each["/tags"] if tag["name"] == "level") for each in (site.before, upgraded.after))
    assert (old["value"], new["value"]) == (3.0, None)
    assert "Level" in new["fault"]
    assert "Turbidity" in new["fault"]


def test_the_plc_sees_the_same_certificate(site, upgraded):
    assert len(site.plant.clients) >= 3
    assert len(set(site.plant.clients)) == 1


def test_going_back_and_upgrading_again(site, upgraded, report):
    """Now the PLC goes to its local setpoint at each stop, as docs/plc.md asks."""
    plant, station = site.plant, site.station
    if site.version == "0.1.0":  # Later releases have today's format.
        assert "this release reads up to 1" in command(site.old, "run", station.config, status=2, timeout=120)
    command(site.old, "restore", station.config, site.backup)
    assert export(site.old, station) == site.tables

    plant.goes_local = True
    for program in (site.old, site.new):
        wait_until(lambda: plant.working == LOCAL_SETPOINT)
        plant.writes.clear()
        with station.running(program, "run", station.config) as service:
            service.wait_for(lambda: abs(plant.far_pressure - DROUGHT_TARGET) < 0.1, "the target")
            assert service.get("/zones/line")["mode"] == "auto"
            service.stop()
        assert plant.heartbeat == 0

    setpoints = [write.setpoint for write in plant.writes]
    first_step = abs(setpoints[0] - LOCAL_SETPOINT)
    report(f"From the PLC's local setpoint, the first step was {first_step:.2f} m; a cycle allows {RATE * CYCLE} m.")
    assert first_step <= RATE * CYCLE + 0.001
    assert max(later - earlier for earlier, later in pairwise(setpoints)) < 0.2  # straight down to the target
