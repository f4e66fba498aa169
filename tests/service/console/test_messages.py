"""Events, alarms and refusals as the console words them in Japanese."""

import pytest

from tests.support.browser import needs_chromium, visits
from tests.support.line_station import CONFIG, line_station
from tests.support.served import served

pytestmark = [needs_chromium, pytest.mark.slow]
EVENT = {"subject": "east", "message": "In English.", "actor": None, "before": None, "after": None, "parameters": {}}


@pytest.fixture(scope="module")
def worded(browser, tmp_path_factory):
    config = line_station(tmp_path_factory.mktemp("messages"), config=CONFIG.split("[model]")[0])
    with served(config) as api, visits(browser) as visit:
        page = visit(api.url, language="ja")
        call = "async ([name, argument]) => (await import('/static/js/messages.js'))[name](argument)"
        yield lambda name, argument: page.evaluate(call, [name, argument])


@pytest.mark.parametrize(
    ("event", "text"),
    [
        (
            {"kind": "mode_changed", "parameters": {"to": "fallback", "reason": "plc_stalled", "cause": None}},
            "east が退避モードになりました。PLC のハートビートが停止しています。",
        ),
        (
            {"kind": "end_sensor_failed", "parameters": {"part": "hill", "trouble": "frozen", "symptom": "English"}},
            "east の hill の水圧計が変化しなくなりました。",
        ),
        (
            {"kind": "alarm_cleared", "subject": "flow_step:a:b", "parameters": {"amount": "+12 L/s"}},
            "復帰しました: a:b の流量が +12 L/s 急変しました。",
        ),
        (
            {"kind": "alarm_raised", "subject": "tag_fault:link", "parameters": {"part": "{a}, $& and 3 more"}},
            "{a}, $& ほか 3 件 から正常な値が得られません。",
        ),
        ({"kind": "service_started"}, "Farpoint が起動しました。"),
        ({"kind": "of_a_later_release"}, "In English."),
    ],
)
def test_an_event_is_worded_from_its_parameters(worded, event, text):
    assert worded("eventWords", EVENT | event) == {"text": text, "original": None}


@pytest.mark.parametrize(
    ("event", "text"),
    [
        ({"kind": "alarm_raised", "subject": "low_pressure:east"}, "east の水圧が目標を大きく下回っています。"),
        ({"kind": "flow_step"}, "east の流量が急変しました。"),
        ({"kind": "target_changed", "before": "25.00 m", "after": "27.00 m"}, "east の目標を変更しました。"),
        ({"kind": "mode_changed", "before": "auto", "after": "shadow"}, "east が監視モードになりました。"),
    ],
)
def test_an_event_stored_without_parameters_says_less_and_keeps_its_english(worded, event, text):
    assert worded("eventWords", EVENT | event) == {"text": text, "original": "In English."}
