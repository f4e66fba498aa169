"""The Leaks page in a real Chromium, on the real service started on a database that holds two bursts' samples."""

import re
from contextlib import closing

import pytest
from playwright.sync_api import expect

from service.clock import FastClock
from service.config.http import Role
from tests.support import leaking_town
from tests.support.browser import (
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
from tests.support.leaking_town import DAY, Hole, Watched, town_file
from tests.support.served import TOKENS, served

pytestmark = [needs_chromium, pytest.mark.slow]
HOLES = [Hole("p5-5a", 0.007, 1.4 * DAY), Hole("p1-2a", 0.012, 2.1 * DAY)]


def coordinates():
    places = {f"n{row}-{column}": (column, -row) for row in range(9) for column in range(9)}
    places |= {f"h{number}": (6 - number, 2) for number in range(6)}
    places |= {"works": (-3, 0), "valve-in": (-2, 0), "valve-out": (-1, 0), "lift": (7, 1), "tower": (7, 2)}
    return "[COORDINATES]\n" + "".join(f"{node} {x} {y}\n" for node, (x, y) in places.items())


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(leaking_town, "town_file", lambda *given: town_file(*given) + coordinates())
        with closing(Watched(tmp_path_factory.mktemp("town"), HOLES)) as watched:
            watched.run_until(2.6)
    with served(
        watched.config.model_copy(update={"cycle": 2.0}), clock=FastClock(speed=1, start=watched.now)
    ) as running:
        running.wait_for("/leaks", lambda body: len(body["items"]) >= 2)
        yield running


def test_a_leak_has_its_size_its_search_area_its_flow_and_the_night_flows(visit, api):
    page = visit(api.url, "/#leaks")
    first = api.get("/leaks/1")
    press(page, "Burst #1")
    item = page.locator("[data-leak='1']")
    expect(item).to_contain_text(re.compile(rf"Flow0\.00[5-8]\d m³/s.*Near{first['pipe']}.*of main, \d+% likely"))
    expect(page.get_by_role("img", name=re.compile(r"^Flow of Burst #1 "))).to_be_visible()
    expect(page.get_by_role("group", name="Where to listen first")).to_contain_text(first["area"]["pipes"][0]["pipe"])
    expect(page.locator(".map-legend")).to_contain_text("search area")
    expect(page.locator(".figure", has_text="last night")).to_have_count(len(api.get("/night-flows")["items"]))
    assert_whole(page)
    assert controls_that_tab_misses(page) == []
    press(item, first["pipe"])
    press(page, "What if it were shut?")
    expect(page.locator(".what-if")).to_contain_text("short of pressure")


def test_a_leak_is_named_on_its_zones_card_and_marked_on_its_trends(visit, api):
    page = visit(api.url)
    card = page.locator("[data-zone=town]")
    expect(card).to_contain_text(re.compile(rf"Burst #1 \(.+\): about .+ near {api.get('/leaks/1')['pipe']}"))
    expect(page.get_by_role("group", name="Marked on the trends")).to_contain_text(re.compile("◆ A burst"))
    card.get_by_role("link", name="See the Leaks page").first.press("Enter")
    expect(page.locator("[data-leak='1']")).to_be_visible()


@needs_axe
def test_it_fits_a_phone_in_japanese_with_no_accessibility_fault(visit, api):
    page = visit(api.url, "/#leaks", size=PHONE, language="ja")
    expect(page.locator("main")).to_contain_text("突発漏水 #1")
    assert_whole(page)
    assert accessibility_faults(page) == []
    go_to(page, "alarms")
    expect(page.locator("main")).to_contain_text("の突発漏水（#1）が起きています")
    assert accessibility_faults(page) == []


def test_an_operator_marks_leaks_found_repaired_and_false(visit, api):
    page = sign_in(visit(api.url, "/#leaks"), TOKENS[Role.OPERATOR])
    press(page, "Burst #1")
    press(page, "Found")
    page.fill("dialog [name=pipe]", "no such pipe")
    press(page, "Confirm")
    expect(page.locator("dialog")).to_contain_text("no such pipe")
    assert "422" in page.problems.pop()
    confirm(page, pipe="p5-5a")
    expect(page.locator("[data-leak='1']")).to_contain_text(re.compile("found.*Pipep5-5a.*Marked byoperator"))
    press(page, "Repaired")
    confirm(page)
    expect(page.locator("[data-leak='1'] .badge")).to_have_text("repaired")
    second = api.get("/leaks")["items"][0]["id"]
    page.locator(f"[data-leak='{second}'] button").first.press("Enter")
    press(page, "False report")
    confirm(page)
    expect(page.locator(f"[data-leak='{second}'] .badge")).to_have_text("false report")
    assert [api.get(f"/leaks/{number}")["state"] for number in (1, second)] == ["repaired", "false"]
