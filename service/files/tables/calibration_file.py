"""EPANET's calibration files, as tables: an id, hours and a value on each line, and the id may be left out."""

import re
from collections.abc import Iterator
from itertools import islice

from models.errors import InputError
from service.files.tables.cells import Row

HEADER = ["id", "time (h)", "value"]
_HOURS = r"\d*\.?\d+(?::\d\d?){0,2}"
_MEASUREMENT = re.compile(rf"\s*(?:([^\s,]+)\s+)?({_HOURS})\s+([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*")
_MOST_COMMENT_LINES = 1000  # before the second measurement
_LINES_TO_TELL = 2  # a title such as "Zone 3 2026" looks like one


def leading_comments(lines: Iterator[str]) -> list[str] | None:
    """The comments above the first measurement, or None if this is no calibration file."""
    comments = []
    measurements = 0
    for line in islice(lines, _MOST_COMMENT_LINES):
        data, _, comment = line.partition(";")
        if not data.strip():
            comments += [comment.strip()] if not measurements else []
            continue
        match = _MEASUREMENT.fullmatch(data)
        if match is None or not (match[1] or measurements):
            return None
        measurements += 1
        if measurements == _LINES_TO_TELL:
            break
    return comments if measurements else None


def rows(lines: Iterator[str]) -> Iterator[Row]:
    """From the header on."""
    yield 0, HEADER
    name = ""
    for number, line in enumerate(lines, 1):
        words = line.partition(";")[0].split()
        if len(words) == len(HEADER):
            name = words[0]
        elif len(words) not in (0, len(HEADER) - 1):
            cure = (
                "Each line needs an id, the hours and a value, or only the hours and a value. Put ; before a comment."
            )
            raise InputError(f"it has {len(words)} words", cure=cure, place=f"row {number}")
        if words:
            yield number, [name, *words[-2:]]
