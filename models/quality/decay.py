"""How chlorine decays in the water and at the pipe wall. The laws are EPANET's, so that files mean the same here."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats

LITRES = 1000.0  # in a m³
_TURBULENT = 2300.0  # Reynolds number, the engine's threshold
_SUBSTEPS = 24  # along one pipe, for a law that is not of first order
_UNLIMITED_TRANSFER = 1e10  # m/s, where the file turns mass transfer off
_GREATEST_GROWTH = 30.0  # as an exponent, for a substance that grows; keeps it finite
_SERIES_BELOW = 1e-4  # an exponent under which the exact formula loses its digits
NUDGE = 1e-6  # mg/L or ug/L, for slopes by finite difference


@dataclass(frozen=True, eq=False)
class Decay:
    """Coefficients are per second, for concentrations in mg/L, and positive for decay."""

    bulk: Floats  # by link
    wall: Floats  # by link: m/s at first order, mg/m²/s at zero order
    tank: Floats  # by node
    bulk_order: float = 1.0  # negative for Michaelis-Menten
    tank_order: float = 1.0
    wall_order: float = 1.0
    limit: float = 0.0  # mg/L that the reaction tends to
    diffusivity: float = 0.0  # m²/s; 0 leaves out the wall's limit by mass transfer
    viscosity: float = 0.0  # m²/s

    @property
    def reacts(self) -> bool:
        return bool(self.bulk.any() or self.wall.any() or self.tank.any())

    @property
    def is_linear(self) -> bool:
        return self.bulk_order == 1 and not self.limit and (self.wall_order == 1 or not self.wall.any())

    def first_order(self, pipes: Floats | float, tanks: Floats | float) -> "Decay":
        """The papers' law: one first-order rate in each pipe and tank, and none at the wall."""
        bulk, tank = np.full_like(self.bulk, pipes), np.full_like(self.tank, tanks)
        return replace(self, bulk=bulk, tank=tank, wall=0 * self.wall, bulk_order=1.0, tank_order=1.0, limit=0.0)

    def scaled(self, factor: float) -> "Decay":
        return replace(self, bulk=self.bulk * factor, wall=self.wall * factor, tank=self.tank * factor)

    def loss_in_tanks(self, chlorine: Floats) -> Floats:
        """In mg/L/s, by node."""
        return self.bulk_loss(chlorine, self.tank, self.tank_order)

    def bulk_loss(self, chlorine: Floats, rate: Floats, order: float) -> Floats:
        if order == 0:
            return rate * np.ones_like(chlorine)
        if order < 0:
            return rate * np.maximum(chlorine / np.maximum(self.limit - np.sign(rate) * chlorine, NUDGE), 0.0)
        drive = np.maximum(np.sign(rate) * (chlorine - self.limit), 0.0) if self.limit else chlorine
        return np.asarray(rate * drive * np.maximum(chlorine, NUDGE**2) ** (order - 1))

    def wall_loss(self, wall: Floats, flow: Floats, diameter: Floats, length: Floats) -> Callable[[Floats], Floats]:
        """The loss in mg/L/s at the walls of some pipes, as a function of their chlorine."""
        if not wall.any():
            return np.zeros_like
        transfer, area_per_volume = self._mass_transfer(flow, diameter, length), 4 / diameter
        if self.wall_order:
            rate = area_per_volume * wall / (1 + np.abs(wall) / transfer)
            return lambda chlorine: rate * chlorine
        return lambda chlorine: np.sign(wall) * area_per_volume * np.minimum(np.abs(wall) / LITRES, transfer * chlorine)

    def _mass_transfer(self, flow: Floats, diameter: Floats, length: Floats) -> Floats:
        """In m/s, from the Sherwood number."""
        if not self.diffusivity:
            return np.full_like(flow, _UNLIMITED_TRANSFER)
        reynolds, schmidt = 4 * flow / (np.pi * diameter * self.viscosity), self.viscosity / self.diffusivity
        graetz = diameter / length * reynolds * schmidt
        laminar = np.where(reynolds < 1, 2.0, 3.65 + 0.0668 * graetz / (1 + 0.04 * graetz**0.667))
        sherwood = np.where(reynolds >= _TURBULENT, 0.0149 * reynolds**0.88 * schmidt**0.333, laminar)
        return np.asarray(sherwood * self.diffusivity / diameter)


def react(chlorine: Floats, time: Floats, loss: Callable[[Floats], Floats], *, linear: bool) -> tuple[Floats, Floats]:
    """Chlorine after `time`, and its integral over that time.

    Each step solves the linearised law exactly, so one step does for first order, and none is ever unstable.
    """
    exposure = np.zeros_like(chlorine)
    for share in np.diff(np.linspace(0, 1, 2 if linear else _SUBSTEPS + 1) ** 3):
        step, rate = share * time, loss(chlorine)
        stiffness = np.maximum((loss(chlorine + NUDGE) - rate) / NUDGE * step, -_GREATEST_GROWTH)
        small = np.abs(stiffness) < _SERIES_BELOW
        safe = np.where(small, 1.0, stiffness)
        at_end = np.where(small, 1 - stiffness / 2, -np.expm1(-safe) / safe)
        on_average = np.where(small, 0.5, (1 - at_end) / safe)
        exposure += step * np.maximum(chlorine - rate * step * on_average, 0.0)
        chlorine = np.maximum(chlorine - rate * step * at_end, 0.0)
    return chlorine, exposure
