"""The console in a real Chromium, against the running demo."""

import re

import pytest
from playwright.sync_api import expect

from service.results.leakage import Leakage
from service.simulator.messages import Mishap
from tests.support import leaking_zone
from tests.support.browser import (
    PANEL,
    PHONE,
    accessibility_faults,
    assert_whole,
    confirm,
    controls_that_tab_misses,
    go_to,
    needs_axe,
    needs_chromium,
    press,
    sign_in,
)
from tests.support.demo import demo, set_mishap
from tests.support.waiting import wait_until

pytestmark = [needs_chromium, pytest.mark.slow]
FIRST_RUN = 200  # s; the worker is the first to starve on a busy machine
PAGES = {
    "overview": ".chart-legend .swatch",
    "network": ".map-legend .scale",
    "leaks": ".map-legend img",
    "calibration": ".interval",
    "quality": ".chart-legend .swatch",
    "alarms": ".card",
    "log": "table",
}


@pytest.fixture(scope="module")
def api():
    with demo() as running:

        def has_map_stage_run():
            stages = running.get("/status")["model"]["stages"]
            return any(stage["name"] == "map" and stage["last_success"] for stage in stages)

        wait_until(has_map_stage_run, FIRST_RUN, "the model's first run")
        yield running


@pytest.fixture
def operator(visit, api):
    return lambda path="/", **options: sign_in(visit(api.url, path, **options), api.station.token)


def each_page(page):
    for name, content in PAGES.items():
        go_to(page, name)
        expect(page.locator(f"main {content}").first).to_be_visible()
        yield name


@pytest.mark.parametrize("language", ["en", "ja"])
@pytest.mark.parametrize("size", [PANEL, PHONE])
def test_every_page_fills_and_fits(visit, api, size, language):
    page = visit(api.url, size=size, language=language)
    for _ in each_page(page):
        assert_whole(page)
    assert ("管網図" in page.inner_text("nav")) == (language == "ja")
    press(page, "English" if language == "ja" else "日本語")
    expect(page.locator("nav")).to_contain_text("Network" if language == "ja" else "管網図")


@needs_axe
def test_no_page_or_dialog_has_an_accessibility_fault(operator):
    page = operator()
    assert {name: faults for name in each_page(page) if (faults := accessibility_faults(page))} == {}
    go_to(page, "overview")
    press(page, "Target")
    assert accessibility_faults(page) == []


def test_the_tab_key_reaches_every_control(visit, api):
    page = visit(api.url)
    assert {name: missed for name in each_page(page) if (missed := controls_that_tab_misses(page))} == {}


def test_the_sum_adds_up_and_the_trends_change_span(visit, api):
    page = visit(api.url)
    text = page.locator("[data-zone=hill] .sum").inner_text()
    *terms, total = map(float, re.findall(r"([\d.]+) m", text))
    assert sum(terms) == pytest.approx(total, abs=0.25)
    press(page, "hill")
    expect(page.get_by_role("button", name="hill", exact=True)).to_be_focused()
    with page.expect_response(re.compile("zones/hill/history.span_s=2592000")) as asked:
        press(page, "1 month")
    assert len(asked.value.json()["items"]) > 20


def test_the_water_saved_says_whether_its_leakage_is_assumed_or_measured(visit, api):
    page = visit(api.url)
    expect(page.locator("[data-zone=hill]")).to_contain_text("assuming 15% leakage")

    # The demo is only a day old, so one zone's answer is given what four weeks' nights measure.
    estimator, true_share = leaking_zone.live(0.25, 1.0, leaking_zone.switched(14), days=28, seed=1)
    leakage = Leakage.of(estimator.estimate)
    shed = 5  # m
    zones = api.get("/zones")
    (hill,) = (zone["worth"] for zone in zones if zone["name"] == "hill")
    hill["leakage"] = leakage.model_dump(mode="json")
    hill["leakage_saved_m3_d"] = shed * leakage.measured.per_metre_m3_d
    page.route("**/api/v1/zones", lambda route: route.fulfill(json=zones))

    note = page.locator("[data-zone=hill] small", has_text="from measured leakage")
    interval = [shed * leakage.measured.per_metre_low_m3_d, shed * leakage.measured.per_metre_high_m3_d]
    assert [float(each) for each in re.findall(r"[\d.]+", note.inner_text())] == pytest.approx(interval, rel=0.05)
    go_to(page, "leaks")
    measured = page.locator("[data-leakage=hill]")
    expect(measured).to_contain_text("Measured from 28 nights")
    share, low, high = map(int, re.findall(r"(\d+)%", measured.locator("dd").first.inner_text()))
    assert low < share < high
    assert low < 100 * true_share < high
    expect(page.locator("[data-leakage=valley]")).to_contain_text(
        "15% of the flow leaks. Measuring the leakage takes ten"
    )
    assert_whole(page)


def test_a_trend_gives_its_values_under_the_cursor_and_the_head_loss_has_its_curve(visit, api):
    page = visit(api.url)
    trend = page.locator(".figure", has_text="End pressure (m)")
    expect(trend.locator(".chart-legend")).to_have_text("MeasuredPredictedTarget")
    trend.locator(".u-over").hover()
    expect(trend.locator(".chart-legend")).to_have_text(
        re.compile(r"Measured2\d\.\dPredicted2\d\.\dTarget25\.0.+:\d\d")
    )
    expect(page.locator(".figure", has_text="Head loss to valley")).to_contain_text(
        re.compile("Last day.*Learned curve95%")
    )


def test_an_action_asks_for_a_token_and_a_confirmation_and_is_audited_and_marked(visit, api):
    page = visit(api.url)
    zone = page.locator("[data-zone=hill]")
    press(zone, "Manual")
    page.fill("dialog [name=token]", api.station.token)
    page.keyboard.press("Enter")
    expect(page.locator("dialog")).to_contain_text("Put hill in manual mode?")
    press(page, "Cancel")
    assert api.get("/zones/hill")["mode"] == "auto"
    press(zone, "Manual")
    page.fill("dialog [name=setpoint]", "500")
    press(page, "Confirm")
    expect(page.locator("dialog")).to_contain_text("outside the zone's limits")
    assert "422" in page.problems.pop()
    confirm(page, setpoint=57)
    expect(zone.locator(".badge")).to_have_text("manual")
    press(zone, "Auto")
    confirm(page)
    expect(zone.locator(".badge")).to_have_text("auto")
    press(page, "hill")
    expect(page.get_by_role("group", name="Marked on the trends")).to_contain_text("hill is now in manual mode")
    go_to(page, "log")
    press(page, "Audit log")
    expect(page.locator("tr", has_text="manual at 57.00 m").first).to_contain_text("demo")
    press(page, "Sign out")
    expect(page.get_by_role("button", name="Sign in")).to_be_visible()


def test_a_refusal_and_the_log_are_in_japanese(operator):
    page = operator(language="ja")
    zone = page.locator("[data-zone=hill]")
    press(zone, "手動")
    page.fill("dialog [name=setpoint]", "500")
    press(page, "実行")
    expect(page.locator("dialog")).to_contain_text(re.compile(r"制限の範囲外です。[\d.]+ m から [\d.]+ m の値"))
    assert "422" in page.problems.pop()
    press(page, "キャンセル")
    go_to(page, "log")
    expect(page.locator("main")).to_contain_text("モードになりました")
    assert re.findall(r"[A-Za-z]+ [a-z]+ [a-z]+", page.inner_text("main")) == []


def test_a_zone_in_shadow_mode_says_whether_it_is_ready(operator, api):
    page = operator()
    zone = page.locator("[data-zone=hill]")
    press(zone, "Shadow")
    confirm(page)
    panel = zone.locator(".readiness")
    expect(panel.locator("tr", has_text="Range of flow")).to_contain_text(re.compile(r"good.*From [\d.]+ L/s to"))
    for item in ("The sensor responds", "The sensor's delay", "Prediction error", "The PLC's heartbeat"):
        expect(panel).to_contain_text(item)
    expect(panel.locator(".badge")).to_have_text(
        "✓ Yes" if api.get("/zones/hill/readiness")["is_ready"] else "◆ Not yet"
    )
    press(zone, "Auto")
    confirm(page)
    expect(panel).to_have_count(0)


def test_targets_and_overrides(operator):
    page = operator()
    zone = page.locator("[data-zone=valley]")
    for button, fields, target in (
        ("Target", {"target": 27}, "27.0"),
        ("Fire", {"hours": 3}, "37.0"),
        ("Fire", {}, "27.0"),
        ("Drought", {}, "22.0"),
        ("Drought", {}, "27.0"),
        ("Target", {}, "25.0"),
    ):
        press(zone, button)
        confirm(page, **fields)
        expect(zone.locator(".sum")).to_contain_text(f"target {target} m")


def test_a_nodes_water_is_traced_and_the_map_is_coloured_by_each_quantity(visit, api):
    page = visit(api.url, "/#network")
    page.fill("[type=search]", "TERRACE-4-4")
    expect(page.locator(".panel")).to_contain_text(re.compile("terrace-4-4.*works 100%"))
    for quantity in ("Uncertainty", "Flow", "Velocity", "Water age", "Chlorine", "TTHM", "Pressure"):
        press(page, quantity)
        expect(page.locator(".map-legend b")).to_contain_text(quantity)
    press(page, "Districts")
    expect(page.get_by_role("button", name="Zones")).to_have_attribute("aria-pressed", "false")


def test_each_sensor_is_drawn_against_the_model_with_its_band_and_offset(visit, api):
    page = visit(api.url, "/#calibration")
    figure = page.locator(".figure", has_text="hill-7-8")
    expect(figure).to_contain_text(re.compile(r"offset [+−]?\d\.\d\d mMeasuredModelled95% band"))
    press(page, "Difference from the model")
    figure.locator(".u-over").hover()
    expect(figure).to_contain_text("Modelled0.00")
    go_to(page, "quality")
    expect(page.locator(".figure", has_text="hill-7-8 (mg/L) mean error")).to_contain_text("MeasuredModelled")


def test_calibration_is_rolled_back_and_released(operator, api):
    page = operator("/#calibration")
    press(page, "Use the file's values")
    confirm(page)
    expect(page.locator("main")).to_contain_text("Rolled back by an operator")
    press(page, "Roll back")
    confirm(page)
    expect(page.locator("main")).to_contain_text("in use")
    press(page, "Release")
    confirm(page)
    assert api.get("/calibration")["held"] is False


def test_a_sample_is_entered_and_removed_and_a_dose_is_tried(operator, api):
    page = operator("/#quality")
    press(page, "Add a sample")
    confirm(page, node="terrace-8-7", tthm=31.5)
    expect(page.locator("main")).to_contain_text("31.5 µg/L")
    press(page, "Remove")
    confirm(page)
    assert api.get("/quality/samples")["items"] == []
    expect(page.locator("main")).to_contain_text("At the source “works”, the water now has")
    page.fill("[name=dose]", "0.05")
    press(page, "What if?")
    expect(page.locator("form + .figures")).to_contain_text("outside the limit")


def test_a_new_zero_is_accepted_and_learning_is_reset(operator, api):
    page = operator()
    press(page, "hill")
    for button, kind in (("Accept a new zero", "zero_accepted"), ("Reset learning", "learning_reset")):
        press(page, button)
        confirm(page)
        assert [(event["kind"], event["subject"]) for event in api.get("/audit", limit=1)["items"]] == [(kind, "hill")]


def test_the_demos_buttons_and_an_alarms_life(operator, api):
    page = operator("/#alarms")
    buttons = page.locator("#demo button")
    expect(buttons).to_have_count(len(Mishap))
    for button in buttons.all():
        for pressed in ("true", "false"):
            button.press("Enter")
            expect(button).to_have_attribute("aria-pressed", pressed)
    press(page, "Stop the PLC")
    try:
        expect(page.locator("#summary")).to_contain_text("▲ Lost")
        alarm = page.locator("[data-alarm='link_lost:link']")
        for button, fields, state in (
            ("Acknowledge", {}, "acknowledged by demo"),
            ("Shelve", {"hours": 9}, "shelved until"),
            ("Unshelve", {}, "not acknowledged"),
        ):
            press(alarm, button)
            confirm(page, **fields)
            expect(alarm).to_contain_text(state)
        go_to(page, "overview")
        expect(page.locator("[data-zone=valley] .stale")).to_be_visible()
        expect(page.get_by_role("group", name="Marked on the trends")).to_contain_text("▲ There is no link to the PLC")
        go_to(page, "leaks")
        expect(page.locator(".panel")).to_contain_text(
            re.compile("new leak would not be seen|search for leaks is paused")
        )
        go_to(page, "overview")
    finally:
        set_mishap(api, "stopped-plc", False)
    expect(page.locator("[data-zone=valley] .badge")).to_have_text("auto")


def test_the_documentation_page_needs_no_internet(visit, api):
    expect(visit(api.url, "/docs").get_by_text("/api/v1/zones/{zone}/schedule")).to_be_visible()
