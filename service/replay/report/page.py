"""Puts the report's sections together, once for each language."""

import os
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from service.control.zones.alarm_conditions import flow_unit, pressure_unit
from service.files.writing import write_text
from service.replay.report.alarm_section import alarm_section
from service.replay.report.charts import time_axis
from service.replay.report.data_section import data_section
from service.replay.report.model_section import ModelSection
from service.replay.report.pumping_section import pumping_headline, pumping_section
from service.replay.report.record import ReportRecord
from service.replay.report.words import LANGUAGES, Words
from service.replay.report.zone_charts import ReportedZone
from service.replay.report.zone_section import zone_headline, zone_section
from service.report import network_map
from service.report.markup import Content, Markup, joined, page, tag

_STYLE = Path(__file__).with_name("report.css")
_LOCALE_VARIABLES = ("LC_ALL", "LC_MESSAGES", "LANG")  # in order of precedence


def write_report(path: Path, record: ReportRecord, summary: dict[str, Any], inputs: Sequence[Path]) -> None:
    """`summary` is what `replay --json` prints. `inputs` are the files that were read."""
    zones = [_reported_zone(record, each) for each in summary["zones"]]
    model = ModelSection(record.config, record.model) if record.model else None
    first = _first_language()
    all_words = {language: Words(language, record.config.zone_info) for language in LANGUAGES}
    articles = [
        tag("article", _content(words, record, summary, zones, model), _footer(words, inputs), lang=language)
        for language, words in all_words.items()
    ]
    buttons = tag("header", [_language_button(language, first) for language in LANGUAGES])
    styles = [_STYLE, network_map.STYLE]
    write_text(path, page(_title(all_words[first], summary), first, styles, [buttons, tag("main", articles)]))


def _first_language() -> str:
    """The page opens in the language of whoever made it."""
    locale = next((value for name in _LOCALE_VARIABLES if (value := os.environ.get(name))), "")
    return "ja" if locale.startswith("ja") else "en"


def _language_button(language: str, first: str) -> Markup:
    radio = Markup(f'<input type="radio" name="language" id="{language}"{" checked" * (language == first)}>')
    return joined([radio, tag("label", LANGUAGES[language], lang=language, **{"for": language})])


def _reported_zone(record: ReportRecord, summary: dict[str, Any]) -> ReportedZone:
    name = summary["name"]
    return ReportedZone(
        name=name,
        config=record.config.zones[name],
        record=record.zones[name],
        summary=summary,
        pressure_unit=pressure_unit(record.config, name),
        flow_unit=flow_unit(record.config, name),
    )


def _title(words: Words, summary: dict[str, Any]) -> str:
    if summary["zones"]:
        return words.say("What pressure control would have done")
    if summary["pumping"]:
        return words.say("What pump scheduling would have done")
    return words.say("What the network model found")


def _content(
    words: Words, record: ReportRecord, summary: dict[str, Any], zones: list[ReportedZone], model: ModelSection | None
) -> list[Content]:
    times = time_axis(words, record.start, record.end)
    pumping = summary["pumping"]
    introduction = words.say(
        "Farpoint was run over this station's own records from {start} to {end}, seeing at each moment only what "
        "had been measured by then. Nothing was changed in the network.",
        start=words.day(record.start, has_year=True),
        end=words.day(record.end, has_year=True),
    )
    return [
        tag("h1", _title(words, summary)),
        tag("p", introduction),
        tag("h2", words.say("In short")),
        [zone_headline(words, zone) for zone in zones],
        pumping_headline(words, pumping["comparison"]) if pumping else None,
        model.headline(words) if model else None,
        data_section(words, record),
        [zone_section(words, zone, times) for zone in zones],
        pumping_section(words, pumping["comparison"]) if pumping else None,
        model.sections(words, times, summary["model"]["warnings"]) if model else None,
        alarm_section(words, summary["alarms"], record.start, record.end),
    ]


def _footer(words: Words, inputs: Sequence[Path]) -> Markup:
    # A file's name need not be valid Unicode.
    names = [path.name.encode(errors="replace").decode() for path in inputs]
    return tag(
        "footer",
        words.say("Made by Farpoint {version} from {files}.", version=version("farpoint"), files=", ".join(names)),
    )
