"""The text of a network file, made fit for the engine."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

from models.epanet.file_checks import check_outline
from models.epanet.file_warnings import FileWarnings, note_version_differences
from models.epanet.lines import (
    DEFINING_SECTIONS,
    LINK_SECTIONS,
    NODE_SECTIONS,
    SAFE_WORD,
    Line,
    Section,
    heading_of,
    plain_spelling,
    split,
)
from models.epanet.older_syntax import upgrade

MOST_WORDS = 40  # the engine ignores the rest of a line, and says nothing
_MULTIPLIERS_PER_LINE = 24  # a day of hours, and well within that

# Nothing is computed from these, and [REPORT] can name a file to write.
_UNUSED = (Section.NONE, Section.TITLE, Section.LABELS, Section.BACKDROP, Section.REPORT, Section.END)
_FILE_OPTIONS = ("HYDR", "MAP", "VERI")
# The engine reads in one pass, so it must meet nodes before links, and both before anything else.
_READING_ORDER = dict.fromkeys(NODE_SECTIONS, -2) | dict.fromkeys(LINK_SECTIONS, -1)
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)", re.ASCII)


@dataclass(frozen=True)
class EngineText:
    text: str
    true_ids: dict[str, str] = field(default_factory=dict)  # by the alias that stands for an id the engine cannot hold
    warnings: tuple[str, ...] = ()

    def true_id(self, name: str) -> str:
        return self.true_ids.get(name, name)


def normalise(text: str) -> EngineText:
    """Plain ASCII, with no comments and nothing that makes the engine read or write another file."""
    lines, warnings = upgraded_lines(text)
    used = sorted(filter(_is_used, lines), key=lambda line: _READING_ORDER.get(line.section, 0))
    spellings, true_ids = _respell(used)
    texts, section = [], Section.NONE
    for line in used:
        if line.section is not section:
            section = line.section
            texts.append(f"[{section}]")
        words = [spellings.get(word, word) for word in line.words] if spellings else line.words
        texts += map(" ".join, in_short_lines(words)) if section is Section.PATTERNS else [" ".join(words)]
    return EngineText("\n".join(texts) + "\n", true_ids, warnings)


def upgraded_lines(text: str) -> tuple[list[Line], tuple[str, ...]]:
    """The file's lines in the words of EPANET 2.3, and what the user should know about them."""
    lines, warnings = split(text), FileWarnings()
    check_outline(lines)
    for line in lines:
        if line.is_heading and heading_of(line.text) != f"[{line.section}]":
            warnings.add(line, f"the section is read as [{line.section}], as EPANET 2.0 reads it")
    upgrade(lines, warnings)
    note_version_differences(lines, warnings)
    return lines, warnings.messages()


def in_short_lines(pattern: list[str]) -> Iterator[list[str]]:
    for start in range(1, max(len(pattern), 2), _MULTIPLIERS_PER_LINE):
        yield [pattern[0], *pattern[start : start + _MULTIPLIERS_PER_LINE]]


def defined_ids(lines: list[Line]) -> set[str]:
    return {line.words[0] for line in lines if line.words and line.section in DEFINING_SECTIONS}


def _is_used(line: Line) -> bool:
    if not line.words or line.section in _UNUSED or line.words[0].startswith("```"):
        return False
    return line.section is not Section.OPTIONS or not line.keyword(0).startswith(_FILE_OPTIONS)


def _respell(lines: list[Line]) -> tuple[dict[str, str], dict[str, str]]:
    """What the engine gets for each word that is not safe, and by each alias the word that it stands for."""
    taken = {word for line in lines for word in line.words}
    odd = sorted(word for word in taken if not SAFE_WORD.fullmatch(word))
    names = defined_ids(lines) | {line.words[-1] for line in lines if line.section is Section.TAGS} if odd else set()
    # In the order of the ids and after all ASCII letters, so that a range of ids keeps its members.
    aliases = (alias for number in count() if (alias := f"~{number:06}") not in taken)
    spellings, true_ids = {}, {}
    for word in odd:
        plain = plain_spelling(word)
        if word not in names and (plain != word or _NUMBER.fullmatch(word)):
            spellings[word] = plain if plain != word else repr(float(word))  # the latter had too many digits
            continue
        if plain != word and _NUMBER.fullmatch(plain):  # "１２" may be an id in one place and a length in another
            alias = next(alias for zeros in count(1) if (alias := f"{plain}e{'0' * zeros}") not in taken)
        else:
            alias = next(aliases)
        taken.add(alias)
        spellings[word], true_ids[alias] = alias, word
    return spellings, true_ids
