"""`farpoint replay` with `[pumping]`, on the record of a town that its PLC's triggers ran."""

import csv
import json
from contextlib import closing
from datetime import UTC, datetime

import pytest

from tests.support.browser import PHONE, accessibility_faults, chromium, needs_axe, needs_chromium, visits
from tests.support.pumping.campaign import Case, judge
from tests.support.pumping.stations import tower_station
from tests.support.pumping.town import DAY, HOUR, Town

_FACTORS = {"inflow": 1000, "power": 1e-3}  # from SI to the tags' units


def record(days, step=300, every=1):
    """Returns the export's text, the true cost of its pumping, and the true wear of each pump."""
    with closing(Town(tower_station(), seed=0)) as town:
        rows, cost = [], 0.0
        for _ in range(round(days * DAY / step)):
            price = 24 if 8 * HOUR <= town.time % DAY < 22 * HOUR else 10
            town.step(step)
            cost += price * town.power / 1000 * step / HOUR
            values = {tag: round(value * _FACTORS.get(tag, 1), 3) for tag, value in town.tags().items()}
            rows.append({"time": datetime.fromtimestamp(town.time, UTC).isoformat(), **values, "remote": 1})
        lines = [rows[0].keys(), *(row.values() for row in rows[::every])]
        return "".join(",".join(map(str, line)) + "\n" for line in lines), cost, town.wear


def test_each_row_on_standard_input_is_answered_with_a_command_for_each_pump(farpoint, tmp_path):
    text, *_ = record(days=0.1)
    rows = list(
        csv.DictReader(farpoint("replay", tower_station().write(tmp_path), "-", stdin=text).stdout.splitlines())
    )
    assert list(rows[0]) == ["time", "mode", "findings", "command_east", "command_west", "alarms"]
    assert len(rows) == text.count("\n") - 1
    assert {row["mode"] for row in rows} == {"auto"}
    assert {row[f"command_{pump}"] for row in rows for pump in ("east", "west")} == {"0", "1"}


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 3])
def test_the_comparison_agrees_with_the_town_that_was_really_scheduled(farpoint, tmp_path, every):
    text, cost, wear = record(days=3, every=every)
    (tmp_path / "history.csv").write_text(text)
    summary = json.loads(farpoint("replay", tower_station().write(tmp_path), "history.csv", "--json").stdout)
    comparison = summary["pumping"]["comparison"]
    assert comparison["recorded"]["cost"] == pytest.approx(cost, rel=0.03)
    assert comparison["share_saved"] == pytest.approx(
        judge(Case(tower_station(), days=3, watched=0)).share_saved, abs=0.03
    )
    assert comparison["planned"]["minutes_under_reserve"] == 0
    assert max(comparison["planned"]["most_starts_in_a_day"].values()) <= 4
    # The town's pumps draw 1 / (1 - wear) times the curve's energy. Its rougher mains add up to 2% more.
    east = comparison["pumps"][0]
    assert east["kwh_m3"] / east["curve_kwh_m3"] == pytest.approx(1 / (1 - wear["east"]), abs=0.03)
    assert summary["alarms"] == []


@pytest.mark.slow
@needs_chromium
@needs_axe
def test_the_report_shows_both_costs_and_each_pump_in_both_languages(farpoint, tmp_path):
    (tmp_path / "history.csv").write_text(record(days=1.5)[0])
    result = farpoint(
        "replay", tower_station().write(tmp_path), "history.csv", "--report", "r.html", "--out", "rows.csv"
    )
    assert "the plan would have cost" in result.stdout
    with chromium() as browser, visits(browser) as visit:
        page = visit(tmp_path.as_uri(), "/r.html", PHONE)
        english = page.locator("article[lang=en]").text_content()
        for words in (
            "What pump scheduling would have done",
            "The plan would have cost",
            "By its curve",
            "This record is short",
        ):
            assert words in english
        assert "計画による送水費用" in page.locator("article[lang=ja]").text_content()
        assert accessibility_faults(page) == []
