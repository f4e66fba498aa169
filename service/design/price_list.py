"""A price list: a table of diameters and prices per length, with the units in its header."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from models.errors import InputError
from service.design.request import GREATEST_AMOUNT, MOST_SIZES, WIDEST_PIPE, Size
from service.design.sheets import Row, read_rows

_METRES = {
    "mm": 0.001, "millimet(?:er|re)s?": 0.001, "cm": 0.01, "m": 1.0, "met(?:er|re)s?": 1.0, "lm": 1.0, "km": 1000.0,
    "in": 0.0254, "inch(?:es)?": 0.0254, "ft": 0.3048, "feet": 0.3048, "foot": 0.3048, "lf": 0.3048,
}  # fmt: skip
_LENGTH = rf"(?<![a-z])({'|'.join(_METRES)})(?![a-z0-9])"
_DIAMETER = re.compile(r"diam|durchmesser|\b(?:dia|d|dn|size|bore)\b|径|[øφ]")
_INTERNAL = re.compile(r"inner|internal|inside|内径")
_PRICE = re.compile(r"cost|price|rate|preis|prix|precio|価|費|[$€£¥円]")
_PER_LENGTH = re.compile(rf"(?:/|\bper\b) *(?:linear +)?([1-9]\d*)? *{_LENGTH}")
_CURRENCY = re.compile(r"[(\[] *([^()\[\]/]{1,20}?) *(?:/|\bper\b)|([$€£¥円])")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")
_EXAMPLE = 'Head the columns like "Diameter (mm)" and "Cost ($/m)".'


@dataclass(frozen=True)
class PriceList:
    sizes: tuple[Size, ...]
    currency: str


def read_price_list(path: Path, encoding: str | None = None) -> PriceList:
    try:
        return _parse(read_rows(path, encoding))
    except InputError as error:
        raise error.located(path) from None


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).casefold().replace("_", " ").strip()


def _parse(rows: list[Row]) -> PriceList:
    header, diameters, prices = _find_header(rows)
    body = [row for row in rows if row.number > header.number and (row.cell(diameters) or row.cell(prices))]
    body = [row for row in body if row.cells != header.cells and not row.cell(0).startswith("# ")]
    if body and re.fullmatch(rf"\W*{_LENGTH}\W*", _plain(body[0].cell(diameters))):  # units in a row of their own
        units = body.pop(0)
        header = Row(header.number, [f"{name} ({units.cell(i).strip('()[]')})" for i, name in enumerate(header.cells)])
    diameter_unit, per = _diameter_unit(header, diameters), _price_length(header, prices)
    sizes: dict[float, Size] = {}
    for row, written, price in zip(
        body, _numbers(body, diameters, diameter_unit), _numbers(body, prices, per), strict=True
    ):
        diameter, place = written * diameter_unit, f"line {row.number}"
        if diameter > WIDEST_PIPE:
            raise InputError(f"a diameter of {diameter:g} m is no pipe's", cure="Check the header's unit.", place=place)
        size = Size.model_validate({"diameter": f"{diameter:.12g} m", "price_per_m": price / per})
        if sizes.setdefault(diameter, size) != size:
            raise InputError(f"the diameter {written:g} has two prices", cure="Keep one of them.", place=place)
    if not any(sizes) or len(sizes) > MOST_SIZES:
        raise InputError(
            f"it lists {sum(map(bool, sizes))} sizes", cure=f"List from 1 to {MOST_SIZES} below the header."
        )
    currency = _CURRENCY.search(unicodedata.normalize("NFKC", header.cell(prices)))
    return PriceList(tuple(sizes.values()), (currency[1] or currency[2]) if currency else "")


def _find_header(rows: list[Row]) -> tuple[Row, int, int]:
    for row in rows:
        names = dict(enumerate(map(_plain, row.cells)))
        prices = [i for i, name in names.items() if _PER_LENGTH.search(name)]
        prices = prices or [i for i, name in names.items() if _PRICE.search(name)]
        diameters = [i for i, name in names.items() if _DIAMETER.search(name) and i not in prices]
        diameters = [i for i in diameters if _INTERNAL.search(names[i])] or diameters
        diameters = [i for i in diameters if re.search(_LENGTH, names[i])] or diameters
        if len(prices) == len(diameters) == 1:
            return row, diameters[0], prices[0]
        if prices and diameters:
            problem = f"more than one column could be the {'price' if len(prices) > 1 else 'diameter'}"
            raise InputError(problem, cure="Keep only the one to use.", place=f"line {row.number}")
    raise InputError("no header names a diameter and a price", cure=_EXAMPLE)


def _metres(unit: str) -> float:
    return next(metres for spelling, metres in _METRES.items() if re.fullmatch(spelling, unit))


def _diameter_unit(header: Row, column: int) -> float:
    if units := re.findall(_LENGTH, _plain(header.cell(column)).replace('"', " in ")):
        return _metres(units[-1])  # the last, for "diameter in mm"
    raise InputError(f'"{header.cell(column)}" has no unit', cure=_EXAMPLE, place=f"line {header.number}")


def _price_length(header: Row, column: int) -> float:
    if per := _PER_LENGTH.search(_plain(header.cell(column))):
        return float(per[1] or 1) * _metres(per[2])
    problem = f'"{header.cell(column)}" does not say what length a price is for'
    raise InputError(problem, cure=_EXAMPLE, place=f"line {header.number}")


def _digits(cell: str, metres: float) -> str:
    """Without spaces, currency signs, or a repeat of the header's unit."""
    text = re.sub(r"""[\s$€£¥円\\'’]""", "", _plain(cell).replace('"', "in"))
    unit = re.search(rf"/?{_LENGTH}$", text)
    return text[: unit.start()] if unit and _metres(unit[1]) == metres else text


def _numbers(rows: list[Row], column: int, metres: float) -> Iterator[float]:
    """A comma is a decimal mark unless every one in the column could group thousands."""
    texts = [_digits(row.cell(column), metres) for row in rows]
    with_commas = [text for text in texts if "," in text]
    could_group = all(_GROUPED.fullmatch(text) for text in with_commas)
    if with_commas and could_group and rows[0].delimiter == ";" and not any("." in text for text in texts):
        raise InputError(f'the comma in "{with_commas[0]}" could mean two things', cure="Write the number without it.")
    for row, text in zip(rows, texts, strict=True):
        if not could_group:
            text = re.sub(r"\.(?=\d{3}(?!\d))", "", text).replace(",", ".")
        with suppress(ValueError):
            if 0 <= (number := float(text.replace(",", ""))) <= GREATEST_AMOUNT / 1e3:
                yield number
                continue
        problem = f'"{row.cell(column)}" is not a number of 0 or more' if text else "a diameter or price is missing"
        raise InputError(problem, cure="Correct it, or remove the row.", place=f"line {row.number}")
