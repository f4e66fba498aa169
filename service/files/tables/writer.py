"""CSV in which text cannot become a spreadsheet formula."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

from service.files.tables.cells import as_cell
from service.files.writing import replacing

NUMBER_FORMAT = "%.12g"
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def csv_cell(value: object) -> str:
    """None, NaN and infinity are unknown, and so empty."""
    if isinstance(value, float):
        return NUMBER_FORMAT % value if math.isfinite(value) else ""
    if value is None:
        return ""
    text = as_cell(str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def csv_line(values: Iterable[object]) -> str:
    return ",".join(map(csv_cell, values)) + "\n"


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as file:
        file.writelines(map(csv_line, chain([header], rows)))
