"""Units as stations write them, converted once, at the edge."""

import math
import re
import unicodedata
from dataclasses import dataclass
from enum import StrEnum

from models.errors import InputError, suggest


class Dimension(StrEnum):
    """Comments give the unit inside the program."""

    HEAD = "pressure or length"  # m, of water where it is a pressure
    FLOW = "flow"  # m³/s
    DURATION = "duration"  # s
    HEAD_RATE = "pressure or length per time"  # m/s; velocities too
    RATE = "rate"  # 1/s
    CONCENTRATION = "concentration"  # mg/L
    TEMPERATURE = "temperature"  # °C
    POWER = "power"  # W
    NUMBER = "plain number"


@dataclass(frozen=True, slots=True)
class Unit:
    name: str
    dimension: Dimension
    factor: float
    offset: float = 0.0

    def to_si(self, value: float) -> float:
        return value * self.factor + self.offset

    def from_si(self, value: float) -> float:
        return (value - self.offset) / self.factor


_KILOPASCAL = 1 / 9.80665  # m of water at standard gravity
_GALLON = 0.003785411784  # m³, US
_FOOT = 0.3048  # m
_DAY = 86400.0  # s

_FACTORS = {
    Dimension.HEAD: {
        "m": 1.0,
        "cm": 0.01,
        "mm": 0.001,
        "km": 1000.0,
        "ft": _FOOT,
        "in": _FOOT / 12,
        "kPa": _KILOPASCAL,
        "MPa": 1000 * _KILOPASCAL,
        "bar": 100 * _KILOPASCAL,
        "mbar": 0.1 * _KILOPASCAL,
        "hPa": 0.1 * _KILOPASCAL,
        "Pa": 0.001 * _KILOPASCAL,
        "psi": 6.894757293168 * _KILOPASCAL,
        "kgf/cm2": 10.0,
    },
    Dimension.FLOW: {
        "m3/s": 1.0,
        "L/s": 0.001,
        "L/min": 0.001 / 60,
        "m3/min": 1 / 60,
        "m3/h": 1 / 3600,
        "m3/d": 1 / _DAY,
        "ML/d": 1000 / _DAY,
        "gpm": _GALLON / 60,
        "MGD": 1e6 * _GALLON / _DAY,
        "cfs": _FOOT**3,
    },
    Dimension.DURATION: {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": _DAY},
    Dimension.CONCENTRATION: {"mg/L": 1.0, "ug/L": 0.001},
    Dimension.POWER: {"W": 1.0, "kW": 1000.0, "hp": 745.69987},
    Dimension.NUMBER: {"1": 1.0, "%": 0.01, "pH": 1.0},
}
_FACTORS[Dimension.RATE] = {f"1/{name}": 1 / seconds for name, seconds in _FACTORS[Dimension.DURATION].items()}
_FACTORS[Dimension.HEAD_RATE] = {
    head + rate[1:]: metres * per_second
    for head, metres in _FACTORS[Dimension.HEAD].items()
    for rate, per_second in _FACTORS[Dimension.RATE].items()
}
_ALL = [Unit(name, dimension, factor) for dimension, units in _FACTORS.items() for name, factor in units.items()]
_ALL += [Unit("degC", Dimension.TEMPERATURE, 1.0), Unit("degF", Dimension.TEMPERATURE, 5 / 9, -160 / 9)]
_UNITS = {unit.name.casefold(): unit for unit in _ALL}

# For each unit's folded name, its other spellings, with no spaces.
_SPELLINGS = {
    "1": ("", "-"),
    "m": (
        "meter",
        "meters",
        "metre",
        "metres",
        "mh2o",
        "maq",
        "mwc",
        "mwg",
        "mca",
        "mce",
        "mws",
        "mhd",
        "mhead",
        "maod",
    ),
    "cm": ("cmh2o", "cmwc"),
    "mm": ("mmh2o", "mmaq", "mmwc"),
    "ft": ("foot", "feet", "fth2o", "ftwc", "fthd"),
    "in": ("inch", "inches", "inh2o", "inwc"),
    "psi": ("psig",),
    "bar": ("barg", "bars"),
    "kpa": ("kpag",),
    "mpa": ("mpag",),
    "kgf/cm2": ("kg/cm2",),
    "l": ("liter", "liters", "litre", "litres"),
    "l/s": ("lps",),
    "l/min": ("lpm",),
    "m3/s": ("cms", "m3s"),
    "m3/h": ("cmh", "m3h", "m3hr"),
    "m3/d": ("cmd",),
    "ml/d": ("mld",),
    "gpm": ("gal/min", "usgpm"),
    "cfs": ("ft3/s",),
    "s": ("sec", "second", "seconds", "秒"),
    "min": ("minute", "minutes", "分"),
    "h": ("hr", "hrs", "hour", "hours", "時", "時間"),
    "d": ("day", "days", "日"),
    "mg/l": ("ppm",),
    "ug/l": ("ppb",),
    "degc": ("°c", "oc", "c"),
    "degf": ("°f", "f"),
}
_OTHER_SPELLINGS = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
# As in "×10 m3/h" and "千m3/日". A power of ten is left unknown: "×10³" folds to "×103".
_SCALED = re.compile(r"(?:[×x](?P<scale>10{0,6}|0\.0{0,3}1)|千)(?P<unit>[a-w].*)")
_ABSOLUTE = re.compile(r"(?:[kmh]?pa|m?bar|psi)[ (]*a(?:bs\w*)?\)?", re.IGNORECASE)
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)


def find_unit(text: str) -> Unit | None:
    """The unit that `text` names, in any case, with m³, µg and full-width letters read as they are meant."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace(" per ", "/")
    key = re.sub(r"[\s^]", "", plain).replace("μ", "u").replace("∕", "/")
    if scaled := _SCALED.fullmatch(key):
        return _scaled(find_unit(scaled["unit"]), float(scaled["scale"] or 1000))
    amount, slash, per = key.rpartition("/")
    if slash:
        key = f"{_OTHER_SPELLINGS.get(amount, amount)}/{_OTHER_SPELLINGS.get(per, per)}"
    return _UNITS.get(_OTHER_SPELLINGS.get(key, key))


def _scaled(unit: Unit | None, scale: float) -> Unit | None:
    if unit is None or unit.dimension not in (Dimension.HEAD, Dimension.FLOW) or not scale:
        return None
    return Unit(f"×{scale:g} {unit.name}", unit.dimension, scale * unit.factor)


def parse_unit(text: str, dimension: Dimension | None = None) -> Unit:
    unit = find_unit(text)
    if unit is not None and dimension in (None, unit.dimension):
        return unit
    fitting = [known.name for known in _ALL if dimension in (None, known.dimension)]
    refuse_absolute(text)
    if unit is None:
        raise InputError(f'"{text}" is not a known unit', cure=suggest(text, fitting))
    raise InputError(f'"{text}" is not a unit of {dimension}', cure=suggest("", fitting))


def refuse_absolute(unit: str) -> None:
    if _ABSOLUTE.fullmatch(unit.strip()):
        cure = "Subtract the air's pressure from the values, and give them as gauge pressures."
        raise InputError(f'"{unit}" is an absolute pressure', cure=cure)


def split_quantity(text: str) -> tuple[str, str] | None:
    """The number that a text such as "0.25 MPa" begins with, and the rest."""
    match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text).replace("−", "-"))
    return (match[1], match[2]) if match else None


def unit_of(quantity: str) -> Unit | None:
    """The unit in a text such as "0.25 MPa"."""
    parts = split_quantity(quantity)
    return find_unit(parts[1]) if parts else None


def parse_quantity(text: str, dimension: Dimension) -> float:
    """The SI value of a text such as "0.25 MPa"."""
    example = next(unit.name for unit in _ALL if unit.dimension is dimension)
    if (parts := split_quantity(text)) is None:
        raise InputError(f'"{text}" is not a number with a unit', cure=f'Write it like "2.5 {example}".')
    number, unit = parts
    if unit.startswith(","):
        raise InputError(f'"{text}" has a comma', cure="Write a decimal point, and no mark between thousands.")
    if not unit and dimension is not Dimension.NUMBER:
        raise InputError(f'"{text}" has no unit', cure=f'Write it like "{number} {example}".')
    value = parse_unit(unit, dimension).to_si(float(number))
    if not math.isfinite(value):
        raise InputError(f'"{text}" is too large', cure="Check the number.")
    return value
