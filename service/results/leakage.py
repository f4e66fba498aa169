"""A zone's measured leakage, as the API and `replay` give it."""

from enum import StrEnum

from pydantic import Field

from controllers.leakage import MeasuredLeakage, Unknown
from service.results.documents import Part

_DAY = 86400.0  # s


class LeakageBasis(StrEnum):
    MEASURED = "measured"
    ASSUMED = "assumed"


class LeakageFigures(Part):
    """Leakage as measured from night flows at different pressures. Each pair of `low` and `high` is a 95% interval."""

    share: float = Field(examples=[0.21])
    """Leakage as a share of the zone's mean flow, at its mean pressure over the days that were measured."""
    share_low: float = Field(examples=[0.11])
    share_high: float = Field(examples=[0.34])
    exponent: float = Field(examples=[1.1])
    """Leakage follows the zone's pressure to this power."""
    exponent_low: float = Field(examples=[0.6])
    exponent_high: float = Field(examples=[1.9])
    per_metre_m3_d: float = Field(examples=[14.0])
    """The leakage that one more metre of pressure causes. The night flows determine this figure best, and the water
    saved is counted from it."""
    per_metre_low_m3_d: float = Field(examples=[11.0])
    per_metre_high_m3_d: float = Field(examples=[17.0])
    pressure_m: float = Field(examples=[38.0])
    nights: int = Field(examples=[28])


class Leakage(Part):
    basis: LeakageBasis
    """Whether the water saved is counted from `measured`, or from the configured assumption."""
    not_known: Unknown | None
    """Why leakage has not been measured."""
    measured: LeakageFigures | None

    @classmethod
    def of(cls, estimate: MeasuredLeakage | Unknown) -> "Leakage":
        if isinstance(estimate, Unknown):
            return cls(basis=LeakageBasis.ASSUMED, not_known=estimate, measured=None)
        figures = LeakageFigures(
            share=round(estimate.share.value, 3),
            share_low=round(estimate.share.low, 3),
            share_high=round(estimate.share.high, 3),
            exponent=round(estimate.exponent.value, 2),
            exponent_low=round(estimate.exponent.low, 2),
            exponent_high=round(estimate.exponent.high, 2),
            per_metre_m3_d=round(estimate.slope.value * _DAY, 2),
            per_metre_low_m3_d=round(estimate.slope.low * _DAY, 2),
            per_metre_high_m3_d=round(estimate.slope.high * _DAY, 2),
            pressure_m=round(estimate.pressure, 1),
            nights=estimate.nights,
        )
        return cls(basis=LeakageBasis.MEASURED, not_known=None, measured=figures)

    def sentence(self) -> str:
        if (it := self.measured) is None:
            return f"the zone's own leakage is not known: {_REASONS[self.not_known or Unknown.TOO_UNCERTAIN]}"
        return (
            f"measured from {it.nights} nights: leakage is {it.share:.0%} of the flow "
            f"({it.share_low:.0%} to {it.share_high:.0%}), and a metre of pressure costs {it.per_metre_m3_d:.1f} m3/d "
            f"({it.per_metre_low_m3_d:.1f} to {it.per_metre_high_m3_d:.1f})"
        )


_REASONS = {
    Unknown.TOO_FEW_NIGHTS: "there are fewer than ten nights",
    Unknown.PRESSURE_NOT_VARIED: "the pressure was much the same every night",
    Unknown.TOO_UNCERTAIN: "the night flow varies too much",
}
