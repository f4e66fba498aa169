"""Reservoirs' heads and pressure valves' settings whose tag is missing, or cannot be what the other readings show.

The sensors then give the value from run to run. A tag that is grossly wrong can shut a valve in the model, where no
slope shows the mistake, so it is tried against its last believed value in the engine.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.driven.boundaries import Boundaries
from models.epanet.codes import LinkValue, NodeValue
from models.epanet.project import Project
from models.estimation.change_candidates import CLEARLY_BETTER, OUTLIER_COST, large_misfit, total_cost
from models.estimation.comparison import Comparison, Readings
from models.uncertainty.devices import MISSING_HEAD, Devices

_UNUSUAL = 6.0  # m beyond every value that has been believed; the linear model finds a smaller error
_AGREEING = 2 * MISSING_HEAD  # m from the sensors' value, within which a tag is believed again
_MOST_SHIFT = 15.0  # m that the sensors may move a value from its stand-in
_PROOF = 60.0  # the cost by which an unusual tag must have beaten its stand-in, to be believed
_FELT = 0.2  # m at some logger for each m at the device

Compare = Callable[[Boundaries, Readings], Comparison | None]  # it gives None if the engine finds no solution


class BoundaryDoubts:
    def __init__(self, devices: Devices, project: Project) -> None:
        self.false: dict[int, float] = {}  # by device whose tag is not believed: what stands in for it
        self._devices = devices
        self._lowest, self._highest = _file_ranges(devices, project)  # they grow with the values that are believed
        self._in_file = (self._lowest + self._highest) / 2
        self._last_believed = self._in_file.copy()
        self._shifts = np.zeros(len(devices))  # m that the sensors have moved each value from its stand-in
        self._evidence = np.zeros(len(devices))  # against each tag, as a cost
        self._unusual: dict[int, float] = {}  # by device: the tags that are on trial at this run

    def applied(self, measured: Boundaries, readings: Readings) -> Boundaries:
        """Puts the sensors' values in place of the stand-ins, for the tags that are missing or doubted."""
        given = self._devices.given_heads(measured)
        stand_ins = np.where(np.isnan(given), self._in_file, given)
        self.false = {device: self.false.get(device, float(stand_ins[device])) for device in readings.doubted_tags}
        is_missing = self._devices.doubts(readings.missing_nodes, readings.missing_links) > 0
        self._shifts[~is_missing] = 0.0
        values = {device: float(given[device]) for device in np.flatnonzero(is_missing & np.isfinite(given)).tolist()}
        values |= self.false
        return self._devices.with_heads(measured, {it: value + self._shifts[it] for it, value in values.items()})

    def review(
        self, measured: Boundaries, readings: Readings, comparison: Comparison, compare: Compare
    ) -> tuple[Boundaries, Readings] | None:
        """Gives None if the engine was not used. Otherwise it gives the boundaries and the readings to go on with."""
        given = self._devices.given_heads(measured)
        suspects = self._suspects(given, readings, comparison)
        doubted = {it: tag for it, tag in readings.doubted_tags.items() if np.isfinite(tag)}
        for device in [it for it, tag in doubted.items() if abs(tag - given[it]) < _AGREEING]:
            del self.false[device], doubted[device]
        if not doubted and not suspects:
            return None
        cost = _cost(compare(measured, readings))
        for device, tag in doubted.items():
            cost_with = _cost(compare(self._devices.with_heads(measured, {device: tag}), readings))
            if self._weigh(device, cost_with, cost) <= -_PROOF:
                self._believe(device, tag)
                del self.false[device]
        for device in suspects:
            stand_in = float(self._last_believed[device])
            without = self._devices.with_heads(measured, {device: stand_in}), self._with_gap(readings, device)
            cost_without = _cost(compare(*without))
            if (evidence := self._weigh(device, cost, cost_without)) > OUTLIER_COST + CLEARLY_BETTER:
                self.false[device], (measured, readings), cost = stand_in, without, cost_without
            elif evidence <= -_PROOF:
                self._believe(device, given[device])
        return measured, readings

    def note(self, changes: Floats) -> None:
        """Takes this run's correction to each device. A valve that is shut has none, and goes back to its stand-in."""
        shifts = np.where(changes == 0, self._shifts / 2, self._shifts + changes)
        self._shifts = np.clip(shifts, -_MOST_SHIFT, _MOST_SHIFT)
        for device, value in self._unusual.items():
            if device not in self.false and abs(changes[device]) > _UNUSUAL:  # the loggers have outvoted the tag
                self.false[device], self._shifts[device] = value + changes[device], 0.0

    def corrected(self, solved: Boundaries, changes: Floats) -> Boundaries:
        """Gives the boundaries of a run with its own correction to the doubted ones, for whoever solves them again."""
        given = self._devices.given_heads(solved) + changes
        return self._devices.with_heads(solved, {it: float(given[it]) for it in self.false if np.isfinite(given[it])})

    def _suspects(self, given: Floats, readings: Readings, comparison: Comparison) -> list[int]:
        """Gives the tags that are to be tried. The others are believed, if the sensors feel them and agree."""
        outliers = comparison.outliers
        is_strange = bool(outliers.left_out or outliers.moved_devices or outliers.outflows or readings.has_unused)
        is_strange |= comparison.misfit > large_misfit(comparison)
        is_tagged = np.isfinite(given) & (self._devices.doubts(readings.missing_nodes, readings.missing_links) == 0)
        is_unusual = is_tagged & ((given < self._lowest - _UNUSUAL) | (given > self._highest + _UNUSUAL))
        is_felt = np.abs(comparison.slopes.varying.by_device_error * comparison.is_known).max(axis=1, initial=0) > _FELT
        for device in np.flatnonzero(is_tagged & is_felt & ~(is_unusual & is_strange)).tolist():
            if device not in outliers.moved_devices:
                self._believe(device, given[device])
        self._unusual = {it: float(given[it]) for it in np.flatnonzero(is_unusual & is_strange).tolist()}
        return list(self._unusual)

    def _weigh(self, device: int, cost_with_tag: float, cost_without: float) -> float:
        """Adds this run to the evidence against a tag. No single run can prove that an unusual one is right."""
        lead = 0.0 if cost_with_tag == cost_without else np.clip(cost_with_tag - cost_without, -_PROOF / 3, _PROOF)
        self._evidence[device] = np.clip(self._evidence[device] + lead, -_PROOF, _PROOF)
        return float(self._evidence[device])

    def _believe(self, device: int, value: float) -> None:
        self._last_believed[device], self._evidence[device] = value, 0.0
        self._lowest[device] = min(self._lowest[device], value)
        self._highest[device] = max(self._highest[device], value)

    def _with_gap(self, readings: Readings, device: int) -> Readings:
        place = self._devices.place(device)
        if device < len(self._devices.nodes):
            return replace(readings, missing_nodes=[*readings.missing_nodes, place])
        return replace(readings, missing_links=[*readings.missing_links, place])


def _cost(comparison: Comparison | None) -> float:
    return np.inf if comparison is None else total_cost(comparison)


def _file_ranges(devices: Devices, project: Project) -> tuple[Floats, Floats]:
    lowest, highest = np.zeros((2, len(devices)))
    for device, node in enumerate(devices.nodes.tolist()):
        pattern = round(project.node(node, NodeValue.PATTERN))
        heads = project.node(node, NodeValue.ELEVATION) * (project.pattern(pattern) if pattern else np.ones(1))
        lowest[device], highest[device] = heads.min(), heads.max()
    valves = slice(len(devices.nodes), devices.head_count)
    lowest[valves] = highest[valves] = project.links(LinkValue.INITIAL_SETTING)[devices.pressure_valves]
    return lowest, highest
