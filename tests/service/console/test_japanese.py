"""Everything that the console can say has its Japanese: its own texts, and every code that the service can send."""

import json
import re
from pathlib import Path

import pytest

from service.alarms.catalogue import CATALOGUE
from service.api.pages import CONSOLE
from tests.support import codes

CODE_FILES = ("terms", "alarms", "events", "refusals")
FILTERS = {"term", "duration", "percent", "pressure", "whole", "digits"}  # of js/messages.js
ALWAYS_GIVEN = {"subject"}


def japanese(name):
    return json.loads((CONSOLE / "japanese" / f"{name}.json").read_text("utf-8"))


def placeholders(text):
    return set(re.findall(r"\{(\w+)", text))


def is_japanese(text):
    return bool(re.search("[ぁ-んァ-ン一-龠]", text))


def scripts():
    return [path.read_text("utf-8") for path in (CONSOLE / "js").rglob("*.js")]


def keys_in(script):
    return set(re.findall(r'^ +"?([\w-]+)"?: ', (CONSOLE / "js" / script).read_text("utf-8"), re.MULTILINE))


def test_every_text_has_its_japanese_and_none_is_left_over():
    used = {text for script in scripts() for text in re.findall(r'\bt\(\s*"(.+?)"[,)]', script)}
    names = [path.stem for path in (CONSOLE / "japanese").iterdir() if path.stem not in CODE_FILES]
    translated = {english: text for name in names for english, text in japanese(name).items()}
    assert used == translated.keys()
    for english, text in translated.items():
        assert placeholders(text) == placeholders(english), english


def test_every_text_is_written_out_where_it_is_used():
    """Or the test above could not see it."""
    assert [call for script in scripts() for call in re.findall(r'(?<!function )\bt\(\s*[^"\s].*', script)] == []


def test_every_alarm_says_all_that_the_english_does_and_something_without_its_parameters():
    alarms = japanese("alarms")
    assert alarms.keys() == CATALOGUE.keys()
    for code, definition in CATALOGUE.items():
        sentences = alarms[code]["happened"]
        # The English has a sensor's symptom in words, and the Japanese makes it from the code beside it.
        said = {"symptom" if name == "trouble" else name for name in placeholders(" ".join(sentences))}
        assert said >= placeholders(definition.happened), code
        assert placeholders(sentences[-1]) <= ALWAYS_GIVEN, code
        assert all(map(is_japanese, [*sentences, alarms[code]["action"]])), code


def test_every_kind_of_event_has_a_name_and_a_sentence_that_needs_no_parameter():
    released = Path(__file__).parents[2].joinpath("interface", "released.txt").read_text()
    kinds = codes.event_kinds()
    assert kinds >= set(re.findall(r"^event (\w+)$", released, re.MULTILINE)), "the search has lost its way"
    events, terms = japanese("events"), japanese("terms")
    assert kinds - terms.keys() == set()
    assert kinds - events.keys() - CATALOGUE.keys() == set()  # a finding is worded as its alarm is
    assert events.keys() - kinds == set()
    for kind in kinds & events.keys():
        assert placeholders(events[kind][-1]) <= ALWAYS_GIVEN | {"alarm"}, kind


def test_every_refusal_has_a_sentence():
    refusals, found = japanese("refusals"), codes.refusals()
    assert found >= {"token_required", "invalid_request", "shelving_too_long"}, "the search has lost its way"
    assert found ^ refusals.keys() == set()
    for code, sentences in refusals.items():
        assert all(map(is_japanese, sentences)), code
        assert placeholders(sentences[-1]) <= {"message"}, code


def test_every_word_that_comes_as_a_code_has_its_japanese():
    assert codes.terms() - japanese("terms").keys() == set()


@pytest.mark.parametrize(("script", "enumeration"), codes.WORDED_IN_SCRIPTS)
def test_a_page_that_words_codes_itself_knows_them_all(script, enumeration):
    assert {member.value for member in enumeration} - keys_in(script) == set()


def test_the_map_knows_every_warning_of_the_model():
    assert codes.model_warnings() >= {"solver", "shut_pipe"}, "the search has lost its way"
    assert codes.model_warnings() - keys_in("map/model-notices.js") == set()


def test_every_filter_is_one_that_the_console_has():
    text = " ".join(json.dumps(japanese(name)) for name in CODE_FILES)
    assert set(re.findall(r"\{\w+:(\w+)\}", text)) <= FILTERS
