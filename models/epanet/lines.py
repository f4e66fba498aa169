"""A network file as lines of words, each of which can be changed without touching the rest."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from unicodedata import normalize

LONGEST_ID = 31  # bytes

_WIDE_SPACES = "\u3000\u00a0"
_WORD = re.compile(r'"[^"]*"|\S+')
_ENGINE_WORD = re.compile(r'"[^"]*"|[^ \t]+')  # to the engine, a wide space is a letter
_LINE_END = re.compile(r"\r\n|\r|\n")
_FILLERS = re.compile("[\0\x1a\ufeff]")  # a byte-order mark makes the engine skip the first section without a word


class Section(StrEnum):
    NONE = ""  # before the first heading, and under one that is not known
    TITLE = "TITLE"
    JUNCTIONS = "JUNCTIONS"
    RESERVOIRS = "RESERVOIRS"
    TANKS = "TANKS"
    PIPES = "PIPES"
    PUMPS = "PUMPS"
    VALVES = "VALVES"
    CONTROLS = "CONTROLS"
    RULES = "RULES"
    DEMANDS = "DEMANDS"
    SOURCES = "SOURCES"
    EMITTERS = "EMITTERS"
    LEAKAGE = "LEAKAGE"
    PATTERNS = "PATTERNS"
    CURVES = "CURVES"
    QUALITY = "QUALITY"
    STATUS = "STATUS"
    ROUGHNESS = "ROUGHNESS"
    ENERGY = "ENERGY"
    REACTIONS = "REACTIONS"
    MIXING = "MIXING"
    REPORT = "REPORT"
    TIMES = "TIMES"
    OPTIONS = "OPTIONS"
    COORDINATES = "COORDINATES"
    VERTICES = "VERTICES"
    LABELS = "LABELS"
    BACKDROP = "BACKDROP"
    TAGS = "TAGS"
    END = "END"


NODE_SECTIONS = (Section.JUNCTIONS, Section.RESERVOIRS, Section.TANKS)
LINK_SECTIONS = (Section.PIPES, Section.PUMPS, Section.VALVES)
DEFINING_SECTIONS = (*NODE_SECTIONS, *LINK_SECTIONS, Section.PATTERNS, Section.CURVES)
_BY_HEADING = {f"[{section}]": section for section in Section if section}


@dataclass(slots=True)
class Line:
    number: int
    section: Section
    text: str
    words: list[str]  # without quotes or the comment; none in a heading
    is_heading: bool = False

    def put(self, place: int, word: str) -> None:
        """Replace a word, or add one after the last."""
        first = last = 0
        for old in self.words[: place + 1]:
            first = self.text.index(old, last)
            last = first + len(old)
        if place >= len(self.words):
            first = last = last + self.text.startswith('"', last)
        self.text = f"{self.text[:first]}{' ' * (first == last)}{word}{self.text[last:]}"
        self.words[place : place + 1] = [word]


def split(text: str) -> list[Line]:
    texts = _LINE_END.split(_FILLERS.sub("", text))
    lines = list(_lines(texts if texts[-1] else texts[:-1]))
    if any(space in text for space in _WIDE_SPACES):
        _keep_spaced_ids(lines)
    return lines


def join(lines: Iterable[Line]) -> str:
    return "".join(f"{line.text}\n" for line in lines)


def engine_words(data: str) -> list[str]:
    return _words(_ENGINE_WORD, data)


def quoted(word: str) -> str:
    return f'"{word}"' if " " in word or "\t" in word else word


def _lines(texts: list[str]) -> Iterator[Line]:
    section = Section.NONE
    for number, text in enumerate(texts, 1):
        data = text.partition(";")[0]
        words = _words(_WORD, data) if '"' in data else data.split()
        if words and words[0][0] in "[［" and section is not Section.END:
            heading = "".join(normalize("NFKC", data).upper().partition("]")[:2]).replace(" ", "").strip()
            if heading in _BY_HEADING or section is not Section.TITLE or len(words) == 1:  # a title may say "[Draft] A"
                section = _BY_HEADING.get(heading, Section.NONE)
                yield Line(number, section, text, [], is_heading=True)
                continue
        yield Line(number, section, text, words)


def _words(pattern: re.Pattern[str], data: str) -> list[str]:
    return [bare for word in pattern.findall(data) if (bare := word[1:-1] if word[0] == word[-1] == '"' else word)]


def _keep_spaced_ids(lines: list[Line]) -> None:
    """A wide space parts words, unless the file makes sense to the engine with it inside an id or a tag."""
    whole = {line.number: engine_words(line.text.partition(";")[0]) for line in lines if line.words}
    nodes = {whole[line.number][0] for line in lines if line.words and line.section in NODE_SECTIONS}
    ids: set[str] = set()
    for line in lines:
        words = whole.get(line.number, [])
        is_link = line.section in LINK_SECTIONS and len(words) > 3 and nodes.issuperset(words[1:3])
        if is_link or (line.section is Section.TAGS and len(words) == 3 and words[0].isascii()):
            ids.update(word for word in words[:3] if word == word.strip())
    for line in lines:
        if line.words and not ids.isdisjoint(words := whole[line.number]):
            line.words = [part for word in words for part in ([word] if word in ids or " " in word else word.split())]
