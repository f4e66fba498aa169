"""A price list: a table of diameters and prices per length, with the units in its header."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from models.errors import InputError
from service.design.request import GREATEST_AMOUNT, MOST_SIZES, WIDEST_PIPE, Size
from service.files.tables.cells import Column, Exact, folded
from service.files.tables.numbers import Numbers
from service.files.tables.options import NO_OPTIONS, TableOptions
from service.files.tables.table import Layout, Table, open_table

_METRES = {
    "mm": 0.001,
    "millimet(?:er|re)s?": 0.001,
    "cm": 0.01,
    "m": 1.0,
    "met(?:er|re)s?": 1.0,
    "lm": 1.0,
    "km": 1000.0,
    "in": 0.0254,
    "inch(?:es)?": 0.0254,
    "ft": 0.3048,
    "feet": 0.3048,
    "foot": 0.3048,
    "lf": 0.3048,
}
_LENGTH = rf"(?<![a-z])({'|'.join(_METRES)})(?![a-z0-9])"
_DIAMETER = re.compile(r"diam|durchmesser|\b(?:dia|d|dn|size|bore)\b|径|[øφ]")
_INTERNAL = re.compile(r"inner|internal|inside|内径")
_PRICE = re.compile(r"cost|price|rate|preis|prix|precio|価|費|[$€£¥円]")
_PER_LENGTH = re.compile(rf"(?:/|\bper\b) *(?:linear +)?([1-9]\d*)? *{_LENGTH}")
_CURRENCY = re.compile(r"[(\[] *([^()\[\]/]{1,20}?) *(?:/|\bper\b)|([$€£¥円])")
_HEADINGS = '"Diameter (mm)" and "Cost ($/m)"'
_EXAMPLE = f"Head the columns like {_HEADINGS}."


@dataclass(frozen=True)
class PriceList:
    sizes: tuple[Size, ...]
    currency: str


def read_price_list(path: Path, options: TableOptions = NO_OPTIONS) -> PriceList:
    layout = Layout(lambda columns: all(_candidates(columns)), "a diameter and a price", _HEADINGS)
    with open_table(path, layout, options) as table:
        return _parse(table)


def _title(column: Column) -> str:
    """The heading with its unit, which may have come from a row of its own."""
    return f"{column.name} ({column.unit})" if column.unit else column.name


def _parse(table: Table) -> PriceList:
    diameters, prices = _candidates(table.columns)
    try:
        if len(prices) > 1 or len(diameters) > 1:
            problem = f"more than one column could be the {'price' if len(prices) > 1 else 'diameter'}"
            raise InputError(problem, cure="Keep only the one to use.")
        metres = {diameters[0]: _diameter_unit(_title(diameters[0])), prices[0]: _price_length(_title(prices[0]))}
    except InputError as error:
        raise error.located(place=table.header_place) from None
    numbers, sizes = Numbers(table, metres), dict[float, Size]()
    for number, cells in table.rows:
        try:
            if any(cells[column.index].strip() for column in metres):
                diameter, price = ((_amount(numbers, cells[each.index], unit), unit) for each, unit in metres.items())
                _add_size(sizes, diameter, price)
        except InputError as error:
            raise error.located(place=f"row {number}") from None
    if not any(sizes) or len(sizes) > MOST_SIZES:
        raise InputError(
            f"it lists {sum(map(bool, sizes))} sizes", cure=f"List from 1 to {MOST_SIZES} below the header."
        )
    currency = _CURRENCY.search(unicodedata.normalize("NFKC", _title(prices[0])))
    return PriceList(tuple(sizes.values()), (currency[1] or currency[2]) if currency else "")


def _add_size(sizes: dict[float, Size], diameter: tuple[float, float], price: tuple[float, float]) -> None:
    """Each comes as it is written, with the metres in its unit."""
    if (metres := diameter[0] * diameter[1]) > WIDEST_PIPE:
        raise InputError(f"{metres:g} m is not a believable diameter for a pipe", cure="Check the header's unit.")
    size = Size.model_validate({"diameter": f"{metres:.12g} m", "price_per_m": price[0] / price[1]})
    if sizes.setdefault(metres, size) != size:
        raise InputError(f"the diameter {diameter[0]:g} has two prices", cure="Keep one of them.")


def _candidates(columns: Sequence[Column]) -> tuple[list[Column], list[Column]]:
    """The columns that could hold the diameter, and the price."""
    names = {column: folded(_title(column)) for column in columns}
    prices = [column for column, name in names.items() if _PER_LENGTH.search(name)]
    prices = prices or [column for column, name in names.items() if _PRICE.search(name)]
    diameters = [column for column, name in names.items() if _DIAMETER.search(name) and column not in prices]
    diameters = [column for column in diameters if _INTERNAL.search(names[column])] or diameters
    return [column for column in diameters if re.search(_LENGTH, names[column])] or diameters, prices


def _metres(unit: str) -> float:
    return next(metres for spelling, metres in _METRES.items() if re.fullmatch(spelling, unit))


def _diameter_unit(title: str) -> float:
    if units := re.findall(_LENGTH, folded(title).replace('"', " in ")):
        return _metres(units[-1])  # the last, for "diameter in mm"
    raise InputError(f'"{title}" has no unit', cure=_EXAMPLE)


def _price_length(title: str) -> float:
    if per := _PER_LENGTH.search(folded(title)):
        return float(per[1] or 1) * _metres(per[2])
    raise InputError(f'"{title}" does not say what length a price is for', cure=_EXAMPLE)


def _digits(cell: str, metres: float) -> str:
    """Without currency signs, or a repeat of the header's unit."""
    text = re.sub(r"[$€£¥円\\]", "", folded(cell).replace('"', "in")).strip()
    unit = re.search(rf"/? ?{_LENGTH}$", text)
    return text[: unit.start()] if unit and _metres(unit[1]) == metres else text


def _amount(numbers: Numbers, cell: str, metres: float) -> float:
    number = numbers.read(cell if isinstance(cell, Exact) else _digits(cell, metres))
    if number is None or not 0 <= number <= GREATEST_AMOUNT / 1e3:
        problem = f'"{cell.strip()}" is not a number of 0 or more' if cell.strip() else "a diameter or price is missing"
        raise InputError(problem, cure="Correct it, or remove the row.")
    return number
