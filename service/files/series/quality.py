"""Quality columns: which headings they have, and which of their codes mean good."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from models.errors import InputError, name_some
from service.files.tables.cells import Column, folded
from service.files.tables.table import Table
from service.files.warnings import Warn
from service.units import find_unit


class Kind(Enum):
    """What a heading says of its codes."""

    QUALITY = auto()  # any maker's: the codes themselves must show whose
    OPC_DA = auto()
    DETAIL = auto()  # AVEVA Historian's, which is read only where there is no other
    STATUS_CODE = auto()  # as QUALITY, but 0 is sure to be good unless OPC DA's codes appear
    VALID = auto()  # true is good
    INVALID = auto()  # true is bad
    STATUS = auto()  # may be about something else altogether, so only what is plainly bad counts


_HEADINGS = {
    Kind.OPC_DA: r"opc ?quality",
    Kind.DETAIL: r"quality ?detail",
    Kind.STATUS_CODE: r"status ?code",
    Kind.QUALITY: r"(?:data ?)?quality(?: ?(?:code|flag|status))?|\bqual|qualität|qualité|calidad|品質",
    Kind.VALID: r"validity|\b(?:is ?)?(?:valid|good)|percent ?good|% ?good",
    Kind.INVALID: r"\b(?:is ?)?(?:questionable|invalid|bad|substituted)",
    Kind.STATUS: r"status|\b(?:flags?|qc|sts|qualifiers?)|^(?:state|error)|(?<=[ .])q|ステータス|フラグ|状態",
}
_PATTERNS = [
    (kind, re.compile(rf"(?P<owner>.*?)[ .:/-]*\(?(?:{words})\)?(?:[ .]?\d+)?")) for kind, words in _HEADINGS.items()
]
_OWNER_LAST = re.compile(r"(?:(?P<plain>quality)|status|flag|qc?)[ .:/(-]+(?P<owner>.+?)\)?")
_GOOD_WORDS = re.compile(
    r"(?:opc ?quality ?|ihopc|\d\w* ?[(:-] ?)?good.*|ok|valid|normal|gut|bon(?:ne)?|buen[oa]|正常|良好?|有効"
    r"|no (?:error|fault|failure)s?|異常(?:なし|無し?)"
)
_BAD_WORDS = re.compile(
    r".*(?:bad|uncertain|doubtful|questionable|invalid|suspect|stale|fail|fault\b|error|timeout|not ?connected).*"
    r"|err|no ?data|missing|schlecht|mauvaise?|mal[oa]|ng|.*(?:異常|欠測|不良|無効|故障).*"
)
# A status of one of these is that of the readings, and not of another tag.
_ANY_READING = re.compile(r"sensor|logger|device|channel|data|value|reading|record|sample|tag|point|comms?|通信|データ")
_OPC_WORDS = re.compile("good|bad|uncertain")
_TRUTHS = {"true": 1, "yes": 1, "false": 0, "no": 0}
_WHOLE_NUMBER = re.compile(r"([-+]?\d{1,12})(?:[.,]0*)?%?|0x([0-9a-f]{1,8})")
_FRACTION = re.compile(r"[-+]?\d*[.,]\d+")
_SEVERITY_BITS = 1 << 30  # from here on, a code of OPC UA or Ignition is uncertain or bad
_SUBCODE_BITS = 1 << 16  # from here on, a good code of OPC UA has a subcode
_DA_GOOD_BIT = 0x80  # OPC DA's good codes are 192 and up in the low byte; WinCC's begin at 128
_DA_GOOD = 192  # the usual one
# The codes of AVEVA Historian's own column, besides 0 for good.
_AVEVA_BAD = 1
_AVEVA_DOUBTFUL = 16
_AVEVA_INITIAL = 133  # a good value from before the period
_AVEVA_GOOD_DETAILS = (44, 150, 151)  # besides those that have OPC DA's good bit
_ALL_GOOD = 100  # per cent
_MOST_NAMED_CODES = 10  # in warnings
_MOST_CODES = 10_000  # that are remembered
_GOOD_LETTERS = ("g", "a", "v")  # good, approved, valid
_LIST_THEM = "list the good codes with --good-quality."
_SAY_WHICH = "Say which codes mean good with --good-quality, such as --good-quality 0 or --good-quality 1,OK."


class QualityHeading(NamedTuple):
    kind: Kind
    owner: str  # the folded name of the column that it is about; empty if it does not say


def quality_heading(column: Column) -> QualityHeading | None:
    if column.unit not in ("", "-", "%") and find_unit(column.unit):  # such as "Q in (m3/h)"
        return None
    for text in dict.fromkeys((folded(column.heading), column.key)):
        for kind, pattern in _PATTERNS:
            if match := pattern.fullmatch(text):
                return QualityHeading(kind, "" if _ANY_READING.fullmatch(match["owner"]) else match["owner"])
    match = _OWNER_LAST.fullmatch(folded(column.heading))
    if match is None or find_unit(match["owner"]):
        return None
    return QualityHeading(Kind.QUALITY if match["plain"] else Kind.STATUS, match["owner"])


def quality_by_content(table: Table, columns: Sequence[Column], warn: Warn) -> list[Column]:
    """Those that hold nothing but OPC's words for a quality, whatever their headings."""
    found = []
    for column in columns:
        words = {folded(cells[column.index]) for cells in table.preview} - {""}
        if all(map(_OPC_WORDS.match, words)) and any(word.startswith("good") for word in words):
            found.append(column)
        elif marks := _marks_of_failure(table, column):
            reason = f'it holds {name_some(marks)}. If that marks a failed reading, head the column "Status".'
            table.unheeded.note_other_column(column, reason)
    if found:
        warn(
            f"Columns of Good and Bad are read as qualities: {name_some(f'column {each.index + 1}' for each in found)}."
        )
    return found


def _marks_of_failure(table: Table, column: Column) -> list[str]:
    """For a column of words: those that say that something failed, and letters that stand among empty cells."""
    if any(cells[column.index].lstrip(" -+")[:1].isdigit() for cells in table.preview):
        return []
    written = {cells[column.index].strip() for cells in table.look_ahead()}
    marks = (word for word in written if _BAD_WORDS.fullmatch(folded(word)) or (_is_letter(word) and "" in written))
    return [f'"{word}"' for word in sorted(marks) if not _GOOD_WORDS.fullmatch(folded(word))]


def _is_letter(code: int | str) -> bool:
    return isinstance(code, str) and len(code) == 1 and ((code.isascii() and code.isalpha()) or code in "*?!#")


class QualityCodes(dict[str, bool]):
    """Whether a cell means good, for a table's quality columns of one kind. Uncertain is not good."""

    def __init__(self, table: Table, columns: Sequence[Column], kind: Kind, warn: Warn) -> None:
        self._table = table
        self._columns = columns
        self._kind = kind
        self._warn = warn
        given = table.options.good_quality
        self._given = {_meaning(folded(code)) for code in given.split(",")} if given else None
        self._written = ""  # the cell that is being judged, for a warning
        self._named: set[int | str] = set()

    def __missing__(self, cell: str) -> bool:
        code = _meaning(folded(cell))
        self._written = cell.strip()
        if code == "":
            is_good = True
        elif self._given is not None:
            is_good = code in self._given
        else:
            is_good = self._is_good_word(code) if isinstance(code, str) else self._is_good_number(code)
        if len(self) < _MOST_CODES:
            self[cell] = is_good
        return is_good

    @cached_property
    def _seen(self) -> Counter[int | str]:
        cells = Counter(row[column.index] for row in self._table.look_ahead() for column in self._columns)
        seen: Counter[int | str] = Counter()
        for cell, count in cells.items():
            seen[_meaning(folded(cell))] += count
        return seen

    @cached_property
    def _is_in_doubt(self) -> bool:
        """Whether these columns may be about something else, such as a pump's status or the water's quality."""
        has_fractions = any(isinstance(code, str) and _FRACTION.fullmatch(code) for code in self._seen)
        return self._kind is Kind.STATUS or (has_fractions and self._kind is not Kind.VALID)

    def _is_good_word(self, word: str) -> bool:
        if _GOOD_WORDS.fullmatch(word):
            return True
        if _BAD_WORDS.fullmatch(word):
            return False
        if self._is_in_doubt:
            return not self._is_mark(word) and self._pass_over(word)
        if word in _TRUTHS:
            return bool(_TRUTHS[word]) != (self._kind is Kind.INVALID)
        if self._kind is Kind.VALID and _FRACTION.fullmatch(word):
            return True  # good for a part of its period
        if any(isinstance(code, str) and _GOOD_WORDS.fullmatch(code) for code in self._seen):
            return False  # the table has its word for good, and this is not it
        raise self._unknown(word)

    def _is_good_number(self, code: int) -> bool:
        if self._kind is Kind.VALID:
            return code > 0
        if self._kind is Kind.INVALID:
            return code == 0
        if not 0 <= code < _SEVERITY_BITS:
            return False
        if self._kind in (Kind.OPC_DA, Kind.DETAIL):
            return bool(code & _DA_GOOD_BIT) or (self._kind is Kind.DETAIL and code in _AVEVA_GOOD_DETAILS)
        if self._is_in_doubt:
            return bool(code & _DA_GOOD_BIT) if _DA_GOOD in self._seen else self._pass_over(code)
        numbers = [each for each in self._seen if isinstance(each, int)] or [code]
        if any(map(_is_opc_da_good, numbers)):
            return bool(code & _DA_GOOD_BIT)
        if _ALL_GOOD in numbers:
            return code == _ALL_GOOD
        return self._is_good_where_zero_is(code, numbers)

    def _is_good_where_zero_is(self, code: int, numbers: list[int]) -> bool:
        """As in OPC UA and in AVEVA Historian's own column."""
        avevas = (0, _AVEVA_BAD, _AVEVA_DOUBTFUL, _AVEVA_INITIAL)
        is_like_them = all(each in avevas or not 0 <= each < _SUBCODE_BITS for each in numbers)
        has_only_0_and_1 = {0, _AVEVA_BAD}.issuperset(numbers)
        one_may_be_good = has_only_0_and_1 and self._seen[_AVEVA_BAD] > self._seen[0]
        if not is_like_them or one_may_be_good or _is_opc_da_good(code) or code == _ALL_GOOD:
            raise self._unknown(code)
        has_avevas_header = any(column.key == "tagname" for column in self._table.columns)
        is_sure = has_avevas_header or self._kind is Kind.STATUS_CODE or not has_only_0_and_1
        if code == 0 and not is_sure:
            self._warn(f'In "{self._columns[0].heading}", 0 is taken as good. If it is not, give --good-quality.')
        return code in (0, _AVEVA_INITIAL) or code >= _SUBCODE_BITS

    def _is_mark(self, word: str) -> bool:
        """Where sound readings have an empty or a good status, a letter marks a failure, as FactoryTalk's E does."""
        if not _is_letter(word) or word in _GOOD_LETTERS:
            return False
        words = (code for code in self._seen if isinstance(code, str))
        if is_mark := any(code in ("", "g") or _GOOD_WORDS.fullmatch(code) for code in words):
            self._say_once(word, "is taken to mark a failed reading. If it does not,")
        return is_mark

    def _pass_over(self, code: int | str) -> bool:
        if code != 0 and not _FRACTION.fullmatch(str(code)):  # 0 is no error, and a fraction is a measurement
            self._say_once(code, "is ignored. If it marks a failed reading,")
        return True

    def _say_once(self, code: int | str, verdict: str) -> None:
        if code not in self._named and len(self._named) < _MOST_NAMED_CODES:
            self._named.add(code)
            self._warn(f'The code "{self._written}" in "{self._columns[0].heading}" {verdict} {_LIST_THEM}')

    def _unknown(self, code: int | str) -> InputError:
        return InputError(f'the table does not show whether the quality "{code}" is good or bad', cure=_SAY_WHICH)


def _meaning(text: str) -> int | str:
    """A whole number, however it is written; or else the text."""
    if (match := _WHOLE_NUMBER.fullmatch(text)) is None:
        return text
    return int(match[1]) if match[1] else int(match[2], 16)


def _is_opc_da_good(code: int) -> bool:
    return 0 < code < _SEVERITY_BITS and bool(code & _DA_GOOD_BIT) and code != _AVEVA_INITIAL
