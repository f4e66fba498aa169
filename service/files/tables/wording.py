"""Words in headings and titles that bear on a value: units, statistics, and whatever else changes its meaning."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from service.files.tables.cells import Column, without_server
from service.units import Dimension, Unit, find_unit, refuse_absolute

_MEASURED = (Dimension.HEAD, Dimension.FLOW, Dimension.CONCENTRATION, Dimension.TEMPERATURE)


def _words(latin: str, other: str) -> re.Pattern[str]:
    """Unlike \\b, this also finds a word beside an underscore or a kanji, and after a small letter as in "FlowMax"."""
    return re.compile(rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{latin})(?![a-z])(?!(?<=[A-Z])[A-Z])|{other}")


MEAN = _words(r"(?:avg|average|mean)\.?(?: of)?", "平均値?")
EXTREME = _words(r"(?<!/)(?:min|max)imum|max|(?<![/\d])(?<!\d )min|std\.? ?dev|stdev", "最[大小高低]値?")
# No reader applies these. A factor of 1 and an offset of 0 change nothing.
_QUALIFIER = _words(
    r"abs|absolute|baro(?:metric)?|differential|cumulative|accumulated|totali[sz]e[dr]|total(?=\W*$)|raw(?!.?water)"
    r"|unscaled|uncalibrated|simulated|forecast|imperial|tenths|hundredths|thousands|missing.?\w*(?=\W+9{3})"
    r"|(?:scal(?:e|ed|ing)(?!.factor)|multipli\w+|divided|factor|gain)(?!\W*1(?:\.0+)?(?![\d.]))"
    r"|(?<!utc.)(?<!gmt.)offset(?!\W*0(?:\.0+)?(?![\d.]))",
    r"絶対|差圧|千(?=m)|積算|累計|予測|倍率|乗率|[ァ-ヶー]*(?:パスカル|メートル|リットル)|欠測値(?=\W+9{3})"
    r"|(?<![A-Za-z\d])[×xX*] ?(?:10+|0\.0*1)(?!\d)|(?<![\d/])1/10+(?![\d/])|(?<=[a-z])[/x*]10+\b",
)
_UNREAD_UNIT = re.compile(
    r"(?:in|mm)hg|atm|torr|m[av]|volts?|counts|pulses|%|percent|i?gp[hd]|i(?:gpm|mgd)|m3|[km]l|gal(?:lons?)?"
    r"|(?:[kmh]?pa|m?bar|psi)[ad](?<!pad)(?<!bard)|dm|dbar|ls|tcmd|cumecs?"
    r"|(?:m3|[km]?l|gal\w*)/\S+|\S+/(?:s|sec|second|min|minute|h|hr|hour|d|day|c?m2|in2)",
    re.IGNORECASE,
)
_TOKEN = re.compile(r"[A-Za-z0-9%°μ^/.]*[A-Za-z0-9%](?:/[秒分時日])?")
_WORD_START = re.compile(
    r"(?<=[a-z])(?=[A-Z]\w\w)|(?i:(?<=flow)|(?<=pressure)|(?<=level))(?=\w{3})|(?<=[/.])(?=[A-Za-z])"
)
_BRACKETS = re.compile(r"[(\[【]([^()\[\]【】]*)[)\]】]")
_NOTE = re.compile(r"\w ?[:#=] ?\S")  # such as HOBO's "LGR S/N: 1000001"
_AFTER_A_NUMBER = re.compile(r"(?<![\w.])(?<![A-Za-z]-)[\d.]+ ?$")
_BEFORE_A_NUMBER = re.compile(r"\D{0,12}[:= ]\W*[\d.]+(?![-/:\d])")
_POWER_OF_TEN = re.compile(r"(?<![\w.-])(?:0\.0*1|1,?0+) ?[A-Za-z]+")  # as in "Pressure 0.1 bar"
_NEVER_UNITS_ALONE = ("in", "c", "f")  # after a name, these are more likely an inlet or one of several
# These may be units, or parts of a name: "Flow CMD", "PT101.PA", "Potters Bar", "Main 300 mm".
_MAY_BE_A_NAME = re.compile(
    r"(?i:(?<![a-z])(?:in|c|f|w|meters?|cmd|cms|hp))$|(?<![A-Za-z/\d])[A-Z]{1,2}$"
    r"|(?<![A-Za-z])(?![Pp]res|in )[A-Za-z]+ Bar$|(?<![\w.-])[\d.]+ (?:[cmk]?m|ft)$"
)


class UnitWord(NamedTuple):
    word: str  # as written
    unit: Unit | None  # None for one that is not converted
    is_sure: bool  # that it is meant as a unit, and is no part of a name
    follows_number: bool


@lru_cache(1024)
def unit_words(text: str) -> tuple[UnitWord, ...]:
    plain = re.sub(r" ?/ ?| per ", "/", unicodedata.normalize("NFKC", text))
    plain = re.sub(r"(?i)(pa|bar|psi) ?\(a\)", r"\1a", plain)  # bar(a) is an absolute pressure
    found = []
    for bracket in _BRACKETS.finditer(plain):
        if (unit := find_unit(bracket[1])) and unit.name != "1":
            found.append(UnitWord(bracket[1], unit, is_sure=True, follows_number=False))
            plain = plain.replace(bracket[0], " ")
    return (*found, *_bare_unit_words(plain))


def _bare_unit_words(text: str) -> Iterator[UnitWord]:
    position = 0
    while token := _TOKEN.search(text, position):
        before, word, position = text[: token.start()], token[0], token.end()
        second = _TOKEN.match(text, position + 1) if text[position : position + 1] in (" ", "_") else None
        # A unit may be two words, as "m3_h" and "ft H2O" are.
        if second and (joined := next(filter(find_unit, (word + second[0], f"{word}/{second[0]}")), None)):
            word, position = joined, second.end()
        endings = (word[start.start() :] for start in _WORD_START.finditer(word))  # as in "PressurePSI"
        word = next((each for each in (word, *endings) if _is_unit(each)), "")
        after = text[position:]
        is_in_a_code = re.match(r"[ _]?\d|-\w", after) or re.search(r"(?i)(?:hh:|dd[-/.]?)$", before)  # FT 101, hh:mm
        is_preposition = word.lower() == "in" and after.strip()
        if word and not (is_in_a_code and len(word) <= 2) and not is_preposition:
            is_sure = not _MAY_BE_A_NAME.search(text[:position])
            yield UnitWord(word, find_unit(word), is_sure, follows_number=bool(_AFTER_A_NUMBER.search(before)))


def _is_unit(word: str) -> bool:
    unit = find_unit(word)
    return unit.dimension is not Dimension.DURATION and unit.name != "1" if unit else bool(_UNREAD_UNIT.fullmatch(word))


def unit_in(heading: str, own: Unit) -> Unit:
    """The one unit of `own`'s kind that a heading is sure to state; or else `own`."""
    for each in unit_words(heading):
        refuse_absolute(each.word)
    stated = {each.unit for each in unit_words(heading) if each.is_sure and each.unit}
    fitting = [unit for unit in stated if unit.dimension is own.dimension]
    return fitting[0] if len(fitting) == 1 else own


def unheeded_in_heading(heading: str, used: Unit) -> Iterator[str]:
    """The words which suggest that the values are not plain readings in the unit that is used."""
    for word, unit, is_sure, _ in unit_words(heading):
        is_of_its_kind = unit is None or unit.dimension is used.dimension
        if _differs(unit, used) and (is_of_its_kind or (is_sure and len(word) > 2)):
            yield word
    plain = unicodedata.normalize("NFKC", without_server(heading))
    for bracket in _BRACKETS.findall(plain):  # which may hold a unit that is not known
        if find_unit(bracket):
            plain = plain.replace(bracket, "")
        elif (rest := _without_notes(bracket)) and not find_unit(rest) and len(rest) > 1 and not rest.isdecimal():
            yield rest
    yield from (match[0] for pattern in (_QUALIFIER, EXTREME) for match in pattern.finditer(plain))
    if any(each.follows_number for each in unit_words(heading)):
        yield from _POWER_OF_TEN.findall(plain)


def unheeded_units_in_title(title: str, used: Unit) -> Iterator[str]:
    """A unit after a number belongs to that number, as in "Elevation: 71 m", unless it is "in 0.1 bar"."""
    has_step = re.search(r"(?:\bin|units?\W?|単位\W?) ?[\d.]+ ?[a-z]", title, re.IGNORECASE)
    for word, unit, is_sure, follows_number in unit_words(title):
        is_of_its_kind = unit is None or unit.dimension is used.dimension
        is_meant = is_sure or re.search(rf"(?i)(?:\bin|units?|単位)\W*{re.escape(word)}", title)
        if is_of_its_kind and (has_step if follows_number else is_meant and _differs(unit, used)):
            yield word


def qualifiers_in_title(title: str) -> Iterator[str]:
    """A logger's "Max: 50.1" and a report's "Min/Max/Avg" do not say that the values are extremes."""
    plain = unicodedata.normalize("NFKC", title)
    yield from (match[0] for match in _QUALIFIER.finditer(plain))
    for match in () if MEAN.search(plain) else EXTREME.finditer(plain):
        if not _BEFORE_A_NUMBER.match(plain, match.end()):
            yield match[0]


def _differs(unit: Unit | None, used: Unit) -> bool:
    return unit is None or unit.name != used.name


def _without_notes(bracket: str) -> str:
    pieces = (MEAN.sub("", piece).strip() for piece in re.split("[,;]", bracket) if not _is_note(piece))
    return " ".join(filter(None, pieces))


def _is_note(piece: str) -> bool:
    return bool(_NOTE.search(piece)) and not any(each.is_sure for each in unit_words(piece))


def measured_unit(text: str) -> Unit | None:
    """A unit in which a station's instruments measure, and so no duration or plain number."""
    unit = find_unit(text)
    return unit if unit and unit.dimension in _MEASURED else None


def is_statistic(text: str) -> bool:
    """Whether a cell such as "Avg" or "Max (bar)" says only which statistic its column holds."""
    name = Column.of(0, text).name
    return bool(MEAN.fullmatch(name) or EXTREME.fullmatch(name))


def plainer(column: Column) -> Iterator[Column]:
    """The column; then without its notes and "Avg"; then with a unit such as that of "PT101 bar" set apart too."""
    is_bracketed = bool(column.unit) and column.unit == Column.of(0, column.heading).unit
    unit_apart = "" if is_bracketed or column.unit == "-" else column.unit
    if is_bracketed and EXTREME.search(column.unit):
        yield replace(column, name=column.heading, unit="")
        return
    yield replace(column, unit=_without_notes(column.unit)) if is_bracketed else column
    text = _BRACKETS.sub(_bracket_without_notes, unicodedata.normalize("NFKC", column.heading))
    short = Column.of(0, " ".join(MEAN.sub(" ", text).split()).strip(" ,_.:-/"))
    name, unit = short.name.strip(" ,_.:-/"), short.unit or unit_apart
    yield replace(column, name=name, unit=unit) if name else replace(column, name="value", unit=unit)
    for word, *_ in unit_words(name)[-1:]:
        rest = re.sub(rf"(?: in)?[ ,_/]*{re.escape(word).replace('/', '[/_]')}$", "", name)
        if measured_unit(word) and word.lower() not in _NEVER_UNITS_ALONE and rest not in ("", name):
            yield replace(column, name=rest, unit=unit or word)


def _bracket_without_notes(bracket: re.Match[str]) -> str:
    rest = _without_notes(bracket[1])
    return f"({rest})" if rest else " "
