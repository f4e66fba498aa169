"""What the quality stages publish."""

from typing import Literal

from models.quality.definitions import DoseBound, MonitorTrouble, RateMethod, RateOrigin
from service.results.documents import Document, Part


class NodeQuality(Document):
    """Null where nothing is known: no chlorine source, or no flow in a steady analysis."""

    kind = "quality_nodes"
    age_h: list[float | None]
    chlorine_mg_l: list[float | None]
    tthm_ug_l: list[float | None]
    warming_up: bool
    tthm_fitted: bool


class NodeChlorine(Part):
    node: str
    chlorine_mg_l: float


class NodeTthm(Part):
    node: str
    tthm_ug_l: float


class QualityLimits(Part):
    minimum_chlorine_mg_l: float
    maximum_chlorine_mg_l: float
    maximum_tthm_ug_l: float
    minimum_dose_mg_l: float = 0.0
    """The least chlorine that disinfection needs at the treatment works."""


class Compliance(Part):
    """The customers that are outside the limits. Each list holds at most the worst 100, worst first. The counts
    include them all."""

    lowest_chlorine: NodeChlorine | None
    highest_tthm: NodeTthm | None
    tthm_fitted: bool
    """False while TTHM comes from defaults that no sample has checked."""
    low_chlorine_count: int
    high_chlorine_count: int
    high_tthm_count: int
    low_chlorine: list[NodeChlorine]
    high_chlorine: list[NodeChlorine]
    high_tthm: list[NodeTthm]


class ChlorineErrors(Part):
    count: int
    mean_error_mg_l: float
    """The mean of the absolute differences between the readings and the model."""
    share_within_0_05_mg_l: float
    correlation: float | None


class DecayRate(Part):
    name: str
    """The pipes that share this rate: a block's name, a diameter, or `all`."""
    rate_per_day: float
    """The bulk decay coefficient at 20 °C."""
    origin: RateOrigin
    borrowed_from: list[str] = []


class MonitorNotFitted(Part):
    node: str
    reason: str
    code: MonitorTrouble | None = None
    amount_mg_l: float | None = None
    """How far off the analyser reads, or the value that it is stuck at."""


class ChlorineModel(Part):
    method: RateMethod
    rates: list[DecayRate]
    order: float
    wall_rate_per_day: float | None
    """The pipes' mean wall decay coefficient at 20 °C: in m at first order, and in mg/m² at zero order. Null if
    there is no wall decay."""
    wall_order: float
    fitted_dose_mg_l: float | None
    """The chlorine at the sources, if it was not given and had to be fitted too."""
    accuracy: ChlorineErrors | None
    """The model's errors at the monitors that it was fitted to. Null if there are none."""
    leave_one_site_out: ChlorineErrors | None
    """The model's errors at each monitor when the rates are fitted only to the others. Null with fewer than two
    monitors."""
    monitors_not_fitted: list[MonitorNotFitted]
    lowest_checked_dose_mg_l: float | None = None
    """This and `highest_checked_dose_mg_l` span the doses at which `accuracy` was measured. The lowest and the
    highest 5% of the time are left out."""
    highest_checked_dose_mg_l: float | None = None

    @property
    def checked_doses(self) -> tuple[float, float] | None:
        lowest, highest = self.lowest_checked_dose_mg_l, self.highest_checked_dose_mg_l
        return None if lowest is None or highest is None else (lowest, highest)


class TthmModel(Part):
    fitted: bool
    fitted_parameters: list[str]
    """The parameters that the samples determine. The others stay near their defaults."""
    potential_ug_l: float
    at_source_ug_l: float
    rate_per_h: float
    order: float
    k20_per_h: float
    """The rate constant k in dT/dt = k Cl (FP - T)^q at 20 °C and pH 7.5. T is TTHM and FP its formation potential,
    in ug/L. Cl is chlorine in mg/L, and q is `order`."""
    temperature_factor: float
    ph_factor: float
    samples: int
    mean_error_ug_l: float | None
    correlation: float | None
    leave_one_site_out_error_ug_l: float | None


class DoseAdvice(Part):
    """The advised chlorine at the sources, for when the network has settled to it. It is only advice, and is never
    written to the PLC."""

    lowest_mg_l: float | None
    """The lowest dose that keeps every customer at or above the minimum. Null if not even the highest allowed dose
    does."""
    highest_mg_l: float | None
    """The highest dose that keeps every customer under the upper limits. Null if no dose does."""
    advised_mg_l: float | None
    """The next step from the present dose towards `target_mg_l`. Null if no dose meets every limit."""
    short_of_chlorine: list[str]
    """If no dose meets every limit: the customers that stay below the minimum at the highest dose that the others
    allow."""
    over_limit: list[str]
    """If no dose meets every limit: the customers that are over an upper limit at the dose that the others need."""
    tthm_fitted: bool
    present_mg_l: float | None = None
    """The highest chlorine among the sources when the advice was worked out."""
    target_mg_l: float | None = None
    """The dose to move towards. It meets the limits, and allows for the model's error and for the least dose at the
    treatment works."""
    bound: DoseBound | None = None
    """What decides the advised dose."""
    fit_error_mg_l: float | None = None
    """The model's mean error, which the advice allows for. Null while no analyser has checked the model."""
    extrapolated: list[Literal["lowest", "highest", "target", "advised"]] = []
    """The names of the doses in this advice that lie outside the range at which the model has been checked."""
    caution: str | None = None
    """A sentence that says which doses are extrapolated."""


class QualitySummary(Document):
    kind = "quality"
    analysis: Literal["steady", "transport"]
    """The analysis that gave the values. A steady analysis is used while the full one is being rebuilt."""
    warming_up: bool
    """True while the values still depend on assumed starting values: that is, until all water now in the network has
    entered under measured conditions."""
    source_chlorine_mg_l: dict[str, float]
    temperature_c: float | None
    ph: float | None
    limits: QualityLimits
    now: Compliance | None
    """The customers against the limits now. Null if no source's chlorine is known."""
    next_24_h: Compliance | None
    """The customers' worst values in the next 24 hours, if today's flows repeat under the present dose. Null until
    they are first worked out."""
    dose: DoseAdvice | None
    chlorine: ChlorineModel
    tthm: TthmModel
    warnings: list[str]


class SourceShare(Part):
    node: str
    share: float


class WaterPath(Part):
    share: float
    """The share of the node's water that comes by this path."""
    time_h: float
    nodes: list[str]
    """The path's nodes, beginning where the water starts."""
    links: list[str]


class Origins(Part):
    """Where a node's water comes from. The lists are empty for a node with no flow."""

    node: str
    paths: list[WaterPath]
    """The main paths under the present flows, largest first. A tank that is draining starts a path."""
    sources: list[SourceShare]
    """Each source's share under the present flows, counted over all paths."""
    mean_sources: list[SourceShare]
    """Each source's share under the run's mean flows, with the water traced back through the tanks."""
