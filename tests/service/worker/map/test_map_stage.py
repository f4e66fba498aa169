"""The map's layout, and the ring of snapshots behind the time slider."""

import json
from itertools import compress

import pytest

from service.clock import Clock
from service.results.hydraulics import HydraulicState, NetworkLayout
from service.results.map import SNAPSHOT_KEY, MapLayout, map_values
from service.store.database import Store
from service.worker.map.snapshots import Snapshots
from tests.support.line_station import MONDAY, line_station
from tests.support.map_worker import MapWorker
from tests.support.served import served
from tests.support.small_networks import VALVE_LINE, far_pressure

HOUR = 3600
DAY = 24 * HOUR
STORED_SIZE = "SELECT count(*), sum(length(body)) FROM state WHERE key LIKE 'map %'"
BENT_LINE = VALVE_LINE + "inlet 5 0\noutlet 10 0\nmiddle 20 0\n[VERTICES]\nsecond 30 0\nsecond 30 20.5\n"


def test_pipes_keep_their_bends_and_a_zone_ends_at_its_valve(tmp_path):
    worker = MapWorker(line_station(tmp_path, BENT_LINE))
    worker.run(MONDAY)
    layout, drawn = (worker.results.get(kind).document for kind in (NetworkLayout, MapLayout))
    assert drawn.vertices == {layout.link_ids.index("second"): [(30, 0), (30, 20.5)]}
    assert dict(zip(layout.node_ids, drawn.node_zones, strict=True)) == {
        "source": -1,
        "inlet": -1,
        "outlet": 0,
        "middle": 0,
        "far": 0,
    }
    assert [(end.zone, end.name, end.node) for end in drawn.end_points] == [("line", "far", "far")]


def test_the_snapshots_cover_one_day_and_never_take_more_room(tmp_path):
    worker, sizes = MapWorker(line_station(tmp_path)), []
    worker.run(MONDAY)
    values = map_values(worker.results.get(HydraulicState).document, None, [])
    snapshots = Snapshots(worker.runner.model.original)
    with Store.open(worker.config.data_dir) as store:
        store.connection.execute("PRAGMA synchronous = OFF")
        for now in range(int(MONDAY), int(MONDAY + 4 * DAY + 1), 300):
            if snapshots.is_due(now):
                snapshots.add(store, now, values)
                sizes.append(store.connection.execute(STORED_SIZE).fetchone())
    assert [entry.time for entry in worker.entries()] == [now - 900 * back for back in range(96, -1, -1)]
    (rows_after_a_day, bytes_after_a_day), (rows, size) = sizes[100], sizes[-1]
    assert rows == rows_after_a_day
    assert size == pytest.approx(bytes_after_a_day, rel=0.02)


def test_a_restart_keeps_them_and_a_clock_put_back_drops_those_from_the_future(tmp_path):
    config = line_station(tmp_path)
    first = MapWorker(config)
    for hour, outlet in enumerate((40, 45, 50)):
        first.run(MONDAY + hour * HOUR, outlet)
        first.run(MONDAY + hour * HOUR + 300, outlet)  # too soon for another
    second = MapWorker(config)
    second.run(MONDAY + 1.5 * HOUR, 45)
    assert [(entry.time - MONDAY) / HOUR for entry in second.entries()] == [0, 1, 1.5]
    stored = json.loads(second.load(SNAPSHOT_KEY.format(slot=second.entries()[1].slot)))
    far = second.results.get(NetworkLayout).document.node_ids.index("far")
    assert stored["pressure_m"][far] == pytest.approx(far_pressure(45, 0.012), abs=0.03)


def test_the_routes_give_the_layout_the_values_and_the_nearest_snapshot(tmp_path):
    config = line_station(tmp_path, BENT_LINE)
    worker, now = MapWorker(config), Clock().now()
    for hours_ago, outlet in ((30, 30), (6, 40), (3, 50)):
        worker.run(now - hours_ago * HOUR, outlet)
    with served(config) as api:
        items = api.wait_for("/network/map/snapshots", lambda body: len(body["items"]) == 3)["items"]
        layout, values = api.get("/network/map"), api.get("/network/map/values")
        snapshot = api.get("/network/map/snapshot", time=items[0]["time"])
        assert api.get("/network/map/units")["flow_unit"] == {"name": "L/s", "factor": 0.001}
        assert values["pressure_m"] == [node["pressure_m"] for node in api.get("/network/nodes")["items"]]
        lines = {each["id"]: each["geometry"]["coordinates"] for each in api.get("/network/geojson")["features"]}
    assert lines["link/second"] == [[20, 0], [30, 0], [30, 20.5], [30, 40]]
    assert values["version"] == layout["version"] == snapshot["version"]
    assert layout["vertices"] == {str(layout["link_ids"].index("second")): [[30, 0], [30, 20.5]]}
    assert list(compress(layout["node_ids"], layout["is_customer"])) == ["middle", "far"]
    assert snapshot["time"] == items[0]["time"]
    far = layout["node_ids"].index("far")
    assert snapshot["pressure_m"][far] == pytest.approx(far_pressure(40, 0.012), abs=0.03)
    assert snapshot["readings"][0]["measured"] == pytest.approx(far_pressure(40, 0.012))
