"""SI factors for the units of a network file.

A project stays in its file's units and `Project` converts at its edge, because the engine's own change of
units leaves wall reaction rates and constant-power pumps unconverted.
"""

from dataclasses import dataclass

from models.clock import DAY
from models.epanet.codes import Formula

FOOT = 0.3048  # m
_GALLON = 0.003785411784  # m³
_PSI_PER_FOOT = 0.4333  # the engine's figure

# By flow-unit code: m³/s in one unit, and the engine's rounded count of that unit in one ft³/s.
_FLOW_UNITS = (
    (FOOT**3, 1.0),
    (_GALLON / 60, 448.831),
    (1e6 * _GALLON / DAY, 0.64632),
    (4546.09 / DAY, 0.5382),
    (43560 * FOOT**3 / DAY, 1.9837),
    (0.001, 28.317),
    (0.001 / 60, 1699.0),
    (1000 / DAY, 2.4466),
    (1 / 3600, 101.94),
    (1 / DAY, 2446.6),
    (1.0, 0.028317),
)
_FIRST_METRIC_CODE = 5  # of the flow units: L/s


@dataclass(frozen=True)
class FileUnits:
    """Multiply a number in the file by one of these to get SI."""

    flow: float
    length: float
    diameter: float
    pressure: float  # to metres of head
    roughness: float
    emitter_pressure: float  # emitters are rated in psi or m, whatever the pressure unit
    engine_flow: float  # the engine's internal "ft³/s"; its head-loss laws are exact in this unit

    @classmethod
    def of(cls, flow_code: int, pressure_code: int, specific_gravity: float, formula: Formula) -> "FileUnits":
        flow, per_engine_flow = _FLOW_UNITS[flow_code]
        metric = flow_code >= _FIRST_METRIC_CODE
        length = 1.0 if metric else FOOT
        psi = _PSI_PER_FOOT * specific_gravity
        per_foot = (psi, 6.895 * psi, FOOT, 0.068948 * psi, 1.0)[pressure_code]  # psi, kPa, m, bar, ft
        return cls(
            flow=flow,
            length=length,
            diameter=0.001 if metric else FOOT / 12,
            pressure=FOOT / per_foot,
            roughness=length / 1000 if formula is Formula.DARCY_WEISBACH else 1.0,
            emitter_pressure=1.0 if metric else FOOT / psi,
            engine_flow=flow * per_engine_flow,
        )
