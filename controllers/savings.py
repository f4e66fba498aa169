"""What a lower outlet pressure saves in leakage."""

from controllers.settings import LeakageAssumption


def leakage_saved(assumption: LeakageAssumption, mean_flow: float, pressure: float, shed: float) -> float:
    """Returns the m³/s saved if the zone's mean pressure were `shed` metres lower. A higher one gives a loss."""
    if pressure <= 0:
        return 0.0
    remaining = min(max(pressure - shed, 0.0) / pressure, 10.0) ** assumption.exponent
    return float(assumption.share * mean_flow * (1 - remaining))
