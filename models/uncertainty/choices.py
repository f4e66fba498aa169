"""The choices that a calibration offers."""

from enum import StrEnum


class Unknown(StrEnum):
    ROUGHNESS = "roughness"
    DIAMETER = "diameter"
    HEAD = "head"  # of reservoirs
    DEMAND = "demand"


class Grouping(StrEnum):
    PIPE = "pipe"  # and for demand, each junction
    DIAMETER = "diameter"
    TAG = "tag"
    ALL = "all"


class Objective(StrEnum):
    """Kanoh's three, for residuals v and the change x of the parameters."""

    PLAIN = "I"  # vᵀv + α xᵀx
    WEIGHTED = "II"  # vᵀ Wv v + α xᵀ Wx x
    FREE = "III"  # vᵀ Wv v


class Method(StrEnum):
    GAUSS_NEWTON = "gauss-newton"
    MOORE_PENROSE = "moore-penrose"
    KALMAN = "kalman"
