"""Measurements and results in the one form that they share: time, id, quantity and value."""

from dataclasses import dataclass
from enum import StrEnum


class Quantity(StrEnum):
    """Comments give the unit inside the program."""

    HEAD = "head"  # m
    PRESSURE = "pressure"  # m
    LEVEL = "level"  # m above a tank's floor
    DEMAND = "demand"  # m³/s leaving at a node
    FLOW = "flow"  # m³/s in a link
    SETTING = "setting"  # a pressure valve's m, a flow valve's m³/s, or a pump's relative speed
    STATUS = "status"  # of a link: 0 closed or stopped, 1 open or running
    AGE = "age"  # s
    CHLORINE = "chlorine"  # mg/L
    TTHM = "tthm"  # ug/L
    TEMPERATURE = "temperature"  # °C
    PH = "ph"
    COEFFICIENT = "coefficient"  # S in q = S dh^e, with q in m³/s and dh in m
    EXPONENT = "exponent"  # e in the same law


WHOLE_NETWORK = "*"  # as the id of a demand: all that the sources supply
LINK_QUANTITIES = frozenset({Quantity.FLOW, Quantity.SETTING, Quantity.STATUS, Quantity.COEFFICIENT, Quantity.EXPONENT})


OF_HEAD = (Quantity.HEAD, Quantity.PRESSURE, Quantity.LEVEL)


@dataclass(frozen=True, slots=True)
class Reading:
    time: float  # s from the model's start
    id: str
    quantity: Quantity
    value: float
    sigma: float | None = None  # the standard deviation of its error, where known
