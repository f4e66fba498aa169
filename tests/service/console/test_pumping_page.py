"""The Pumping page in a real Chromium, on the real service with a town behind an OPC UA server."""

import re

import pytest
from playwright.sync_api import expect

from service.config.http import Role
from service.config.load import load_config
from tests.support.browser import (
    PHONE,
    accessibility_faults,
    assert_whole,
    confirm,
    controls_that_tab_misses,
    needs_axe,
    needs_chromium,
    press,
    sign_in,
)
from tests.support.pumping.plc import TownPlc
from tests.support.pumping.stations import tower_station
from tests.support.served import TOKENS, served
from tests.support.waiting import wait_until

pytestmark = [needs_chromium, pytest.mark.slow]


@pytest.fixture(scope="module")
def plc():
    with TownPlc(tower_station(cycle=60), speed=120) as running:
        running.town.shares["tower"] = 0.4
        yield running


@pytest.fixture(scope="module")
def api(plc, tmp_path_factory):
    with served(load_config(plc.write_config(tmp_path_factory.mktemp("pumps"), mode="shadow")), clock=plc.clock) as up:
        up.wait_for("/pumping/plan", lambda plan: plan["items"])
        yield up


def test_the_page_shows_the_plan_and_an_operator_can_take_charge_of_the_pumps(visit, api, plc):
    page = visit(api.url)  # With no zone, the console opens on this page.
    east, west = (page.get_by_role("row").filter(has=page.locator(f"[data-pump={name}]")) for name in ("east", "west"))
    expect(east).to_contain_text("The PLC's own level triggers control this pump. Auto would")
    for title, legend in (("Price of a kWh", "Price"), ("Level of tower (m)", "Measured.*Planned.*Reserve.*Maximum")):
        expect(page.locator(".figure", has_text=title).locator(".chart-legend")).to_contain_text(re.compile(legend))
    expect(page.locator("main")).to_contain_text("The saving compares the cost with buying the same energy")
    assert_whole(page)
    assert controls_that_tab_misses(page) == []

    sign_in(page, TOKENS[Role.OPERATOR])
    press(page, "Auto")
    confirm(page)
    expect(west).to_contain_text(re.compile("plan (runs|does not need) it now|It has not yet"))
    press(east, "Take out of service")
    confirm(page)
    expect(east).to_contain_text("An operator has taken it out of service.")
    press(page, "Fire")
    confirm(page, hours=3)
    expect(west).to_contain_text("It fills the tanks for a fire.")
    wait_until(lambda: plc.town.speeds == {"east": 0, "west": 1})
    press(east, "Put back in service")
    confirm(page)
    assert api.get("/pumping")["pumps"][0]["is_in_service"]


@needs_axe
def test_the_page_is_whole_in_japanese_on_a_phone(visit, api):
    page = visit(api.url, "/#pumping", PHONE, "ja")
    expect(page.get_by_role("img", name="tower の水位 (m)", exact=True)).to_be_visible()
    expect(page.locator("main")).to_contain_text("水運用計画")
    assert_whole(page)
    assert accessibility_faults(page) == []
