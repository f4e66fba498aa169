"""The map in a real Chromium, on a network small enough to know where everything is."""

import re

import pytest
from playwright.sync_api import expect

from service.clock import Clock
from tests.support.browser import accessibility_faults, assert_whole, go_to, needs_axe, needs_chromium, press
from tests.support.line_station import CONFIG, line_station
from tests.support.map_worker import MapWorker
from tests.support.served import served
from tests.support.small_networks import VALVE_LINE, far_pressure

pytestmark = [needs_chromium, pytest.mark.slow]
# The main runs along the bottom and up the right. Its last pipe crosses the top, bent down to the very centre.
PLACES = """[COORDINATES]
source 0 0
inlet 40 0
outlet 100 0
middle 100 100
far 0 100
[VERTICES]
second 50 50
"""
# The station runs on the real clock, so a demand that differed by the hour would make the answers do so too.
UNPLACED = VALVE_LINE.split("[COORDINATES]")[0].replace("day 0.5 1.5", "day 1.2 1.2")
HOUR = 3600


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    """Six hours ago the outlet was at 38 m, and it has been at 50 m since."""
    config = line_station(tmp_path_factory.mktemp("map"), UNPLACED + PLACES)
    worker, now = MapWorker(config), Clock().now()
    for hours_ago, outlet in ((6, 38), (3, 50), (0, 50)):
        worker.run(now - hours_ago * HOUR, outlet)
    with served(config) as running:
        running.wait_for("/leaks", lambda body: True)
        yield running


@pytest.fixture
def page(visit, api):
    opened = visit(api.url, "/#network")
    expect(opened.locator(".map-legend .scale")).to_be_visible()
    return opened


def chosen(page):
    return page.locator(".panel .row h2").last


def fact(page, label):
    return page.locator(f".panel dt:text-is('{label}') + dd").first


def centre_of(page):
    box = page.locator(".map canvas").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_pipe_is_clicked_where_it_bends_and_follows_a_drag_and_a_zoom(page):
    x, y = centre_of(page)
    page.mouse.click(x, y)
    expect(chosen(page)).to_have_text("second")
    expect(fact(page, "Direction")).to_have_text("middle → far")
    expect(fact(page, "Diameter")).to_have_text("150 mm")
    expect(fact(page, "Flow")).to_have_text(re.compile(r"1[12]\.\d L/s"))
    page.mouse.click(x, y - 100)  # where it would be if it were straight is higher still
    expect(page.locator(".panel")).to_contain_text("Choose a node or a pipe")
    page.mouse.move(x, y)
    page.mouse.wheel(0, -100)
    page.mouse.down()
    page.mouse.move(x + 60, y + 30)
    page.mouse.up()
    expect(page.locator(".panel")).to_contain_text("Choose a node or a pipe")
    page.mouse.click(x + 60, y + 30)
    expect(chosen(page)).to_have_text("second")


def test_the_arrow_keys_walk_along_the_pipes(page):
    page.fill("[type=search]", "source")
    canvas = page.locator(".map canvas")
    walk = [("Right", "trunk"), ("Right", "inlet"), ("Right", "valve"), ("Right", "outlet"), ("Up", "first")]
    walk += [("Up", "middle"), ("Right", "middle"), ("Left", "second"), ("Left", "far")]
    for arrow, name in walk:
        canvas.press(f"Arrow{arrow}")
        expect(chosen(page)).to_have_text(name)
    expect(page.get_by_role("status").filter(has_text="Junction far")).to_have_count(1)
    expect(fact(page, "End point")).to_have_text("far")
    for key in ("Escape", "+", "0", "Shift+ArrowLeft"):
        canvas.press(key)
    x, y = centre_of(page)
    page.mouse.click(x + 80, y)
    expect(chosen(page)).to_have_text("second")


def test_the_slider_shows_an_earlier_time_and_comes_back(page):
    page.fill("[type=search]", "far")
    slider = page.get_by_role("slider")
    expect(slider).to_be_enabled()
    slider.press("Home")
    expect(page.locator(".panel")).to_contain_text("As it was at")
    assert float(fact(page, "Pressure").inner_text().split("m")[0].strip("▲ ")) == pytest.approx(
        far_pressure(38, 0.012), abs=0.15
    )
    expect(page.locator(".map-legend")).to_contain_text("below target")
    expect(page.get_by_role("button", name="What if?")).to_have_count(0)
    press(page, "Now")
    expect(page.locator(".map-legend")).not_to_contain_text("below target")


def test_a_time_before_the_chosen_quantity_was_known_shows_pressure_on_its_own_scale(page):
    scale = page.locator(".map-legend .scale")
    pressure_steps = scale.get_attribute("aria-label")
    press(page, "Water age")
    expect(page.locator(".map-legend b")).to_contain_text("Water age")
    page.get_by_role("slider").press("Home")
    expect(page.locator(".panel")).to_contain_text("so pressure is shown")
    expect(scale).to_have_attribute("aria-label", pressure_steps)
    expect(page.get_by_role("button", name="Pressure", exact=True)).to_have_attribute("aria-pressed", "true")


def test_a_main_that_the_model_finds_shut_is_named_on_both_maps(page, api):
    summary = {**api.get("/network"), "shut_pipe": "second", "warning_codes": ["shut_pipe", "leak_stopped"]}
    page.route("**/api/v1/network", lambda route: route.fulfill(json=summary))
    for name in ("leaks", "network"):
        go_to(page, name)
        expect(page.locator(".panel")).to_contain_text("a main is shut, at or near second.")
        expect(page.locator(".panel")).to_contain_text("a leak has stopped.")


def test_the_worst_values_are_the_darkest(page):
    shades = page.evaluate(
        """async () => {
          const { scaleOf } = await import("/static/js/map/quantities.js");
          const ranking = Array.from({ length: 50 }, (_, index) => ({ value: 20 + index }));
          return scaleOf({ unit: { factor: 1 }, isLowWorst: true }, ranking);
        }"""
    )
    assert shades["steps"] == [30, 40, 50, 60]
    brightness = [sum(bytes.fromhex(colour[1:])) for colour in shades["colours"]]
    assert brightness == sorted(set(brightness))


def test_what_if_is_asked_by_choosing_a_pipe_or_a_node(page):
    page.mouse.click(*centre_of(page))
    press(page, "What if it were shut?")
    answer = page.locator(".what-if")
    expect(answer).to_contain_text("Customer nodes cut off: 1.")
    expect(page.locator(".map-legend")).to_contain_text("would be cut off")
    press(answer, "far")
    expect(chosen(page)).to_have_text("far")
    press(answer, "Undo: second is shut.")
    expect(answer).to_have_count(0)
    page.fill("[name=draw]", "25")
    press(page, "What if?")
    expect(answer).to_contain_text(
        re.compile(r"25\.0 L/s is drawn at far.*short of pressure.*line would need a setpoint")
    )
    press(page, "Fire flow")
    expect(answer).to_contain_text(re.compile(r"Fire flow at farNow[\d.]+ L/s"))
    assert_whole(page)
    press(answer, "Clear")
    expect(answer).to_have_count(0)
    expect(page.locator(".map canvas")).to_be_focused()


@needs_axe
def test_a_chosen_pipe_and_an_answer_have_no_accessibility_fault(page):
    page.mouse.click(*centre_of(page))
    press(page, "What if it were shut?")
    expect(page.locator(".what-if table")).to_be_visible()
    assert accessibility_faults(page) == []
    go_to(page, "overview")  # in shadow mode, with its link down
    expect(page.locator(".readiness")).to_contain_text("Not yet")
    assert accessibility_faults(page) == []


def test_names_stay_text_no_coordinates_give_a_table_and_a_lost_service_is_obvious(visit, tmp_path):
    name = "<img/src=x>"
    config = CONFIG.replace("zones.line", f'zones."{name}"').replace('{ far = "far" }', f'{{ "{name}" = "far" }}')
    with served(line_station(tmp_path, UNPLACED.replace("middle", name), config)) as station:
        station.wait_for("/leaks", lambda body: True)
        page = visit(station.url)
        expect(page.locator("[data-zone] h2")).to_have_text(name)
        for other in ("calibration", "leaks", "network"):
            go_to(page, other)
            expect(page.locator("main")).to_contain_text(name if other == "calibration" else "no coordinates")
            assert page.locator("img[src=x]").count() == 0
        press(page, name)
        expect(chosen(page)).to_have_text(name)
        assert (page.locator("img[src=x]").count(), page.problems) == (0, [])
    expect(page.locator("#banner")).to_contain_text("No connection to Farpoint")
    page.close()
    page.problems.clear()


def test_a_station_with_no_zone_has_every_page_in_its_sensors_units(visit, tmp_path):
    tags, model = CONFIG.split("[zones.line]")[0], "[model]" + CONFIG.split("[model]")[1]
    config = line_station(
        tmp_path, UNPLACED + PLACES, tags.replace('far = { unit = "m" }', 'far = { unit = "MPa" }') + model
    )
    with served(config) as station:
        station.wait_for("/leaks", lambda body: True)
        page = visit(station.url)
        expect(page.locator("main")).to_contain_text("does not control the pressure of any zone")
        expect(page.locator("#summary")).to_contain_text(re.compile(r"Lowest 0\.\d{3} MPa"))
        for name in ("network", "leaks", "calibration", "quality", "alarms", "log"):
            go_to(page, name)
            expect(page.locator("main .card:visible").first).not_to_contain_text("Loading")
            assert_whole(page)
        page.close()
