"""Cells and headings as text."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

Row = tuple[int, list[str]]  # its number as an editor or a spreadsheet shows it, and its cells

# Text that a spreadsheet would run. Any quotes in front are counted in, so that adding one can be undone.
_FORMULA = re.compile(r"'*\s*[-=+@＝＋－＠]|'*[\t\r]")
_SIGNED_NUMBER = re.compile(r"[-+][0-9]+(?:\.[0-9]+)?")
_BRACKETED_END = re.compile(r"(.*?)\s*[(\[（［【]([^()\[\]（）]*)[)\]）］】]", re.DOTALL)
_LONGEST_HEADING = 500  # characters that are read
_SERVER = re.compile(r"^(?:\[[^\]]*\]|\\\\[^\\]+\\|ns=\d+;s=|nsu=[^;]+;s=)")


class Exact(str):
    """A number that a workbook holds as a number, so that its point is a decimal point for certain."""


@dataclass(frozen=True)
class Column:
    index: int
    heading: str  # as written
    name: str  # without a unit in brackets
    unit: str  # from those brackets, or from a row of units; may be any text
    labels: tuple[str, ...] = ()  # that may say whose it is; see `Titles.labels`
    notes: tuple[str, ...] = ()  # its cells in the rows of units and descriptions below the header

    @classmethod
    def of(cls, index: int, cell: str, labels: tuple[str, ...] = ()) -> "Column":
        heading = as_text(cell)[:_LONGEST_HEADING]
        match = _BRACKETED_END.fullmatch(heading)
        name, unit = (match[1], match[2].strip()) if match else (heading, "")
        return cls(index=index, heading=heading, name=name, unit=unit, labels=labels)

    @cached_property
    def key(self) -> str:
        return folded(self.name)


def folded(text: str) -> str:
    """For comparing names: without regard to case, width, spacing or underscores."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def without_server(name: str) -> str:
    r"""A tag's name without what a historian puts before it, as in Ignition's [default]tag and PI's \\server\tag."""
    return _SERVER.sub("", name)


def as_cell(text: str) -> str:
    """The text, with a quote in front if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def as_text(cell: str) -> str:
    """Undoes `as_cell`, and drops the spaces around a cell."""
    text = cell.strip()
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
