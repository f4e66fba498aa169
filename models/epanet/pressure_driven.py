"""Demand that falls with pressure, for a network that cannot serve everyone."""

from models.epanet.project import Project

_PRESSURE_DRIVEN = 1
_EXPONENT = 0.5  # an orifice's


def drive_demand_by_pressure(project: Project, full_service: float) -> None:
    """Customers get nothing at zero pressure, and all that they ask for from `full_service` metres up."""
    project.call("setdemandmodel", _PRESSURE_DRIVEN, 0.0, float(full_service / project.units.pressure), _EXPONENT)
