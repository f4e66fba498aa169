"""`farpoint replay --report`, on a zone that is one pipe, so that its figures can be worked out by hand."""

import ast
import json
import math
import random
import re
import subprocess
import sys
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import pytest

import service.replay.report
from service.replay.report.alarm_section import alarm_section
from service.replay.report.model_section import logger_state
from service.replay.report.words import Words
from service.results.hydraulics import SensorCondition
from tests.support.browser import (
    PANEL,
    PHONE,
    accessibility_faults,
    chromium,
    needs_axe,
    needs_chromium,
    visits,
)
from tests.support.line_station import CONFIG, MONDAY
from tests.support.small_networks import VALVE_LINE, far_pressure

NAME = "<script>&amp;{0}"
STEP = 5  # min
OUTLET = 55.0
LOWERED_OUTLET = 47.0
LOW_FALLBACK = 45  # m
LEAKAGE_PER_METRE = 0.0001  # m³/s
PLACES = "inlet 5 0\noutlet 10 0\nmiddle 20 0\n"


def demand_at(minute):
    """Of each of the two customers, in m³/s: least at midnight, and most at noon."""
    return 0.010 - 0.005 * math.cos(math.tau * minute / 1440)


def need_at(minute):
    """The outlet pressure that holds the far end at 25 m."""
    return OUTLET + 25 - far_pressure(OUTLET, demand_at(minute))


def write_history(folder, days):
    """At a fixed outlet. The end pressure is bad from 06:00 to 12:00 on the second day."""
    noise, lines = random.Random(1), ["time,flow,outlet,far"]
    for minute in range(0, round(days * 1440) + 1, STEP):
        end = far_pressure(OUTLET, demand_at(minute)) + noise.gauss(0, 0.03)
        time = datetime.fromtimestamp(MONDAY + 60 * minute, UTC).isoformat()
        flow = 2000 * demand_at(minute) * noise.gauss(1, 0.003)
        lines.append(f"{time},{flow:.3f},{OUTLET},{'Bad' if 1800 < minute < 2160 else f'{end:.3f}'}")
    (folder / "history.csv").write_text("\n".join(lines))


def write_station(folder, fallback=50):
    config = CONFIG.replace('"kPa"', '"m"').replace("zones.line", f'zones."{NAME}"').replace('"60 s"', '"5 min"')
    config = config.replace('fallback = "50 m"', f'fallback = "{fallback} m"')
    (folder / "station.toml").write_text(config.replace("[model]", '[model]\ninterval = "1 h"'))
    (folder / "network.inp").write_text(VALVE_LINE + PLACES)


def replay(folder, *options, **environment):
    """With matplotlib out of reach, as on a plain install."""
    program = "import sys; sys.modules['matplotlib'] = None; from service.cli.app import main; main()"
    arguments = ["replay", "station.toml", "history.csv", "--json", "--report", "report.html", *options]
    command = [sys.executable, "-c", program, *arguments]
    environment = {"PYTHONPATH": str(Path(service.__file__).parents[1]), "OPENBLAS_NUM_THREADS": "1", **environment}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def article(folder, language="en"):
    text = (folder / "report.html").read_text("utf-8")
    return ElementTree.fromstring(re.search(f'<article lang="{language}">.*?</article>', text, re.DOTALL)[0])


def text_of(element):
    return "".join(element.itertext())


def rows_of(element):
    return [[text_of(cell) for cell in row] for row in element.iter("tr")]


def numbers_in(cells):
    return [float(number.replace(",", "")) for number in re.findall(r"\d[\d,.]*", " ".join(cells))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_station(made := tmp_path_factory.mktemp("report"))
    write_history(made, days=3)
    (made / "summary.json").write_text(json.dumps(replay(made, "--model", "model")))
    return made


def test_it_gives_the_data_and_their_gap(folder):
    assert "865 rows over 3 days, from 1 Jun 2026 00:00 to 4 Jun 2026 00:00 (UTC)." in text_of(article(folder))
    assert ["far", "794", "71", "5 min", "91.7%", "", "6 h from 2 Jun"] in rows_of(article(folder))


def test_it_gives_the_pressures_as_they_were_and_as_they_would_have_been(folder):
    rows = {(row[0], row[1]): numbers_in(row[2:]) for row in rows_of(article(folder))}
    assert rows["Outlet", "As recorded"] == [OUTLET] * 3
    lowest, _, highest, share_low = rows["far", "As recorded"]
    assert (lowest, highest) == pytest.approx([far_pressure(OUTLET, demand_at(at)) for at in (720, 0)], abs=0.2)
    assert share_low == 0
    lowest, mean, _, share_low = rows["far", "With Farpoint"]
    assert lowest > 24
    assert mean == pytest.approx(25, abs=1)
    assert share_low == 0


def test_the_water_saved_is_the_summarys_and_follows_the_share_that_leaks(folder):
    saved = json.loads((folder / "summary.json").read_text())["zones"][0]["leakage_saved_m3_d"]
    rows = {row[0]: numbers_in(row[1:3]) for row in rows_of(article(folder))}
    assert rows["15% (assumed)"] == pytest.approx([saved, 365 * saved], rel=0.05)
    assert rows["30%"] == pytest.approx([2 * saved, 730 * saved], rel=0.05)
    assert "to the power 1.15" in text_of(article(folder))
    assert "assuming 15% leakage" in text_of(article(folder))
    assert "Leakage could not be measured: the record has fewer than ten nights." in text_of(article(folder))


@pytest.fixture(scope="module")
def lowered(tmp_path_factory):
    """Four weeks, with the outlet lowered half way, and leakage in proportion to the zone's mean pressure."""
    write_station(made := tmp_path_factory.mktemp("lowered"), LOW_FALLBACK)
    noise, lines = random.Random(1), ["time,flow,outlet,far"]
    for minute in range(0, 28 * 1440, 30):
        outlet = OUTLET if minute < 14 * 1440 else LOWERED_OUTLET
        use = 2 * demand_at(minute - 200) * noise.gauss(1, 0.02)
        flow = use
        for _ in range(5):
            end = far_pressure(outlet, flow / 2)
            flow = use + LEAKAGE_PER_METRE * (outlet + end) / 2
        time = datetime.fromtimestamp(MONDAY + 60 * minute, UTC).isoformat()
        lines.append(f"{time},{1000 * flow:.3f},{outlet},{end + noise.gauss(0, 0.03):.3f}")
    (made / "history.csv").write_text("\n".join(lines))
    (made / "summary.json").write_text(json.dumps(replay(made)))
    return made


def test_measured_leakage_replaces_the_assumption_and_its_interval_holds_the_true_saving(lowered):
    shed = json.loads((lowered / "summary.json").read_text())["zones"][0]["pressure_shed_m"]
    rows = {row[0]: numbers_in(row[1:]) for row in rows_of(article(lowered))}
    low, best, high = (rows[case][-1] for case in ("Low (95%)", "Best estimate", "High (95%)"))
    true_saving = LEAKAGE_PER_METRE * shed * 365 * 86400
    assert low <= true_saving <= high
    assert best == pytest.approx(true_saving, rel=0.15)
    text = text_of(article(lowered))
    assert f"{best:,.0f} m³ a year{low:,.0f} to {high:,.0f}, from measured leakage" in text
    assert "Measured from 28 nights" in text
    assert "assuming" not in text


def test_an_alarm_that_rose_every_day_does_not_crowd_out_one_that_rose_once():
    def episode(code, priority, day):
        raised, cleared = (datetime.fromtimestamp(MONDAY + 86400 * day + at, UTC).isoformat() for at in (0, 3600))
        times = {"raised_at": raised, "cleared_at": cleared}
        return {"code": code, "subject": "line", "priority": priority, "message": code, "parameters": {}, **times}

    episodes = [*(episode("low_pressure", "high", day) for day in range(30)), episode("flow_step", "low", 3)]
    section = alarm_section(Words("en", ZoneInfo("UTC")), episodes, MONDAY, MONDAY + 30 * 86400)
    listed = Counter(row[-1] for row in rows_of(ElementTree.fromstring(section))[1:])
    assert listed == {"low_pressure": 19, "flow_step": 1}


def test_the_suggested_limits_lie_just_outside_what_the_zone_needs(folder):
    suggested = {row[0]: numbers_in(row[2:3]) for row in rows_of(article(folder))}
    assert suggested["minimum"][0] == pytest.approx(need_at(0) - 2.25, abs=0.5)
    assert suggested["fallback"][0] == pytest.approx(need_at(720) + 2.25, abs=0.7)
    assert suggested["maximum"][0] == suggested["fallback"][0] + 10
    assert (suggested["max_rise"], suggested["max_fall"]) == ([5.0], [1.0])


def test_it_warns_of_a_fallback_that_is_under_the_peaks_need(folder, lowered):
    assert LOW_FALLBACK + 1 < need_at(720) < 50
    assert "fallback is under" not in text_of(article(folder))
    assert "fallback is under" in text_of(article(lowered))


def test_it_lists_the_alarm_in_both_languages_and_names_stay_text(folder):
    assert f"The pressure sensor at far in {NAME} gives no good value." in text_of(article(folder))
    assert f"{NAME} の far の水圧計が正常な値を返しません。" in text_of(article(folder, "ja"))
    page = (folder / "report.html").read_text("utf-8")
    assert re.findall(r"<script|https?:|\bsrc=|\bhref=|url\(|@import", page) == []


def test_a_long_list_of_names_in_an_alarm_ends_in_japanese_too():
    sentence = Words("ja", ZoneInfo("UTC")).alarm("sensor_suspect", "model", {"part": "n1, n2 and 3 more"}, "English")
    assert "n1, n2 ほか 3 件" in sentence


def test_with_the_model_it_has_the_fit_and_a_map(folder):
    english = article(folder)
    assert {"Leaks", "The model's fit"} <= {text_of(heading) for heading in english.iter("h2")}
    assert "No leak showed in the readings." in text_of(english)
    assert "fits the loggers poorly" not in text_of(english)
    (drawing,) = (each for each in english.iter("svg") if each.get("aria-label") == "Map of the network")
    assert sum(path.get("d").count("M") for path in drawing.iter("path") if path.get("class") == "pipe") == 4


def test_it_names_a_tag_with_no_sample_and_warns_of_a_model_that_does_not_fit(tmp_path):
    write_station(tmp_path)
    write_history(tmp_path, days=0.2)
    station = tmp_path / "station.toml"
    config = station.read_text().replace("[tags]", '[tags]\nspare = { unit = "m" }')
    config = config.replace('far = { unit = "m" }', 'far = { unit = "psi" }')
    station.write_text(config.replace('pressures = { far = "far" }', 'pressures = { far = "far", middle = "spare" }'))
    replay(tmp_path, "--model", "model")
    assert "These tags have no good sample: spare." in text_of(article(tmp_path))
    assert "The model fits the loggers poorly" in text_of(article(tmp_path))


def test_each_state_of_a_logger_has_words_of_its_own():
    words = Words("ja", ZoneInfo("UTC"))
    assert len({logger_state(words, state) for state in SensorCondition}) == len(SensorCondition)


def test_a_record_too_short_to_tell_anything_says_so_in_the_makers_language(tmp_path):
    write_station(tmp_path)
    write_history(tmp_path, days=0)
    replay(tmp_path, LANG="ja_JP.UTF-8")
    assert '<html lang="ja">' in (tmp_path / "report.html").read_text("utf-8")
    assert re.search("too few good samples|needs at least a whole day", text_of(article(tmp_path)))
    assert not re.search(r"\b(nan|inf)\b", (tmp_path / "report.html").read_text("utf-8"))


def test_it_never_overwrites_an_input(tmp_path, farpoint):
    write_station(tmp_path)
    write_history(tmp_path, days=0)
    refused = farpoint("replay", "station.toml", "history.csv", "--report", "history.csv", status=2)
    assert "overwrite" in refused.stderr


def test_every_text_has_its_japanese_and_none_is_left_over():
    home = Path(service.replay.report.__file__).parent
    nodes = (node for path in home.glob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    said = {
        node.args[0].value for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(".say")
    }
    japanese = json.loads((home / "japanese.json").read_text("utf-8"))
    assert said == japanese.keys()
    for english, text in japanese.items():
        assert set(re.findall(r"\{\w+\}", text)) == set(re.findall(r"\{\w+\}", english)), english


@needs_chromium
@needs_axe
@pytest.mark.slow
def test_in_a_browser_it_fits_switches_language_by_keyboard_and_is_accessible(folder):
    with chromium() as browser, visits(browser) as visit:
        for size in (PANEL, PHONE):
            page = visit((folder / "report.html").as_uri(), "", size)
            for title in ("What pressure control would have done", "末端圧制御の効果試算"):
                assert page.locator("h1:visible").all_inner_texts() == [title]
                assert page.evaluate("() => document.documentElement.scrollWidth") <= size[0]
                assert accessibility_faults(page) == []
                page.locator("input:checked").press("ArrowRight")
