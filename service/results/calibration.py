"""What calibration publishes and is asked."""

from dataclasses import dataclass
from enum import StrEnum

from pydantic import Field

from models.uncertainty.choices import Unknown
from service.results.documents import Document, Part, Question

HISTORY_RECORDS = "calibration"


class ParameterReport(Part):
    """A calibrated parameter. Roughness is C, Manning's n or a height in m. Diameter and head are in m, and demand
    is a factor."""

    unknown: Unknown
    name: str = Field(examples=["150 mm"])
    members: int = Field(examples=[103])
    in_file: float = Field(examples=[130.0])
    """The mean value that the network file gives the group's members."""
    estimate: float = Field(examples=[108.2])
    low: float = Field(examples=[104.9])
    """The lower end of the 95% interval. `high` is the upper end."""
    high: float = Field(examples=[111.6])
    determined: bool
    """False if the readings have not even halved the parameter's uncertainty."""
    at_bound: bool
    """True if the estimate has reached a physical bound, which points to a fault in the model."""
    in_use: float | None = Field(None, examples=[108.0])
    """The parameter's value in the calibration that the service has adopted."""


class SensorReport(Part):
    """A sensor's readings minus the model, in `unit`, before and after calibration. After calibration, the model
    includes the offset of any pressure sensor that is not suspect."""

    id: str = Field(examples=["J-114"])
    unit: str = Field(examples=["m"])
    readings: int
    measured: float
    """The mean of the sensor's readings, as a pressure or a flow."""
    bias_before: float
    bias_after: float
    rms_before: float
    rms_after: float
    suspect: bool
    """True if the sensor disagrees with the others in a way that no parameter explains. The fit does not follow such
    a sensor."""
    offset_m: float | None = Field(None, examples=[0.21])
    """How far a pressure sensor reads above the true pressure. Null if the fit does not estimate offsets."""
    offset_low_m: float | None = Field(None, examples=[0.09])
    """The lower end of the offset's 95% interval. `offset_high_m` is the upper end."""
    offset_high_m: float | None = Field(None, examples=[0.33])


class DistrictReport(Part):
    """A district's mean demand over the times that were fitted."""

    name: str = Field(examples=["valley"])
    junctions: int = Field(examples=[180])
    is_metered: bool
    file_demand_m3_s: float = Field(examples=[0.055])
    demand_m3_s: float = Field(examples=[0.061])


class SensorShift(Part):
    id: str = Field(examples=["J-114"])
    since: float = Field(examples=[1780272000.0])
    """When the sensor shifted, in s since 1970."""
    shift_m: float = Field(examples=[1.02])


class LoggerAdvice(Part):
    node: str = Field(examples=["J-207"])
    deviation_m: float = Field(examples=[0.12])
    """The standard deviation that calibration leaves in the model's pressure at that node, at peak demand."""


class CalibrationReport(Part):
    parameters: list[ParameterReport] = []
    undetermined: list[str] = []
    """The parameters that the sensors cannot determine."""
    sensors: list[SensorReport] = []
    suspect_sensors: list[str] = []
    districts: list[DistrictReport] = []
    pressure_error_before_m: float | None = None
    """The root mean square error before calibration, over the pressure sensors that are not suspect."""
    pressure_error_m: float | None = None
    next_logger: LoggerAdvice | None = None
    """Where one more pressure logger would help most."""
    warnings: list[str] = []


class Trial(Part):
    """The test of a new fit. Its errors are on readings that were held back from the fit, in standard deviations of
    the sensors' noise."""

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

    state: str = Field(
        examples=["The last fit was adopted, because it better predicted the readings that were held back to test it."]
    )
    state_code: CalibrationState | None = None
    """A stable code for `state`."""
    shifts: list[SensorShift] = []
    """Pressure sensors whose zero has jumped in the last week."""
    last_trial: Trial | None = None
    in_use: int | None = None
    """The id of the calibration in use, as the history lists it. Null while the network file's own values are in
    use."""
    held: bool = False
    """True after a rollback. No new calibration is adopted until an operator releases it."""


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
    """The pipe's coefficient S in flow = S × head loss^e, with flow in m³/s and head loss in m."""
    exponent: float = Field(examples=[0.54])
    relative_deviation: float = Field(examples=[0.004])
    """The coefficient's standard deviation, as a share of it. It holds only if demand does vary symmetrically."""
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
