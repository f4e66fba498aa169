"""What is kept of a what-if day's steps, which on a large network are too many to hold."""

from collections.abc import Iterable, Mapping

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.errors import name_some
from models.hydraulics import UNBALANCED
from models.network import Network
from models.what_if import Outlet, Step
from service.results.what_if import WarningCode

_SHORT_BY = 0.05  # m; the model is no nearer than this


class Spells:
    """When each node is first in some condition, and for how long in all, in seconds."""

    def __init__(self, count: int) -> None:
        self.first = np.full(count, np.inf)
        self.total = np.zeros(count)
        self._holds: Mask = np.zeros(count, bool)
        self._since = 0

    def add(self, after: int, holds: Mask) -> None:
        self.total += self._holds * (after - self._since)
        self.first[holds & np.isinf(self.first)] = after
        self._holds, self._since = holds, after


class DaySummary:
    def __init__(self, outlets: Mapping[str, Outlet], required: Floats, watched: Indexes) -> None:
        self._outlets, self._watched_nodes, self.required = outlets, watched, required
        self.is_customer: Mask = np.zeros(len(required), bool)
        self.lowest = np.full(len(required), np.inf)  # NaN for a node that is cut off at some time
        self.short_spells, self.dry_spells = Spells(len(required)), Spells(len(required))
        self.unsupplied = 0.0  # m³
        self.times: list[int] = []
        self.watched: list[Floats] = []
        self.highest_heads = dict.fromkeys(outlets, -np.inf)
        self.hardest: dict[str, Step] = {}  # by zone, the step at which its outlet needs to be highest
        self.needed_heads: dict[str, float | None] = {}  # at those steps, once they have been solved for
        self._needs = dict.fromkeys(outlets, -np.inf)
        self._dry_demand = 0.0  # m³/s, at the last step
        self._unbalanced = 0

    def add(self, step: Step) -> None:
        is_dry = np.isnan(step.pressure)
        self.is_customer |= step.demand > 0
        self.lowest = np.minimum(self.lowest, step.pressure)
        self.short_spells.add(step.after, step.pressure < self.required - _SHORT_BY)
        self.dry_spells.add(step.after, is_dry)
        self.unsupplied += self._dry_demand * (step.after - (self.times[-1] if self.times else 0))
        self._dry_demand = float(step.demand[is_dry].clip(min=0).sum())
        self._unbalanced += step.warning == UNBALANCED
        self.times.append(step.after)
        self.watched.append(step.pressure[self._watched_nodes])
        for (name, outlet), head in zip(self._outlets.items(), step.outlet_heads, strict=True):
            lacking = (self.required - step.pressure)[outlet.zone.nodes & self.is_customer & ~is_dry]
            need = head + float(lacking.max(initial=-np.inf))
            self.highest_heads[name] = max(self.highest_heads[name], head)
            if name not in self.hardest or need > self._needs[name]:
                self.hardest[name], self._needs[name] = step, need

    def short(self) -> list[int]:
        """The worst first."""
        nodes = np.flatnonzero(self.is_customer & np.isfinite(self.short_spells.first) & np.isfinite(self.lowest))
        return list(nodes[np.argsort((self.lowest - self.required)[nodes], kind="stable")].tolist())

    def cut_off(self) -> list[int]:
        """The soonest first."""
        nodes = np.flatnonzero(self.is_customer & np.isnan(self.lowest))
        return list(nodes[np.argsort(self.dry_spells.first[nodes], kind="stable")].tolist())

    def warnings(self, network: Network, drawn_at: Iterable[int]) -> dict[WarningCode, str]:
        warnings = {}
        if self._unbalanced:
            steps = f"{self._unbalanced} of {len(self.times)} steps"
            warnings[WarningCode.UNBALANCED] = f"The solver did not converge in {steps}."
        if failed := [network.node_ids[node] for node in drawn_at if not self.lowest[node] > 0]:
            warnings[WarningCode.DRAW_FAILS] = (
                f"The network cannot supply the extra flow at {name_some(failed)} all day."
            )
        if (self.lowest[self.is_customer] < 0).any():
            message = (
                "Some pressures are under zero, so the demand cannot be met, and the other pressures shown are too low."
            )
            warnings[WarningCode.NEGATIVE_PRESSURE] = message
        return warnings
