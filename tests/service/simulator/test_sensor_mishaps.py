"""A shut cock, a late logger and a worn valve in the demo: the real daemon, over OPC UA, with EPANET as the town."""

import pytest

from tests.support.demo import demo, set_mishap
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow
TARGET = 25.0


@pytest.fixture(scope="module")
def api():
    with demo("--speed", 400) as running:
        yield running


def valley(api, condition):
    def met():
        zone = api.get("/zones/valley")
        return condition(zone, zone["end_points"][0]) and zone

    return wait_until(met, 240, what="the valley to meet its condition")


def is_sound(zone, end):
    return zone["mode"] == "auto" and end["trust"] == "answers" and abs((end["pressure_m"] or 0) - TARGET) < 1.5


def assert_safe_since(api, start, zone):
    """By the flow and the outlet, which stay true, and the curve that was learned while the sensor was sound."""
    end = start["end_points"][0]
    static = TARGET + start["breakdown"]["elevation_m"] + end["offset_m"]
    rows = api.get("/zones/valley/history", start=start["decided_at"], end=zone["decided_at"])["items"]
    rows = [row for row in rows if row["flow_m3_s"] and row["outlet_pressure_m"]]
    assert len(rows) > 10
    for row in rows:
        needed = static + end["resistance"] * row["flow_m3_s"] ** 1.85
        assert needed - 3 < row["outlet_pressure_m"] < zone["fallback_m"] + 3


def test_a_shut_cock_is_survived_reported_and_trusted_again(api):
    start = valley(api, is_sound)
    set_mishap(api, "shut-cock")
    zone = valley(api, lambda _, end: end["symptom"] == "no_answer")
    api.wait_for("/alarms", lambda alarms: any(alarm["id"] == "end_sensor_failed:valley" for alarm in alarms))
    assert_safe_since(api, start, zone)
    assert zone["resistance"] == pytest.approx(start["resistance"], rel=0.15)
    assert "step_test" in [event["parameters"].get("reason") for event in api.get("/events", limit=200)["items"]]
    set_mishap(api, "shut-cock", False)
    valley(api, is_sound)


def test_a_late_logger_is_survived_and_timed(api):
    start = valley(api, is_sound)
    set_mishap(api, "late-logger")
    valley(api, lambda _, end: end["delay_s"] > 400)
    zone = valley(api, is_sound)
    assert_safe_since(api, start, zone)
    assert zone["end_points"][0]["delay_s"] == pytest.approx(600, abs=150)


def test_a_worn_valve_is_trimmed_and_reported(api):
    valley(api, is_sound)
    set_mishap(api, "worn-valve")
    start = valley(api, lambda zone, end: is_sound(zone, end) and zone["breakdown"]["valve_trim_m"] > 3.5)
    api.wait_for("/alarms", lambda alarms: any(alarm["id"] == "valve_worn:valley" for alarm in alarms))
    zone = valley(api, is_sound)
    assert zone["setpoint_m"] - zone["outlet_pressure_m"] == pytest.approx(4, abs=1)
    assert_safe_since(api, start, zone)
    set_mishap(api, "worn-valve", False)
    valley(api, lambda zone, end: is_sound(zone, end) and abs(zone["breakdown"]["valve_trim_m"]) < 0.5)


def test_the_curve_and_readiness_are_shown_and_learning_can_be_taken_back(api):
    (loss, *_) = api.get("/zones/hill/head-loss")["end_points"]
    assert len(loss["samples"]) > 50
    for sample in loss["samples"][::10]:
        nearest = min(loss["curve"], key=lambda point: abs(point["flow_m3_s"] - sample["flow_m3_s"]))
        assert nearest["low_m"] - 1 < sample["head_loss_m"] < nearest["high_m"] + 1
    ready = api.wait_for("/zones/hill/readiness", lambda answer: answer["is_ready"])
    assert ready["handshake"] == dict.fromkeys(ready["handshake"], True)

    name = {"end_point": loss["name"]}
    assert api.viewer.post("/zones/hill/reset-learning").status_code in (401, 403)
    assert api.operator.post("/zones/hill/accept-zero", json={"end_point": "nowhere"}).status_code == 404
    assert api.operator.post("/zones/hill/accept-zero", json=name).json()["saved"]
    assert api.operator.post("/zones/hill/reset-learning").json()["zone"]["requested_mode"] == "auto"
    assert not api.get("/zones/hill/readiness")["is_ready"]
    assert api.get("/zones/hill/schedule")["items"] == []
    assert [event["kind"] for event in api.get("/audit")["items"][:2]] == ["learning_reset", "zero_accepted"]
