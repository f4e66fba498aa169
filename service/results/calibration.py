"""What calibration publishes and is asked."""

from dataclasses import dataclass
from enum import StrEnum

from pydantic import Field

from models.uncertainty.choices import Unknown
from service.results.documents import Document, Part, Question

HISTORY_RECORDS = "calibration"


class ParameterReport(Part):
    """Roughness is C, Manning's n or a height in m; diameter and head are in m; demand is a factor."""

    unknown: Unknown
    name: str = Field(examples=["150 mm"])
    members: int = Field(examples=[103])
    in_file: float = Field(examples=[130.0])
    """The mean of its members."""
    estimate: float = Field(examples=[108.2])
    low: float = Field(examples=[104.9])
    """Of the 95% interval."""
    high: float = Field(examples=[111.6])
    determined: bool
    """False where the readings have not even halved the doubt that there was beforehand."""
    at_bound: bool
    """It has run into a physical bound, which points to a fault in the model."""
    in_use: float | None = Field(None, examples=[108.0])
    """In the service: its value in the calibration that has been adopted."""


class SensorReport(Part):
    """Readings less the model, in `unit`: before, as the file has it, and after calibration.

    After, the model includes the offset of a pressure sensor that is not suspect.
    """

    id: str = Field(examples=["J-114"])
    unit: str = Field(examples=["m"])
    readings: int
    measured: float
    """Their mean, as a pressure or a flow."""
    bias_before: float
    bias_after: float
    rms_before: float
    rms_after: float
    suspect: bool
    """It disagrees with the others in a way that no parameter explains, and does not bend the fit."""
    offset_m: float | None = Field(None, examples=[0.21])
    """How far a pressure sensor reads above the truth. Null where the fit makes no allowance for it."""
    offset_low_m: float | None = Field(None, examples=[0.09])
    """Of the 95% interval."""
    offset_high_m: float | None = Field(None, examples=[0.33])


class DistrictReport(Part):
    """Means over the moments that were fitted."""

    name: str = Field(examples=["valley"])
    junctions: int = Field(examples=[180])
    is_metered: bool
    file_demand_m3_s: float = Field(examples=[0.055])
    demand_m3_s: float = Field(examples=[0.061])


class SensorShift(Part):
    id: str = Field(examples=["J-114"])
    since: float = Field(examples=[1780272000.0])
    """In s since 1970."""
    shift_m: float = Field(examples=[1.02])


class LoggerAdvice(Part):
    node: str = Field(examples=["J-207"])
    deviation_m: float = Field(examples=[0.12])
    """Of the model's pressure there at peak demand, for the doubt that the calibration leaves."""


class CalibrationReport(Part):
    parameters: list[ParameterReport] = []
    undetermined: list[str] = []
    """The parameters that the sensors cannot determine."""
    sensors: list[SensorReport] = []
    suspect_sensors: list[str] = []
    districts: list[DistrictReport] = []
    pressure_error_before_m: float | None = None
    """The root mean square over the pressure sensors that are not suspect."""
    pressure_error_m: float | None = None
    next_logger: LoggerAdvice | None = None
    """Where one more pressure logger would help most."""
    warnings: list[str] = []


class Trial(Part):
    """The errors are on readings that were held back from the fit, in deviations of the sensors' noise."""

    adopted: bool
    error_in_use: float = Field(examples=[2.4])
    error_of_candidate: float = Field(examples=[1.1])


class CalibrationState(StrEnum):
    OFF = "off"
    WAITING = "waiting"
    ADOPTED = "adopted"
    NOT_ADOPTED = "not_adopted"
    HELD = "held"
    RELEASED = "released"


class CalibrationSummary(CalibrationReport, Document):
    kind = "calibration"

    state: str = Field(examples=["The last fit predicted held-back readings better, and was adopted."])
    state_code: CalibrationState | None = None
    """A stable name for `state`."""
    shifts: list[SensorShift] = []
    """Pressure sensors whose zero has jumped in the last week."""
    last_trial: Trial | None = None
    in_use: int | None = None
    """The id in the history of the calibration in use. Null while the file's own values are."""
    held: bool = False
    """After a rollback, nothing is adopted until it is released."""


class Adoption(Part):
    """As stored in the history."""

    identity: str  # of the network file and the settings
    trial: Trial
    estimate: list[float]
    values: dict[str, float]


@dataclass(frozen=True)
class RollBack(Question[bool]):
    """To an entry of the history, or with None to the file. Answered with False if there is no such entry."""

    id: int | None


@dataclass(frozen=True)
class Release(Question[None]):
    """Lets calibrations be adopted again."""


class PipeLaw(Part):
    id: str = Field(examples=["P-207"])
    coefficient: float = Field(examples=[0.355])
    """S in q = S dh^e, with q in m³/s and dh in m."""
    exponent: float = Field(examples=[0.54])
    relative_deviation: float = Field(examples=[0.004])
    """Of the coefficient, if demand is indeed symmetric."""
    identified: bool


class NodeOutflow(Part):
    id: str = Field(examples=["J-114"])
    mean_outflow_m3_s: float = Field(examples=[0.2])


class SymmetryReport(Part):
    days: int = Field(examples=[27])
    pipes: list[PipeLaw]
    nodes: list[NodeOutflow]
    warnings: list[str]


@dataclass(frozen=True)
class Identify(Question[SymmetryReport]):
    hour: float  # on the station's clock
    days: int
    fit_exponents: bool
